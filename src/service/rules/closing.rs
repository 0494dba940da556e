//! What it means that a person has dealt with a payment.

use super::{CloseOutcome, Closure, Snapshot};
use crate::payment::{Action, Kind, Platform, State};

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
    pub(crate) fn was_closed_as_completed(&self) -> bool {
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
