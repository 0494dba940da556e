//! `/`: what needs attention, and how things stand.

use std::collections::BTreeMap;

use jiff::Timestamp;
use maud::{Markup, html};
use serde::{Deserialize, Serialize};

use super::{
    parts::{action, empty, relative},
    render::prose,
    visit::{Form, Response, Visit},
};
use crate::payment::State;
use crate::service::{
    operations::{Outcome, Overview, Present, Trouble, wording::cell::link},
    store::counts::{self, Counts},
};

const DAYS: i64 = 30;
const HEIGHT: i64 = 200;
const SLOT: usize = 10;

pub(super) async fn show(visit: Visit) -> Response {
    let overview = visit.instance.overview().await?;
    let troubles = visit.instance.troubles().await?;
    let days = visit.instance.store.read(|db| counts::by_day(db, Timestamp::now(), DAYS)).await?;
    let main = html! {
        .heading {
            h1 { "Overview" }
            form.search action="/payments" role="search" {
                input type="search" name="q" aria-label="Find a payment" placeholder="Order, id, e-mail, address or hash";
                button { "Find" }
            }
        }
        @if troubles.is_empty() {
            p.notice.good { "Nothing needs attention." }
        } @else {
            section.tiles aria-label="Needs attention" { @for present in &troubles { (tile(&visit, present)) } }
        }
        (recent_activity(&overview, visit.instance.settings.clients.any()))
        @if overview.counts.status.payments == 0 {
            (empty("No payments yet", html! {
                "Point CoinPayments at this service's public URL, or try it with " code { "coinhook send" } ". "
                code { "coinhook doctor --url URL" } " tests the way in."
            }))
        } @else {
            section.card { h2 { "Payments by day" } (chart(&days)) }
        }
        (handlers(&overview.counts))
    };
    visit.show("Overview", &main)
}

#[derive(Serialize, Deserialize)]
struct Dismissal {
    warning: Trouble,
    mark: i64,
}

pub(super) async fn dismiss(visit: Visit, form: Form) -> Response {
    let Dismissal { warning, mark } = form.read()?;
    visit.instance.dismiss(warning, mark).await?;
    form.done(Outcome::Dismissed)
}

fn tile(visit: &Visit, present: &Present) -> Markup {
    let trouble = present.trouble.row();
    let dismissal = Dismissal { warning: present.trouble, mark: present.mark() };
    html! {
        .card.tile.bad[trouble.is_severe].warn[!trouble.is_severe] {
            a href=(trouble.page) {
                strong { (present.headline()) }
                span.quiet { (prose(trouble.meaning)) @if trouble.is_severe { " " (prose(trouble.fix)) } }
                @if let Some(detail) = &present.detail { span.quiet { bdi { (prose(detail)) } } }
            }
            @if present.trouble.is_dismissible() { (action(visit, "/dismiss", &dismissal, "Dismiss")) }
        }
    }
}

fn recent_activity(Overview { counts, reconciliation, .. }: &Overview, reconciles: bool) -> Markup {
    let when =
        |time: Option<Timestamp>, never| time.map_or(html! { span.quiet { (never) } }, relative);
    html! {
        dl.card.figures {
            div { dt { "Last notification" } dd { (when(counts.last_notification, "none yet")) } }
            div { dt { "Last reconciliation" } dd { (when(reconciliation.last_run, if reconciles { "none yet" } else { "needs API keys" })) } }
            div { dt { "Completed" } dd { (counts.by_state.get(&State::Completed).unwrap_or(&0)) } }
            div { dt { "Pending" } dd { (counts.by_state.get(&State::Pending).unwrap_or(&0)) } }
        }
    }
}

fn handlers(counts: &Counts) -> Markup {
    if counts.by_handler.is_empty() {
        let advice = html! {
            "Events are stored, and go nowhere yet. Add a " code { "[handlers.NAME]" } " table to the settings, then replay them."
        };
        return empty("No handlers", advice);
    }
    html! {
        section.card.flush {
            h2 { "Handlers" }
            table {
                thead { tr { th { "Name" } th.number { "Waiting" } th.number { "Dead" } th.number { "Delivered" } } }
                tbody {
                    @for (name, backlog) in &counts.by_handler {
                        tr {
                            td { a href=(link("/deliveries", &[("handler", name)])) { (name) } }
                            td.number { (backlog.waiting) }
                            td.number.alarm[backlog.dead > 0] { (backlog.dead) }
                            td.number { (backlog.delivered) }
                        }
                    }
                }
            }
        }
    }
}

/// From the bottom up.
const STACK: [State; 5] =
    [State::Completed, State::Pending, State::Held, State::Failed, State::Reversed];

/// Stacked bars in SVG. They stretch to any width, so their labels stand outside as plain text.
fn chart(days: &[(Timestamp, BTreeMap<State, i64>)]) -> Markup {
    let busiest = days.iter().map(|(_, counts)| counts.values().sum()).max().unwrap_or(0).max(1);
    let total = |state| days.iter().filter_map(|(_, counts)| counts.get(&state)).sum::<i64>();
    html! {
        ul.legend {
            @for state in STACK { li { i class=(state) {} (state) " " b { (total(state)) } } }
        }
        p.scale.quiet { (busiest) " a day" }
        svg.chart viewBox={ "0 0 " (days.len() * SLOT) " " (HEIGHT) } preserveAspectRatio="none" role="group"
            aria-label="Payments by the day they were first seen, and their state now" {
            @for (at, (day, counts)) in days.iter().enumerate() { (bar(at * SLOT, *day, counts, busiest)) }
        }
        .axis.quiet {
            @for (day, _) in [days.first(), days.get(days.len() / 2), days.last()].into_iter().flatten() {
                span { (day.strftime("%b %-d")) }
            }
        }
    }
}

fn bar(left: usize, day: Timestamp, counts: &BTreeMap<State, i64>, busiest: i64) -> Markup {
    let date = day.strftime("%Y-%m-%d").to_string();
    let present = STACK
        .into_iter()
        .filter_map(|state| Some((state, *counts.get(&state).filter(|count| **count > 0)?)));
    let pieces = present.scan(HEIGHT, |top, (state, count)| {
        // Never too thin to see: one held payment among thousands still matters.
        let height = (count * HEIGHT / busiest).max(2);
        *top -= height;
        Some((state, count, (*top).max(0), height))
    });
    html! {
        @for (state, count, top, height) in pieces {
            a href=(link("/payments", &[("state", state.as_str()), ("since", &date), ("until", &date)])) tabindex="-1"
                aria-label={ (date) ": " (count) " " (state) } {
                rect class=(state) x=(left + 1) y=(top) width=(SLOT - 2) height=(height) { title { (date) ": " (count) " " (state) } }
            }
        }
    }
}
