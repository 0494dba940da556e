//! `/`: what needs attention, and how things stand.

use actix_web::{HttpResponse, web::Data};
use jiff::Timestamp;
use maud::{Markup, html};

use super::{attention, chart};
use crate::payment::State;
use crate::service::{
    http::admin::{
        Admin,
        console::{
            parts::{empty, link, relative},
            visit::Visit,
        },
    },
    operations::Overview,
    store::counts::{self, Counts},
};

const DAYS: i64 = 30;

pub(in crate::service::http::admin) async fn show(
    admin: Data<Admin>,
    visit: Visit,
) -> HttpResponse {
    let content = async {
        let overview = admin.instance.overview().await?;
        let troubles = admin.instance.troubles.present().await?;
        let days =
            admin.instance.store.read(|db| counts::by_day(db, Timestamp::now(), DAYS)).await?;
        let main = html! {
            .heading {
                h1 { "Overview" }
                form.search action="/payments" role="search" {
                    input type="search" name="q" aria-label="Find a payment" placeholder="Order, id, e-mail, address or hash";
                    button { "Find" }
                }
            }
            (attention::draw(&visit, &troubles))
            (recent_activity(&overview, admin.instance.settings.clients.any()))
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
        Ok(("Overview".into(), main))
    };
    visit.show(content).await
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
        return empty(
            "No handlers",
            html! {
                "Events are stored, and go nowhere yet. Add a " code { "[handlers.NAME]" } " table to the settings, then replay them."
            },
        );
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
