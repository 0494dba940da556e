//! The currencies that the stand-in lists, and their made-up rates.

use std::sync::LazyLock;

use anyhow::{Context as _, Result, ensure};
use bigdecimal::BigDecimal;
use serde_json::{Value, json};

use crate::service::{
    observe::v2::currencies::{Currencies, KnownCurrency},
    rules::sums::{FIAT, is_fiat},
};
use crate::{cli::samples::RATE, values::Amount};

/// Currencies whose real ids are known, but not built in.
const REAL: [(&str, &str, u8); 3] = [
    ("4577", "IDR", 2),
    ("4:0xa0b86991c6218b36c1d19d4a2e9eb0ce3606eb48", "USDC.ERC20", 6),
    ("55:Es9vMFrzaCERmJfrF4H2FYD4KCoNkY11McCe8BenwNYB", "USDT.SOL", 6),
];
/// Further common coins, by their number of decimals.
const COINS: [(u8, &str); 6] = [
    (6, "TRX XRP ADA ATOM XTZ USDC USDC.TRC20 USDC.SOL"),
    (7, "XLM"),
    (8, "BCH DOGE DASH ZEC DGB RVN QTUM BTC.LN"),
    (9, "SOL TON"),
    (12, "XMR"),
    (18, "ETC BNB BNB.BSC DAI SHIB POL USDC.BEP20"),
];
/// The first of the ids that are made up for `FIAT` and `COINS`.
const FIRST_ID: u32 = 900_001;

static TABLE: LazyLock<Currencies> = LazyLock::new(|| {
    let mut table = Currencies::default();
    table.extend(REAL.map(|(id, symbol, decimals)| KnownCurrency::new(id, symbol, decimals)));
    let further = FIAT.iter().chain(&COINS).flat_map(|(decimals, symbols)| {
        symbols.split_whitespace().map(move |symbol| (symbol, *decimals))
    });
    let without_id: Vec<_> = further.filter(|(symbol, _)| table.find(symbol).is_none()).collect();
    for (id, (symbol, decimals)) in (FIRST_ID..).zip(without_id) {
        table.extend([KnownCurrency::new(&id.to_string(), symbol, decimals)]);
    }
    table
});

pub(super) fn all() -> impl Iterator<Item = &'static KnownCurrency> {
    TABLE.entries()
}

/// A currency as the new platform lists it.
pub(super) fn listed(KnownCurrency { id, symbol, decimals }: &KnownCurrency) -> Value {
    let r#type = if is_fiat(symbol) { "fiat" } else { "crypto" };
    json!({"id": id, "type": r#type, "symbol": symbol, "name": symbol, "decimalPlaces": decimals})
}

/// Refuses a fiat currency where a coin belongs, and a ticker that the stand-in does not know.
pub(super) fn check_coin(symbol: &str) -> Result<()> {
    ensure!(!is_fiat(symbol), "{symbol} is not a coin; name one such as LTC");
    find(symbol).map(drop)
}

pub(super) fn find(id_or_symbol: &str) -> Result<KnownCurrency> {
    TABLE
        .find(id_or_symbol)
        .cloned()
        .with_context(|| format!("the sandbox knows no currency {id_or_symbol:?}"))
}

/// The price of one coin in a currency. All coins are worth the same, and so is all other money.
pub(super) fn coin_price(currency: &str) -> u32 {
    if check_coin(currency).is_ok() { 1 } else { RATE }
}

/// The price of one unit of `base` in `quote`.
pub(super) fn rate(base: &str, quote: &str) -> Amount {
    Amount((BigDecimal::from(coin_price(quote)) / coin_price(base)).normalized())
}

/// What the network takes for a withdrawal, in any coin.
pub(super) fn network_fee() -> Amount {
    Amount(BigDecimal::new(1.into(), 3))
}
