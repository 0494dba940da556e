//! The mark on a store that has been restored from a backup.

use std::time::Duration;

use jiff::Timestamp;

use crate::store::{
    Result, Store,
    state::{RESTORED, values::RestoreMark},
};

const LOOK_EVERY: Duration = Duration::from_secs(1);

impl Store {
    pub(crate) async fn mark_as_restored(&self) -> Result<()> {
        self.put(RESTORED, RestoreMark::NotStarted).await
    }

    /// After a restore: the time until which decisions about payments may have been lost.
    pub(crate) async fn forgotten_until(&self) -> Result<Option<Timestamp>> {
        Ok(self.get(RESTORED).await?.map(|mark| match mark {
            RestoreMark::NotStarted => Timestamp::MAX,
            RestoreMark::StartedAt(time) => time,
        }))
    }

    /// Records the first start after a restore. Payments from then on are not in doubt.
    pub(crate) async fn note_start(&self) -> Result<()> {
        if self.get(RESTORED).await? != Some(RestoreMark::NotStarted) {
            return Ok(());
        }
        self.write(|tx| RESTORED.put(tx, &RestoreMark::StartedAt(tx.now))).await
    }

    /// The same for a mark that is set while the service runs, until it is dropped.
    pub(crate) async fn keep_noting_start(&self) {
        loop {
            tokio::time::sleep(LOOK_EVERY).await;
            // After an error the mark stays, which only holds more payments.
            self.note_start().await.ok();
        }
    }
}
