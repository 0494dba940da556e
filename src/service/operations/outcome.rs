//! What a decision about one payment, order or warning has done.

use super::payments::history::PAYOUT;
use crate::{
    payment::{Kind, Payment, State},
    values::words,
};

words! {
    pub(crate) enum Outcome {
        Released = "released",
        CompletedBefore = "completed_before",
        Payout = "payout",
        Closed = "closed",
        ClosedWhileHeld = "closed_while_held",
        ClosedWhileUnpaid = "closed_while_unpaid",
        Cancelled = "cancelled",
        Dismissed = "dismissed",
        Failed = "failed",
        Identified = "identified",
    }
}

impl Outcome {
    pub(crate) fn of_closing(payment: &Payment) -> Self {
        match payment.state {
            Some(State::Held) => Self::ClosedWhileHeld,
            _ if payment.kind == Kind::Withdrawal => Self::Closed,
            Some(State::Pending | State::Failed) => Self::ClosedWhileUnpaid,
            None if payment.kind != Kind::Other => Self::Payout,
            _ => Self::Closed,
        }
    }

    pub(crate) fn sentence(self) -> String {
        match self {
            Self::Released => "Released. The payment is completed.",
            Self::CompletedBefore => "This payment had completed already.",
            Self::Payout => return format!("Nothing was done: it is {PAYOUT}."),
            Self::Closed => "Closed. The payment no longer needs attention.",
            Self::ClosedWhileHeld => "Closed. Only a release can still complete it.",
            Self::ClosedWhileUnpaid => {
                "Closed. If it is paid later, it is held until you release it."
            }
            Self::Cancelled => "The order is cancelled. A payment for it will be held.",
            Self::Dismissed => "Dismissed. It shows again if it happens again.",
            Self::Identified => "The withdrawal has that id now, and ends as that one does.",
            Self::Failed => "The withdrawal has failed, and your handlers are told.",
        }
        .into()
    }
}
