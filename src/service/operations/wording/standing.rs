//! Where a payment stands, in one sentence.

use crate::payment::{Kind, Payment, State};
use crate::service::{
    operations::History,
    rules::{CloseOutcome, PaymentProgress},
    store::DeliveryState,
};

/// The legacy status of a purchase whose coins are confirmed, and not passed on yet.
const COINS_CONFIRMED: &str = "1";

pub(crate) fn sentence(history: &History) -> String {
    let History { payment, progress, outcome, .. } = history;
    let Some(state) = payment.state else {
        let is_payout = payment.kind != Kind::Other;
        return if is_payout {
            "The payout of an invoice."
        } else {
            "Neither a payment nor a deposit."
        }
        .into();
    };
    if payment.kind == Kind::Withdrawal {
        return of_withdrawal(history, state);
    }
    let has_funds = payment.coin_received.as_ref().is_some_and(|sum| sum.is_positive());
    match progress {
        PaymentProgress::Refunded if state == State::Reversed => {
            "Refunded or charged back at CoinPayments."
        }
        PaymentProgress::Refunded => "Refunded by hand.",
        PaymentProgress::Review => "Paid, but held: it does not ship until a person decides.",
        _ if *outcome == Some(CloseOutcome::Shipped) => "Shipped by hand.",
        PaymentProgress::Closed => "Closed by hand, so it does not ship.",
        PaymentProgress::Paid => {
            return format!("Paid{}.", delivery(history, "the shop", "got it"));
        }
        PaymentProgress::TimedOut if payment.kind != Kind::Payment => "Failed.",
        PaymentProgress::TimedOut if has_funds => "Ended unpaid, although coins have come.",
        PaymentProgress::TimedOut => "Ended unpaid: no coins came.",
        PaymentProgress::AwaitingPayout => "Paid, and waiting for CoinPayments to pay it out.",
        PaymentProgress::Confirming if payment.status.as_deref() == Some(COINS_CONFIRMED) => {
            "The coins are confirmed, and waiting for CoinPayments to pay them out."
        }
        PaymentProgress::Waiting if payment.kind == Kind::Payment => {
            "Waiting for the buyer's coins."
        }
        PaymentProgress::Partial if payment.kind == Kind::Payment => {
            "Waiting for the rest of the buyer's coins."
        }
        PaymentProgress::Waiting | PaymentProgress::Partial | PaymentProgress::Confirming => {
            return format!(
                "The coins have arrived, and are waiting for confirmations{}.",
                confirmations(payment)
            );
        }
    }
    .into()
}

fn of_withdrawal(history: &History, state: State) -> String {
    match state {
        State::Completed => format!("Sent{}.", delivery(history, "your site", "heard of it")),
        State::Failed => format!("Not sent{}.", delivery(history, "your site", "heard of it")),
        _ if history.can_be_failed => {
            "It is not known whether this withdrawal has gone out.".into()
        }
        _ => "Waiting for CoinPayments to send it.".into(),
    }
}

/// Such as " (2 of 3)".
fn confirmations(payment: &Payment) -> String {
    match (payment.confirmations, payment.confirmations_needed) {
        (count, Some(needed)) => format!(" ({} of {needed})", count.unwrap_or(0)),
        (Some(count), None) => format!(" ({count} so far)"),
        (None, None) => String::new(),
    }
}

/// Whether each handler that takes the payment's present state has got it.
fn delivery(history: &History, who: &str, done: &str) -> String {
    let is_present = |event_id: &str| {
        let mut events = history.events.iter().map(|view| &view.event);
        events.any(|event| event.id == event_id && event.data.state == history.payment.state)
    };
    let deliveries: Vec<_> =
        history.deliveries.iter().filter(|it| is_present(&it.event_id)).collect();
    let has_got_it = |handler: &str| {
        deliveries.iter().any(|it| it.handler == handler && it.state == DeliveryState::Delivered)
    };
    let missing = |states: &[DeliveryState]| {
        deliveries.iter().any(|it| states.contains(&it.state) && !has_got_it(&it.handler))
    };
    if missing(&[DeliveryState::Waiting]) && history.is_paused {
        format!(", but {who} has not {done}, since the store is paused")
    } else if missing(&[DeliveryState::Waiting, DeliveryState::Dead, DeliveryState::Discarded]) {
        format!(", but {who} has not {done}")
    } else if deliveries.iter().any(|it| it.state == DeliveryState::Delivered) {
        format!(", and {who} has {done}")
    } else {
        ", and no handler has been told".into()
    }
}
