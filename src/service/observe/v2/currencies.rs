//! The symbol and decimals behind a currency id.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use crate::v2::client::Currency;

/// Enough for the common currencies before the API has ever answered.
const BUILT_IN: [(&str, &str, u8); 8] = [
    ("1", "BTC", 8),
    ("2", "LTC", 8),
    ("4", "ETH", 18),
    ("1002", "LTCT", 8),
    ("5057", "USD", 2),
    ("4:0xdac17f958d2ee523a2206206994597c13d831ec7", "USDT.ERC20", 6),
    ("9:TR7NHqjeKQxGTCi8q8ZY4pL8otSzgjLj6t", "USDT.TRC20", 6),
    ("35:0x55d398326f99059ff775485246999027b3197955", "USDT.BEP20", 18),
];

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct KnownCurrency {
    pub id: String,
    pub symbol: String,
    pub decimals: u8,
}

impl KnownCurrency {
    pub(crate) fn new(id: &str, symbol: &str, decimals: u8) -> Self {
        Self { id: id.into(), symbol: symbol.into(), decimals }
    }
}

/// Currencies by id. Ids are compared in lower case, since contract addresses vary in it.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Currencies(BTreeMap<String, KnownCurrency>);

impl Default for Currencies {
    fn default() -> Self {
        let mut table = Self(BTreeMap::new());
        table.extend(
            BUILT_IN.map(|(id, symbol, decimals)| KnownCurrency::new(id, symbol, decimals)),
        );
        table
    }
}

impl Currencies {
    /// Adds what the API lists. A currency that it no longer lists stays, for old invoices.
    pub(crate) fn learn(&mut self, listed: Vec<Currency>) {
        self.extend(listed.into_iter().filter_map(
            |Currency { id, symbol, decimal_places, .. }| {
                Some(KnownCurrency { id, symbol: symbol?, decimals: decimal_places? })
            },
        ));
    }

    pub(crate) fn extend(&mut self, new: impl IntoIterator<Item = KnownCurrency>) {
        self.0.extend(new.into_iter().map(|known| (known.id.to_ascii_lowercase(), known)));
    }

    pub(crate) fn entries(&self) -> impl Iterator<Item = &KnownCurrency> {
        self.0.values()
    }

    pub(crate) fn by_id(&self, id: &str) -> Option<&KnownCurrency> {
        self.0.get(&id.to_ascii_lowercase())
    }

    /// The ticker in capitals of a coin that is named by its ticker or by its id.
    pub(crate) fn ticker(&self, coin: &str) -> String {
        self.by_id(coin).map_or(coin, |known| &known.symbol).to_ascii_uppercase()
    }

    /// Whether several currencies have this ticker, which then names none of them.
    pub(crate) fn is_shared(&self, ticker: &str) -> bool {
        self.0.values().filter(|entry| entry.symbol.eq_ignore_ascii_case(ticker)).nth(1).is_some()
    }

    /// The id of the chain that a coin is on. A token's id begins with it.
    pub(crate) fn chain_of(&self, coin: &str) -> Option<&str> {
        self.find(coin)?.id.split(':').next()
    }

    /// The currency of this id, or the only one of this symbol.
    pub(crate) fn find(&self, id_or_symbol: &str) -> Option<&KnownCurrency> {
        self.by_id(id_or_symbol).or_else(|| {
            let mut matches =
                self.0.values().filter(|entry| entry.symbol.eq_ignore_ascii_case(id_or_symbol));
            matches.next().filter(|_| matches.next().is_none())
        })
    }
}
