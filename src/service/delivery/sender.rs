//! One claimed delivery: prepare what its handler gets, send it, and report how that went.

use std::{sync::Arc, time::Duration};

use serde_json::json;
use tokio::time::{Instant, sleep, timeout};

use super::{
    Registration, Workers,
    known::{Known, would_be_held},
    lease::{Clock, Leases},
    outcome::{MAX_REPLY, Outcome, for_the_log},
    queue::RetryHint,
    round::ClaimResult,
    script::OutgoingIpn,
};
use crate::payment::{Action, Event};
use crate::service::store::{
    Attempt, DeliveryRow, DeliveryState, PaymentRow, Reason, SentAs, StoreError, StoredEvent,
    deliveries::{self, hearing_of_other_payments},
};

const STORE_RETRY: Duration = Duration::from_secs(1);
const OVERLAP_RETRY: Duration = Duration::from_millis(200);

pub(super) struct Sender {
    pub shared: Arc<Workers>,
    pub handler: Registration,
    pub leases: Leases,
}

/// What a handler is sent for an event.
enum Outgoing {
    /// The event's JSON. A script never gets this.
    Event,
    Ipn(OutgoingIpn),
    Nothing(ClaimResult),
}

/// What the log says of a delivery.
#[derive(Debug, Default)]
pub(super) struct LogFields {
    event: String,
    payment: String,
    /// The start of a failed attempt's reply.
    answer: Option<String>,
}

impl Sender {
    pub(super) async fn deliver(
        &self,
        delivery: DeliveryRow,
        stored: Option<&StoredEvent>,
        clock: Clock,
    ) -> (ClaimResult, LogFields) {
        let Some(stored) = stored else {
            let error = StoreError::Statement("the event or its notification is missing".into());
            return (unsent(&error, clock), LogFields::default());
        };
        let event = match stored.decode() {
            Ok(event) => event,
            Err(error) => return (unsent(&error, clock), LogFields::default()),
        };
        let mut log_fields =
            LogFields { event: event.id.clone(), payment: event.data.id.clone(), answer: None };
        let ipn = match self.prepare(stored, &event, clock).await {
            Ok(Outgoing::Event) => None,
            Ok(Outgoing::Ipn(ipn)) => Some(ipn),
            Ok(Outgoing::Nothing(result)) => return (result, log_fields),
            // That is not the delivery's fault, and uses up no retry.
            Err(StoreError::Unavailable(_) | StoreError::Overloaded) => {
                sleep(STORE_RETRY).await;
                return (ClaimResult::GivenBack, log_fields);
            }
            Err(error) => return (unsent(&error, clock), log_fields),
        };
        // The last step before sending: the process may have been paused at any earlier one.
        let holds = self.leases.holds(delivery).await;
        if holds.is_err() {
            sleep(STORE_RETRY).await;
        }
        if holds != Ok(true) {
            return (ClaimResult::GivenBack, log_fields);
        }
        let result = self.attempt(event, ipn.as_ref(), clock).await;
        if let ClaimResult::Attempted { attempt: Attempt { succeeded: false, reply, .. }, .. } =
            &result
        {
            let answer = |reply| Some(for_the_log(reply, &outside_text(stored, ipn.as_ref())?));
            log_fields.answer = reply.as_deref().and_then(answer);
        }
        (result, log_fields)
    }

    /// Every attempt comes here, also of a retry or a replay, with what is known at that time.
    async fn prepare(
        &self,
        stored: &StoredEvent,
        event: &Event,
        clock: Clock,
    ) -> Result<Outgoing, StoreError> {
        let Registration { options, target } = &self.handler;
        let Workers { store, policy, .. } = &*self.shared;
        let row = stored.payment;
        let is_success = event.action == Action::Completed;
        if let Some(script) = target.script() {
            if is_success && self.overlaps_another(row, clock).await? {
                // It gives up its slot, which the other delivery may be waiting for.
                sleep(OVERLAP_RETRY).await;
                return Ok(Outgoing::Nothing(ClaimResult::GivenBack));
            }
            let policy = policy.clone();
            let known = store.read(move |db| Known::read(db, row, &policy)).await?;
            return Ok(match script.ipn(event, &stored.body, &known) {
                Ok(ipn) => Outgoing::Ipn(ipn),
                Err(reason) if is_success => Outgoing::Nothing(ClaimResult::Postponed(reason)),
                Err(reason) => Outgoing::Nothing(ClaimResult::Withheld(reason)),
            });
        }
        // Such a handler ships, and a pending event has passed no check.
        if event.action == Action::Pending && options.route.selector.paid_status().is_some() {
            let policy = policy.clone();
            let reading = store.read(move |db| {
                let payment = deliveries::payment(db, row)?;
                would_be_held(db, &payment, &policy)
            });
            if reading.await? {
                return Ok(Outgoing::Nothing(ClaimResult::Withheld(Reason::WouldBeHeld)));
            }
        }
        Ok(Outgoing::Event)
    }

    /// Whether an IPN script may be acting on another payment for the same order. A failure that is
    /// slow to arrive would cancel the order after this success. One that is claimed from now on
    /// finds the order paid, and is withheld.
    async fn overlaps_another(&self, row: PaymentRow, clock: Clock) -> Result<bool, StoreError> {
        let now = clock.now();
        let reading = self.shared.store.read(move |db| hearing_of_other_payments(db, row, now));
        let routing = self.shared.roster.latest_routing();
        Ok(reading.await?.iter().any(|handler| routing.takes_ipns(handler)))
    }

    async fn attempt(&self, event: Event, ipn: Option<&OutgoingIpn>, clock: Clock) -> ClaimResult {
        let Registration { options, target } = &self.handler;
        let started_at = clock.now();
        let started = Instant::now();
        let late = |_| {
            let time_limit = humantime::format_duration(options.timeout);
            // `hearing_of_other_payments` knows a timeout by these words.
            Outcome::failed(format!("timed out after {time_limit}"))
        };
        let outcome = timeout(options.timeout, target.attempt(event, ipn)).await;
        let Outcome { succeeded, summary, reply, retry_hint } = outcome.unwrap_or_else(late);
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
        ClaimResult::Attempted { attempt, retry_hint }
    }

    /// Logs and counts a result that has been recorded, with the `state` that it led to.
    pub(super) fn report(
        &self,
        result: &ClaimResult,
        log_fields: &LogFields,
        state: Option<DeliveryState>,
    ) {
        let telemetry = &self.shared.telemetry;
        let handler = self.handler.options.name.as_str();
        let event = log_fields.event.as_str();
        let payment = log_fields.payment.as_str();
        let answer = log_fields.answer.as_deref();
        let Attempt { succeeded, outcome, .. } = match result {
            ClaimResult::Attempted { attempt, .. } => attempt,
            ClaimResult::Withheld(reason) => {
                return tracing::info!(handler, payment, event, "withheld: {}", reason.text());
            }
            ClaimResult::Postponed(reason) if telemetry.may_log("deliveries put off") => {
                return tracing::warn!(handler, payment, event, "waiting: {}", reason.text());
            }
            ClaimResult::Postponed(_) | ClaimResult::GivenBack => return,
        };
        let result = if *succeeded { "success" } else { "failure" };
        let labels = [("handler", handler.into()), ("result", result.into())];
        telemetry.attempts.get_or_create(&labels).inc();
        if *succeeded {
            tracing::info!(handler, payment, event, "delivered");
        } else if state == Some(DeliveryState::Dead) {
            tracing::error!(
                handler,
                payment,
                event,
                outcome,
                answer,
                "delivery is dead; fix the handler, then run `coinhook retry`"
            );
        } else if telemetry.may_log("failed attempts") {
            tracing::warn!(handler, payment, event, outcome, answer, "delivery failed");
        }
    }
}

/// The store could not give what is to be sent.
fn unsent(error: &StoreError, clock: Clock) -> ClaimResult {
    let attempt = Attempt {
        started_at: clock.now(),
        duration_ms: 0,
        succeeded: false,
        outcome: error.to_string(),
        reply: None,
        sent_as: None,
        sent: None,
    };
    ClaimResult::Attempted { attempt, retry_hint: RetryHint::default() }
}

/// All in a delivery that a buyer may have written.
fn outside_text(stored: &StoredEvent, ipn: Option<&OutgoingIpn>) -> Option<serde_json::Value> {
    let data = stored.decode().ok()?.data;
    let fields: serde_json::Value = serde_json::from_str(data.fields.as_str()).ok()?;
    Some(json!([fields, data.reference, data.route, ipn.map(OutgoingIpn::fields)]))
}
