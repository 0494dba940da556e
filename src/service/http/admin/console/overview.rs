//! `/`: what needs attention, and how things stand.

use jiff::Timestamp;
use maud::{Markup, html};
use serde::{Deserialize, Serialize};

use super::{
    chart,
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
            section.card { h2 { "Payments by day" } (chart::draw(&days)) }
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
