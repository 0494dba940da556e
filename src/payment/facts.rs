//! What all reports of a payment add up to, and who is believed where they disagree.
//!
//! Each fact is the greatest of what has been told, in an order that depends on the reports alone.
//! So neither the order in which they came nor their repetition can matter.

use std::cmp::Reverse;

use super::{
    Kind, Platform, Report, Source,
    report::{Attempt, Owner, Price, Status, is_test_coin},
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
}

impl Coins {
    fn new(attempt: Attempt, witness: Witness) -> Self {
        Self {
            coin: attempt.coin,
            standing: Standing { funded: attempt.funded, paid: witness.paid, live: !attempt.ended },
            due: Fact { value: attempt.due, witness },
            fee: Fact { value: attempt.fee, witness },
            address: Fact { value: attempt.address, witness },
            received: attempt.received,
            confirmations: attempt.confirmations,
        }
    }

    /// The test coin wins a tie, so that a little real money beside it cannot hide it.
    fn credence(&self) -> (Standing, bool, Option<&str>) {
        (self.standing, is_test_coin(self.coin.as_deref()), self.coin.as_deref())
    }

    fn join(&mut self, told: Self, topic: Topic) {
        self.standing = self.standing.max(told.standing);
        topic.weigh(&mut self.due, told.due);
        topic.weigh(&mut self.fee, told.fee);
        topic.weigh(&mut self.address, told.address);
        self.received = self.received.take().max(told.received);
        self.confirmations = self.confirmations.max(told.confirmations);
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
}

impl From<Report> for Facts {
    fn from(report: Report) -> Self {
        let witness =
            Witness { notified: report.source == Source::Notification, paid: report.paid };
        Self {
            status: report.status,
            owner: report.owner,
            notified: witness.notified,
            r#type: Fact { value: report.r#type, witness },
            reference: Fact { value: report.reference, witness },
            email: Fact { value: report.email, witness },
            price: Fact { value: report.price, witness },
            coins: report.attempt.map(|attempt| Coins::new(attempt, witness)).into_iter().collect(),
        }
    }
}

impl Facts {
    pub(super) fn learn(&mut self, report: Report) {
        let (topic, price) = match (report.platform, report.key.kind) {
            (Platform::Legacy, _) => (Topic::Legacy, Topic::Legacy),
            (Platform::V2, Kind::Payment) => (Topic::V2, Topic::InvoicePrice),
            (Platform::V2, _) => (Topic::V2, Topic::V2),
        };
        let told = Self::from(report);
        self.status = std::mem::take(&mut self.status).max(told.status);
        self.owner = self.owner.max(told.owner);
        self.notified |= told.notified;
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
        self.coins.sort_by(|a, b| b.credence().cmp(&a.credence()));
        self.coins.truncate(MAX_COINS);
    }

    /// The coin that pays, or else the one that was last expected to.
    pub(crate) fn paying(&self) -> Option<&Coins> {
        self.coins.first()
    }

    /// The coin that pays, where more than an unused address speaks for it.
    pub(super) fn proven_coin(&self) -> Option<&str> {
        self.paying().filter(|coins| coins.standing.funded || coins.standing.paid)?.coin.as_deref()
    }

    pub(super) fn in_test_coin(&self) -> bool {
        let coin = self.paying().and_then(|coins| coins.coin.as_deref());
        is_test_coin(coin.or(self.price.value.currency.as_deref()))
    }

    pub(crate) fn funds(&self) -> Option<&Amount> {
        self.paying()?.received.as_ref().filter(|sum| sum.is_positive())
    }

    pub(crate) fn confirmations(&self) -> u32 {
        self.paying().and_then(|coins| coins.confirmations).unwrap_or(0)
    }

    /// All that the checks look at.
    pub(super) fn decisive(&self) -> impl PartialEq {
        let Self { owner, r#type, reference, price, .. } = self;
        (
            owner,
            &r#type.value,
            &reference.value,
            &price.value,
            self.proven_coin(),
            self.in_test_coin(),
        )
    }
}
