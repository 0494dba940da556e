//! `status` and `payments`.

use std::{
    fmt::Display,
    io::{self, Write},
    pin::pin,
};

use anyhow::Result;
use futures_util::TryStreamExt;

use super::{
    context::Context,
    output::{self, harmless, line, note, or_dash, table},
    usage,
};
use crate::service::{
    operations::{
        CoinTotal, DateBy, History, Instance, ListedPayment, OrderQuery, PAUSED, PaymentQuery,
        TimelineEntry, Trouble, export, state_word,
    },
    store::payments::Listed,
};
use crate::{
    payment::{Payment, Source},
    values::Amount,
};

const MAX_ORDERS: u32 = 5;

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
    overview.warnings().for_each(|warning| note(format_args!("warning: {warning}")));
    if instance.store.is_paused().await? {
        note(format_args!("warning: {}", PAUSED.in_full()));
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
    let rows = [
        (
            "Notifications",
            status.notifications.to_string(),
            format!("{} unreadable", status.unreadable),
        ),
        ("Payments", status.payments.to_string(), states.join(", ")),
        ("Events", status.events.to_string(), String::new()),
        ("Refusals kept", counts.refusals.to_string(), String::new()),
    ];
    table(&[], rows.map(|(name, count, detail)| [name.into(), count, detail]))?;
    line(format_args!("\nLast notification: {}", last(counts.last_notification)))?;
    line(format_args!("Last reconciliation: {}", last(overview.reconciliation.last_run)))?;
    if counts.by_handler.is_empty() {
        return Ok(());
    }
    line("")?;
    let backlogs = counts.by_handler.iter().map(|(name, backlog)| {
        [
            name.clone(),
            backlog.waiting.to_string(),
            backlog.delivered.to_string(),
            backlog.dead.to_string(),
        ]
    });
    table(&["handler", "waiting", "delivered", "dead"], backlogs)
}

pub(super) async fn payments(context: &Context, Args { id, query, csv }: Args) -> Result<()> {
    if csv && context.json {
        return Err(usage("choose one of --csv and --json"));
    }
    let instance = context.open().await?;
    if let Some(id) = id {
        let history = instance.payments.history(&id, query.kind).await?;
        return if context.json { output::json(&history) } else { show_history(&history) };
    }
    if !csv && !context.json {
        let page = instance.payments.list(&query).await?;
        if page.items.is_empty() {
            line("No payments.")?;
            return mention_orders(&instance, query.q).await;
        }
        let time = if query.by == Some(DateBy::Completed) { "completed" } else { "first seen" };
        table(
            &["id", "kind", "state", "amount", "reference", time],
            page.items.iter().map(|listed| summary(listed, query.by)),
        )?;
        page.next.inspect(|_| note("These are the newest. Narrow the list with --search or --until, or use --json or --csv."));
        if query != PaymentQuery::default() {
            let totals = instance.payments.totals(&query).await?;
            line(format_args!("\n{}", harmless(&totals.to_string())))?;
            if !totals.coins.is_empty() {
                line("")?;
                let row = |it: &CoinTotal| {
                    [
                        &it.kind as &dyn Display,
                        &it.coin,
                        &it.count,
                        &it.gross,
                        &it.fee,
                        &it.net,
                        &it.without_fee,
                    ]
                    .map(ToString::to_string)
                };
                table(
                    &["kind", "coin", "count", "gross", "fee", "net", "without fee"],
                    totals.coins.iter().map(row),
                )?;
            }
        }
        return Ok(());
    }
    let mut pages = pin!(instance.payments.clone().pages(query));
    let mut header = export::HEADER;
    while let Some(page) = pages.try_next().await? {
        if csv {
            io::stdout().write_all(
                &[std::mem::take(&mut header).as_bytes(), &export::rows(&page)].concat(),
            )?;
        } else {
            page.into_iter().try_for_each(|listed| output::json(&ListedPayment::from(listed)))?;
        }
    }
    Ok(())
}

/// A checkout has no payment until CoinPayments reports one, and is found through its order.
async fn mention_orders(instance: &Instance, search: Option<String>) -> Result<()> {
    if search.as_ref().is_none_or(|text| text.trim().is_empty()) {
        return Ok(());
    }
    let query = OrderQuery { q: search, limit: Some(MAX_ORDERS), ..OrderQuery::default() };
    for order in query.run(&instance.orders).await?.items {
        let reference = harmless(&order.reference);
        line(format_args!(
            "The order {reference} matches, and is {}; see `coinhook orders`.",
            order.state
        ))?;
    }
    Ok(())
}

fn summary(Listed { stored, exact, .. }: &Listed, by: Option<DateBy>) -> [String; 6] {
    let payment = &stored.snapshot.payment(None);
    let amount = money(&payment.amount, &payment.currency);
    let time =
        if by == Some(DateBy::Completed) { stored.completed_at } else { Some(stored.created_at) };
    [
        marked(&payment.id, *exact),
        payment.kind.to_string(),
        state_text(payment),
        amount,
        or_dash(payment.reference.as_ref()),
        or_dash(time.map(|time| format!("{time:.0}"))),
    ]
}

/// A search's result, with a mark if it matches exactly.
pub(super) fn marked(name: &str, exact: Option<bool>) -> String {
    if exact == Some(true) { format!("{name} (exact match)") } else { name.to_owned() }
}

pub(super) fn state_text(payment: &Payment) -> String {
    payment.hold.map_or(state_word(payment).into(), |hold| format!("held ({hold})"))
}

pub(super) fn money(amount: &Option<Amount>, currency: &Option<String>) -> String {
    let currency = currency.as_deref().unwrap_or_default();
    or_dash(amount.as_ref().map(|amount| format!("{} {currency}", amount.display_in(currency))))
}

fn show_history(history: &History) -> Result<()> {
    let payment = &history.payment;
    if let Some(payer) = history.paid_by_another() {
        line(format_args!("Another payment has paid this order: {}\n", harmless(payer)))?;
    }
    let of_trouble = history.trouble.map(Trouble::in_full);
    let advice = history.advice.clone().or(of_trouble);
    let facts = [
        ("Id", payment.id.clone()),
        (
            "Kind",
            format!(
                "{}, type {}, platform {}",
                payment.kind,
                or_dash(payment.r#type.as_ref()),
                payment.platform
            ),
        ),
        (
            "State",
            advice
                .map_or(state_text(payment), |advice| format!("{}. {advice}", state_text(payment))),
        ),
        ("Status text", or_dash(payment.status_text.as_ref())),
        ("Reference", or_dash(payment.reference.as_ref())),
        ("Order", or_dash(payment.order.as_ref().map(|order| order.state))),
        ("Closed", or_dash(history.closed.as_ref())),
        ("Address", or_dash(payment.address.as_ref())),
        ("Amount", money(&payment.amount, &payment.currency)),
        ("Due", money(&payment.coin_due, &payment.coin)),
        ("Received", money(&payment.coin_received, &payment.coin)),
    ];
    table(&[], facts.iter().map(|(name, value)| [*name, value]))?;
    line("")?;
    table(&[], history.timeline().map(|(at, entry)| [format!("{at:.0}"), describe(&entry)]))
}

fn describe(entry: &TimelineEntry<'_>) -> String {
    match entry {
        TimelineEntry::Notification(notification) => {
            let repeats = Some(notification.repeats)
                .filter(|times| *times > 0)
                .map(|times| format!(" Duplicates dropped: {times}."));
            let status = notification.note.as_ref().map(|code| format!(" with status {code}"));
            let why = notification.explanation().unwrap_or_default();
            format!(
                "{}{}.{} {why}",
                notification.name(),
                status.unwrap_or_default(),
                repeats.unwrap_or_default()
            )
        }
        TimelineEntry::Event(event) if event.data.source == Source::Notification => {
            format!("{} {}", event.event_type(), event.id)
        }
        TimelineEntry::Event(event) => {
            format!("{} {}, by {}", event.event_type(), event.id, event.data.source)
        }
        TimelineEntry::Intervention(done) => {
            done.note.as_ref().map_or(done.to_string(), |note| format!("{done}: {note}"))
        }
        TimelineEntry::Unsent(delivery, reason) => {
            let event = &delivery.event_type;
            let handler = &delivery.handler;
            let why = reason.text();
            format!("{event} for {handler} is {}: {why}", delivery.state)
        }
        TimelineEntry::Attempt(delivery, attempt) => {
            let verb = if attempt.succeeded { "took" } else { "failed on" };
            format!(
                "{} {verb} {} ({}); delivery {} is now {}",
                delivery.handler,
                delivery.event_type,
                attempt.outcome,
                delivery.id.0,
                delivery.state
            )
        }
    }
}
