//! The attempts to pay one payment, and which of them counts.

use jiff::Timestamp;

use super::{
    report::{Phase, ReportedAttempt, is_test_coin},
    trust::{Fact, Provenance, TrustRule, earlier},
};
use crate::values::Amount;

/// If a buyer makes more attempts than this on one invoice, the lowest in rank are dropped.
const MAX_ATTEMPTS: usize = 16;

/// What an attempt has received. If two reports disagree, the greater value counts.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Funds {
    /// Whether the report has ended the attempt. Its sum then overrides any other, since a
    /// transaction can be dropped.
    pub is_final: bool,
    /// Whether anything has come, even if its sum cannot be read.
    pub is_something: bool,
    pub sum: Option<Amount>,
}

/// What the reports of one attempt add up to.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub(crate) struct Attempt {
    pub id: Option<String>,
    pub address: Fact<Option<String>>,
    pub coin: Option<String>,
    pub phase: Phase,
    pub funds: Option<Funds>,
    pub due: Fact<Option<Amount>>,
    pub fee: Fact<Option<Amount>>,
    pub confirmations: Option<u32>,
    /// When a report that did not say "paid" yet first showed the whole sum.
    pub in_full_at: Option<Timestamp>,
    pub net: Fact<Option<Amount>>,
    pub confirmations_needed: Option<u32>,
}

impl Attempt {
    fn new(reported: ReportedAttempt, of_proceeds: Provenance, arrived_by: Timestamp) -> Self {
        // Before the payout, the fee and the net sum are estimates. Nothing else changes with it.
        let provenance = Provenance { paid_out: false, ..of_proceeds };
        let phase = reported.phase;
        let is_final = phase == Phase::Ended;
        let funds = |is_something| Funds { is_final, is_something, sum: reported.received };
        Self {
            id: reported.id,
            address: Fact { value: reported.address, provenance },
            coin: reported.coin,
            phase,
            funds: reported.has_funds.map(funds),
            due: Fact { value: reported.due, provenance },
            fee: Fact { value: reported.fee, provenance: of_proceeds },
            confirmations: reported.confirmations,
            in_full_at: (phase == Phase::InFull && !provenance.paid).then_some(arrived_by),
            // A 0 stands in for a sum that is not known yet.
            net: Fact { value: reported.net.filter(Amount::is_positive), provenance: of_proceeds },
            confirmations_needed: reported.confirmations_needed,
        }
    }

    pub(crate) fn has_funds(&self) -> bool {
        self.phase == Phase::Paid || self.funds.as_ref().is_some_and(|funds| funds.is_something)
    }

    pub(crate) fn received(&self) -> Option<&Amount> {
        self.funds.as_ref()?.sum.as_ref()
    }

    pub(crate) fn has_ended(&self) -> bool {
        self.phase == Phase::Ended
    }

    /// Whether it has funds that count toward the payment.
    pub(super) fn pays(&self) -> bool {
        self.has_funds() && !self.has_ended()
    }

    /// Whether it has funds that go back to the buyer.
    pub(super) fn is_refunded(&self) -> bool {
        self.has_funds() && self.has_ended()
    }

    /// The attempt with the highest rank is the one that pays, or is expected to.
    fn rank(&self, is_paid: bool) -> impl Ord {
        let coin = self.coin.as_deref();
        (
            // An attempt without a coin must not hide one whose coin is known.
            coin.is_some(),
            self.phase == Phase::Paid,
            self.pays(),
            // Once the payment is paid, a refunded attempt is a better guess at its coin than an
            // unused one.
            is_paid && self.has_funds(),
            !self.has_ended(),
            self.has_funds(),
            // A small real payment must not hide test coins from the check.
            is_test_coin(coin),
            self.phase,
            // The rest only makes the order the same whichever report came first.
            (coin, &self.id, &self.address.value),
        )
    }

    /// Whether two reports are about one attempt. Their ids decide if both have one, else their
    /// addresses, else their coins.
    fn is(&self, other: &Self) -> bool {
        let names = [(&self.id, &other.id), (&self.address.value, &other.address.value)];
        let given = names.into_iter().find(|(ours, theirs)| ours.is_some() && theirs.is_some());
        let (ours, theirs) = given.unwrap_or((&self.coin, &other.coin));
        ours == theirs
    }

    fn merge(&mut self, reported: Self, rule: TrustRule) {
        // A symbol sorts after the numeric id that stood in for it, and so replaces that.
        let names = [self.coin.take(), reported.coin].into_iter().flatten();
        self.coin = names.max_by_key(|coin| (is_test_coin(Some(coin)), coin.clone()));
        self.id = self.id.take().or(reported.id);
        self.phase = self.phase.max(reported.phase);
        self.funds = self.funds.take().max(reported.funds);
        rule.keep_more_trusted(&mut self.address, reported.address);
        rule.keep_more_trusted(&mut self.due, reported.due);
        rule.keep_more_trusted_fee(&mut self.fee, reported.fee);
        rule.keep_more_trusted(&mut self.net, reported.net);
        self.confirmations_needed = self.confirmations_needed.max(reported.confirmations_needed);
        self.confirmations = self.confirmations.max(reported.confirmations);
        self.in_full_at = earlier(self.in_full_at, reported.in_full_at);
    }
}

/// The attempts of one report, the highest in rank first.
pub(super) fn of_report(
    reported: Vec<ReportedAttempt>,
    provenance: Provenance,
    arrived_by: Timestamp,
) -> Vec<Attempt> {
    let attempts = reported.into_iter().map(|it| Attempt::new(it, provenance, arrived_by));
    let mut attempts: Vec<_> = attempts.collect();
    sort_attempts(&mut attempts, provenance.paid);
    // If one attempt was refunded, another that has no funds is not taken for the one that paid.
    let has_refund = attempts.iter().any(Attempt::is_refunded);
    let may_have_paid = |it: &&mut Attempt| !it.has_ended() && (it.has_funds() || !has_refund);
    if let Some(paying) = attempts.iter_mut().find(may_have_paid).filter(|_| provenance.paid) {
        paying.phase = Phase::Paid;
        // It may have been accepted by hand after it had ended.
        paying.funds.iter_mut().for_each(|funds| funds.is_final = funds.sum.is_some());
    }
    attempts
}

/// Adds the attempts of one report to the known ones. Each known attempt matches at most one.
pub(super) fn learn(known: &mut Vec<Attempt>, mut reported: Vec<Attempt>, rule: TrustRule) {
    let mut unmatched = std::mem::take(known);
    // Ended attempts are matched first. If several have the same coin or address, they are the
    // older ones.
    reported.sort_by_key(|attempt| !attempt.has_ended());
    for attempt in reported {
        let same = (0..unmatched.len()).filter(|&at| unmatched[at].is(&attempt));
        let closest = same.min_by_key(|&at| unmatched[at].has_ended() != attempt.has_ended());
        known.push(match closest.map(|at| unmatched.remove(at)) {
            Some(mut same) => {
                same.merge(attempt, rule);
                same
            }
            None => attempt,
        });
    }
    known.extend(unmatched);
}

pub(crate) fn sort_attempts(attempts: &mut Vec<Attempt>, is_paid: bool) {
    attempts.sort_by(|a, b| b.rank(is_paid).cmp(&a.rank(is_paid)));
    attempts.truncate(MAX_ATTEMPTS);
}
