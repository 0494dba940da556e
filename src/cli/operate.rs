//! An operator's actions. They write to the store; the running service then delivers.

use std::io::{IsTerminal, stdin};

use anyhow::{Result, bail, ensure};

use super::{
    context::Context,
    output::{self, harmless, line, note, or_dash, table},
    strangers,
};
use crate::payment::{Kind, State};
use crate::service::{
    operations::{
        Close, Count, Discard, DryRun, Reconcile, Release, Released, Replay, Resume, Retry,
    },
    store::Actor,
};

pub(super) async fn release(context: &Context, id: &str, request: &Release) -> Result<()> {
    let instance = context.open_existing().await?;
    // If anything changes while the person thinks, they are asked again.
    let mut agreed_to = None;
    loop {
        let history = instance.payments.history(id, request.kind).await?;
        let hold = history.payment.hold.zip(history.hold_advice.as_ref());
        let hold = hold.map(|(hold, advice)| format!("It is held as {hold}. {advice}"));
        let warnings = history.warnings();
        let shown: Vec<_> = hold
            .into_iter()
            .chain(warnings.iter().map(|warning| format!("warning: {warning}")))
            .collect();
        if agreed_to.as_ref() == Some(&shown) {
            break;
        }
        shown.iter().for_each(|text| note(harmless(text)));
        if warnings.is_empty() || !stdin().is_terminal() {
            break;
        }
        ensure!(output::agrees("Release it?")?, "it is still held");
        agreed_to = Some(shown);
    }
    let (payment, released) = instance.actions.release(id, request, Actor::command_line()).await?;
    let id = harmless(&payment.id);
    match released {
        Released::Never => {
            bail!(
                "{id} is not released: it is the payout of an invoice, which has reported this money"
            )
        }
        _ if context.json => output::json(&payment),
        Released::Now => line(format_args!("{id} is released and completed.")),
        Released::Before => line(format_args!("{id} had completed already.")),
    }
}

pub(super) async fn release_restored(context: &Context, force: bool) -> Result<()> {
    let instance = context.open_existing().await?;
    let lifted = instance
        .actions
        .release_restored(&Resume { force, dry_run: false }, Actor::command_line())
        .await?;
    report(context, &lifted, "Payments", "left to the other checks")?;
    note("The store is not paused. `coinhook payments --attention` lists what is still held.");
    Ok(())
}

pub(super) async fn close(context: &Context, id: &str, request: &Close) -> Result<()> {
    let payment =
        context.open_existing().await?.actions.close(id, request, Actor::command_line()).await?;
    if context.json {
        return output::json(&payment);
    }
    let consequence = match payment.state {
        Some(State::Held) => " Only a release can still complete it.",
        _ if payment.kind == Kind::Withdrawal => "",
        Some(State::Pending | State::Failed) => {
            " If it is paid later, it is held until you release it."
        }
        None if payment.kind != Kind::Other => {
            return line("It is the payout of an invoice, and needs no closing.");
        }
        _ => "",
    };
    line(format_args!("{} is closed.{consequence}", harmless(&payment.id)))
}

pub(super) async fn retry(context: &Context, request: &Retry) -> Result<()> {
    let instance = context.open_existing().await?;
    let done = if request.to.is_some() { "moved and made due" } else { "made due" };
    report(context, &instance.deliveries.retry(request).await?, "Deliveries", done)?;
    instance
        .overview()
        .await?
        .warnings()
        .for_each(|warning| note(format_args!("warning: {warning}")));
    Ok(())
}

pub(super) async fn discard(context: &Context, request: &Discard) -> Result<()> {
    report(
        context,
        &context.open_existing().await?.deliveries.discard(request, Actor::command_line()).await?,
        "Deliveries",
        "discarded",
    )
}

pub(super) async fn replay(context: &Context, request: &Replay) -> Result<()> {
    report(
        context,
        &context.open_existing().await?.deliveries.replay(request).await?,
        "Deliveries",
        "queued",
    )
}

pub(super) async fn recheck(context: &Context, request: &DryRun) -> Result<()> {
    report(
        context,
        &context.open_existing().await?.requests.recheck(request).await?,
        "Refused requests",
        "taken in",
    )
}

pub(super) async fn reread(context: &Context, request: &DryRun) -> Result<()> {
    report(
        context,
        &context.open_existing().await?.requests.reread(request).await?,
        "Notifications",
        "taken in",
    )
}

fn report(context: &Context, count: &Count, things: &str, done: &str) -> Result<()> {
    if context.json {
        return output::json(count);
    }
    line(format_args!(
        "{things} {}{done}: {}",
        if count.dry_run { "that would be " } else { "" },
        count.count
    ))?;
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
