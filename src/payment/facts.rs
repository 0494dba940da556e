//! What all reports of a payment add up to, and who is believed where they disagree.
//!
//! Each fact is the greatest of what has been told, in an order that depends on the reports alone.
//! So neither the order in which they came nor their repetition can matter.

use std::cmp::Reverse;

use jiff::Timestamp;

use super::{
    Kind, Platform, Report, Source,
    report::{Attempt, Owner, Price, RestoreDoubt, Status, is_test_coin},
};
use crate::values::Amount;

/// A buyer who has tried more coins than this on one invoice leaves out the least believed.
const MAX_COINS: usize = 8;

/// Who told a fact.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub(crate) struct Witness {
    /// It is an IPN or a webhook, and not the API.
    pub notified: bool,
    /// It says that the money is in.
    pub paid: bool,
}

#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub(crate) struct Fact<T> {
    pub value: T,
    pub witness: Witness,
}

/// The rows of the table in [`Topic::credence`].
#[derive(Debug, Clone, Copy)]
enum Topic {
    /// Anything about a legacy payment. The API's price can leave out shipping and tax.
    Legacy,
    /// An invoice can be edited until it is paid, so an earlier price is no stand-in.
    InvoicePrice,
    /// Anything else on the new platform.
    V2,
}

impl Topic {
    /// Who is believed: the first of these three in which two witnesses differ decides.
    fn credence(self, tells: bool, Witness { notified, paid }: Witness) -> [bool; 3] {
        match self {
            Self::Legacy => [tells, notified, paid],
            Self::InvoicePrice => [paid, tells, notified],
            Self::V2 => [tells, paid, notified],
        }
    }

    /// Between equal witnesses the lesser value stays, so that no price is talked up.
    fn weigh<T: Told>(self, known: &mut Fact<T>, told: Fact<T>) {
        let credence = |fact: &Fact<T>| self.credence(fact.value.tells(), fact.witness);
        if (credence(&told), Reverse(&told.value)) > (credence(known), Reverse(&known.value)) {
            *known = told;
        }
    }
}

/// A value that a report may have left open.
trait Told: Ord {
    fn tells(&self) -> bool;
}

impl<T: Ord> Told for Option<T> {
    fn tells(&self) -> bool {
        self.is_some()
    }
}

impl Told for Price {
    fn tells(&self) -> bool {
        self.amount.is_some() && self.currency.is_some()
    }
}

/// How surely a coin is the one that pays. The first field in which two differ decides.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Standing {
    pub funded: bool,
    /// A report that says "paid" has picked it.
    pub paid: bool,
    pub live: bool,
}

/// What is known of the attempts in one coin.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub(crate) struct Coins {
    pub coin: Option<String>,
    pub standing: Standing,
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

impl Coins {
    fn new(attempt: Attempt, witness: Witness, arrived_by: Timestamp) -> Self {
        let live = !attempt.ended;
        Self {
            standing: Standing { funded: attempt.funded, paid: witness.paid && live, live },
            refunded: attempt.is_refunded(),
            in_full_at: (attempt.in_full && !witness.paid).then_some(arrived_by),
            coin: attempt.coin,
            due: Fact { value: attempt.due, witness },
            fee: Fact { value: attempt.fee, witness },
            address: Fact { value: attempt.address, witness },
            received: attempt.received,
            confirmations: attempt.confirmations,
        }
    }

    /// Whether funds in this coin count toward the payment.
    fn has_kept_funds(&self) -> bool {
        self.standing.funded && (self.standing.paid || !self.refunded)
    }

    /// A coin with a name comes first, so that a report without one hides nothing. The test coin
    /// wins a tie, so that a little real money beside it cannot hide it.
    fn credence(&self) -> impl Ord {
        let name = self.coin.as_deref();
        (name.is_some(), self.has_kept_funds(), self.standing, is_test_coin(name), name)
    }

    fn join(&mut self, told: Self, topic: Topic) {
        self.standing = self.standing.max(told.standing);
        topic.weigh(&mut self.due, told.due);
        topic.weigh(&mut self.fee, told.fee);
        topic.weigh(&mut self.address, told.address);
        self.received = self.received.take().max(told.received);
        self.confirmations = self.confirmations.max(told.confirmations);
        self.refunded |= told.refunded;
        self.in_full_at = earlier(self.in_full_at, told.in_full_at);
    }
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct Facts {
    pub status: Status,
    pub owner: Owner,
    /// Whether a notification has told of the payment, and not only the API.
    pub notified: bool,
    pub r#type: Fact<Option<String>>,
    pub reference: Fact<Option<String>>,
    pub email: Fact<Option<String>>,
    pub price: Fact<Price>,
    /// The most believed first.
    pub coins: Vec<Coins>,
    /// The earliest time by which a report shows it as paid.
    pub paid_at: Option<Timestamp>,
    pub restore: RestoreDoubt,
}

impl Facts {
    /// What one report tells that is taken in `now`.
    pub(super) fn new(report: Report, now: Timestamp) -> Self {
        let witness =
            Witness { notified: report.source == Source::Notification, paid: report.paid };
        let arrived_by = report.arrived_by.unwrap_or(now).min(now);
        let mut coins: Vec<Coins> = Vec::new();
        for attempt in report.attempts {
            match coins.iter_mut().find(|known| known.coin == attempt.coin) {
                Some(known) => known.refunded |= attempt.is_refunded(),
                None => coins.push(Coins::new(attempt, witness, arrived_by)),
            }
        }
        let mut facts = Self {
            status: report.status,
            owner: report.owner,
            notified: witness.notified,
            r#type: Fact { value: report.r#type, witness },
            reference: Fact { value: report.reference, witness },
            email: Fact { value: report.email, witness },
            price: Fact { value: report.price, witness },
            coins,
            paid_at: report.paid.then_some(arrived_by),
            restore: report.restore,
        };
        facts.rank_coins();
        facts
    }

    pub(super) fn learn(&mut self, report: Report, now: Timestamp) {
        let (topic, price) = match (report.platform, report.key.kind) {
            (Platform::Legacy, _) => (Topic::Legacy, Topic::Legacy),
            (Platform::V2, Kind::Payment) => (Topic::V2, Topic::InvoicePrice),
            (Platform::V2, _) => (Topic::V2, Topic::V2),
        };
        let told = Self::new(report, now);
        self.status = std::mem::take(&mut self.status).max(told.status);
        self.owner = self.owner.max(told.owner);
        self.notified |= told.notified;
        self.paid_at = earlier(self.paid_at, told.paid_at);
        self.restore = self.restore.max(told.restore);
        topic.weigh(&mut self.r#type, told.r#type);
        topic.weigh(&mut self.reference, told.reference);
        topic.weigh(&mut self.email, told.email);
        price.weigh(&mut self.price, told.price);
        for told in told.coins {
            match self.coins.iter_mut().find(|known| known.coin == told.coin) {
                Some(known) => known.join(told, topic),
                None => self.coins.push(told),
            }
        }
        self.rank_coins();
    }

    fn rank_coins(&mut self) {
        self.coins.sort_by(|a, b| b.credence().cmp(&a.credence()));
        self.coins.truncate(MAX_COINS);
    }

    /// The coin that pays, or else the one that was last expected to.
    pub(crate) fn coin(&self) -> Option<&str> {
        self.coins.first()?.coin.as_deref()
    }

    /// What is known of that coin, and then what was told without a coin's name.
    pub(super) fn paying(&self) -> impl Iterator<Item = &Coins> {
        let unnamed = self.coins.iter().skip(1).filter(|coins| coins.coin.is_none());
        self.coins.first().into_iter().chain(unnamed)
    }

    /// Whether more speaks for that coin than an unused address or a refunded attempt.
    pub(super) fn is_coin_proven(&self) -> bool {
        self.coins.first().is_some_and(|coins| coins.has_kept_funds() || coins.standing.paid)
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
        self.price.value.tells()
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
