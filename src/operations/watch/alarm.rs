//! Sending alerts. The store says what is news, so nothing is queued and a restart loses none.

use std::time::Duration;

use futures_util::future::join_all;
use tokio::time::{Instant, sleep, timeout};

use super::{
    news::{self, Marks, News},
    pace::Pace,
};
use crate::{
    store::{Store, StoreError},
    telemetry::alerts::{Alert, Alerts, Topic},
};

const TOLD: &str = "alerts:told";
const LOOK_EVERY: Duration = Duration::from_secs(2);
const LEASE: Duration = Duration::from_secs(15);
const PATIENCE: Duration = Duration::from_secs(5);
/// How long the store must be down for the replica that had the lease to tell.
const OUTAGE: Duration = Duration::from_secs(10);
/// The same for the others, since that replica may have gone down with it.
const LONG_OUTAGE: Duration = Duration::from_mins(15);

pub(super) async fn keep_alerting(store: &Store, alerts: &Alerts, reconciles: Option<Duration>) {
    let (lease, mut pace) = (store.lease("alerts", LEASE), Pace::default());
    // Unset once an outage has been told of.
    let (mut on_duty, mut last_up) = (false, Some(Instant::now()));
    loop {
        let looking = async {
            on_duty = lease.take().await?;
            let told: Marks = store.get(TOLD).await?.unwrap_or_default();
            let news =
                if on_duty { news::since(store, &told, reconciles).await? } else { Vec::new() };
            Ok::<_, StoreError>((told, news))
        };
        if let Ok(Ok((told, news))) = timeout(PATIENCE, looking).await {
            tell(store, alerts, &mut pace, told, news).await;
            last_up = Some(Instant::now());
        } else if last_up
            .is_some_and(|up| up.elapsed() > if on_duty { OUTAGE } else { LONG_OUTAGE })
            && pace.take_turn(Topic::StoreDown.as_str(), Instant::now())
            && send(alerts, &news::store_down()).await
        {
            last_up = None;
        }
        sleep(LOOK_EVERY).await;
    }
}

async fn tell(store: &Store, alerts: &Alerts, pace: &mut Pace, mut told: Marks, news: Vec<News>) {
    let due = news.into_iter().filter(|news| pace.take_turn(&news.subject, Instant::now()));
    let sending = due.map(async |News { subject, mark, alert }| {
        send(alerts, &alert).await.then_some((subject, mark))
    });
    let sent: Marks = join_all(sending).await.into_iter().flatten().collect();
    if !sent.is_empty() {
        told.extend(sent);
        // If this fails, the news is told again.
        timeout(PATIENCE, store.put(TOLD, told)).await.ok();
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
