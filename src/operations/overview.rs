//! The counts on the overview.

use super::Instance;
use crate::{
    error::Result,
    store::{
        progress::Progress,
        read::counts::{self, Counts},
    },
};

#[derive(Debug)]
pub(crate) struct Overview {
    /// With every configured handler, even one that has had nothing yet.
    pub counts: Counts,
    pub reconciliation: Progress,
}

impl Instance {
    pub(crate) async fn overview(&self) -> Result<Overview> {
        let mut counts = self.store().read(|mut db| counts::read(&mut db)).await?;
        for name in self.routing().names() {
            counts.by_handler.entry(name.to_owned()).or_default();
        }
        Ok(Overview { counts, reconciliation: Progress::load(self.store()).await? })
    }
}
