//! A test alert. The running service sends it, since its user, limits and network are what count.
//! The request and its answer pass through the store.

#[cfg(feature = "cli")]
use std::time::Duration;

use super::Alarm;
use crate::service::{
    alerts::{Alert, AlertType, Alerts},
    store::{
        Result,
        state::{
            TEST_ALERT,
            values::{Outcomes, TestAlert},
        },
    },
};

/// The job whose lease the service that sends alerts holds.
pub(super) const ALERTING: &str = "alerts";

/// The service may first be busy with real alerts, and each target gets 10 s.
#[cfg(feature = "cli")]
const TIMEOUT: Duration = Duration::from_secs(25);

pub(crate) async fn send_test(alerts: &Alerts) -> Outcomes {
    let text = "This is a test from `coinhook doctor`. Alerts reach you, and nothing needs doing.";
    let outcomes = alerts.send(&Alert { r#type: AlertType::Test, text: text.into() }).await;
    outcomes.into_iter().map(|(target, outcome)| (target.to_owned(), outcome.err())).collect()
}

impl Alarm {
    /// Has the service send a test. `None` if no service that sends alerts is running.
    #[cfg(feature = "cli")]
    pub(crate) async fn ask_for_test_alert(&self) -> Result<Option<Outcomes>> {
        let store = &self.store;
        if !store.is_leased(ALERTING).await? {
            return Ok(None);
        }
        store.put(TEST_ALERT, TestAlert::Asked).await?;
        let asked_at = std::time::Instant::now();
        while asked_at.elapsed() < TIMEOUT && store.is_leased(ALERTING).await? {
            if let Some(TestAlert::Answered(outcomes)) = store.get(TEST_ALERT).await? {
                return Ok(Some(outcomes));
            }
            tokio::time::sleep(Duration::from_millis(100)).await;
        }
        store.put(TEST_ALERT, TestAlert::Abandoned).await?;
        Ok(None)
    }

    pub(super) async fn send_test_alert_if_asked(&self) -> Result<()> {
        if let Some(TestAlert::Asked) = self.store.get(TEST_ALERT).await? {
            let outcomes = send_test(&self.alerts).await;
            self.store.put(TEST_ALERT, TestAlert::Answered(outcomes)).await?;
        }
        Ok(())
    }
}
