//! The work that no request starts.

use std::{future::pending, time::Duration};

use futures_util::future::OptionFuture;
use jiff::Timestamp;
use tokio::{
    task::JoinSet,
    time::{sleep, timeout},
};
use tokio_util::sync::CancellationToken;

use crate::service::{delivery::Workers, operations::Instance, store::retention};

const ERASE_EVERY: Duration = Duration::from_hours(1);

pub(super) async fn work_until<T>(instance: &Instance, until: impl Future<Output = T>) -> T {
    let settings = &instance.settings;

    let stop = CancellationToken::new();
    let workers = Workers {
        store: instance.store.clone(),
        handlers: settings.handlers.clone(),
        roster: instance.core.roster.clone(),
        retry: settings.retry.as_slice().into(),
        policy: settings.policy.clone(),
        telemetry: instance.core.telemetry.clone(),
    };
    let workers = JoinSet::from_iter([workers.run(stop.clone())]);
    let every = settings.reconcile_every.filter(|_| settings.clients.any());

    // Each of these is safe to drop at any point.
    let chores = async {
        tokio::join!(
            OptionFuture::from(every.map(|every| instance.core.keep_reconciling(every))),
            OptionFuture::from(
                settings.clients.v2.as_ref().map(|_| instance.core.keep_loading_currencies())
            ),
            OptionFuture::from(settings.alerts.are_set().then(|| instance.keep_alerting())),
            instance.store.keep_up_with_replicas(),
            instance.core.telemetry.keep_summarising(),
            instance.store.keep_indexing(),
            keep_erasing(instance)
        );
        pending().await
    };
    // Boxed, or a caller's own future would nest deeper than the compiler allows by default.
    let output = tokio::select! { output = until => output, never = Box::pin(chores) => never };

    stop.cancel();
    let ending = async {
        workers.join_all().await;
        // This write waits until the chores' leases are released. If it fails, they expire by
        // themselves.
        instance.store.end_tenancy().await.ok();
    };
    if timeout(settings.shutdown_grace, ending).await.is_err() {
        tracing::warn!(
            "shutdown_grace has passed; the attempts still under way will be made again"
        );
    }
    instance.core.telemetry.summarise();
    output
}

async fn keep_erasing(instance: &Instance) {
    let retention = instance.settings.retention;
    loop {
        if let Ok(overview) = instance.overview().await {
            overview.warnings().for_each(|warning| tracing::warn!("{warning}"));
        }
        if let Some(cutoff) = retention.and_then(|period| Timestamp::now().checked_sub(period).ok())
        {
            match retention::erase_before(&instance.store, cutoff).await {
                Ok(0) => {}
                Ok(bodies) => {
                    tracing::info!(bodies, "erased what is older than the retention period")
                }
                Err(error) => tracing::warn!(%error, "could not erase old bodies"),
            }
        }
        sleep(retention.unwrap_or(Duration::MAX).min(ERASE_EVERY)).await;
    }
}
