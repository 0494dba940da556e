//! A payment's timeline, with the bodies and buttons that only the console shows.

use maud::{Markup, html};

use super::{
    deliveries,
    parts::{action, badge, exact, raw},
    visit::Visit,
};
use crate::service::{
    delivery::Routing,
    operations::{
        History, Replay,
        wording::timeline::{self, Entry},
    },
    store::{Attempt, SentAs, deliveries::Listed},
};
use crate::{
    dispatch::Routable,
    payment::{Action, Event},
    values::Json,
};

pub(super) fn draw(visit: &Visit, history: &History, routing: &Routing) -> Markup {
    // An unsent delivery is shown under its event.
    let entries = timeline::entries(history).filter(|(_, it)| !matches!(it, Entry::Unsent(..)));
    html! {
        ol.timeline {
            @for (at, entry) in entries {
                li class=(colour(&entry)) {
                    (exact(at))
                    .line {
                        p { strong { bdi { (entry.headline()) } } small { bdi { (entry.detail()) } } }
                        @if let Entry::Event(event) = entry { (replay_button(visit, event, routing)) }
                    }
                    @match entry {
                        Entry::Notification(notification) => @match &notification.body {
                            Some(_) if notification.is_own() => {},
                            Some(body) => (raw("Raw body", body)),
                            None => p.quiet { "The retention period has erased its body." },
                        },
                        Entry::Event(event) => (deliveries_of(visit, history, event, routing)),
                        Entry::Attempt(delivery, attempt) => {
                            @if let Some(reply) = &attempt.reply { pre tabindex="0" { (reply) } }
                            @if let Some(sent) = sent(history, delivery, attempt) { (sent) }
                        },
                        Entry::Intervention(_) | Entry::Unsent(..) => {},
                    }
                }
            }
        }
    }
}

fn colour(entry: &Entry<'_>) -> &'static str {
    match entry {
        Entry::Event(event) => event.action.as_str(),
        Entry::Attempt(_, attempt) if attempt.succeeded => "delivered",
        Entry::Attempt(..) => "dead",
        _ => "",
    }
}

fn replay_button(visit: &Visit, event: &Event, routing: &Routing) -> Markup {
    let replay = Replay {
        event: Some(event.id.clone()),
        payment: Some(event.data.id.clone()),
        dry_run: true,
        ..Replay::default()
    };
    let is_taken = !routing.recipients(&event.subject()).is_empty();
    html! { @if is_taken { (action(visit, "/replay", &replay, "Replay")) } }
}

fn deliveries_of(visit: &Visit, history: &History, event: &Event, routing: &Routing) -> Markup {
    let sent: Vec<_> = history.deliveries.iter().filter(|it| it.event_id == event.id).collect();
    html! {
        // Few shops want the other events.
        @if sent.is_empty() && event.action == Action::Completed { p.quiet { "No handler took it." } }
        @for delivery in sent {
            .line.delivery {
                p { "To " b { (delivery.handler) } " " (badge(delivery.state.as_str())) " " (deliveries::what_is_next(delivery)) }
                (deliveries::buttons(visit, delivery, routing))
            }
        }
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
