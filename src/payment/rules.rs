//! The state ladder: what one report does to one payment.

use super::{Action, Hold, Kind, Payment, Snapshot, Source, State};
use crate::values::words;

words! {
    /// What a stored notification did.
    pub(crate) enum Effect {
        /// It caused an event.
        Applied = "applied",
        /// The payment had moved past the state that it reports.
        Late = "late",
        /// It reports the state that the payment was in, and no progress.
        NothingNew = "nothing_new",
        /// It could not be read.
        Unreadable = "unreadable",
    }
}

/// The result of applying a report.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct Step {
    /// The payment afterwards.
    pub next: Snapshot,
    /// The event to emit, with `next` as its data.
    pub action: Option<Action>,
    /// Whether the report's body is from now on the payment's `fields`.
    pub adopted: bool,
    /// Whether the report is of a state that the payment has left behind.
    pub late: bool,
}

impl Step {
    /// The reference of the order that [`judge`] must be told about, if there is one.
    pub(crate) fn order_to_check(&self) -> Option<&str> {
        let payment = &self.next.payment;
        payment
            .reference
            .as_deref()
            .filter(|_| self.next.is(State::Held) && payment.kind == Kind::Payment)
    }

    pub(crate) fn effect(&self) -> Effect {
        match self.action {
            Some(_) => Effect::Applied,
            None if self.late => Effect::Late,
            None => Effect::NothingNew,
        }
    }
}

/// Adds a report to what is known. The result is not checked yet: a paid payment comes back as
/// held without a reason, for [`judge`] to decide once the caller has looked up its order.
pub(crate) fn advance(known: Option<&Snapshot>, mut seen: Snapshot) -> Step {
    let paid = seen.is(State::Completed);
    let Some(known) = known else {
        return enter(seen, None);
    };
    seen.fill_from(known);
    seen.payment.sequence = known.payment.sequence;
    if seen.payment.source == Source::Reconciliation && known.payment.amount.is_some() {
        // The API's idea of a button's price can leave out shipping and tax.
        seen.payment.amount.clone_from(&known.payment.amount);
        seen.payment.currency.clone_from(&known.payment.currency);
    }

    match known.payment.state {
        Some(State::Held) if paid && seen.rank > known.rank => enter(seen, known.payment.hold),
        Some(State::Held) if paid => stay(known, &seen, false),
        Some(State::Completed) if paid && seen.rank > known.rank => emit(seen, Action::Updated),
        Some(State::Pending) if seen.is(State::Pending) => progress(known, seen),
        state if seen.payment.kind == Kind::Other || seen.payment.state > state => {
            enter(seen, None)
        }
        state => stay(known, &seen, seen.payment.state < state),
    }
}

/// Completes a paid payment, or holds it. Any other step passes through unchanged.
pub(crate) fn judge(step: Step, objection: impl FnOnce(&Payment) -> Option<Hold>) -> Step {
    if !step.next.is(State::Held) {
        return step;
    }
    let Step { mut next, adopted, late, .. } = step;
    let hold = objection(&next.payment);
    if hold.is_some() && hold == next.payment.hold {
        return Step { next, action: None, adopted, late };
    }
    next.payment.hold = hold;
    if hold.is_none() {
        next.payment.state = Some(State::Completed);
    }
    let action = if hold.is_some() { Action::Held } else { Action::Completed };
    Step { adopted, ..emit(next, action) }
}

/// A step that changes nothing, so that a held payment can be judged again.
pub(crate) fn unchanged(known: Snapshot) -> Step {
    Step { next: known, action: None, adopted: false, late: false }
}

/// Moves the payment to the reported state.
fn enter(mut seen: Snapshot, hold: Option<Hold>) -> Step {
    let action = match seen.payment.state {
        None => Action::Received,
        Some(State::Pending) => Action::Pending,
        Some(State::Failed) => Action::Failed,
        Some(State::Reversed) => Action::Reversed,
        Some(State::Held | State::Completed) => {
            seen.payment.state = Some(State::Held);
            seen.payment.hold = hold;
            return Step { adopted: true, ..unchanged(seen) };
        }
    };
    emit(seen, action)
}

/// Keeps the best of two pending reports, so that their order does not matter.
fn progress(known: &Snapshot, mut seen: Snapshot) -> Step {
    let funds = |snapshot: &Snapshot| {
        snapshot.payment.coin_received.clone().filter(|sum| sum.is_positive())
    };
    let confirmations = |snapshot: &Snapshot| snapshot.confirmations.unwrap_or(0);
    if seen.rank <= known.rank
        && funds(&seen) <= funds(known)
        && confirmations(&seen) <= confirmations(known)
    {
        return stay(known, &seen, seen.rank < known.rank);
    }
    if seen.rank < known.rank {
        seen.rank = known.rank;
        seen.payment.status.clone_from(&known.payment.status);
        seen.payment.status_text.clone_from(&known.payment.status_text);
    }
    if seen.payment.coin == known.payment.coin {
        seen.confirmations = seen.confirmations.max(known.confirmations);
        seen.payment.coin_received =
            seen.payment.coin_received.max(known.payment.coin_received.clone());
    }
    emit(seen, Action::Pending)
}

/// Leaves the state alone. Even a late report can supply a missing type or price.
fn stay(known: &Snapshot, seen: &Snapshot, late: bool) -> Step {
    let mut next = known.clone();
    next.fill_from(seen);
    Step { late, ..unchanged(next) }
}

fn emit(mut next: Snapshot, action: Action) -> Step {
    next.payment.sequence = next.payment.sequence.saturating_add(1);
    Step { next, action: Some(action), adopted: true, late: false }
}

#[cfg(test)]
mod tests;
