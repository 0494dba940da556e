//! Sending alerts. The store records which cases have been sent, so a restart loses no alert.

mod news;
mod throttle;

use std::time::Duration;

use futures_util::future::join_all;
use tokio::time::{Instant, sleep, timeout};

use self::{news::News, throttle::Throttle};
use super::{Instance, troubles::Trouble};
use crate::service::{
    alerts::{Alert, AlertType, Alerts},
    store::{
        Result, StoreError,
        state::{
            ALERTS_SENT, TEST_ALERT,
            values::{Marks, Outcomes, TestAlert},
        },
    },
};

/// The name of the lease that the replica which sends alerts holds.
const ALERTING: &str = "alerts";
const LOOK_EVERY: Duration = Duration::from_secs(2);
const LEASE: Duration = Duration::from_secs(15);
const TIMEOUT: Duration = Duration::from_secs(5);
/// How long the store must be down before the replica that had the lease sends an alert.
const OUTAGE: Duration = Duration::from_secs(10);
/// The other replicas wait this long. The one with the lease may have gone down with the store.
const LONG_OUTAGE: Duration = Duration::from_mins(15);

impl Instance {
    /// Runs until it is dropped, which is safe at any point.
    pub(crate) async fn keep_alerting(&self) {
        let store = &self.store;
        let lease = store.lease(ALERTING, LEASE);
        let mut throttle = Throttle::default();
        let mut has_lease = false;
        // Unset once the alert for an outage has been sent.
        let mut last_up = Some(Instant::now());
        loop {
            let looking = async {
                has_lease = lease.take().await?;
                let sent: Marks = store.load(ALERTS_SENT).await?;
                let news = if has_lease { news::since(self, &sent).await? } else { Vec::new() };
                Ok::<_, StoreError>((sent, news))
            };
            let outcome = timeout(TIMEOUT, looking).await;
            let outage = if has_lease { OUTAGE } else { LONG_OUTAGE };
            if let Ok(Ok((sent, news))) = outcome {
                self.send_news(&mut throttle, sent, news).await;
                if has_lease {
                    // If this fails, the doctor gives up waiting, and says so.
                    self.send_test_alert_if_asked().await.ok();
                }
                last_up = Some(Instant::now());
            } else if last_up.is_some_and(|up| up.elapsed() > outage)
                && throttle.is_due(Trouble::StoreDown, Instant::now())
            {
                let reached =
                    send(&self.settings.alerts, &news::store_down(self.settings.listen)).await;
                throttle.note(Trouble::StoreDown, reached, Instant::now());
                last_up = last_up.filter(|_| !reached);
            }
            sleep(LOOK_EVERY).await;
        }
    }

    async fn send_news(&self, throttle: &mut Throttle, mut sent: Marks, mut news: Vec<News>) {
        news.retain(|news| throttle.is_due(news.trouble, Instant::now()));
        let sending = news.iter().map(|news| send(&self.settings.alerts, &news.alert));
        let outcomes = join_all(sending).await;
        for (news, &reached) in news.iter().zip(&outcomes) {
            throttle.note(news.trouble, reached, Instant::now());
            if reached {
                sent.insert(news.trouble.to_string(), news.mark);
            }
        }
        if outcomes.contains(&true) {
            // If this fails, the alerts are sent again.
            timeout(TIMEOUT, self.store.put(ALERTS_SENT, sent)).await.ok();
        }
    }

    /// Asks the running service, through the store, to send a test alert. Its user, limits and
    /// network can differ from this process's. `None` if no service that sends alerts answers.
    pub(crate) async fn ask_for_test_alert(&self) -> Result<Option<Outcomes>> {
        // The service may first be busy with real alerts, and each target gets 10 s.
        const PATIENCE: Duration = Duration::from_secs(25);
        let store = &self.store;
        if !store.is_leased(ALERTING).await? {
            return Ok(None);
        }
        store.put(TEST_ALERT, TestAlert::Asked).await?;
        let asked_at = Instant::now();
        while asked_at.elapsed() < PATIENCE && store.is_leased(ALERTING).await? {
            if let Some(TestAlert::Answered(outcomes)) = store.get(TEST_ALERT).await? {
                return Ok(Some(outcomes));
            }
            sleep(Duration::from_millis(100)).await;
        }
        store.put(TEST_ALERT, TestAlert::Abandoned).await?;
        Ok(None)
    }

    async fn send_test_alert_if_asked(&self) -> Result<()> {
        if let Some(TestAlert::Asked) = self.store.get(TEST_ALERT).await? {
            let outcomes = send_test(&self.settings.alerts).await;
            self.store.put(TEST_ALERT, TestAlert::Answered(outcomes)).await?;
        }
        Ok(())
    }
}

pub(crate) async fn send_test(alerts: &Alerts) -> Outcomes {
    let text = "This is a test from `coinhook doctor`. Alerts reach you, and nothing needs doing.";
    let outcomes = alerts.send(&Alert { r#type: AlertType::Test, text: text.into() }).await;
    outcomes.into_iter().map(|(target, outcome)| (target.to_owned(), outcome.err())).collect()
}

/// Returns whether any target took the alert.
async fn send(alerts: &Alerts, alert: &Alert) -> bool {
    let mut reached = false;
    for (target, outcome) in alerts.send(alert).await {
        match outcome {
            Ok(()) => reached = true,
            Err(problem) => tracing::warn!(target, problem, "could not send an alert"),
        }
    }
    reached
}
