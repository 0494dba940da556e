//! What became of the notifications that were just posted, for `send` and the sandbox's page.

use std::time::Duration;

use anyhow::Result;
use serde::Serialize;
use tokio::time::{Instant, sleep};

use super::output::or_dash;
use crate::payment::{Hold, Kind, State};
use crate::service::{
    error::Error,
    operations::{History, Instance},
    store::{DeliveryState, deliveries::Listed},
};

/// How long handlers get for their first attempt. A slower one is reported as waiting.
const TIMEOUT: Duration = Duration::from_secs(5);

#[derive(Serialize)]
pub(super) struct PostResult {
    id: String,
    state: Option<State>,
    hold: Option<Hold>,
    advice: Option<String>,
    /// The types of the events that the notifications caused.
    events: Vec<String>,
    deliveries: Vec<Listed>,
    /// Why the last notification caused no event.
    quiet: Option<&'static str>,
}

impl PostResult {
    /// `None` if this store does not have the last of `bodies`.
    pub(super) async fn of(
        instance: &Instance,
        id: &str,
        kind: Kind,
        bodies: &[String],
    ) -> Result<Option<Self>> {
        let give_up_at = Instant::now() + TIMEOUT;
        loop {
            let post_result = match instance.history(id, Some(kind)).await {
                Err(Error::NotFound(_)) => None,
                history => Self::within(history?, bodies),
            };
            let is_waiting = post_result.iter().flat_map(|it| &it.deliveries).any(is_untried);
            if !is_waiting || Instant::now() >= give_up_at {
                return Ok(post_result);
            }
            sleep(Duration::from_millis(25)).await;
        }
    }

    fn within(history: History, bodies: &[String]) -> Option<Self> {
        let stored =
            |body| history.notifications.iter().find(|seen| seen.body.as_ref() == Some(body));
        let last = stored(bodies.last()?)?;
        let fresh = bodies.iter().filter_map(stored).filter(|seen| seen.repeats == 0);
        let fresh: Vec<_> = fresh.map(|seen| seen.id).collect();
        let caused = history.events.iter().filter(|view| fresh.contains(&view.notification));
        let caused: Vec<_> = caused.map(|view| &view.event).collect();
        let is_ours = |delivery: &Listed| caused.iter().any(|event| event.id == delivery.event_id);
        let duplicate = "A duplicate: these very bytes had come before, and were dropped.";
        Some(Self {
            quiet: (last.repeats > 0).then_some(duplicate).or(last.explanation()),
            events: caused.iter().map(|event| event.event_type()).collect(),
            deliveries: history.deliveries.into_iter().filter(is_ours).collect(),
            id: history.payment.id,
            state: history.payment.state,
            hold: history.payment.hold,
            advice: history.advice,
        })
    }

    /// The payment's state, and then what each handler did.
    pub(super) fn sentences(&self) -> Vec<String> {
        let id = &self.id;
        let advice = self.advice.as_deref().unwrap_or_default();
        let mut sentences = vec![match (self.hold, self.state) {
            (Some(hold), _) => format!("{id} is held as {hold}. {advice}"),
            (None, Some(state)) => format!("{id} is {state}."),
            (None, None) if !advice.is_empty() => format!("{id} has no state. {advice}"),
            (None, None) => format!("{id} is of an unknown type, and has no state."),
        }];
        sentences.extend(self.quiet.map(Into::into));
        sentences.extend(self.deliveries.iter().map(describe));
        let is_taken = |event: &String| self.deliveries.iter().any(|one| one.event_type == *event);
        let unhandled = self.events.last().filter(|event| !is_taken(event));
        sentences.extend(unhandled.map(|event| format!("No handler takes {event}.")));
        sentences
    }
}

fn is_untried(Listed { state, attempts, reason, .. }: &Listed) -> bool {
    *state == DeliveryState::Waiting && attempts.is_empty() && reason.is_none()
}

fn describe(Listed { handler, event_type, state, reason, attempts, .. }: &Listed) -> String {
    let outcome = or_dash(attempts.last().map(|attempt| &attempt.outcome));
    match state {
        DeliveryState::Delivered => {
            format!("{event_type} was delivered to `{handler}` ({outcome}).")
        }
        _ if let Some(reason) = reason => {
            format!("{event_type} is not sent to `{handler}`: {}.", reason.text())
        }
        _ if attempts.is_empty() => format!("{event_type} is {state} for `{handler}`."),
        _ => format!(
            "`{handler}` failed on {event_type} ({outcome}), and the delivery is {state}. \
             `coinhook doctor` looks for the cause."
        ),
    }
}
