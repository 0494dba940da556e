//! The currencies that the stand-in for the new platform lists.

use std::sync::LazyLock;

use anyhow::{Context as _, Result, ensure};
use serde_json::{Value, json};

use crate::service::observe::v2::currencies::{Currencies, FIAT, KnownCurrency, is_fiat};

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

/// The answer to `list-currencies`.
pub(super) fn listing() -> Value {
    let listed = |id: String, symbol: &str, decimals: u8| json!({"id": id, "symbol": symbol, "decimalPlaces": decimals});
    let built_in = Currencies::default();
    let built_in =
        built_in.entries().map(|entry| listed(entry.id.clone(), &entry.symbol, entry.decimals));
    let real = REAL.map(|(id, symbol, decimals)| listed(id.into(), symbol, decimals));
    let further = FIAT.iter().chain(&COINS).flat_map(|(decimals, symbols)| {
        symbols.split_whitespace().map(move |symbol| (symbol, *decimals))
    });
    let further = (FIRST_ID..)
        .zip(further)
        .map(|(id, (symbol, decimals))| listed(id.to_string(), symbol, decimals));
    built_in.chain(real).chain(further).collect()
}

/// Refuses a fiat currency where a coin belongs, and a ticker that the stand-in does not know.
pub(super) fn check_coin(symbol: &str) -> Result<()> {
    ensure!(!is_fiat(symbol), "{symbol} is not a coin; name one such as LTC");
    find(symbol).map(drop)
}

pub(super) fn find(id_or_symbol: &str) -> Result<KnownCurrency> {
    static TABLE: LazyLock<Currencies> = LazyLock::new(|| {
        let mut table = Currencies::default();
        table.learn(serde_json::from_str(&listing().to_string()).unwrap_or_default());
        table
    });
    TABLE
        .find(id_or_symbol)
        .cloned()
        .with_context(|| format!("the sandbox knows no currency {id_or_symbol:?}"))
}
