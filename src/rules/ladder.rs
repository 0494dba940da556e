//! The state ladder: what one report does to one payment.

use jiff::Timestamp;

use super::{
    Decision, Report, Snapshot,
    checks::{Checks, Unjudged},
    facts::Facts,
    report::{Owner, Stage},
};
use crate::payment::{Action, Hold, Kind, Source, State};

/// A payment after a report or an operator's decision. Only the checks can finish a paid one.
#[derive(Debug, Clone)]
pub(crate) enum Step {
    Decided(Decision),
    Paid(Unjudged),
}

impl Step {
    /// A payment whose order has changed. If it is held, it is judged again.
    pub(crate) fn for_its_order(known: Snapshot) -> Self {
        if known.is(State::Held) {
            Self::Paid(Unjudged::again(known))
        } else {
            Self::Decided(Decision::quiet(known))
        }
    }

    pub(crate) fn payment(&self) -> &Snapshot {
        match self {
            Self::Decided(decision) => &decision.next,
            Self::Paid(unjudged) => unjudged.payment(),
        }
    }

    pub(crate) fn payment_mut(&mut self) -> &mut Snapshot {
        match self {
            Self::Decided(decision) => &mut decision.next,
            Self::Paid(unjudged) => unjudged.payment_mut(),
        }
    }

    pub(crate) fn decide(self, checks: &Checks<'_>) -> Decision {
        match self {
            Self::Decided(decision) => decision,
            Self::Paid(unjudged) => checks.judge(unjudged),
        }
    }
}

/// Adds a report to what is known.
pub(crate) fn advance(known: Option<&Snapshot>, report: Report, now: Timestamp) -> Step {
    let source = report.source;
    let reported_stage = report.status.stage;
    let reported = report.status.progress();
    let next = learn(known, report, now);
    let before = known.map(|known| &known.facts);
    let after = &next.facts;
    let stage = after.status.stage;
    let climbed = before.is_none_or(|before| reported > before.status.progress());
    let more_funds = before.is_some_and(|before| after.funds() > before.funds());
    let more_confirmations = before.is_some_and(|before| has_more_confirmations(before, after));
    // The API is asked again and again. Were each answer judged, a changed setting would
    // complete whatever was held under the old one.
    let news =
        source == Source::Notification || known.is_some_and(|known| changes_verdict(known, after));
    let late = reported_stage < stage
        || stage == Some(Stage::Pending) && reported < after.status.progress();

    // The invoice itself stays open, so this causes no event.
    let attempt_refunded = stage.is_some_and(|stage| stage < Stage::Paid)
        && after.owner == Owner::Ours
        && after.refunded_coins() > before.map_or(0, Facts::refunded_coins);

    let state = next.state;
    let mut decision =
        Decision { adopted: climbed, late, attempt_refunded, ..Decision::quiet(next) };
    decision.next.needs_attention |= attempt_refunded;
    let (state, action) = match (stage, state) {
        (None, _) => (None, Action::Received),
        (Some(Stage::Pending), _) if climbed || more_funds || more_confirmations => {
            (Some(State::Pending), Action::Pending)
        }
        (Some(Stage::Failed), None | Some(State::Pending)) => (Some(State::Failed), Action::Failed),
        (Some(Stage::Failed), _) if more_funds => (state, Action::Updated),
        (Some(Stage::Paid), Some(State::Completed)) if climbed => (state, Action::Updated),
        (Some(Stage::Paid), _)
            if state < Some(State::Held) || state == Some(State::Held) && news =>
        {
            return Step::Paid(Unjudged::reported(decision, source));
        }
        (Some(Stage::Reversed), _) => return Step::Decided(reverse(decision, source)),
        _ => return Step::Decided(decision),
    };
    let next = &mut decision.next;
    next.needs_attention = match state {
        Some(State::Pending) => next.needs_attention,
        // Closing a payment deals with the funds that it had then.
        Some(State::Failed) => {
            next.needs_attention || next.has_funds() && (next.closed.is_none() || more_funds)
        }
        _ => false,
    };
    next.state = state;
    next.hold = None;
    Step::Decided(Decision { adopted: true, ..decision.emit(action, source) })
}

/// A reversal is always kept, so that no late report can complete the payment. But of what may be
/// another shop's payment, it is never the first event: that waits until the payment proves ours.
fn reverse(mut decision: Decision, source: Source) -> Decision {
    let next = &mut decision.next;
    let has_events = next.sequence > 0;
    if next.is(State::Reversed) && has_events {
        return decision;
    }
    next.needs_attention = next.is(State::Completed);
    next.state = Some(State::Reversed);
    next.hold = None;
    if has_events || next.facts.owner == Owner::Ours {
        decision.emit(Action::Reversed, source)
    } else {
        decision
    }
}

/// Whether a report would move a payment, or change what its checks look at.
pub(crate) fn is_news(known: &Snapshot, report: &Report, now: Timestamp) -> bool {
    let before = &known.facts;
    let after = &learn(Some(known), report.clone(), now).facts;
    let pending_news = has_more_confirmations(before, after) || after.arrival() != before.arrival();
    after.status.progress() != before.status.progress()
        || after.funds() > before.funds()
        || known.state < Some(State::Held) && after.refunded_coins() > before.refunded_coins()
        || known.is(State::Pending) && pending_news
        || changes_verdict(known, after)
}

fn has_more_confirmations(before: &Facts, after: &Facts) -> bool {
    after.confirmations().unwrap_or(0) > before.confirmations().unwrap_or(0)
}

/// Whether the checks could judge `known` otherwise with these facts.
fn changes_verdict(known: &Snapshot, after: &Facts) -> bool {
    let was_too_late = known.hold == Some(Hold::OrderClosed);
    after.decisive() != known.facts.decisive()
        || was_too_late && after.arrival() != known.facts.arrival()
}

fn learn(known: Option<&Snapshot>, mut report: Report, now: Timestamp) -> Snapshot {
    let Some(mut next) = known.cloned() else { return Snapshot::new(report, now) };
    next.route = next.route.or(report.route.take());
    if next.key.kind == Kind::Other {
        // Reports of an unknown type cannot be compared, so the newest replaces the others.
        next.facts = Facts::new(report, now);
    } else {
        next.facts.learn(report, now);
    }
    next
}

#[cfg(test)]
mod tests;
