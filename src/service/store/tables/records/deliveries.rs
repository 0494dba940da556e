//! Deliveries and their attempts.

use jiff::Timestamp;
use serde::Serialize;

use super::{DeliveryRow, EventRow, PaymentRow};
use crate::service::store::engine::{columns, text_columns};
use crate::{payment::State, values::words};

words! {
    /// The state of a delivery.
    pub(crate) enum DeliveryState {
        /// Due, under way, waiting for a retry or a price, or behind an earlier event.
        Waiting = "waiting",
        /// Its handler took it.
        Delivered = "delivered",
        /// Its last retry failed.
        Dead = "dead",
        /// A newer event has made it pointless or harmful.
        Superseded = "superseded",
        /// The event is not safe for its handler, which is an IPN script or selects "paid".
        Withheld = "withheld",
        /// An operator has given it up.
        Discarded = "discarded",
    }
}

words! {
    /// Why a handler is not sent an event.
    pub(crate) enum Reason {
        /// The event reports a hold.
        Held = "held",
        /// The event reports an update.
        Update = "update",
        /// The notification is of an unknown type.
        UnknownType = "unknown_type",
        /// The payment is pending at a code that scripts take for a success.
        LooksPaid = "looks_paid",
        /// A check would hold the payment.
        WouldBeHeld = "would_be_held",
        /// Only the API has reported the payment.
        OnlyTheApi = "only_the_api",
        /// Another payment with its reference has completed.
        PaidByAnother = "paid_by_another",
        /// Its price or currency is not known. A success waits until both are.
        NoPrice = "no_price",
    }
}

impl Reason {
    /// For an operator.
    pub(crate) const fn text(self) -> &'static str {
        match self {
            Self::Held => "a script would ship a held payment",
            Self::Update => "a script would take an update for a second payment or failure",
            Self::UnknownType => "what an unknown IPN type means is not known",
            Self::LooksPaid => "a script would take this pending status for a success",
            Self::WouldBeHeld => {
                "a check would hold this payment, and the handler might ship before it completes"
            }
            Self::OnlyTheApi => "only the API has told of this payment, and it is no success",
            Self::PaidByAnother => {
                "another payment has completed this reference, and its order must stay paid"
            }
            Self::NoPrice => "the price is not known, and a script refuses an IPN without one",
        }
    }
}

/// All deliveries of one payment.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub(crate) struct Queue {
    /// Oldest first.
    pub deliveries: Vec<Delivery>,
    /// Whether the payment is reversed. A handler that does not take reversals has no delivery
    /// that would show it.
    pub reversed: bool,
}

/// What a delivery keeps of its event.
#[derive(Debug, Clone, Copy)]
pub(crate) struct EventRef {
    pub position: EventRow,
    pub payment: PaymentRow,
    /// The payment's state after the event.
    pub payment_state: Option<State>,
}

/// Who a delivery is for.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct Recipient<'a> {
    pub handler: &'a str,
    pub group: &'a str,
}

/// One event on its way to one handler.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct Delivery {
    pub id: DeliveryRow,
    pub event: EventRow,
    pub payment: PaymentRow,
    pub handler: String,
    pub group: String,
    /// The payment's state after the event.
    pub payment_state: Option<State>,
    pub created_at: Timestamp,
    pub state: DeliveryState,
    /// `None` behind another delivery. While it is leased, the end of the lease.
    pub due_at: Option<Timestamp>,
    /// The worker that has claimed it.
    pub lease: Option<i64>,
    /// Failed attempts since it was made, or last retried by hand.
    pub failures: u32,
    /// Why it is withheld, or what it waits for.
    pub reason: Option<Reason>,
    /// Whether a worker has ever claimed it. Its handler may then have it, whatever the reply was.
    pub was_tried: bool,
}

text_columns!(DeliveryState, Reason, SentAs);
columns!(Delivery in deliveries {
    id, event, payment, handler, group as handler_group, payment_state as rung, created_at, state,
    due_at, lease, failures, reason, was_tried
});

impl Delivery {
    /// One that is neither stored nor due yet.
    pub(crate) fn new(event: EventRef, to: Recipient<'_>, now: Timestamp) -> Self {
        Self {
            id: DeliveryRow(i64::MAX),
            event: event.position,
            payment: event.payment,
            handler: to.handler.to_owned(),
            group: to.group.to_owned(),
            payment_state: event.payment_state,
            created_at: now,
            state: DeliveryState::Waiting,
            due_at: None,
            lease: None,
            failures: 0,
            reason: None,
            was_tried: false,
        }
    }

    /// Whether a worker's lease on it still runs.
    pub(crate) fn is_under_way(&self, now: Timestamp) -> bool {
        self.lease.is_some() && self.due_at > Some(now)
    }

    pub(crate) fn end(&mut self, state: DeliveryState) {
        self.state = state;
        self.due_at = None;
        self.lease = None;
        self.reason = None;
    }

    pub(crate) fn withhold(&mut self, reason: Reason) {
        self.end(DeliveryState::Withheld);
        self.reason = Some(reason);
    }
}

words! {
    /// What an attempt sent.
    pub(crate) enum SentAs {
        /// The event itself.
        Event = "event",
        /// The IPN that caused the event, byte for byte.
        OriginalIpn = "original_ipn",
        /// An IPN that was written or changed for a script.
        WrittenIpn = "written_ipn",
    }
}

/// One try at a delivery.
#[derive(Debug, Clone, Serialize, utoipa::ToSchema)]
pub(crate) struct Attempt {
    pub started_at: Timestamp,
    pub duration_ms: u32,
    pub succeeded: bool,
    /// Such as `HTTP 500` or `exit status 1`.
    pub outcome: String,
    /// The start of what the handler answered.
    pub reply: Option<String>,
    /// Null if nothing could be sent, and for the attempts of an earlier release.
    pub sent_as: Option<SentAs>,
    /// The body of a `written_ipn`, until the retention period erases it.
    pub sent: Option<String>,
}

pub(in crate::service::store) struct AttemptRecord {
    pub id: i64,
    pub delivery: DeliveryRow,
    pub attempt: Attempt,
}

columns!(Attempt { started_at, duration_ms, succeeded, outcome, reply, sent_as, sent });
columns!(AttemptRecord in attempts { id, delivery, attempt });
