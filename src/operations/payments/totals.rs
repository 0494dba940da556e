//! Counting and adding up a filtered list of payments.

use std::{collections::BTreeMap, fmt};

use serde::Serialize;
use utoipa::ToSchema;

use super::{PaymentQuery, Payments};
use crate::{
    error::Result,
    payment::{Kind, State},
    store::payments,
    values::Amount,
};

/// Each payment is read, so that the sums are exact.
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
}

#[derive(Debug, Serialize, ToSchema)]
pub(crate) struct Total {
    pub kind: Kind,
    pub currency: String,
    pub count: u64,
    pub amount: Amount,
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
        Ok(())
    }
}

impl Payments {
    pub(crate) async fn totals(&self, query: &PaymentQuery) -> Result<Totals> {
        let mut filter = self.filter(query).await?;
        let mut totals = Totals::default();
        let mut sums = BTreeMap::new();
        loop {
            let page = filter.clone();
            let page = self.store.read(move |db| payments::matching(db, &page, STEP)).await?;
            totals.whole = page.is_empty();
            if totals.whole || totals.count == MAX_COUNTED {
                break;
            }
            filter.before = page.last().map(|last| last.id);
            totals.count += page.len() as u64;
            for payment in page
                .into_iter()
                .map(|stored| stored.snapshot)
                .filter(|payment| payment.is(State::Completed))
            {
                let price = payment.facts.price.value;
                let added = price.amount.zip(price.currency).and_then(|(amount, currency)| {
                    let (count, sum) = sums
                        .entry((payment.key.kind, currency.to_uppercase()))
                        .or_insert((0, Amount::from(0)));
                    *sum = sum.checked_add(&amount)?;
                    *count += 1;
                    Some(())
                });
                totals.left_out += u64::from(added.is_none());
            }
        }
        if let Some(search) = filter.search {
            totals.whole &=
                !self.store.read(move |db| payments::is_too_common(db, &search)).await?;
        }
        let total = |((kind, currency), (count, amount))| Total { kind, currency, count, amount };
        Ok(Totals { completed: sums.into_iter().map(total).collect(), ..totals })
    }
}
