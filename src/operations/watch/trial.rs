//! A test alert. The running service sends it, since its user, limits and network are what count.
//! The request and its answer pass through the store.

#[cfg(feature = "cli")]
use std::time::Duration;

use serde::{Deserialize, Serialize};

use crate::{
    alerts::{Alert, Alerts, Topic},
    operations::Instance,
    store::Result,
};

/// The job whose lease the service that sends alerts holds.
pub(super) const ALERTING: &str = "alerts";
const TRIAL: &str = "alerts:test";
/// The service may first be busy with real alerts, and each target gets 10 s.
#[cfg(feature = "cli")]
const PATIENCE: Duration = Duration::from_secs(25);

/// For each target: its setting, and why it failed if it did.
pub(crate) type Outcomes = Vec<(String, Option<String>)>;

#[derive(Serialize, Deserialize)]
enum Trial {
    Asked,
    Answered(Outcomes),
    Abandoned,
}

pub(crate) async fn send_test(alerts: &Alerts) -> Outcomes {
    let text = "This is a test from `coinhook doctor`. Alerts reach you, and nothing needs doing.";
    let outcomes = alerts.send(&Alert { r#type: Topic::Test, text: text.into() }).await;
    outcomes.into_iter().map(|(target, outcome)| (target.to_owned(), outcome.err())).collect()
}

impl Instance {
    /// Has the service send a test. `None` if no service that sends alerts is running.
    #[cfg(feature = "cli")]
    pub(crate) async fn ask_for_test_alert(&self) -> Result<Option<Outcomes>> {
        let store = self.store();
        if !store.is_leased(ALERTING).await? {
            return Ok(None);
        }
        store.put(TRIAL, Trial::Asked).await?;
        let asked_at = std::time::Instant::now();
        while asked_at.elapsed() < PATIENCE && store.is_leased(ALERTING).await? {
            if let Some(Trial::Answered(outcomes)) = store.get(TRIAL).await? {
                return Ok(Some(outcomes));
            }
            tokio::time::sleep(Duration::from_millis(100)).await;
        }
        store.put(TRIAL, Trial::Abandoned).await?;
        Ok(None)
    }

    pub(super) async fn send_test_alert_if_asked(&self) -> Result<()> {
        if let Some(Trial::Asked) = self.store().get(TRIAL).await? {
            let outcomes = send_test(&self.settings.alerts).await;
            self.store().put(TRIAL, Trial::Answered(outcomes)).await?;
        }
        Ok(())
    }
}
