//! Where a payment stands, why it may need a person, and what it means that one has dealt with it.

use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::Snapshot;
use crate::{
    payment::{Action, Hold, Kind, Platform, State},
    values::{Amount, words},
};

/// A payment only moves down this list, as [the table](super) shows.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Standing {
    /// It is new, or of an unknown type.
    Unplaced,
    Pending,
    Failed,
    Held(Hold),
    Completed,
    /// It was reversed before anything could ship.
    Reversed,
    /// It was reversed, and its order may have shipped.
    ChargedBack,
    /// It is the payout of an invoice, which has reported this money.
    Payout,
    /// It has turned out to be a withdrawal of ours, whose payment has all that was reported of it.
    Merged,
}

impl Standing {
    /// As handlers see it.
    pub(crate) fn state(self) -> Option<State> {
        match self {
            Self::Unplaced | Self::Payout | Self::Merged => None,
            Self::Pending => Some(State::Pending),
            Self::Failed => Some(State::Failed),
            Self::Held(_) => Some(State::Held),
            Self::Completed => Some(State::Completed),
            Self::Reversed | Self::ChargedBack => Some(State::Reversed),
        }
    }
}

/// Why a payment is not known to be ours to report.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Doubt {
    /// Only the API has reported it. It may be another shop's, or be older than the store.
    OtherShop,
    /// A wallet's receipt may be an invoice's payout, or belong to a customer whose address a
    /// restore has erased.
    PayoutOrCustomer,
    /// A notification reports a withdrawal that may be one of ours under a new id.
    OurWithdrawal,
}

words! {
    /// Why a payment needs a person, whatever has become of its deliveries.
    pub(crate) enum Concern {
        Held = "held",
        Restored = "restored",
        /// A wallet's receipt may be the payout of an invoice.
        ReceiptInDoubt = "receipt_in_doubt",
        ChargedBack = "charged_back",
        FailedWithFunds = "failed_with_funds",
        /// An attempt has ended with funds, and the invoice is still unpaid.
        AttemptRefunded = "attempt_refunded",
        Contradicted = "contradicted",
        Unhandled = "unhandled",
        UnknownStatus = "unknown_status",
        /// A deposit or a withdrawal is pending.
        Stalled = "stalled",
        /// Nothing shows whether a withdrawal of ours has gone out.
        OutcomeUnknown = "outcome_unknown",
        /// A withdrawal may be one of ours.
        WithdrawalInDoubt = "withdrawal_in_doubt",
        /// A withdrawal of ours has ended, and its reference has been forgotten.
        Nameless = "nameless",
        // A withdrawal of ours has failed or waits, for a reason that only the owner can mend.
        OverLimit = "over_limit",
        NoFunds = "no_funds",
        NotAllowed = "not_allowed",
        AwaitsEmail = "awaits_email",
    }
}

impl Concern {
    /// How long it must last to be a trouble.
    pub(crate) fn grace(self) -> Duration {
        match self {
            Self::Stalled => Duration::from_hours(24),
            Self::OutcomeUnknown | Self::WithdrawalInDoubt => Duration::from_mins(15),
            _ => Duration::ZERO,
        }
    }
}

/// What can be amiss with a payment in any standing.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub(crate) struct Oddities {
    /// No handler has taken the event that reports its money.
    pub is_unhandled: bool,
    /// A withdrawal has been reported as both failed and completed.
    pub is_contradicted: bool,
    /// A status that this release does not know, unless the payment has made progress since.
    pub unknown_status: Option<String>,
}

/// An operator's note that a payment has been dealt with. Only a release can still complete it.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct Closure {
    pub note: String,
    /// How far the payment had come. Whatever goes beyond that needs a person again.
    pub covers: Milestone,
    pub outcome: Option<CloseOutcome>,
    /// Whether it only ends the trouble of an invoice's refunded attempt. The buyer can still pay.
    pub stays_open: bool,
}

words! {
    /// How a person has dealt with a payment.
    pub enum CloseOutcome {
        /// It has been shipped or credited by hand. Its order is paid by it, unless another payment has
        /// paid that.
        Shipped = "shipped",
        /// Its money has gone back to the buyer. If it had completed, it counts as a refund.
        Refunded = "refunded",
    }
}

/// How far a payment has come, in what matters to a person.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub(crate) struct Milestone {
    /// `None` while it is unpaid.
    pub paid: Option<State>,
    /// While it is unpaid: how many attempts have had funds, and the most that one has had.
    pub funds: (usize, Option<Amount>),
    pub oddities: Oddities,
}

impl Milestone {
    /// Whether a person who has seen this one would find nothing new in `later`.
    pub(super) fn includes(&self, later: &Self) -> bool {
        let (seen, now) = (&self.oddities, &later.oddities);
        (self.paid, &self.funds) >= (later.paid, &later.funds)
            && seen.is_unhandled >= now.is_unhandled
            && seen.is_contradicted >= now.is_contradicted
            && (now.unknown_status.is_none() || now.unknown_status == seen.unknown_status)
    }
}

impl Snapshot {
    /// From now on it needs no attention, and only a release can complete it. Without an `outcome`,
    /// that of an earlier close stays.
    pub(crate) fn close(&mut self, note: &str, outcome: Option<CloseOutcome>) {
        let is_open_invoice = (self.platform, self.key.kind) == (Platform::V2, Kind::Payment)
            && self.is(State::Pending)
            && self.facts.arrival().is_none()
            && !self.is_closed();
        let stays_open = is_open_invoice && outcome == Some(CloseOutcome::Refunded);
        let outcome = outcome.or(self.outcome());
        self.closed =
            Some(Closure { note: note.to_owned(), covers: self.milestone(), outcome, stays_open });
    }

    /// Whether it is a withdrawal of ours whose end the site still waits for. It cannot be closed.
    pub(crate) fn is_open_withdrawal(&self) -> bool {
        self.own.is_some() && self.is(State::Pending)
    }

    fn closure(&self) -> Option<&Closure> {
        self.closed.as_ref().filter(|closed| !closed.stays_open)
    }

    pub(crate) fn is_closed(&self) -> bool {
        self.closure().is_some()
    }

    /// How a person has dealt with it, if they have said so.
    pub(crate) fn outcome(&self) -> Option<CloseOutcome> {
        self.closure()?.outcome
    }

    pub(crate) fn was_shipped_by_hand(&self) -> bool {
        self.outcome() == Some(CloseOutcome::Shipped)
    }

    /// Whether it was closed once it had completed, and not released after a close.
    fn was_closed_as_completed(&self) -> bool {
        self.closure().is_some_and(|closed| closed.covers.paid >= Some(State::Completed))
    }

    /// Whether the event that leaves it in this state is delivered even after a close. A handler
    /// must take back what it has shipped, and a site waits for its withdrawal's end.
    pub(crate) fn outlasts_close(&self, state: Option<State>) -> bool {
        state == Some(State::Reversed)
            || self.key.kind == Kind::Withdrawal && state > Some(State::Pending)
    }

    /// Whether a close keeps this new event from the handlers.
    pub(crate) fn is_silenced(&self, action: Action) -> bool {
        match action {
            _ if self.outlasts_close(self.state()) => false,
            // A handler may ship at the last status, which comes as an update.
            Action::Updated if self.is(State::Completed) => self.was_closed_as_completed(),
            // A shop would reopen or cancel the order that a person has shipped.
            _ => self.was_shipped_by_hand(),
        }
    }
}
