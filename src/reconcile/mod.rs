//! Asking the API for what notifications failed to tell.
//!
//! The store keeps a list of all that can still change, and of when to ask about each. Listing only
//! adds ids to it. An id leaves it by an answer, never by a cursor that has moved on.

mod agenda;
mod enrol;
mod findings;
mod invoices;
mod item;
mod legacy;
mod owners;
mod run;
mod schedule;
mod wallets;

use std::{mem, time::Duration};

use jiff::Timestamp;

#[cfg(feature = "cli")]
pub(crate) use self::owners::honours_client_filter;
use self::{agenda::Agenda, run::Run};
pub(crate) use self::{
    findings::{Findings, Progress},
    owners::strangers,
};
use crate::{
    intake::{Clients, Error, Intake, Result},
    payment::Platform,
    store::asks::Part,
};

const LEASE: Duration = Duration::from_secs(20);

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
pub(crate) async fn keep_reconciling(intake: &Intake, every: Duration) {
    loop {
        match reconcile(intake, Trigger::Schedule(every)).await {
            Ok(Findings { checked: 0, problems, .. }) if problems.is_empty() => {}
            Ok(Findings { checked, events, problems, .. }) => {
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
pub(crate) async fn reconcile(intake: &Intake, trigger: Trigger) -> Result<Findings> {
    if !intake.clients.any() {
        return Err(Clients::missing(None));
    }
    let lease = intake.store.lease("reconcile", LEASE);
    let busy =
        || Error::Conflict("another reconciliation is running; try again when it has ended".into());
    if !lease.take().await? {
        return Err(busy());
    }
    lease.hold(run_platforms(intake, trigger)).await.ok_or_else(busy)?
}

async fn run_platforms(intake: &Intake, trigger: Trigger) -> Result<Findings> {
    let progress = Progress::load(&intake.store).await?;
    let mut run = match trigger {
        Trigger::Schedule(every) => {
            let since_last =
                progress.last_run.map(|last| Timestamp::now().duration_since(last).unsigned_abs());
            if since_last.is_some_and(|span| span < every / 10 * 9) {
                // Another replica has had this turn.
                return Ok(Findings::default());
            }
            Run::start(intake, progress, None).await?
        }
        Trigger::Operator { since, dry_run } => {
            let mut run = Run::start(intake, progress, since).await?;
            (run.thorough, run.findings.dry_run) = (true, dry_run);
            run
        }
    };
    enrol::enrol(&mut run).await?;
    run_platform(&mut run, Platform::Legacy, [Part::Payments, Part::Withdrawals]).await?;
    run_platform(&mut run, Platform::V2, [Part::Invoices, Part::Transactions]).await?;

    let Run { progress, findings, now, .. } = &mut run;
    (progress.last_run, progress.last_problem) = (Some(*now), findings.problems.first().cloned());
    if findings.problems.is_empty() {
        (progress.last_success, progress.failing_since) = (Some(*now), None);
    } else {
        progress.failing_since.get_or_insert(*now);
    }
    run.save_progress().await?;
    run.findings.strangers = strangers(intake, mem::take(&mut run.rehearsal.urls)).await?;
    Ok(run.findings)
}

async fn run_platform(run: &mut Run<'_>, platform: Platform, parts: [Part; 2]) -> Result<()> {
    if !run.thorough
        && run.progress.paused_until.get(&platform).is_some_and(|until| *until > run.now)
    {
        run.findings
            .problem(format!("{platform}: paused, since CoinPayments has throttled this address"));
        return Ok(());
    }
    run.progress.paused_until.remove(&platform);
    for part in parts {
        let Err(failure) = run_part(run, part).await else { continue };
        let Error::Api(error) = failure else { return Err(failure) };
        run.findings.problem(format!("{part}: {error}"));
        if let Some(until) =
            run::pause_after(&error).and_then(|pause| Timestamp::now().checked_add(pause).ok())
        {
            run.progress.paused_until.insert(platform, until);
        }
        if run::stops_platform(&error) {
            break;
        }
    }
    Ok(())
}

async fn run_part(run: &mut Run<'_>, part: Part) -> Result<()> {
    let Clients { legacy, v2, .. } = &run.intake.clients;
    let mut agenda = Agenda::load(run, part).await?;
    let outcome = match (part, legacy, v2) {
        (Part::Payments, Some(client), _) => legacy::payments(run, &mut agenda, client).await,
        (Part::Withdrawals, Some(client), _) => legacy::withdrawals(run, &mut agenda, client).await,
        (Part::Invoices, _, Some(client)) => invoices::invoices(run, &mut agenda, client).await,
        (Part::Transactions, _, Some(client)) => wallets::wallets(run, &mut agenda, client).await,
        _ => return Ok(()),
    };
    agenda.close(run).await?;
    outcome
}
