//! Asking the API for what notifications failed to tell.

mod legacy;
mod run;
mod v2;

use std::time::Duration;

use jiff::Timestamp;
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use self::run::{Part, Run};
use crate::{
    api::Reason,
    intake::{Clients, Error, Intake, Result},
    payment::Hold,
    store::Store,
};

const LEASE: Duration = Duration::from_secs(20);
/// The legacy throttle counts errors over two minutes; how long it lasts is not established.
const THROTTLE_PAUSE: Duration = Duration::from_mins(5);
/// Payments that have been open for long are refreshed this often, not on every run.
const SWEEP_EVERY: Duration = Duration::from_hours(24);
const PROGRESS: &str = "reconcile:progress";

/// What a reconciliation found.
#[derive(Debug, Default, Serialize, ToSchema)]
#[schema(as = Reconciliation)]
pub(crate) struct Report {
    pub dry_run: bool,
    /// How many payments were looked at.
    pub checked: u64,
    /// How many events it caused, or would cause.
    pub events: u64,
    /// The first 1000 of those.
    pub changes: Vec<Change>,
    /// What could not be done. The next run tries it again.
    pub problems: Vec<String>,
}

#[derive(Debug, Serialize, ToSchema)]
pub(crate) struct Change {
    pub payment_id: String,
    pub event_type: String,
    pub hold: Option<Hold>,
}

/// What replicas know of each other's runs.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub(crate) struct Progress {
    pub last_run: Option<Timestamp>,
    /// The last run without a problem.
    pub last_success: Option<Timestamp>,
    pub last_problem: Option<String>,
    last_sweep: Option<Timestamp>,
    throttled_at: Option<Timestamp>,
}

pub(crate) async fn progress(store: &Store) -> crate::store::Result<Progress> {
    Ok(store.get(PROGRESS).await?.unwrap_or_default())
}

/// Who asks for a run.
#[derive(Debug, Clone, Copy)]
pub(crate) enum Trigger {
    /// The schedule, with its period.
    Schedule(Duration),
    Operator {
        since: Option<Timestamp>,
        dry_run: bool,
    },
}

/// Runs on the schedule until it is dropped.
pub(crate) async fn keep_reconciling(intake: &Intake, clients: &Clients, every: Duration) {
    loop {
        match reconcile(intake, clients, Trigger::Schedule(every)).await {
            Ok(Report { checked: 0, problems, .. }) if problems.is_empty() => {}
            Ok(Report { checked, events, problems, .. }) => {
                problems
                    .iter()
                    .for_each(|problem| tracing::warn!(problem, "reconciliation is incomplete"));
                tracing::info!(checked, events, "reconciled");
            }
            Err(Error::Conflict(_)) => {}
            Err(error) => tracing::warn!(%error, "reconciliation failed"),
        }
        tokio::time::sleep(every).await;
    }
}

/// One run, unless another process is in the middle of one.
pub(crate) async fn reconcile(
    intake: &Intake,
    clients: &Clients,
    trigger: Trigger,
) -> Result<Report> {
    if !clients.any() {
        return Err(Clients::missing(None));
    }
    let lease = intake.store.lease("reconcile", LEASE);
    let busy =
        || Error::Conflict("another reconciliation is running; try again when it has ended".into());
    if !lease.take().await? {
        return Err(busy());
    }
    lease.hold(run_parts(intake, clients, trigger)).await.ok_or_else(busy)?
}

async fn run_parts(intake: &Intake, clients: &Clients, trigger: Trigger) -> Result<Report> {
    let (mut progress, now) = (progress(&intake.store).await?, Timestamp::now());
    let within = |time: Option<Timestamp>, span| {
        time.is_some_and(|time| now.duration_since(time).unsigned_abs() < span)
    };
    let (mut run, throttled) = match trigger {
        // Another replica has had this turn.
        Trigger::Schedule(every) if within(progress.last_run, every / 10 * 9) => {
            return Ok(Report::default());
        }
        Trigger::Schedule(_) => {
            let sweep = !within(progress.last_sweep, SWEEP_EVERY);
            (
                Run::start(intake, None, false, sweep).await?,
                within(progress.throttled_at, THROTTLE_PAUSE),
            )
        }
        Trigger::Operator { since, dry_run } => {
            (Run::start(intake, since, dry_run, true).await?, false)
        }
    };

    if let Some(client) = clients.legacy.as_ref().filter(|_| !throttled) {
        let payments = legacy::payments(&mut run, client).await;
        let mut reason = run.note(Part::Payments, payments)?;
        // Each failed call counts toward the throttle, and the next would fail the same way.
        if !matches!(reason, Some(Reason::Throttled | Reason::BadKey | Reason::BadSignature)) {
            let withdrawals = legacy::withdrawals(&mut run, client).await;
            reason = run.note(Part::Withdrawals, withdrawals)?;
        }
        progress.throttled_at = (reason == Some(Reason::Throttled)).then_some(now);
    } else if throttled {
        run.problem("legacy: paused, since CoinPayments has throttled this address".into());
    }
    if let Some(client) = &clients.v2 {
        let currencies = v2::currencies(&mut run, client).await;
        run.note(Part::Currencies, currencies)?;
        let invoices = v2::invoices(&mut run, client).await;
        run.note(Part::Invoices, invoices)?;
        let wallets = v2::wallets(&mut run, client).await;
        run.note(Part::Wallets, wallets)?;
    }

    if !run.report.dry_run {
        progress.last_run = Some(now);
        progress.last_problem = run.report.problems.first().cloned();
        progress.last_success =
            progress.last_success.max(progress.last_problem.is_none().then_some(now));
        progress.last_sweep = progress.last_sweep.max(run.sweep.then_some(now));
        intake.store.put(PROGRESS, progress).await?;
    }
    Ok(run.report)
}
