//! The ladder: what one report does to one payment. [`rules`](super) has it as a table.

use jiff::Timestamp;

use super::{
    Decision, Oddities, Report, Snapshot, Standing,
    checks::{Checks, Unjudged},
    facts::Facts,
    report::{Owner, Stage},
    standing::Standing::{
        ChargedBack, Completed, Failed, Held, Payout, Pending, Reversed, Unplaced,
    },
};
use crate::payment::{Action, Hold, Kind, Source, State};

/// A payment after a report or an operator's decision. Only the checks can finish a paid one.
#[derive(Debug, Clone)]
pub(crate) enum Step {
    Decided(Decision),
    Paid(Unjudged),
}

impl Step {
    /// A payment whose order or customer may have changed. If it is held, it is judged again.
    pub(crate) fn judge_again(known: Snapshot) -> Self {
        if known.is(State::Held) {
            Self::Paid(Unjudged::again(known))
        } else {
            let source = known.source;
            Self::Decided(Decision::quiet(known).emit(None, source))
        }
    }

    pub(crate) fn payment(&self) -> &Snapshot {
        match self {
            Self::Decided(decision) => &decision.next,
            Self::Paid(unjudged) => &unjudged.so_far.next,
        }
    }

    pub(crate) fn payment_mut(&mut self) -> &mut Snapshot {
        match self {
            Self::Decided(decision) => &mut decision.next,
            Self::Paid(unjudged) => &mut unjudged.so_far.next,
        }
    }

    pub(crate) fn decide(self, checks: &Checks<'_>) -> Decision {
        match self {
            Self::Decided(mut decision) => {
                // It may have been paid and shipped since the backup.
                if checks.is_paused && decision.action == Some(Action::Reversed) {
                    decision.next.standing = ChargedBack;
                }
                decision
            }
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
    let has_progressed = climbed || before.is_some_and(|before| has_more_coming(before, after));
    let more_funds = before.is_some_and(|before| after.all_funds() > before.all_funds());
    // The API is asked again and again. If each answer were judged, a changed setting would
    // complete every payment that the old one has held.
    let news =
        source == Source::Notification || known.is_some_and(|known| changes_verdict(known, after));
    let late = reported_stage < stage
        || stage == Some(Stage::Pending) && reported < after.status.progress();

    let attempt_refunded = after.refunds() > before.map_or(0, Facts::refunds);

    let (standing, action) = match (next.standing, stage) {
        (Completed, Some(Stage::Paid)) => (Completed, climbed.then_some(Action::Updated)),
        (Completed | Held(Hold::Restored), Some(Stage::Reversed)) => {
            (ChargedBack, Some(Action::Reversed))
        }
        (last @ (Completed | Reversed | ChargedBack | Payout | Standing::Merged), _) => {
            (last, None)
        }
        _ if after.owner == Owner::Payout => (Payout, None),
        (_, None) => (Unplaced, Some(Action::Received)),
        (_, Some(Stage::Reversed)) if next.was_shipped_by_hand() => {
            (ChargedBack, Some(Action::Reversed))
        }
        (_, Some(Stage::Reversed)) => (Reversed, Some(Action::Reversed)),
        (held @ Held(_), _) if !news => (held, None),
        (_, Some(Stage::Paid)) => {
            let decision = Decision { adopted: climbed, late, ..Decision::quiet(next) };
            return Step::Paid(Unjudged::reported(decision, source));
        }
        (Failed, _) => (Failed, more_funds.then_some(Action::Updated)),
        (_, Some(Stage::Failed)) => (Failed, Some(Action::Failed)),
        (_, Some(Stage::Pending)) => (Pending, has_progressed.then_some(Action::Pending)),
    };
    let adopted = climbed || action.is_some();
    let next = Snapshot { standing, ..next };
    Step::Decided(
        Decision { next, action: None, adopted, late, attempt_refunded }.emit(action, source),
    )
}

/// Whether a report would move a payment, or change what its checks look at.
pub(crate) fn is_news(known: &Snapshot, report: &Report, now: Timestamp) -> bool {
    let before = &known.facts;
    let Snapshot { facts: after, oddities, .. } = &learn(Some(known), report.clone(), now);
    let pending_news = has_more_coming(before, after) || after.arrival() != before.arrival();
    after.status.progress() != before.status.progress()
        || *oddities != known.oddities
        || after.all_funds() > before.all_funds()
        || known.state() < Some(State::Held)
            && (after.refunds(), after.all_funds()) != (before.refunds(), before.all_funds())
        || known.is(State::Pending) && pending_news
        || changes_verdict(known, after)
}

/// Whether an answer of the API is stored. Another shop's payment is not added to the store, and
/// one in doubt is added only once it is paid.
pub(crate) fn is_worth_keeping(known: Option<&Snapshot>, report: &Report) -> bool {
    match known {
        _ if report.owner == Owner::Ours => true,
        Some(known) => {
            known.facts.notified || known.facts.owner == Owner::Ours || report.status.is_paid()
        }
        None => report.owner == Owner::InDoubt && report.status.is_paid(),
    }
}

/// Whether the attempt that pays has more funds or more confirmations.
fn has_more_coming(before: &Facts, after: &Facts) -> bool {
    after.funds() > before.funds()
        || after.confirmations().unwrap_or(0) > before.confirmations().unwrap_or(0)
}

/// Whether the checks could judge `known` otherwise with these facts.
fn changes_verdict(known: &Snapshot, after: &Facts) -> bool {
    let was_too_late = known.hold() == Some(Hold::OrderClosed);
    after.decisive() != known.facts.decisive()
        || was_too_late && after.arrival() != known.facts.arrival()
}

fn learn(known: Option<&Snapshot>, mut report: Report, now: Timestamp) -> Snapshot {
    let oddities = oddities(known, &report);
    let backdated_to = backdated_to(known, &report);
    let Some(mut next) = known.cloned() else {
        return Snapshot { oddities, backdated_to, ..Snapshot::new(report, now) };
    };
    next.oddities = oddities;
    next.backdated_to = backdated_to;
    next.route = next.route.or(report.route.take());
    if next.key.kind == Kind::Other {
        // Reports of an unknown type cannot be compared, so the newest replaces the others.
        next.facts = Facts::new(report, now);
    } else {
        next.facts.learn(report, now);
    }
    // That close was about an earlier attempt.
    next.closed.take_if(|closed| closed.stays_open && next.facts.arrival().is_some());
    next
}

/// Only the first report that shows a payment as paid can date it.
pub(super) fn backdated_to(known: Option<&Snapshot>, report: &Report) -> Option<Timestamp> {
    match known {
        Some(known) if known.facts.status.is_paid() => known.backdated_to,
        _ => report.dated.filter(|_| report.status.is_paid()),
    }
}

/// The payment's oddities after this report.
pub(super) fn oddities(known: Option<&Snapshot>, report: &Report) -> Oddities {
    let mut oddities = known.map(|known| known.oddities.clone()).unwrap_or_default();
    let before = known.map(|known| known.facts.status.progress()).unwrap_or_default();
    if report.is_status_unknown {
        oddities.unknown_status.clone_from(&report.status.code);
    } else if report.status.progress() > before {
        oddities.unknown_status = None;
    }
    let stages = [before.0, report.status.stage];
    oddities.is_contradicted |= report.key.kind == Kind::Withdrawal
        && stages.contains(&Some(Stage::Failed))
        && stages.contains(&Some(Stage::Paid));
    oddities
}
