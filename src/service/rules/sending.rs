//! Whether a withdrawal may be sent, and where one stands.
//!
//! One is stored as a pending payment whose owner is in doubt, which is the state `unknown`, before
//! the one call that sends it. Only a report ends that doubt, so nothing is sent twice, and nothing
//! fails on a guess.

use super::{Doubt, Snapshot, Stage, Standing, Terms, WithdrawalState};
use crate::{payment::Platform, values::Amount};

impl Snapshot {
    /// Whether it is a withdrawal that causes no event until a reply or a lookup has told more.
    pub(crate) fn is_doubted_withdrawal(&self) -> bool {
        matches!(self.doubt(), Some(Doubt::NotSent | Doubt::OurWithdrawal))
    }

    /// Whether it is a withdrawal of ours for which CoinPayments has shown no id.
    pub(crate) fn has_stand_in_id(&self) -> bool {
        self.own.as_ref().is_some_and(|own| own.stand_in_id() == self.key.id)
    }

    /// Whether a withdrawal under an id that we have never seen could be this one.
    pub(crate) fn is_sought(&self) -> bool {
        self.has_stand_in_id() && self.own.as_ref().is_some_and(|own| !own.was_never_taken)
    }

    pub(crate) fn withdrawal_state(&self) -> WithdrawalState {
        match self.standing {
            Standing::Completed => WithdrawalState::Completed,
            Standing::Failed => WithdrawalState::Failed,
            _ if self.is_doubted_withdrawal() => WithdrawalState::Unknown,
            _ => WithdrawalState::Pending,
        }
    }

    /// Merges in `twin`, the payment that was stored under CoinPayments' id for this withdrawal.
    pub(crate) fn absorb(&mut self, twin: &Self) {
        let stages = [&self.facts, &twin.facts].map(|facts| facts.status.stage);
        self.oddities.is_contradicted |= twin.oddities.is_contradicted || are_contradictory(stages);
        self.route = self.route.take().or(twin.route.clone());
        self.facts.merge(twin.facts.clone(), self.platform, self.key.kind);
    }
}

pub(super) fn are_contradictory(stages: [Option<Stage>; 2]) -> bool {
    stages.contains(&Some(Stage::Failed)) && stages.contains(&Some(Stage::Paid))
}

/// All that is needed to decide on a request for a withdrawal.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Circumstances<'a> {
    /// The withdrawal that has its reference already.
    pub known: Option<&'a Snapshot>,
    /// Whether a restore may have erased withdrawals that have not been learnt again.
    pub may_have_forgotten: bool,
    pub limit: Option<&'a Amount>,
    /// The sums of the last 24 hours in its coin, without those that have failed.
    pub spent: &'a [Amount],
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) enum Admission {
    Send,
    Repeat,
    OtherTerms,
    /// A restore may have erased this withdrawal. It is not refused, since the site would then
    /// refund coins that may have gone out.
    NotNow,
    NoLimit,
    PastLimit {
        left: Amount,
    },
}

impl Circumstances<'_> {
    pub(crate) fn admit(&self, asked: &Terms, platform: Option<Platform>) -> Admission {
        if let Some(known) = self.known {
            let is_same = known.own.as_ref().is_some_and(|own| own.terms.agree_with(asked))
                && platform.is_none_or(|platform| platform == known.platform);
            return if is_same { Admission::Repeat } else { Admission::OtherTerms };
        }
        if self.may_have_forgotten {
            return Admission::NotNow;
        }
        let Some(limit) = self.limit else { return Admission::NoLimit };
        let left = self.spent.iter().try_fold(limit.clone(), |left, sum| left.checked_sub(sum));
        let left = left.filter(Amount::is_positive).unwrap_or(0.into());
        match &asked.amount {
            Some(amount) if *amount <= left => Admission::Send,
            _ => Admission::PastLimit { left },
        }
    }
}

#[cfg(test)]
mod tests {
    use jiff::Timestamp;

    use super::*;
    use crate::payment::{Kind, Source};
    use crate::service::rules::{Key, OwnWithdrawal, Report, ReportedStatus, StoreName};

    fn terms(amount: &str) -> Terms {
        Terms {
            amount: amount.parse().ok(),
            coin: Some("ETH".into()),
            address: Some("0xAb".into()),
            dest_tag: None,
        }
    }

    fn stored(terms: Terms) -> Snapshot {
        let now = Timestamp::UNIX_EPOCH;
        let own = OwnWithdrawal::new(&StoreName::of_store_made_at(now), "w1", terms, now);
        let key = Key { account: "m".into(), kind: Kind::Withdrawal, id: own.stand_in_id() };
        let report =
            Report::new(Platform::Legacy, key, Source::Reconciliation, ReportedStatus::default());
        Snapshot::new(Report { own: Some(own.into()), ..report }, now)
    }

    #[test]
    fn a_known_reference_is_answered_first_by_the_terms_that_are_known() {
        let answer = |known: Terms, asked: Terms, platform| {
            let known = Some(&stored(known));
            Circumstances { known, may_have_forgotten: true, limit: None, spent: &[] }
                .admit(&asked, platform)
        };
        let with = |change: fn(&mut Terms)| {
            let mut changed = terms("1");
            change(&mut changed);
            changed
        };
        assert_eq!(answer(terms("1"), terms("1.00"), Some(Platform::Legacy)), Admission::Repeat);
        assert_eq!(
            answer(terms("1"), with(|it| it.address = Some("0xaB".into())), None),
            Admission::Repeat
        );
        assert_eq!(
            answer(Terms::default(), with(|it| it.dest_tag = Some("7".into())), None),
            Admission::Repeat
        );
        assert_eq!(answer(terms("1"), terms("1"), Some(Platform::V2)), Admission::OtherTerms);
        for other in [
            terms("2"),
            with(|it| it.coin = Some("BTC".into())),
            with(|it| it.address = Some("0xAc".into())),
            with(|it| it.dest_tag = Some("7".into())),
        ] {
            assert_eq!(answer(terms("1"), other, None), Admission::OtherTerms);
        }
    }

    #[test]
    fn a_new_reference_needs_a_whole_history_and_room_under_its_limit() {
        let answer = |may_have_forgotten, limit: Option<u64>, asked| {
            let (limit, spent) = (limit.map(Amount::from), [2.into(), 4.into()]);
            Circumstances { known: None, may_have_forgotten, limit: limit.as_ref(), spent: &spent }
                .admit(&terms(asked), None)
        };
        assert_eq!(answer(true, None, "1"), Admission::NotNow);
        assert_eq!(answer(false, None, "1"), Admission::NoLimit);
        assert_eq!(answer(false, Some(10), "4"), Admission::Send);
        assert_eq!(answer(false, Some(10), "4.00000001"), Admission::PastLimit { left: 4.into() });
        assert_eq!(answer(false, Some(5), "1"), Admission::PastLimit { left: 0.into() });
    }
}
