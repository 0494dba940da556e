//! An operator's actions. They write to the store; the running service then delivers.

use anyhow::{Result, ensure};

use super::{
    context::Context,
    output::{self, line, note, or_dash, table},
    strangers,
};
use crate::{
    api::harmless,
    service::{
        operations::{
            Close, Count, Discard, DryRun, Instance, Outcome, Reconcile, Release, Replay, Resume,
            Retry,
            wording::{bulk::Bulk, question::Question},
        },
        store::Actor,
    },
};

#[derive(clap::Subcommand)]
pub(super) enum Action {
    /// Cancel an unpaid order, so that a later payment for it is held
    #[command(after_help = "Example:\n  coinhook cancel order-7")]
    Cancel {
        /// The order's reference
        reference: String,
    },
    /// Say that you have dealt with a payment, so that its troubles end and it does not ship
    #[command(
        after_help = "Example:\n  coinhook close CPAA0000000000000000000001 --note posted --outcome shipped"
    )]
    #[group(skip)]
    Close {
        /// The payment's id at CoinPayments
        id: String,
        #[command(flatten)]
        close: Close,
    },
    /// Accept a held payment, so that it completes and ships
    #[command(
        after_help = "Examples:\n  coinhook release CPAA0000000000000000000001\n  coinhook release --restored"
    )]
    #[group(skip)]
    Release {
        /// The payment's id at CoinPayments
        #[arg(required_unless_present = "restored")]
        id: Option<String>,
        /// End the pause after a restore; the usual checks then decide on what it has held
        #[arg(long, conflicts_with_all = ["id", "type", "kind"])]
        restored: bool,
        /// With --restored: even if reconciliation fails, or finds something new
        #[arg(long, conflicts_with = "id")]
        force: bool,
        /// With --restored: only list what would complete and be delivered
        #[arg(long, conflicts_with = "id")]
        dry_run: bool,
        #[command(flatten)]
        release: Release,
    },
    /// Try dead or waiting deliveries now, or give them to another handler
    #[command(after_help = "Examples:\n  coinhook retry --state dead --handler shop --dry-run\n  \
        coinhook retry --handler old-name --to new-name")]
    Retry(Retry),
    /// Give up dead deliveries, those of a removed handler, or those of one payment
    #[command(
        after_help = "Examples:\n  coinhook discard --handler old-name --dry-run\n  coinhook discard --payment CPAA0000000000000000000001"
    )]
    Discard(Discard),
    /// Send stored events once more under their own ids, even delivered ones
    #[command(after_help = "Example:\n  coinhook replay --handler shop --since 7d --dry-run")]
    Replay(Replay),
    /// Verify refused notifications again, as after a wrong secret is corrected
    #[command(after_help = "Example:\n  coinhook recheck --dry-run")]
    Recheck(DryRun),
    /// Parse authentic but unreadable notifications again, as after an upgrade
    #[command(after_help = "Example:\n  coinhook reread --dry-run")]
    Reread(DryRun),
}

pub(super) async fn run(context: &Context, action: Action) -> Result<()> {
    let instance = context.open_existing().await?;
    let by = Actor::command_line();
    let report = |bulk: Bulk, count: Count| {
        let mut lines = vec![bulk.result(count.count, count.dry_run)];
        // A script's log needs no list of what it has retried.
        let items = count.items.iter().filter(|_| count.dry_run || bulk == Bulk::ReleaseRestored);
        lines.extend(items.map(|item| format!("  {}", harmless(item))));
        lines.extend_from_slice(&count.notes);
        context.print(&count, lines.join("\n"))
    };
    match action {
        Action::Cancel { reference } => context.print(
            &instance.core.cancel_order(&reference, by).await?,
            Outcome::Cancelled.sentence(),
        ),
        Action::Close { id, close } => {
            let (closed, _) = instance.close(&id, &close, by).await?;
            context.print(&closed, &closed.message)
        }
        Action::Release { id: Some(id), release, .. } => {
            confirm_release(&instance, &id, &release).await?;
            let (payment, outcome) = instance.release(&id, &release, by).await?;
            ensure!(outcome != Outcome::Payout, outcome.sentence());
            context.print(&payment, outcome.sentence())
        }
        Action::Release { id: None, force, dry_run, .. } => {
            let request = Resume { force, dry_run };
            report(Bulk::ReleaseRestored, instance.release_restored(&request, by).await?)?;
            note("`coinhook payments --attention` lists what is still held.");
            Ok(())
        }
        Action::Retry(request) => {
            let bulk = if request.to.is_some() { Bulk::Move } else { Bulk::Retry };
            report(bulk, instance.retry(&request).await?)?;
            instance.overview().await?.warnings().for_each(output::warn);
            Ok(())
        }
        Action::Discard(request) => report(Bulk::Discard, instance.discard(&request, by).await?),
        Action::Replay(request) => report(Bulk::Replay, instance.replay(&request).await?),
        Action::Recheck(request) => report(Bulk::Recheck, instance.recheck(&request).await?),
        Action::Reread(request) => report(Bulk::Reread, instance.reread(&request).await?),
    }
}

async fn confirm_release(instance: &Instance, id: &str, request: &Release) -> Result<()> {
    let question =
        async || Ok(Question::before_release(&instance.history(id, request.kind).await?));
    // The command itself is agreement enough, unless there is a warning.
    output::confirm(question, |question| !question.warnings.is_empty()).await.map(drop)
}

pub(super) async fn reconcile(context: &Context, request: &Reconcile) -> Result<()> {
    let account = context.settings()?.account;
    let report = if request.dry_run {
        context.open().await?.reconcile(request).await?
    } else {
        context.open_existing().await?.reconcile(request).await?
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
