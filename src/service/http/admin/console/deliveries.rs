//! `/deliveries`: events on their way to handlers.

use maud::{Markup, html};

use super::{
    parts::{action, badge, choice, empty, hidden, pager, relative},
    visit::{Response, Visit},
};
use crate::payment::Kind;
use crate::service::{
    delivery::Routing,
    operations::{
        DeliveryQuery, Discard, Replay, Retry,
        wording::{cell::payment_link, counted},
    },
    store::{DeliveryState, deliveries::Listed},
};

const RETRYABLE: [DeliveryState; 2] = [DeliveryState::Dead, DeliveryState::Waiting];

pub(super) async fn show(visit: Visit) -> Response {
    let query: DeliveryQuery = visit.query()?;
    let page = visit.instance.list_deliveries(&query).await?;
    let overview = visit.instance.overview().await?;
    let retryable = query.state.map_or("dead and waiting", DeliveryState::as_str);
    let retry = Retry {
        state: query.state,
        handler: query.handler.clone(),
        payment: query.payment.clone(),
        dry_run: true,
        ..Retry::default()
    };
    let discard = Discard {
        state: Some(DeliveryState::Dead),
        handler: query.handler.clone(),
        payment: query.payment.clone(),
        dry_run: true,
        ..Discard::default()
    };
    let routing = &overview.routing;
    let handlers = || overview.counts.by_handler.keys().map(String::as_str);
    let main = html! {
        .heading {
            h1 { "Deliveries" }
            @if query.state.is_none_or(|state| RETRYABLE.contains(&state)) && !page.items.is_empty() {
                .row {
                    (action(&visit, "/retry", &retry, &format!("Retry all {retryable}…")))
                    @if query.state == Some(DeliveryState::Dead) { (action(&visit, "/discard", &discard, "Discard all dead…")) }
                }
            }
        }
        @for (handler, backlog) in &overview.counts.by_handler {
            @if !routing.knows(handler) && backlog.waiting + backlog.dead > 0 {
                (missing_handlers(&visit, handler, backlog.waiting + backlog.dead, routing))
            }
        }
        form.filters action="/deliveries" {
            (choice("State", "state", DeliveryState::ALL, query.state.as_ref()))
            (choice("Handler", "handler", handlers(), query.handler.as_deref()))
            button.primary { "Filter" }
        }
        @if !page.items.is_empty() {
            (table(&visit, &page.items, routing))
        } @else if query.state.is_some() || query.handler.is_some() {
            (empty("No delivery matches", html! { a href="/deliveries" { "Show all deliveries" } "." }))
        } @else {
            (empty("No deliveries yet", html! { "Each event makes one for every handler that takes it. " code { "coinhook check" } " shows which handler gets what." }))
        }
        (pager(&visit, page.next))
        @if handlers().next().is_some() && visit.may_act() {
            form.card method="post" action="/replay" {
                h2 { "Replay events" }
                p.quiet { "Send stored events again, as for a new handler or one that lost its data. You see a count first." }
                (hidden(&visit, &Replay { dry_run: true, ..Replay::default() }, "/deliveries"))
                .filters {
                    (choice("To handler", "handler", routing.names(), query.handler.as_deref()))
                    label { "Since" input type="date" name="since" required; }
                    button { "Replay…" }
                }
            }
        }
    };
    visit.show("Deliveries", &main)
}

/// Offers to move or discard the deliveries of a handler that was renamed or removed.
fn missing_handlers(visit: &Visit, handler: &str, count: i64, routing: &Routing) -> Markup {
    let of = Some(handler.to_owned());
    let retry = Retry { handler: of.clone(), dry_run: true, ..Retry::default() };
    let discard = Discard { handler: of, dry_run: true, ..Discard::default() };
    html! {
        .card {
            h2 { "The handler " code { (handler) } " is not configured" }
            p { "It has " (counted(count, "delivery", "deliveries")) " left. Configure it again, give them to another handler, or discard them." }
            .filters {
                @if routing.names().next().is_some() && visit.may_act() {
                    form.filters.inner method="post" action="/retry" {
                        (hidden(visit, &retry, visit.here()))
                        label { "New handler" select name="to" { @for name in routing.names() { option { (name) } } } }
                        button.primary { "Give to it…" }
                    }
                }
                (action(visit, "/discard", &discard, "Discard…"))
            }
        }
    }
}

fn table(visit: &Visit, items: &[Listed], routing: &Routing) -> Markup {
    html! {
        .card.flush {
            table.list.deliveries {
                thead { tr { th { "Event" } th { "Handler" } th { "State" } th { "Last attempt" } th.number { "Made" } td {} } }
                tbody {
                    @for delivery in items {
                        @let kind = delivery.event_type.split('.').next().and_then(|kind| kind.parse().ok()).unwrap_or(Kind::Payment);
                        tr {
                            td {
                                a href=(payment_link(&delivery.payment_id, kind)) { (delivery.event_type) }
                                @if let Some(reference) = &delivery.reference { span.clip.end { bdi { (reference) } } }
                                small.id.clip { (delivery.payment_id) }
                            }
                            td { (delivery.handler) }
                            td { (badge(delivery.state.as_str())) small { (what_is_next(delivery)) } }
                            td {
                                @if let Some(last) = delivery.attempts.last() {
                                    span.clip title=(last.outcome) { (last.outcome) }
                                    small { (counted(delivery.attempts.len(), "attempt", "attempts")) }
                                }
                            }
                            td.number.quiet.minor { (relative(delivery.created_at)) }
                            td.number { (buttons(visit, delivery, routing)) }
                        }
                    }
                }
            }
        }
    }
}

/// What happens to a delivery next.
pub(super) fn what_is_next(delivery: &Listed) -> Markup {
    html! {
        span.quiet {
            @match (delivery.state, delivery.reason, delivery.next_attempt_at) {
                (_, Some(reason), _) => (reason.text()),
                (DeliveryState::Waiting, _, Some(at)) => { "due " (relative(at)) },
                (DeliveryState::Waiting, _, None) => "under way, or behind an earlier event",
                (DeliveryState::Superseded, ..) => "a newer event has overruled it",
                (DeliveryState::Discarded, ..) => "an operator gave it up",
                _ => {},
            }
        }
    }
}

pub(super) fn buttons(visit: &Visit, delivery: &Listed, routing: &Routing) -> Markup {
    let id = Some(delivery.id.0);
    let configured = routing.knows(&delivery.handler);
    html! {
        @if RETRYABLE.contains(&delivery.state) {
            .row.buttons {
                @if configured { (action(visit, "/retry", &Retry { delivery: id, ..Retry::default() }, "Retry")) }
                (action(visit, "/discard", &Discard { delivery: id, dry_run: true, ..Discard::default() }, "Discard…"))
            }
        }
    }
}
