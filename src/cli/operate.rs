//! An operator's actions. They write to the store; the running service then delivers.

use std::io::{IsTerminal, stdin};

use anyhow::{Result, ensure};

use super::{
    context::Context,
    output::{self, harmless, line, note, or_dash, table},
    strangers,
};
use crate::service::{
    operations::{
        Close, Count, Discard, DryRun, Outcome, Reconcile, Release, Replay, Resume, Retry,
        wording::{bulk::Bulk, question::Question},
    },
    store::Actor,
};

pub(super) async fn release(context: &Context, id: &str, request: &Release) -> Result<()> {
    let instance = context.open_existing().await?;
    let mut agreed_to = None;
    loop {
        let question =
            Question::before_release(&instance.payments.history(id, request.kind).await?);
        if agreed_to == Some(question.digest()) {
            break;
        }
        question.explanation.iter().for_each(|text| note(harmless(text)));
        question.warnings.iter().for_each(|text| note(format!("warning: {}", harmless(text))));
        // The command itself is agreement enough, unless there is a warning and a person to read it.
        if question.warnings.is_empty() || !stdin().is_terminal() {
            break;
        }
        ensure!(output::agrees(&question.title)?, "it is still held");
        agreed_to = Some(question.digest());
    }
    let (payment, outcome) = instance.actions.release(id, request, Actor::command_line()).await?;
    ensure!(outcome != Outcome::Payout, outcome.sentence());
    if context.json { output::json(&payment) } else { line(outcome.sentence()) }
}

pub(super) async fn release_restored(context: &Context, force: bool) -> Result<()> {
    let instance = context.open_existing().await?;
    let request = Resume { force, dry_run: false };
    let count = instance.actions.release_restored(&request, Actor::command_line()).await?;
    report(context, Bulk::ReleaseRestored, &count)?;
    note("`coinhook payments --attention` lists what is still held.");
    Ok(())
}

pub(super) async fn close(context: &Context, id: &str, request: &Close) -> Result<()> {
    let instance = context.open_existing().await?;
    let payment = instance.actions.close(id, request, Actor::command_line()).await?;
    if context.json {
        output::json(&payment)
    } else {
        line(Outcome::of_closing(&payment).sentence())
    }
}

pub(super) async fn retry(context: &Context, request: &Retry) -> Result<()> {
    let instance = context.open_existing().await?;
    let action = if request.to.is_some() { Bulk::Move } else { Bulk::Retry };
    report(context, action, &instance.deliveries.retry(request).await?)?;
    instance.overview().await?.warnings().for_each(|text| note(format_args!("warning: {text}")));
    Ok(())
}

pub(super) async fn discard(context: &Context, request: &Discard) -> Result<()> {
    let instance = context.open_existing().await?;
    let count = instance.deliveries.discard(request, Actor::command_line()).await?;
    report(context, Bulk::Discard, &count)
}

pub(super) async fn replay(context: &Context, request: &Replay) -> Result<()> {
    report(context, Bulk::Replay, &context.open_existing().await?.deliveries.replay(request).await?)
}

pub(super) async fn recheck(context: &Context, request: &DryRun) -> Result<()> {
    report(context, Bulk::Recheck, &context.open_existing().await?.requests.recheck(request).await?)
}

pub(super) async fn reread(context: &Context, request: &DryRun) -> Result<()> {
    report(context, Bulk::Reread, &context.open_existing().await?.requests.reread(request).await?)
}

fn report(context: &Context, action: Bulk, count: &Count) -> Result<()> {
    if context.json {
        return output::json(count);
    }
    line(action.result(count.count, count.dry_run))?;
    count.notes.iter().try_for_each(line)
}

pub(super) async fn reconcile(context: &Context, request: &Reconcile) -> Result<()> {
    let account = context.settings()?.account;
    let report = if request.dry_run {
        context.open().await?.actions.reconcile(request).await?
    } else {
        context.open_existing().await?.actions.reconcile(request).await?
    };
    if context.json {
        output::json(&report)?;
    } else {
        if !report.changes.is_empty() {
            let rows = report.changes.iter().map(|change| {
                [change.payment_id.clone(), change.event_type.clone(), or_dash(change.hold)]
            });
            table(&["payment", "event", "hold"], rows)?;
        }
        let events = if report.dry_run { "Events that a real run would cause" } else { "Events" };
        line(format_args!("Payments checked: {}. {events}: {}.", report.checked, report.events))?;
        let strangers = strangers::lines(&report.strangers, &account);
        report.notes.iter().chain(&strangers).try_for_each(|text| line(harmless(text)))?;
    }
    ensure!(
        report.problems.is_empty(),
        "the run is incomplete, and the next one tries again:\n{}",
        report.problems.join("\n")
    );
    Ok(())
}
