//! The state ladder: what one report does to one payment.

use super::{
    Action, Decision, Kind, Report, Snapshot, Source, State,
    checks::{Checks, Unjudged},
    report::{Owner, Stage},
};

/// A payment after a report or an operator's word. Only the checks can finish a paid one.
#[derive(Debug, Clone)]
pub(crate) enum Step {
    Decided(Decision),
    Paid(Unjudged),
}

impl Step {
    pub(crate) fn payment(&self) -> &Snapshot {
        match self {
            Self::Decided(decision) => &decision.next,
            Self::Paid(unjudged) => unjudged.payment(),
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
pub(crate) fn advance(known: Option<&Snapshot>, report: Report) -> Step {
    let (source, told) = (report.source, report.status.place());
    let next = learn(known, report);
    let (before, after) = (known.map(|known| &known.facts), &next.facts);
    let stage = after.status.stage;
    let climbed = before.is_none_or(|before| told > before.status.place());
    let more_funds = before.is_some_and(|before| after.funds() > before.funds());
    let more_confirmations =
        before.is_some_and(|before| after.confirmations() > before.confirmations());
    // The API is asked again and again. Were each answer judged, a changed setting would
    // complete whatever was held under the old one.
    let news = source == Source::Notification
        || before.is_some_and(|before| after.decisive() != before.decisive());
    let late = told.0 < stage || stage == Some(Stage::Pending) && told < after.status.place();

    let state = next.state;
    let mut decision = Decision { adopted: climbed, late, ..Decision::quiet(next) };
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
        (Some(Stage::Reversed), _) if state < Some(State::Reversed) => {
            (Some(State::Reversed), Action::Reversed)
        }
        _ => return Step::Decided(decision),
    };
    let next = &mut decision.next;
    (next.state, next.hold) = (state, None);
    next.needs_attention = next.is(State::Failed) && next.facts.funds().is_some();
    Step::Decided(Decision { adopted: true, ..decision.emit(action, source) })
}

/// Whether a report would move a payment, or change what its checks look at.
pub(crate) fn is_news(known: &Snapshot, report: &Report) -> bool {
    let (before, after) = (&known.facts, &learn(Some(known), report.clone()).facts);
    after.status.place() != before.status.place()
        || after.funds() > before.funds()
        || known.is(State::Pending) && after.confirmations() > before.confirmations()
        || after.decisive() != before.decisive()
}

/// Has a held payment judged again, now that its order is there. An order that is `bound` to it
/// also says whose it is and what it is for.
pub(crate) fn meet_order(mut known: Snapshot, reference: &str, bound: bool) -> Step {
    if bound {
        known.facts.owner = known.facts.owner.max(Owner::Ours);
        known.facts.reference.value.get_or_insert_with(|| reference.to_owned());
    }
    if known.is(State::Held) {
        Step::Paid(Unjudged::again(known))
    } else {
        Step::Decided(Decision::quiet(known))
    }
}

fn learn(known: Option<&Snapshot>, mut report: Report) -> Snapshot {
    let Some(mut next) = known.cloned() else { return Snapshot::new(report) };
    next.route = next.route.or(report.route.take());
    if next.key.kind == Kind::Other {
        // Nothing orders the reports of an unknown type, so each stands alone.
        next.facts = report.into();
    } else {
        next.facts.learn(report);
    }
    next
}

#[cfg(test)]
mod tests;
