//! `/deliveries`: events on their way to handlers.

use actix_web::{HttpResponse, web::Data};
use maud::{Markup, html};

use crate::{
    http::admin::{
        Admin,
        console::{
            notice::counted,
            parts::{action, badge, choice, empty, hidden, link, pager, payment_link, relative},
            visit::Visit,
        },
    },
    operations::{DeliveryQuery, Replay, Retry},
    payment::Kind,
    store::{read::deliveries::Listed, records::DeliveryState},
};

const RETRYABLE: [DeliveryState; 2] = [DeliveryState::Dead, DeliveryState::Waiting];

pub(in crate::http::admin) async fn show(admin: Data<Admin>, visit: Visit) -> HttpResponse {
    let content = async {
        let query: DeliveryQuery = visit.query()?;
        let (page, overview) =
            (admin.instance.deliveries(&query).await?, admin.instance.overview().await?);
        let from = |cursor| link("/deliveries", &DeliveryQuery { cursor, ..query.clone() });
        let state = query.state.unwrap_or(DeliveryState::Dead);
        let retry = Retry {
            state: Some(state),
            handler: query.handler.clone(),
            payment: query.payment.clone(),
            dry_run: true,
            ..Retry::default()
        };
        let handlers = || overview.counts.by_handler.keys().map(String::as_str);
        let main = html! {
            .heading {
                h1 { "Deliveries" }
                @if RETRYABLE.contains(&state) && !page.items.is_empty() { (action(&visit, "/retry", &retry, &format!("Retry all {state}…"))) }
            }
            @for warning in &overview.warnings { p.notice.warn { (warning) "." } }
            form.filters action="/deliveries" {
                (choice("State", "state", DeliveryState::ALL.iter().map(|state| state.as_str()), query.state.map(DeliveryState::as_str)))
                (choice("Handler", "handler", handlers(), query.handler.as_deref()))
                button.primary { "Filter" }
            }
            @if !page.items.is_empty() {
                (table(&visit, &page.items))
            } @else if query.state.is_some() || query.handler.is_some() {
                (empty("No delivery matches", html! { a href="/deliveries" { "Show all deliveries" } "." }))
            } @else {
                (empty("No deliveries yet", html! { "Each event makes one for every handler that takes it. " code { "coinhook check" } " shows which handler gets what." }))
            }
            (pager(query.cursor.as_ref().map(|_| from(None)), page.next.map(|next| from(Some(next)))))
            @if handlers().next().is_some() {
                form.card method="post" action="/replay" {
                    h2 { "Replay events" }
                    p.quiet { "Send stored events again, as for a new handler or one that lost its data. You see a count first." }
                    (hidden(&visit, &Replay { dry_run: true, ..Replay::default() }, "/deliveries"))
                    .filters {
                        (choice("To handler", "handler", admin.instance.routing().names(), query.handler.as_deref()))
                        label { "Since" input type="date" name="since" required; }
                        button { "Replay…" }
                    }
                }
            }
        };
        Ok(("Deliveries".into(), main))
    };
    visit.show(content).await
}

fn table(visit: &Visit, items: &[Listed]) -> Markup {
    html! {
        .card.flush {
            table.list.deliveries {
                thead { tr { th { "Event" } th { "Handler" } th { "State" } th { "Last attempt" } th.number { "Made" } td {} } }
                tbody {
                    @for delivery in items {
                        @let kind = delivery.event_type.split('.').next().and_then(|kind| kind.parse().ok()).unwrap_or(Kind::Payment);
                        tr {
                            td { a href=(payment_link(&delivery.payment_id, kind)) { (delivery.event_type) } small.id.clip { (delivery.payment_id) } }
                            td { (delivery.handler) }
                            td { (badge(delivery.state.as_str())) small { (outlook(delivery)) } }
                            td {
                                @if let Some(last) = delivery.attempts.last() {
                                    span.clip title=(last.outcome) { (last.outcome) }
                                    small { (counted(delivery.attempts.len(), "attempt", "attempts")) }
                                }
                            }
                            td.number.quiet.minor { (relative(delivery.created_at)) }
                            td.number { (retry_button(visit, delivery)) }
                        }
                    }
                }
            }
        }
    }
}

/// What happens to a delivery next.
pub(super) fn outlook(delivery: &Listed) -> Markup {
    html! {
        span.quiet {
            @match (delivery.state, delivery.next_attempt_at) {
                (DeliveryState::Waiting, Some(at)) => { "due " (relative(at)) },
                (DeliveryState::Waiting, None) => "under way, or behind an earlier event",
                (DeliveryState::Superseded, _) => "a newer event took its place",
                _ => {},
            }
        }
    }
}

pub(super) fn retry_button(visit: &Visit, delivery: &Listed) -> Markup {
    html! {
        @if RETRYABLE.contains(&delivery.state) {
            (action(visit, "/retry", &Retry { delivery: Some(delivery.id), ..Retry::default() }, "Retry"))
        }
    }
}
