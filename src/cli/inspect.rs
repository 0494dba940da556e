//! `status` and `payments`.

use std::{
    io::{self, Write},
    pin::pin,
};

use anyhow::Result;
use futures_util::TryStreamExt;

use super::{
    context::Context,
    output::{self, line, table},
    usage,
};
use crate::{
    api::harmless,
    service::operations::{
        History, Instance, ListedPayment, PaymentQuery, Trouble, export,
        wording::{facts, standing, tables, timeline},
    },
};

#[derive(clap::Args)]
pub(super) struct Args {
    /// Show the payment with this id at CoinPayments, and all that has happened to it
    #[arg(conflicts_with_all = ["csv", "q", "state", "attention", "since", "until"])]
    id: Option<String>,
    #[command(flatten)]
    query: PaymentQuery,
    /// Write CSV. As with --json, every match is written, and not just the newest 50
    #[arg(long)]
    csv: bool,
}

pub(super) async fn status(context: &Context) -> Result<()> {
    let instance = context.open().await?;
    let overview = instance.overview().await?;
    let counts = &overview.counts;
    let status = &overview.counts.status;
    overview.warnings().for_each(output::warn);
    if instance.store.is_paused().await? {
        output::warn(Trouble::Paused.in_full());
    }
    if context.json {
        return output::json(status);
    }
    let states: Vec<_> = counts
        .by_state
        .iter()
        .filter(|(_, count)| **count > 0)
        .map(|(state, count)| format!("{count} {state}"))
        .collect();
    let last =
        |time: Option<jiff::Timestamp>| time.map_or("never".into(), |time| format!("{time:.0}"));
    let unreadable = format!("{} unreadable", status.unreadable);
    let rows = [
        ("Notifications", status.notifications, unreadable),
        ("Payments", status.payments, states.join(", ")),
        ("Events", status.events, String::new()),
        ("Refusals kept", counts.refusals, String::new()),
    ];
    table(&[], rows.map(|(name, count, detail)| [name.into(), count.to_string(), detail]))?;
    line(format_args!("\nLast notification: {}", last(counts.last_notification)))?;
    line(format_args!("Last reconciliation: {}", last(overview.reconciliation.last_run)))?;
    if counts.by_handler.is_empty() {
        return Ok(());
    }
    line("")?;
    let backlogs = counts.by_handler.iter().map(|(name, backlog)| {
        let counts = [backlog.waiting, backlog.delivered, backlog.dead];
        [name.clone()].into_iter().chain(counts.map(|count| count.to_string()))
    });
    table(&["handler", "waiting", "delivered", "dead"], backlogs)
}

pub(super) async fn payments(context: &Context, Args { id, query, csv }: Args) -> Result<()> {
    if csv && context.json {
        return Err(usage("choose one of --csv and --json"));
    }
    let instance = context.open().await?;
    if let Some(id) = id {
        let history = instance.history(&id, query.kind).await?;
        return if context.json { output::json(&history) } else { show_history(&history) };
    }
    if !csv && !context.json {
        return show_list(&instance, &query).await;
    }
    if context.json {
        let pages = instance.payment_pages(&query).await?;
        let listed = pages.map_ok(|page| page.into_iter().map(ListedPayment::from).collect());
        return output::json_lines(listed).await;
    }
    let mut pages = pin!(instance.books(&query).await?);
    io::stdout().write_all(export::HEADER.as_bytes())?;
    while let Some(page) = pages.try_next().await? {
        io::stdout().write_all(&export::rows(&page))?;
    }
    Ok(())
}

async fn show_list(instance: &Instance, query: &PaymentQuery) -> Result<()> {
    let page = instance.list_payments(query).await?;
    let rows = page.items.iter().map(|listed| (&listed.stored, listed.exact));
    let list = tables::payments(&instance.store, rows, query.by).await?;
    output::list("payments", &list, page.next.is_some())?;
    if page.items.is_empty() {
        let orders = instance.orders_beside_payments(query.q.as_deref()).await?;
        if !orders.is_empty() {
            line("\nThese orders match; see `coinhook orders`.")?;
            output::list("orders", &tables::orders(&orders), false)?;
        }
    }
    if *query == PaymentQuery::default() {
        return Ok(());
    }
    let totals = instance.totals(query).await?;
    if !totals.is_empty() {
        line(format_args!("\n{}", harmless(&totals.to_string())))?;
        if !totals.coins.is_empty() {
            line("")?;
            output::list("coins", &tables::coins(&totals.coins), false)?;
        }
    }
    Ok(())
}

fn show_history(history: &History) -> Result<()> {
    let payment = &history.payment;
    let state = output::plain(&tables::state(payment, history.undelivered));
    let hold = payment.hold.map(|hold| format!(" ({hold})")).unwrap_or_default();
    let lines = [
        Some(format!("{} is {state}{hold}. {}", payment.id, standing::sentence(history))),
        history.paid_by_another().map(|id| format!("Another payment has paid this order: {id}")),
        history.closed.as_ref().map(|note| format!("Closed: {note}")),
        history.advice.clone().or(history.trouble.map(Trouble::in_full)),
    ];
    lines.iter().flatten().try_for_each(|text| line(harmless(text)))?;
    line("")?;
    output::facts(facts::sums(payment).into_iter().chain(facts::details(history)))?;
    line("")?;
    let rows = timeline::entries(history).map(|(at, entry)| {
        [format!("{at:.0}"), format!("{}. {}", entry.headline(), entry.detail())]
    });
    table(&[], rows)
}
