//! One claimed delivery: prepare what its handler gets, send it, and report how that went.

use std::{sync::Arc, time::Duration};

use serde_json::json;
use tokio::time::{Instant, sleep, timeout};

use super::{
    Registration,
    lease::{Clock, Lease},
    line::Rebuff,
    outcome::{MAX_REPLY, Outcome, for_the_log},
    outlook::Outlook,
    round::Ending,
    script::{Ipn, Told},
};
use crate::{
    payment::{Action, Event, checks::Policy},
    store::{
        Store, StoreError,
        records::{Attempt, DeliveryState, Reason, SentAs, StoredEvent},
    },
    telemetry::Telemetry,
};

const STORE_REST: Duration = Duration::from_secs(1);

pub(super) struct Courier {
    pub store: Store,
    pub handler: Registration,
    pub policy: Policy,
    pub telemetry: Arc<Telemetry>,
}

/// What the log says of a delivery.
#[derive(Debug, Default)]
pub(super) struct Label {
    event: String,
    payment: String,
    /// The start of a failed attempt's reply.
    answer: Option<String>,
}

impl Courier {
    pub(super) async fn carry(
        &self,
        stored: &StoredEvent,
        lease: &Lease,
        clock: Clock,
    ) -> (Ending, Label) {
        let event = match stored.decode() {
            Ok(event) => event,
            Err(error) => return (unsent(&error, clock), Label::default()),
        };
        let mut label =
            Label { event: event.id.clone(), payment: event.data.id.clone(), answer: None };
        let ipn = match self.prepare(stored, &event).await {
            Ok(Told::Event) => None,
            Ok(Told::Ipn(ipn)) => Some(ipn),
            Ok(Told::Nothing(reason)) => return (Ending::Withheld(reason), label),
            Ok(Told::NotYet(reason)) => return (Ending::PutOff(reason), label),
            // That is not the delivery's fault, and uses up no retry.
            Err(StoreError::Unavailable(_) | StoreError::Overloaded) => {
                sleep(STORE_REST).await;
                return (Ending::GivenBack, label);
            }
            Err(error) => return (unsent(&error, clock), label),
        };
        // The last step before sending: the process may have stood still at any earlier one.
        if !lease.holds() {
            return (Ending::GivenBack, label);
        }
        let ending = self.attempt(event, ipn.as_ref(), clock).await;
        if let Ending::Attempted { attempt: Attempt { succeeded: false, reply, .. }, .. } = &ending
        {
            let answer = |reply| Some(for_the_log(reply, &outside_text(stored, ipn.as_ref())?));
            label.answer = reply.as_deref().and_then(answer);
        }
        (ending, label)
    }

    /// Every attempt comes here, also of a retry or a replay, with what is known at that time.
    async fn prepare(&self, stored: &StoredEvent, event: &Event) -> Result<Told, StoreError> {
        let Registration { options, target } = &self.handler;
        if let Some(script) = target.script() {
            return script.prepare(&self.store, &self.policy, stored, event).await;
        }
        // Such a handler ships, and a pending event has passed no check.
        if event.action == Action::Pending && options.route.selector.paid_status().is_some() {
            let (row, policy) = (stored.payment, self.policy.clone());
            let outlook =
                self.store.read(move |mut db| Outlook::read(&mut db, row, &policy)).await?;
            if outlook.would_be_held {
                return Ok(Told::Nothing(Reason::WouldBeHeld));
            }
        }
        Ok(Told::Event)
    }

    async fn attempt(&self, event: Event, ipn: Option<&Ipn>, clock: Clock) -> Ending {
        let Registration { options, target } = &self.handler;
        let (started_at, started) = (clock.now(), Instant::now());
        let late = |_| {
            let patience = humantime::format_duration(options.timeout);
            Outcome::failed(format!("timed out after {patience}"))
        };
        let outcome = timeout(options.timeout, target.attempt(event, ipn)).await;
        let Outcome { succeeded, summary, reply, rebuff } = outcome.unwrap_or_else(late);
        let reply = String::from_utf8_lossy(&reply[..reply.len().min(MAX_REPLY)]);
        let (sent_as, sent) = match ipn {
            None => (SentAs::Event, None),
            Some(ipn) if ipn.is_original => (SentAs::OriginalIpn, None),
            Some(ipn) => (SentAs::WrittenIpn, Some(String::from_utf8_lossy(&ipn.body).into())),
        };
        let attempt = Attempt {
            started_at,
            duration_ms: started.elapsed().as_millis().try_into().unwrap_or(u32::MAX),
            succeeded,
            outcome: summary,
            reply: Some(reply.trim().to_owned()).filter(|reply| !reply.is_empty()),
            sent_as: Some(sent_as),
            sent,
        };
        Ending::Attempted { attempt, rebuff }
    }

    /// Logs and counts an ending that has been recorded, with the `state` that it led to.
    pub(super) fn report(&self, ending: &Ending, label: &Label, state: Option<DeliveryState>) {
        let (handler, event) = (self.handler.options.name.as_str(), label.event.as_str());
        let (payment, answer) = (label.payment.as_str(), label.answer.as_deref());
        let Attempt { succeeded, outcome, .. } = match ending {
            Ending::Attempted { attempt, .. } => attempt,
            Ending::Withheld(reason) => {
                return tracing::info!(handler, payment, event, "withheld: {}", reason.text());
            }
            Ending::PutOff(reason) if self.telemetry.may_log("deliveries put off") => {
                return tracing::warn!(handler, payment, event, "waiting: {}", reason.text());
            }
            Ending::PutOff(_) | Ending::GivenBack => return,
        };
        let result = if *succeeded { "success" } else { "failure" };
        self.telemetry
            .attempts
            .get_or_create(&[("handler", handler.into()), ("result", result.into())])
            .inc();
        if *succeeded {
            tracing::info!(handler, payment, event, "delivered");
        } else if state == Some(DeliveryState::Dead) {
            tracing::error!(
                handler,
                payment,
                event,
                outcome,
                answer,
                "delivery is dead; mend the handler, then run `coinhook retry`"
            );
        } else if self.telemetry.may_log("failed attempts") {
            tracing::warn!(handler, payment, event, outcome, answer, "delivery failed");
        }
    }
}

/// The store could not give what is to be sent.
fn unsent(error: &StoreError, clock: Clock) -> Ending {
    let attempt = Attempt {
        started_at: clock.now(),
        duration_ms: 0,
        succeeded: false,
        outcome: error.to_string(),
        reply: None,
        sent_as: None,
        sent: None,
    };
    Ending::Attempted { attempt, rebuff: Rebuff::default() }
}

/// All in a delivery that a buyer may have written.
fn outside_text(stored: &StoredEvent, ipn: Option<&Ipn>) -> Option<serde_json::Value> {
    let data = stored.decode().ok()?.data;
    let fields: serde_json::Value = serde_json::from_str(data.fields.as_str()).ok()?;
    Some(json!([fields, data.reference, data.route, ipn.map(Ipn::fields)]))
}
