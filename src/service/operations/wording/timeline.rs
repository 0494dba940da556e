//! A payment's notifications, events, delivery attempts and interventions as one list.

use jiff::Timestamp;

use super::counted;
use crate::payment::{Event, Source};
use crate::service::{
    operations::{History, NotificationView},
    store::{Attempt, Intervention, Reason, deliveries::Listed as Delivery},
};

pub(crate) enum Entry<'a> {
    Notification(&'a NotificationView),
    Event(&'a Event),
    Intervention(&'a Intervention),
    Attempt(&'a Delivery, &'a Attempt),
    /// A delivery that is withheld from a script, or waits for a price.
    Unsent(&'a Delivery, Reason),
}

/// Everything in the order in which it happened.
pub(crate) fn entries(history: &History) -> impl Iterator<Item = (Timestamp, Entry<'_>)> {
    // All rows of a commit have the same time. The second key puts each event behind the
    // notification that has caused it.
    let mut all = Vec::new();
    for done in &history.interventions {
        all.push((done.at, 0, Entry::Intervention(done)));
    }
    for view in &history.notifications {
        all.push((view.received_at, view.id, Entry::Notification(view)));
    }
    for view in &history.events {
        all.push((view.created_at, view.notification, Entry::Event(&view.event)));
    }
    for delivery in &history.deliveries {
        if let Some(reason) = delivery.reason {
            all.push((delivery.created_at, i64::MAX, Entry::Unsent(delivery, reason)));
        }
        for attempt in &delivery.attempts {
            all.push((attempt.started_at, i64::MAX, Entry::Attempt(delivery, attempt)));
        }
    }
    all.sort_by_key(|(at, notification, _)| (*at, *notification));
    all.into_iter().map(|(at, _, entry)| (at, entry))
}

impl Entry<'_> {
    /// What happened, in a few words.
    pub(crate) fn headline(&self) -> String {
        match self {
            Self::Notification(view) => match &view.note {
                Some(status) => format!("{} with status {status}", view.name()),
                None => view.name().into(),
            },
            Self::Event(event) => {
                let hold = event.data.hold.map(|hold| format!(" as {hold}")).unwrap_or_default();
                let source = match event.data.source {
                    Source::Operator => ", by an operator",
                    Source::Reconciliation => ", from the API",
                    Source::Notification => "",
                };
                format!("{}{hold}{source}", event.event_type())
            }
            Self::Intervention(done) => {
                done.note.as_ref().map_or(done.to_string(), |note| format!("{done}: {note}"))
            }
            Self::Attempt(Delivery { handler, event_type, .. }, attempt) => {
                let verb = if attempt.succeeded { "took" } else { "failed on" };
                format!("{handler} {verb} {event_type}")
            }
            Self::Unsent(Delivery { handler, event_type, state, .. }, reason) => {
                format!("{event_type} for {handler} is {state}: {}", reason.text())
            }
        }
    }

    /// What there is to add to the headline. It can be empty.
    pub(crate) fn detail(&self) -> String {
        match self {
            Self::Notification(view) => {
                let duplicates = counted(view.repeats, "duplicate", "duplicates");
                let dropped = (view.repeats > 0).then(|| format!("{duplicates} dropped."));
                Vec::from_iter(view.explanation().into_iter().chain(dropped.as_deref())).join(" ")
            }
            Self::Event(event) => event.id.clone(),
            Self::Attempt(Delivery { id, state, .. }, Attempt { outcome, duration_ms, .. }) => {
                format!("{outcome} after {duration_ms} ms. Delivery {} is now {state}.", id.0)
            }
            Self::Intervention(_) | Self::Unsent(..) => String::new(),
        }
    }
}
