//! Counting and adding up a filtered list of payments.

use std::fmt;

use serde::Serialize;
use utoipa::ToSchema;

use super::{PaymentQuery, Payments};
use crate::service::{
    error::Result,
    store::{payments, search},
};
use crate::{
    payment::{Kind, Payment, State},
    values::Amount,
};

/// There is a limit because exact sums need each payment to be read.
const MAX_COUNTED: u64 = 50_000;
const STEP: u32 = 2000;

/// What a list of payments adds up to.
#[derive(Debug, Default, Serialize, ToSchema)]
pub(crate) struct Totals {
    /// How many payments match.
    pub count: u64,
    /// False if more may match than were counted and added: beyond the newest 50,000, or beyond
    /// 1,000 that begin with the text of `q`.
    pub whole: bool,
    /// The `amount`s of the completed ones, by kind and currency.
    pub completed: Vec<Total>,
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
    /// What has arrived, or what a withdrawal's recipient has got.
    pub gross: Amount,
    pub fee: Amount,
    /// What the account has gained, or for withdrawals lost.
    pub net: Amount,
    /// How many have no known fee. They count with none.
    pub without_fee: u64,
}

impl Totals {
    /// `None` if its amount is unknown, or the sum overflows.
    fn add_price(&mut self, payment: &Payment) -> Option<()> {
        let (kind, currency) = (payment.kind, payment.currency.as_ref()?.to_uppercase());
        let amount = payment.amount.clone()?;
        match self.completed.binary_search_by_key(&(kind, &currency), |it| (it.kind, &it.currency))
        {
            Ok(at) => {
                let total = &mut self.completed[at];
                total.amount = total.amount.checked_add(&amount)?;
                total.count += 1;
            }
            Err(at) => self.completed.insert(at, Total { kind, currency, count: 1, amount }),
        }
        Some(())
    }

    /// `None` if its coin or its sum in that coin is unknown, or a sum overflows.
    fn add_coins(&mut self, payment: &Payment) -> Option<()> {
        let own = CoinTotal::of(payment)?;
        match self.coins.binary_search_by_key(&(own.kind, &own.coin), |it| (it.kind, &it.coin)) {
            Ok(at) => self.coins[at] = own.plus(&self.coins[at])?,
            Err(at) => self.coins.insert(at, own),
        }
        Some(())
    }
}

impl CoinTotal {
    fn of(payment: &Payment) -> Option<Self> {
        let (coin, gross) = match payment.kind {
            // Not every report of a paid purchase says how much has come.
            Kind::Payment => (
                &payment.coin,
                payment
                    .coin_received
                    .clone()
                    .filter(Amount::is_positive)
                    .or(payment.coin_due.clone())?,
            ),
            _ => (&payment.currency, payment.amount.clone()?),
        };
        let fee = payment.fee.clone().unwrap_or(0.into());
        let net = if payment.kind == Kind::Withdrawal {
            gross.checked_add(&fee)
        } else {
            gross.checked_sub(&fee)
        }?;
        Some(Self {
            kind: payment.kind,
            coin: coin.as_ref()?.to_uppercase(),
            count: 1,
            gross,
            fee,
            net,
            without_fee: payment.fee.is_none().into(),
        })
    }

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
        match (self.whole, self.count) {
            (true, 1) => f.write_str("1 payment matches.")?,
            (true, count) => write!(f, "{count} payments match.")?,
            (false, count) => write!(
                f,
                "At least {count} match; narrow the search or the dates for whole totals. Of these {count}:"
            )?,
        }
        for same_kind in self.completed.chunk_by(|a, b| a.kind == b.kind) {
            let sum = |Total { amount, currency, count, .. }: &Total| {
                format!("{} {currency} ({count})", amount.display_in(currency))
            };
            let sums: Vec<_> = same_kind.iter().map(sum).collect();
            write!(f, " Completed {}s: {}.", same_kind[0].kind, sums.join(", "))?;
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

impl Payments {
    pub(crate) async fn totals(&self, query: &PaymentQuery) -> Result<Totals> {
        let mut filter = self.filter(query).await?;
        let mut totals = Totals::default();

        loop {
            let page = filter.clone();
            let page = self.core.store.read(move |db| payments::matching(db, &page, STEP)).await?;
            totals.whole = page.is_empty();
            if totals.whole || totals.count == MAX_COUNTED {
                break;
            }
            filter.after = page.last().map(|(last, exact)| search::place(last.id.0, *exact));
            totals.count += page.len() as u64;
            for (stored, _) in page.iter().filter(|(stored, _)| {
                stored.snapshot.is(State::Completed) && stored.completed_at.is_some()
            }) {
                // A sandbox adds up its own samples.
                let is_sample = stored.snapshot.is_sample && !self.core.recorder.policy.sandbox;
                if is_sample || stored.snapshot.facts.in_test_coin() {
                    totals.test += 1;
                    continue;
                }
                let payment = stored.snapshot.payment(None);
                totals.left_out += u64::from(totals.add_price(&payment).is_none());
                totals.left_out_of_coins += u64::from(totals.add_coins(&payment).is_none());
            }
        }
        if let Some(search) = filter.search {
            totals.whole &=
                !self.core.store.read(move |db| payments::is_too_common(db, &search)).await?;
        }
        Ok(totals)
    }
}
