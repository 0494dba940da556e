//! What a sample invoice asks for, and the made-up rate that turns a price into coins.

use anyhow::{Result, ensure};
use bigdecimal::{BigDecimal, RoundingMode};
use serde_json::{Value, json};

use crate::service::observe::v2::currencies::KnownCurrency;
use crate::{cli::usage, values::Amount};

/// What the price of one coin is taken to be, in any other currency.
pub(in crate::cli) const RATE: u32 = 100;

pub(super) const ADDRESS: &str = "bc1qsample0000000000000000000000000000000";

/// An amount in one of the new platform's currencies.
#[derive(Clone)]
pub(in crate::cli) struct Sum {
    pub amount: BigDecimal,
    pub currency: KnownCurrency,
}

#[derive(Clone)]
pub(in crate::cli) struct Bill {
    pub price: Sum,
    pub due: Sum,
    /// What an attempt with funds has received.
    pub received: Sum,
    /// It also tells one attempt from another.
    pub address: String,
}

impl Default for Bill {
    /// 25 USD, paid with 0.00025 BTC.
    fn default() -> Self {
        let entry = |id: &str, symbol: &str, decimals| KnownCurrency {
            id: id.into(),
            symbol: symbol.into(),
            decimals,
        };
        let price = Sum { amount: 25.into(), currency: entry("5057", "USD", 2) };
        let due = Sum { amount: BigDecimal::new(25.into(), 5), currency: entry("1", "BTC", 8) };
        Self { price, received: due.clone(), due, address: ADDRESS.into() }
    }
}

impl Bill {
    pub(in crate::cli) fn new(
        price: &Amount,
        currency: KnownCurrency,
        coin: KnownCurrency,
    ) -> Result<Self> {
        let symbol = &currency.symbol;
        let decimals = currency.decimals;
        ensure!(
            price.decimals() <= decimals.into(),
            usage(format!("the new platform takes at most {decimals} decimals for {symbol}"))
        );
        let price = Sum { amount: price.to_string().parse()?, currency };
        Ok(Self { price, ..Self::default() }.paid_in(coin))
    }

    pub(in crate::cli) fn paid_in(self, coin: KnownCurrency) -> Self {
        let rate = if coin == self.price.currency { 1 } else { RATE };
        let due = Sum { amount: share(&self.price.amount, rate, coin.decimals), currency: coin };
        Self { received: due.clone(), due, ..self }
    }

    pub(in crate::cli) fn half_paid(mut self) -> Self {
        self.received.amount = share(&self.due.amount, 2, self.due.currency.decimals);
        self
    }

    pub(in crate::cli) fn unpaid(mut self) -> Self {
        self.received.amount = 0.into();
        self
    }
}

impl Sum {
    /// As a webhook has it: a number of smallest units. One that is too long for a JSON number here
    /// is written in whole coins, as text with a point.
    pub(super) fn units(&self) -> Value {
        let scaled = self.amount.with_scale(self.currency.decimals.into());
        match u64::try_from(scaled.as_bigint_and_scale().0.as_ref()) {
            Ok(units) => units.into(),
            Err(_) => scaled.to_plain_string().into(),
        }
    }

    /// As a webhook names its currency.
    pub(super) fn currency(&self) -> Value {
        let id = &self.currency.id;
        let (chain, contract) =
            id.split_once(':').map_or((&**id, None), |(chain, rest)| (chain, Some(rest)));
        let chain = chain.parse::<u64>().map_or(json!(chain), Value::from);
        json!({"id": chain, "smartContract": contract})
    }
}

/// One of so many parts, rounded up.
pub(in crate::cli) fn share(whole: &BigDecimal, parts: u32, decimals: u8) -> BigDecimal {
    let part = whole / BigDecimal::from(parts);
    part.with_scale_round(decimals.into(), RoundingMode::Up).normalized()
}
