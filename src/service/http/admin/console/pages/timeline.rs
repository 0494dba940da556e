//! A payment's notifications, events and delivery attempts as one list.

use maud::{Markup, html};

use super::deliveries;
use crate::service::{
    delivery::Routing,
    http::admin::console::{
        notice::counted,
        parts::{action, badge, exact, raw},
        visit::Visit,
    },
    operations::{History, NotificationView, Replay, TimelineEntry},
    store::{Attempt, SentAs, deliveries::Listed},
};
use crate::{
    dispatch::Routable,
    payment::{Event, Source},
    values::Json,
};

pub(super) fn draw(visit: &Visit, history: &History, routing: &Routing) -> Markup {
    let item = |(at, entry)| {
        let (tone, body) = match entry {
            TimelineEntry::Notification(notification) => ("", notified(notification)),
            TimelineEntry::Event(event) => {
                (event.action.as_str(), emitted(visit, history, event, routing))
            }
            TimelineEntry::Attempt(delivery, attempt) => {
                let tone = if attempt.succeeded { "delivered" } else { "dead" };
                (tone, attempted(history, delivery, attempt))
            }
            TimelineEntry::Intervention(done) => (
                "",
                html! {
                    p { strong { (done) } @if let Some(note) = &done.note { ": " bdi { (note) } } }
                },
            ),
            // It stands under its event.
            TimelineEntry::Unsent(..) => return None,
        };
        Some(html! { li class=(tone) { (exact(at)) (body) } })
    };
    html! { ol.timeline { @for item in history.timeline().filter_map(item) { (item) } } }
}

fn notified(notification: &NotificationView) -> Markup {
    html! {
        p {
            strong { (notification.name()) }
            @if let Some(status) = &notification.note { " with status " bdi { (status) } }
            @if notification.repeats > 0 { span.quiet { " · " (counted(notification.repeats, "duplicate", "duplicates")) " dropped" } }
        }
        @if let Some(why) = notification.explanation() { p.quiet { (why) } }
        @match &notification.body {
            Some(_) if notification.is_own() => {},
            Some(body) => (raw("Raw body", body)),
            None => p.quiet { "The retention period has erased its body." },
        }
    }
}

fn emitted(visit: &Visit, history: &History, event: &Event, routing: &Routing) -> Markup {
    let sent: Vec<_> =
        history.deliveries.iter().filter(|delivery| delivery.event_id == event.id).collect();
    let replay = Replay {
        event: Some(event.id.clone()),
        payment: Some(event.data.id.clone()),
        dry_run: true,
        ..Replay::default()
    };
    html! {
        .line {
            p {
                strong { (event.event_type()) }
                @if let Some(hold) = event.data.hold { " · " (hold) }
                @match event.data.source {
                    Source::Operator => " · by an operator",
                    Source::Reconciliation => " · from the API",
                    Source::Notification => {},
                }
                small.id { (event.id) }
            }
            @if !routing.recipients(&event.subject()).is_empty() {
                (action(visit, "/replay", &replay, "Replay"))
            }
        }
        @if sent.is_empty() { p.quiet { "No handler took it." } }
        @for delivery in sent {
            .line.delivery {
                p { "To " b { (delivery.handler) } " " (badge(delivery.state.as_str())) " " (deliveries::what_is_next(delivery)) }
                (deliveries::buttons(visit, delivery, routing))
            }
        }
    }
}

fn attempted(history: &History, delivery: &Listed, attempt: &Attempt) -> Markup {
    html! {
        p {
            strong { (delivery.handler) }
            @if attempt.succeeded { " took " } @else { " failed on " }
            (delivery.event_type)
            span.quiet { " · " (attempt.outcome) " · " (attempt.duration_ms) "\u{a0}ms" }
        }
        @if let Some(reply) = &attempt.reply { pre tabindex="0" { (reply) } }
        @if let Some(sent) = sent(history, delivery, attempt) { (sent) }
    }
}

/// What an attempt sent, unless the one before it sent the same.
fn sent(history: &History, delivery: &Listed, attempt: &Attempt) -> Option<Markup> {
    let before = delivery.attempts.iter().take_while(|it| !std::ptr::eq(*it, attempt)).last();
    if before.is_some_and(|it| (it.sent_as, &it.sent) == (attempt.sent_as, &attempt.sent)) {
        return None;
    }
    let view = history.events.iter().find(|view| view.event.id == delivery.event_id)?;
    let cause = history.notifications.iter().find(|it| it.id == view.notification)?.body.as_ref();
    let (label, body) = match attempt.sent_as? {
        SentAs::Event => ("Sent the event", cause.map(|_| Json::of(&view.event).to_string())),
        SentAs::OriginalIpn => ("Sent the original IPN", cause.cloned()),
        SentAs::WrittenIpn => ("Sent an IPN written by coinhook", attempt.sent.clone()),
    };
    Some(match body {
        Some(body) => raw(label, &body),
        None => html! { p.quiet { (label) ". The retention period has erased its details." } },
    })
}
