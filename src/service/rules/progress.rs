//! How far a buyer has come with paying: with one payment, and with an order.

use jiff::Timestamp;

use super::{Attempt, Binding, OrderRecord, Owner, Snapshot};
use crate::{
    payment::{OrderState, State},
    values::words,
};

/// Where one payment stands.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum PaymentProgress {
    /// It is open, and nothing has come.
    Waiting,
    /// It is open, and has some of its funds.
    Partial,
    /// Its whole sum has come, and CoinPayments does not call it paid yet.
    Confirming,
    /// It is paid, and completes once CoinPayments has paid it out.
    AwaitingPayout,
    Paid,
    /// It is held, and waits for a person.
    Review,
    /// A person has dealt with it before it could complete.
    Closed,
    /// It has failed, or its time has run out.
    TimedOut,
    Refunded,
}

impl PaymentProgress {
    /// `checkout_ends` is the end of the checkout that has made it, if that is known.
    pub(crate) fn of(payment: &Snapshot, checkout_ends: Option<Timestamp>, now: Timestamp) -> Self {
        let facts = &payment.facts;
        // A checkout's end is that of its first attempt. An invoice's buyer can start another.
        let has_ended = if payment.has_ended_attempt() {
            facts.attempts.iter().all(Attempt::has_ended)
        } else {
            has_passed(checkout_ends, now)
        };
        match payment.state() {
            // One that was paid after it was closed needs a person again.
            Some(State::Held) if !payment.is_settled() => Self::Review,
            _ if payment.is_refunded() => Self::Refunded,
            Some(State::Completed) => Self::Paid,
            Some(State::Held) => Self::Closed,
            _ if payment.is_closed() => Self::Closed,
            _ if facts.paid_at.is_some() => Self::AwaitingPayout,
            Some(State::Failed) => Self::TimedOut,
            _ if facts.arrival().is_some() => Self::Confirming,
            _ if has_ended => Self::TimedOut,
            _ if facts.attempts.iter().any(Attempt::pays) => Self::Partial,
            _ => Self::Waiting,
        }
    }

    /// For a payment that CoinPayments has not reported yet.
    fn of_unreported(checkout_ends: Option<Timestamp>, now: Timestamp) -> Self {
        if has_passed(checkout_ends, now) { Self::TimedOut } else { Self::Waiting }
    }

    fn has_ended_unpaid(self) -> bool {
        matches!(self, Self::TimedOut | Self::Closed | Self::Refunded)
    }
}

words! {
    /// What to tell an order's buyer. An order has the first of these that applies.
    pub enum OrderProgress {
        /// The payment that paid it has been reversed, or closed as refunded.
        Refunded = "refunded",
        /// It is paid.
        Paid = "paid",
        /// A payment of it is held, and waits for a person.
        Review = "review",
        /// The merchant has cancelled it.
        Cancelled = "cancelled",
        /// Its time ran out before it was paid.
        Expired = "expired",
        /// A payment has arrived in full, and waits for confirmations or the payout.
        Confirming = "confirming",
        /// A payment that is still open has some of its funds.
        Partial = "partial",
        /// All its checkouts and payments have ended unpaid. It takes another checkout.
        TimedOut = "timed_out",
        /// Nothing has come yet.
        Waiting = "waiting",
    }
}

impl OrderProgress {
    pub(crate) fn of(order: &OrderRecord, payments: &[&Snapshot], now: Timestamp) -> Self {
        use PaymentProgress as P;
        let all = of_each_payment(order, payments, now);
        let any = |wanted| all.iter().any(|(_, progress)| *progress == wanted);
        let is_refunded =
            order.paid_by.as_deref().is_some_and(|id| all.contains(&(id, P::Refunded)));
        let has_timed_out =
            !all.is_empty() && all.iter().all(|(_, progress)| progress.has_ended_unpaid());
        match order.state(now) {
            OrderState::Paid if is_refunded => Self::Refunded,
            OrderState::Paid => Self::Paid,
            _ if any(P::Review) => Self::Review,
            OrderState::Cancelled => Self::Cancelled,
            OrderState::Expired => Self::Expired,
            OrderState::Open if any(P::Confirming) || any(P::AwaitingPayout) => Self::Confirming,
            OrderState::Open if any(P::Partial) => Self::Partial,
            OrderState::Open if has_timed_out => Self::TimedOut,
            OrderState::Open => Self::Waiting,
        }
    }
}

/// The id and progress of each payment of an order, reported or only bound to it.
fn of_each_payment<'a>(
    order: &'a OrderRecord,
    payments: &[&'a Snapshot],
    now: Timestamp,
) -> Vec<(&'a str, PaymentProgress)> {
    let mut all = Vec::new();
    // Another shop on the same account may use the same references.
    for payment in payments.iter().filter(|payment| payment.facts.owner != Owner::Foreign) {
        let id = payment.key.id.as_str();
        let binding = order.bindings.iter().find(|binding| binding.payment_id == id);
        all.push((id, PaymentProgress::of(payment, binding.and_then(Binding::checkout_ends), now)));
    }
    for binding in &order.bindings {
        let id = binding.payment_id.as_str();
        if payments.iter().all(|payment| payment.key.id != id) {
            all.push((id, PaymentProgress::of_unreported(binding.checkout_ends(), now)));
        }
    }
    all
}

impl Snapshot {
    /// Whether an attempt to pay it has timed out or been cancelled. Only an invoice reports that.
    pub(crate) fn has_ended_attempt(&self) -> bool {
        self.facts.attempts.iter().any(Attempt::has_ended)
    }
}

fn has_passed(end: Option<Timestamp>, now: Timestamp) -> bool {
    end.is_some_and(|end| end <= now)
}
