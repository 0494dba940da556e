//! The work that no request starts.

use std::{future::pending, time::Duration};

use jiff::Timestamp;
use tokio::time::{sleep, timeout};
use tokio_util::sync::CancellationToken;

use crate::{
    operations::Instance,
    store::{read::counts, retention},
};

const ERASE_EVERY: Duration = Duration::from_hours(1);

pub(super) async fn work_until<T>(instance: &Instance, until: impl Future<Output = T>) -> T {
    let settings = &instance.settings;
    let intake = &instance.intake;
    let stop = CancellationToken::new();
    let workers = instance.start_delivering(&stop);

    // Each of these is safe to drop at any point.
    let chores = async {
        tokio::join!(
            instance.keep_watch(),
            instance.store().keep_up_with_replicas(),
            intake.telemetry.keep_summarising(),
            instance.store().keep_indexing(),
            instance.store().keep_noting_start(),
            keep_erasing(instance)
        );
        pending().await
    };
    // Boxed, or a caller's own future would nest deeper than the compiler allows by default.
    let output = tokio::select! { output = until => output, never = Box::pin(chores) => never };

    stop.cancel();
    let ending = async {
        workers.join_all().await;
        // It waits for the leases that the chores gave back. If it fails, they run out.
        instance.store().end_tenancy().await.ok();
    };
    if timeout(settings.shutdown_grace, ending).await.is_err() {
        tracing::warn!(
            "shutdown_grace has passed; the attempts still under way will be made again"
        );
    }
    intake.telemetry.summarise();
    output
}

async fn keep_erasing(instance: &Instance) {
    let retention = instance.settings.retention;
    loop {
        if let Ok(counts) = instance.store().read(|mut db| counts::read(&mut db)).await {
            instance
                .warnings_of_missing_handlers(&counts)
                .for_each(|warning| tracing::warn!("{warning}"));
        }
        if let Some(cutoff) = retention.and_then(|period| Timestamp::now().checked_sub(period).ok())
        {
            match retention::erase_before(instance.store(), cutoff).await {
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
