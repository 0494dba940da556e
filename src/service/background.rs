//! The work that no request starts.

use std::{future::pending, time::Duration};

use jiff::Timestamp;
use tokio::{sync::watch, task::JoinSet};

use crate::{
    app::App,
    delivery::Worker,
    reconcile,
    store::{read::counts, retention},
};

const HOUSEKEEPING_EVERY: Duration = Duration::from_hours(1);

pub(super) async fn work_until<T>(app: &App, until: impl Future<Output = T>) -> T {
    let (settings, intake) = (&app.settings, &app.intake);
    let (stop, stopped) = watch::channel(false);
    let mut workers = JoinSet::new();
    for handler in settings.handlers.iter().cloned() {
        let (store, telemetry) = (app.store().clone(), intake.telemetry.clone());
        workers.spawn(
            Worker { store, handler, retry: settings.retry.as_slice().into(), telemetry }
                .run(stopped.clone()),
        );
    }

    // Each of these is safe to drop at any point.
    let chores = async {
        let reconciling = async {
            if let Some(every) = settings.reconcile_every.filter(|_| settings.clients.any()) {
                reconcile::keep_reconciling(intake, &settings.clients, every).await;
            }
        };
        let loading = async {
            if settings.clients.v2.is_some() {
                reconcile::currencies::keep_loading(intake).await;
            }
        };
        tokio::join!(
            reconciling,
            loading,
            app.store().listen(),
            intake.telemetry.keep_summarising(),
            keep_house(app)
        );
        pending().await
    };
    let output = tokio::select! { output = until => output, never = chores => never };

    stop.send_replace(true);
    if tokio::time::timeout(settings.shutdown_grace, workers.join_all()).await.is_err() {
        tracing::warn!(
            "shutdown_grace has passed; the attempts still under way will be made again"
        );
    }
    intake.telemetry.summarise();
    output
}

async fn keep_house(app: &App) {
    let retention = app.settings.retention;
    loop {
        if let Ok(counts) = app.store().read(|mut db| counts::read(&mut db)).await {
            app.stranded(&counts).for_each(|warning| tracing::warn!("{warning}"));
        }
        if let Some(cutoff) = retention.and_then(|period| Timestamp::now().checked_sub(period).ok())
        {
            match retention::erase_before(app.store(), cutoff).await {
                Ok(0) => {}
                Ok(bodies) => {
                    tracing::info!(bodies, "erased what is older than the retention period")
                }
                Err(error) => tracing::warn!(%error, "could not erase old bodies"),
            }
        }
        tokio::time::sleep(retention.unwrap_or(Duration::MAX).min(HOUSEKEEPING_EVERY)).await;
    }
}
