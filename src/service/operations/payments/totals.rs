//! What each payment of a list counts for, and the totals of that. The export reads the same
//! entries, and so the two agree.

use std::{fmt, pin::pin};

use futures_util::{Stream, StreamExt, TryStreamExt, stream};
use jiff::Timestamp;
use serde::Serialize;
use utoipa::ToSchema;

use super::PaymentQuery;
use crate::service::{
    error::Result,
    operations::{
        Instance,
        paging::{Page, every_page},
    },
    rules::{Proceeds, Snapshot},
    store::{
        Date, Db, Period, Store, StoredPayment,
        payments::{Dated, Filter},
    },
};
use crate::{
    payment::{Kind, State},
    values::Amount,
};

/// How many payments are in memory at once. They come without their bodies.
const STEP: u32 = 500;

/// What a list of payments adds up to.
#[derive(Debug, Default, Serialize, ToSchema)]
pub(crate) struct Totals {
    /// How many payments match.
    pub count: u64,
    /// Whether every completed one is in the sums: `left_out` and `left_out_of_coins` are 0.
    pub whole: bool,
    /// The `amount`s of the completed ones, by kind and currency. With `by=completed`, a payment
    /// stays here when it is reversed.
    pub completed: Vec<Total>,
    /// The same for completed payments that were closed as refunded. With `by=completed`, it has
    /// those that were refunded or reversed in the period, whenever they had completed.
    pub refunds: Vec<Total>,
    /// Completed ones that are in no total, because their amount is unknown or beyond adding.
    pub left_out: u64,
    /// The coins that the completed ones have moved, by kind and coin.
    pub coins: Vec<CoinTotal>,
    /// Completed ones that are not in `coins`, because their coin or its sum is unknown.
    pub left_out_of_coins: u64,
    /// Completed ones that are in no total, because they are test money.
    pub test: u64,
}

#[derive(Debug, Serialize, ToSchema)]
pub(crate) struct Total {
    pub kind: Kind,
    pub currency: String,
    pub count: u64,
    pub amount: Amount,
}

#[derive(Debug, Serialize, ToSchema)]
pub(crate) struct CoinTotal {
    pub kind: Kind,
    pub coin: String,
    pub count: u64,
    /// What has arrived, without any excess, or the `amount`s of withdrawals.
    pub gross: Amount,
    pub fee: Amount,
    /// What the account has gained, or for withdrawals lost.
    pub net: Amount,
    /// How many have no known fee. They count with none.
    pub without_fee: u64,
}

impl Totals {
    /// A period in which nothing has completed can still have refunds.
    pub(crate) fn is_empty(&self) -> bool {
        self.count == 0 && self.refunds.is_empty()
    }

    fn add(&mut self, entry: &Entry) {
        let payment = &entry.stored.snapshot;
        self.count += u64::from(entry.is_listed);
        self.test += u64::from(entry.is_test);
        if entry.is_completed {
            self.left_out += u64::from(add_price(&mut self.completed, payment).is_none());
            self.left_out_of_coins += u64::from(add_coins(&mut self.coins, payment).is_none());
        }
        if entry.is_refund {
            // One whose amount is unknown was counted as left out when it completed.
            add_price(&mut self.refunds, payment);
        }
    }
}

/// `None` if the payment's amount is unknown, or the sum overflows.
fn add_price(totals: &mut Vec<Total>, payment: &Snapshot) -> Option<()> {
    let (kind, currency) = (payment.key.kind, payment.currency()?.to_uppercase());
    let amount = payment.amount()?;
    match totals.binary_search_by_key(&(kind, &currency), |it| (it.kind, &it.currency)) {
        Ok(at) => {
            let total = &mut totals[at];
            total.amount = total.amount.checked_add(amount)?;
            total.count += 1;
        }
        Err(at) => totals.insert(at, Total { kind, currency, count: 1, amount: amount.clone() }),
    }
    Some(())
}

/// `None` if the payment's coin or its sum in that coin is unknown, or a sum overflows.
fn add_coins(totals: &mut Vec<CoinTotal>, payment: &Snapshot) -> Option<()> {
    let Proceeds { gross, fee, net } = payment.proceeds()?;
    let own = CoinTotal {
        kind: payment.key.kind,
        coin: payment.coin()?.to_uppercase(),
        count: 1,
        without_fee: fee.is_none().into(),
        gross,
        fee: fee.unwrap_or_else(|| 0.into()),
        net,
    };
    match totals.binary_search_by_key(&(own.kind, &own.coin), |it| (it.kind, &it.coin)) {
        Ok(at) => totals[at] = own.plus(&totals[at])?,
        Err(at) => totals.insert(at, own),
    }
    Some(())
}

impl CoinTotal {
    fn plus(self, other: &Self) -> Option<Self> {
        Some(Self {
            count: self.count + other.count,
            gross: self.gross.checked_add(&other.gross)?,
            fee: self.fee.checked_add(&other.fee)?,
            net: self.net.checked_add(&other.net)?,
            without_fee: self.without_fee + other.without_fee,
            ..self
        })
    }
}

impl fmt::Display for Totals {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.count {
            1 => f.write_str("1 payment matches.")?,
            count => write!(f, "{count} payments match.")?,
        }
        for (title, totals) in [("Completed", &self.completed), ("Refunded", &self.refunds)] {
            for same_kind in totals.chunk_by(|a, b| a.kind == b.kind) {
                let sum = |Total { amount, currency, count, .. }: &Total| {
                    format!("{} {currency} ({count})", amount.display_in(currency))
                };
                let sums: Vec<_> = same_kind.iter().map(sum).collect();
                write!(f, " {title} {}s: {}.", same_kind[0].kind, sums.join(", "))?;
            }
        }
        if self.left_out > 0 {
            write!(f, " Completed with no known amount: {}.", self.left_out)?;
        }
        if self.left_out_of_coins > self.left_out {
            write!(f, " Completed with no known coins: {}.", self.left_out_of_coins)?;
        }
        if self.test > 0 {
            write!(f, " Completed with test money, and not added: {}.", self.test)?;
        }
        Ok(())
    }
}

impl Instance {
    pub(crate) async fn totals(&self, query: &PaymentQuery) -> Result<Totals> {
        let mut totals = Totals::default();
        let mut pages = pin!(self.books(query).await?);
        while let Some(page) = pages.try_next().await? {
            page.iter().for_each(|entry| totals.add(entry));
        }
        Ok(Totals { whole: totals.left_out + totals.left_out_of_coins == 0, ..totals })
    }

    /// All that match, a page at a time. For a period of completion, the payments follow that have
    /// completed earlier and were refunded in it.
    pub(crate) async fn books(
        &self,
        query: &PaymentQuery,
    ) -> Result<impl Stream<Item = Result<Vec<Entry>>> + use<>> {
        let listed = self.payment_filter(query).await?;
        let refunded =
            listed.period.refunds_of_earlier().map(|period| Filter { period, ..listed.clone() });
        let (store, in_sandbox) = (self.store.clone(), self.settings.policy.sandbox);
        let filters = stream::iter([listed].into_iter().chain(refunded));
        Ok(filters.flat_map(move |filter| read(store.clone(), filter, in_sandbox)))
    }
}

pub(crate) struct Entry {
    pub stored: StoredPayment,
    pub updated_at: Timestamp,
    pub refunded_at: Option<Timestamp>,
    /// False if it is here only because its refund falls into the period.
    pub is_listed: bool,
    /// Whether it would count as completed, but is test money.
    pub is_test: bool,
    /// Whether it counts as completed.
    pub is_completed: bool,
    /// Whether it counts as a refund.
    pub is_refund: bool,
}

impl Entry {
    fn new(payment: Dated, period: &Period, in_sandbox: bool) -> Result<Self> {
        let Dated { updated_at, refunded_at, .. } = payment;
        let stored = payment.decode()?;
        let snapshot = &stored.snapshot;
        // A sandbox adds up its own samples.
        let is_real = (in_sandbox || !snapshot.is_sample) && !snapshot.facts.in_test_coin();
        let (has_completed, is_refund) = match period.date {
            // These totals are of payments as they stand now.
            Date::FirstSeen if snapshot.is(State::Reversed) => (false, false),
            Date::FirstSeen => (stored.completed_at.is_some(), refunded_at.is_some()),
            Date::Completed | Date::Refunded => {
                let is_in_period = |time: Option<_>| time.is_some_and(|time| period.contains(time));
                (is_in_period(stored.completed_at), is_in_period(refunded_at))
            }
        };
        Ok(Self {
            is_listed: period.date != Date::Refunded,
            is_test: has_completed && !is_real,
            is_completed: has_completed && is_real,
            is_refund: is_refund && is_real,
            stored,
            updated_at,
            refunded_at,
        })
    }
}

fn read(store: Store, filter: Filter, in_sandbox: bool) -> impl Stream<Item = Result<Vec<Entry>>> {
    let period = filter.period;
    let pages = every_page(async move |cursor| {
        let filter = filter.clone();
        let list = move |db: &mut Db<'_>, after, size| filter.dated(db, after, size);
        Page::read(&store, &cursor, Some(STEP), list, |payment| payment.id().0).await
    });
    let entry = move |payment| Entry::new(payment, &period, in_sandbox);
    pages.map(move |page| page?.into_iter().map(entry).collect())
}
