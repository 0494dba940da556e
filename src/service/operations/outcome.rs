//! What a decision about one payment, order or warning has done.

use super::payments::history::PAYOUT;
use crate::{
    payment::{Kind, State},
    service::rules::{Snapshot, Standing},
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
        ClosedWhileCompleted = "closed_while_completed",
        ClosedTooLate = "closed_too_late",
        LeftOpen = "left_open",
        Cancelled = "cancelled",
        Dismissed = "dismissed",
        Failed = "failed",
        Identified = "identified",
    }
}

impl Outcome {
    pub(crate) fn of_closing(payment: &Snapshot, is_under_way: bool) -> Self {
        match payment.state() {
            _ if payment.standing == Standing::Payout => Self::Payout,
            _ if payment.key.kind == Kind::Withdrawal => Self::Closed,
            _ if is_under_way => Self::ClosedTooLate,
            _ if !payment.is_closed() => Self::LeftOpen,
            Some(State::Held) => Self::ClosedWhileHeld,
            Some(State::Pending | State::Failed) => Self::ClosedWhileUnpaid,
            Some(State::Completed) => Self::ClosedWhileCompleted,
            Some(State::Reversed) | None => Self::Closed,
        }
    }

    /// Whether the person has not got what they have asked for.
    pub(crate) fn is_warning(self) -> bool {
        matches!(self, Self::CompletedBefore | Self::Payout | Self::ClosedTooLate)
    }

    pub(crate) fn sentence(self) -> String {
        match self {
            Self::Released => "Released. The payment is completed.",
            Self::CompletedBefore => "This payment had completed already.",
            Self::Payout => return format!("Nothing was done: it is {PAYOUT}."),
            Self::Closed => "Closed. The payment no longer needs attention.",
            Self::ClosedWhileHeld => "Closed. Only a release can still complete it.",
            Self::ClosedWhileUnpaid => "Closed. If it is paid later, it is held and does not ship.",
            Self::ClosedWhileCompleted => "Closed. From now on only a replay sends it to a handler.",
            Self::ClosedTooLate => {
                "Closed, but an attempt to deliver it is under way and may still arrive. Its timeline \
                 will show whether it has."
            }
            Self::LeftOpen => "Noted. The invoice stays open, and ships if the buyer pays it.",
            Self::Cancelled => "The order is cancelled. A payment for it will be held.",
            Self::Dismissed => "Dismissed. It shows again if it happens again.",
            Self::Identified => "The withdrawal has that id now, and ends as that one does.",
            Self::Failed => "The withdrawal has failed. Its timeline shows whether a handler has been told.",
        }
        .into()
    }
}
