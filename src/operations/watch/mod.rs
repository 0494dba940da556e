//! The background checks: reconciliation, new currencies and alerts.

mod alarm;
mod news;
pub(super) mod test_alert;
mod throttle;

use super::Instance;
use crate::{intake::currencies, reconcile};

impl Instance {
    /// Runs until it is dropped, which is safe at any point.
    pub(crate) async fn keep_watch(&self) {
        let Self { settings, intake } = self;
        let every = settings.reconcile_every.filter(|_| settings.clients.any());
        let reconciling = async {
            if let Some(every) = every {
                reconcile::keep_reconciling(intake, every).await;
            }
        };
        let loading = async {
            if settings.clients.v2.is_some() {
                currencies::keep_loading(intake).await;
            }
        };
        let alerting = async {
            if settings.alerts.are_set() {
                alarm::keep_alerting(self).await;
            }
        };
        tokio::join!(reconciling, loading, alerting);
    }
}
