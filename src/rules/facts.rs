//! What all reports of a payment add up to, and which report is trusted where they disagree.
//!
//! Each fact is the maximum of its reported values, under an ordering that depends only on the
//! reports themselves. So it does not matter when they arrive, or how often.

use std::cmp::Reverse;

use jiff::Timestamp;

use super::{
    Report,
    report::{CoinAttempt, Owner, ReportedStatus, ReportedSum, RestoreDoubt, is_test_coin},
};
use crate::{
    payment::{Kind, Platform, Source},
    values::Amount,
};

/// If a buyer tries more coins than this on one invoice, the least trusted ones are dropped.
const MAX_COINS: usize = 8;

/// The report that a fact comes from.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub(crate) struct Provenance {
    /// It is an IPN or a webhook, and not the API.
    pub notified: bool,
    /// It says that the money is in.
    pub paid: bool,
}

#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub(crate) struct Fact<T> {
    pub value: T,
    pub provenance: Provenance,
}

/// The rows of the table in [`TrustRule::trust`].
#[derive(Debug, Clone, Copy)]
enum TrustRule {
    /// Anything about a legacy payment. The API's price can leave out shipping and tax.
    Legacy,
    /// An invoice can be edited until it is paid, so an earlier price never replaces a missing one.
    InvoicePrice,
    /// Anything else on the new platform.
    V2,
}

impl TrustRule {
    /// How far a reported value is trusted. The arrays of two reports are compared from the left.
    fn trust(self, is_known: bool, Provenance { notified, paid }: Provenance) -> [bool; 3] {
        match self {
            Self::Legacy => [is_known, notified, paid],
            Self::InvoicePrice => [paid, is_known, notified],
            Self::V2 => [is_known, paid, notified],
        }
    }

    /// Of two equally trusted values the lower is kept, so that a second report cannot raise a
    /// price.
    fn keep_more_trusted<T: MaybeKnown>(self, known: &mut Fact<T>, reported: Fact<T>) {
        let trust = |fact: &Fact<T>| self.trust(fact.value.is_known(), fact.provenance);
        if (trust(&reported), Reverse(&reported.value)) > (trust(known), Reverse(&known.value)) {
            *known = reported;
        }
    }
}

/// A value that a report may have left open.
trait MaybeKnown: Ord {
    fn is_known(&self) -> bool;
}

impl<T: Ord> MaybeKnown for Option<T> {
    fn is_known(&self) -> bool {
        self.is_some()
    }
}

impl MaybeKnown for ReportedSum {
    fn is_known(&self) -> bool {
        self.amount.is_some() && self.currency.is_some()
    }
}

/// The evidence that a coin is the one that pays. The fields are compared in this order.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct CoinEvidence {
    pub funded: bool,
    /// A report that says "paid" names this coin.
    pub paid: bool,
    pub live: bool,
}

/// What is known of the attempts in one coin.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub(crate) struct CoinFacts {
    pub coin: Option<String>,
    pub evidence: CoinEvidence,
    pub due: Fact<Option<Amount>>,
    pub fee: Fact<Option<Amount>>,
    pub address: Fact<Option<String>>,
    pub received: Option<Amount>,
    pub confirmations: Option<u32>,
    /// Whether CoinPayments refunds an attempt in this coin.
    pub refunded: bool,
    /// When a report that did not say "paid" yet first showed the whole sum.
    pub in_full_at: Option<Timestamp>,
}

impl CoinFacts {
    fn new(attempt: CoinAttempt, provenance: Provenance, arrived_by: Timestamp) -> Self {
        let live = !attempt.ended;
        Self {
            evidence: CoinEvidence { funded: attempt.funded, paid: provenance.paid && live, live },
            refunded: attempt.is_refunded(),
            in_full_at: (attempt.in_full && !provenance.paid).then_some(arrived_by),
            coin: attempt.coin,
            due: Fact { value: attempt.due, provenance },
            fee: Fact { value: attempt.fee, provenance },
            address: Fact { value: attempt.address, provenance },
            received: attempt.received,
            confirmations: attempt.confirmations,
        }
    }

    /// Whether funds in this coin count toward the payment.
    fn has_kept_funds(&self) -> bool {
        self.evidence.funded && (self.evidence.paid || !self.refunded)
    }

    /// A coin with a name comes first, so that a report without one hides nothing. If the evidence
    /// is equal the test coin comes first, so that a small real payment cannot hide it.
    fn trust(&self) -> impl Ord {
        let name = self.coin.as_deref();
        (name.is_some(), self.has_kept_funds(), self.evidence, is_test_coin(name), name)
    }

    fn merge(&mut self, reported: Self, rule: TrustRule) {
        self.evidence = self.evidence.max(reported.evidence);
        rule.keep_more_trusted(&mut self.due, reported.due);
        rule.keep_more_trusted(&mut self.fee, reported.fee);
        rule.keep_more_trusted(&mut self.address, reported.address);
        self.received = self.received.take().max(reported.received);
        self.confirmations = self.confirmations.max(reported.confirmations);
        self.refunded |= reported.refunded;
        self.in_full_at = earlier(self.in_full_at, reported.in_full_at);
    }
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct Facts {
    pub status: ReportedStatus,
    pub owner: Owner,
    /// Whether a notification has reported the payment, and not only the API.
    pub notified: bool,
    pub r#type: Fact<Option<String>>,
    pub reference: Fact<Option<String>>,
    pub email: Fact<Option<String>>,
    pub price: Fact<ReportedSum>,
    /// The most trusted first.
    pub coins: Vec<CoinFacts>,
    /// The earliest time by which a report shows it as paid.
    pub paid_at: Option<Timestamp>,
    pub restore: RestoreDoubt,
}

impl Facts {
    /// The facts of one report that arrives at `now`.
    pub(super) fn new(report: Report, now: Timestamp) -> Self {
        let provenance =
            Provenance { notified: report.source == Source::Notification, paid: report.paid };
        let arrived_by = report.arrived_by.unwrap_or(now).min(now);
        let mut coins: Vec<CoinFacts> = Vec::new();
        for attempt in report.attempts {
            match coins.iter_mut().find(|known| known.coin == attempt.coin) {
                Some(known) => known.refunded |= attempt.is_refunded(),
                None => coins.push(CoinFacts::new(attempt, provenance, arrived_by)),
            }
        }
        let mut facts = Self {
            status: report.status,
            owner: report.owner,
            notified: provenance.notified,
            r#type: Fact { value: report.r#type, provenance },
            reference: Fact { value: report.reference, provenance },
            email: Fact { value: report.email, provenance },
            price: Fact { value: report.price, provenance },
            coins,
            paid_at: report.paid.then_some(arrived_by),
            restore: report.restore,
        };
        facts.rank_coins();
        facts
    }

    pub(super) fn learn(&mut self, report: Report, now: Timestamp) {
        let (rule, price) = match (report.platform, report.key.kind) {
            (Platform::Legacy, _) => (TrustRule::Legacy, TrustRule::Legacy),
            (Platform::V2, Kind::Payment) => (TrustRule::V2, TrustRule::InvoicePrice),
            (Platform::V2, _) => (TrustRule::V2, TrustRule::V2),
        };
        let reported = Self::new(report, now);
        self.status = std::mem::take(&mut self.status).max(reported.status);
        self.owner = self.owner.max(reported.owner);
        self.notified |= reported.notified;
        self.paid_at = earlier(self.paid_at, reported.paid_at);
        self.restore = self.restore.max(reported.restore);
        rule.keep_more_trusted(&mut self.r#type, reported.r#type);
        rule.keep_more_trusted(&mut self.reference, reported.reference);
        rule.keep_more_trusted(&mut self.email, reported.email);
        price.keep_more_trusted(&mut self.price, reported.price);
        for reported in reported.coins {
            match self.coins.iter_mut().find(|known| known.coin == reported.coin) {
                Some(known) => known.merge(reported, rule),
                None => self.coins.push(reported),
            }
        }
        self.rank_coins();
    }

    fn rank_coins(&mut self) {
        self.coins.sort_by(|a, b| b.trust().cmp(&a.trust()));
        self.coins.truncate(MAX_COINS);
    }

    /// The coin that pays, or else the one that was last expected to.
    pub(crate) fn coin(&self) -> Option<&str> {
        self.coins.first()?.coin.as_deref()
    }

    /// What is known of that coin, and then what was reported without a coin's name.
    pub(super) fn paying(&self) -> impl Iterator<Item = &CoinFacts> {
        let unnamed = self.coins.iter().skip(1).filter(|coins| coins.coin.is_none());
        self.coins.first().into_iter().chain(unnamed)
    }

    /// Whether that coin has funds that count, or a paid report. An unused address proves nothing.
    pub(super) fn is_coin_proven(&self) -> bool {
        self.coins.first().is_some_and(|coins| coins.has_kept_funds() || coins.evidence.paid)
    }

    pub(super) fn in_test_coin(&self) -> bool {
        is_test_coin(self.coin().or(self.price.value.currency.as_deref()))
    }

    pub(super) fn received(&self) -> Option<&Amount> {
        self.paying().filter_map(|coins| coins.received.as_ref()).max()
    }

    pub(crate) fn funds(&self) -> Option<&Amount> {
        self.received().filter(|sum| sum.is_positive())
    }

    /// In how many coins an attempt has ended with funds, which CoinPayments refunds.
    pub(super) fn refunded_coins(&self) -> usize {
        self.coins.iter().filter(|coins| coins.refunded).count()
    }

    pub(crate) fn confirmations(&self) -> Option<u32> {
        self.paying().filter_map(|coins| coins.confirmations).max()
    }

    pub(crate) fn has_price(&self) -> bool {
        self.price.value.is_known()
    }

    /// The earliest time by which the whole sum is known to have arrived. Confirmations and the
    /// payout may have come later.
    pub(crate) fn arrival(&self) -> Option<Timestamp> {
        let kept = self.coins.iter().filter(|coins| !coins.refunded);
        kept.filter_map(|coins| coins.in_full_at).chain(self.paid_at).min()
    }

    /// All that the checks look at, except for the time of arrival.
    pub(super) fn decisive(&self) -> impl PartialEq {
        let Self { owner, r#type, reference, price, .. } = self;
        let coin = (self.coin(), self.is_coin_proven());
        (
            owner,
            &r#type.value,
            &reference.value,
            &price.value,
            coin,
            self.restore == RestoreDoubt::Raised,
        )
    }
}

fn earlier(one: Option<Timestamp>, other: Option<Timestamp>) -> Option<Timestamp> {
    one.into_iter().chain(other).min()
}
