//! Sending alerts. The store says what is news, so nothing is queued and a restart loses none.

use std::time::Duration;

use futures_util::future::join_all;
use tokio::time::{Instant, sleep, timeout};

use super::{
    news::{self, News},
    pace::Pace,
    trial::ALERTING,
};
use crate::{
    alerts::{Alert, Alerts},
    operations::{
        Instance,
        troubles::{Marks, STORE_DOWN},
    },
    store::StoreError,
};

const TOLD: &str = "alerts:told";
const LOOK_EVERY: Duration = Duration::from_secs(2);
const LEASE: Duration = Duration::from_secs(15);
const PATIENCE: Duration = Duration::from_secs(5);
/// How long the store must be down for the replica that had the lease to tell.
const OUTAGE: Duration = Duration::from_secs(10);
/// The same for the others, since that replica may have gone down with it.
const LONG_OUTAGE: Duration = Duration::from_mins(15);

pub(super) async fn keep_alerting(instance: &Instance) {
    let store = instance.store();
    let lease = store.lease(ALERTING, LEASE);
    let mut pace = Pace::default();
    let mut on_duty = false;
    // Unset once an outage has been told of.
    let mut last_up = Some(Instant::now());
    loop {
        let looking = async {
            on_duty = lease.take().await?;
            let told: Marks = store.get(TOLD).await?.unwrap_or_default();
            let news = if on_duty { news::since(instance, &told).await? } else { Vec::new() };
            Ok::<_, StoreError>((told, news))
        };
        let outcome = timeout(PATIENCE, looking).await;
        let outage = if on_duty { OUTAGE } else { LONG_OUTAGE };
        if let Ok(Ok((told, news))) = outcome {
            tell(instance, &mut pace, told, news).await;
            if on_duty {
                // If this fails, the doctor gives up waiting, and says so.
                instance.send_test_alert_if_asked().await.ok();
            }
            last_up = Some(Instant::now());
        } else if last_up.is_some_and(|up| up.elapsed() > outage)
            && pace.is_due(STORE_DOWN.name, Instant::now())
        {
            let settings = &instance.settings;
            let reached = send(&settings.alerts, &news::store_down(settings.listen)).await;
            pace.note(STORE_DOWN.name, reached, Instant::now());
            last_up = last_up.filter(|_| !reached);
        }
        sleep(LOOK_EVERY).await;
    }
}

async fn tell(instance: &Instance, pace: &mut Pace, mut told: Marks, mut news: Vec<News>) {
    news.retain(|news| pace.is_due(news.name, Instant::now()));
    let sending = news.iter().map(|news| send(&instance.settings.alerts, &news.alert));
    let outcomes = join_all(sending).await;
    for (news, &reached) in news.iter().zip(&outcomes) {
        pace.note(news.name, reached, Instant::now());
        if reached {
            told.insert(news.name.to_owned(), news.mark);
        }
    }
    if outcomes.contains(&true) {
        // If this fails, the news is told again.
        timeout(PATIENCE, instance.store().put(TOLD, told)).await.ok();
    }
}

/// Whether a person was reached.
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
