//! The currencies that the stand-in for the new platform lists.

use std::sync::LazyLock;

use serde_json::{Value, json};

use crate::observe::v2::currencies::Currencies;

/// Common ones beside those that are built in, by their number of decimals.
const FURTHER: [(u8, &str); 5] = [
    (0, "JPY KRW VND CLP ISK"),
    (
        2,
        "EUR GBP CAD AUD NZD CHF CNY HKD SGD TWD INR IDR MYR PHP THB PKR AED SAR ILS TRY RUB UAH KZT \
         PLN CZK HUF RON BGN SEK NOK DKK BRL MXN ARS COP PEN ZAR NGN KES EGP",
    ),
    (6, "TRX XRP USDC.ERC20"),
    (8, "LTC BCH DOGE DASH ZEC"),
    (9, "SOL"),
];
/// Their ids are made up, from here on.
const FIRST_ID: u32 = 900_001;

/// The answer to `list-currencies`.
pub(super) fn listing() -> Value {
    let listed = |id: String, symbol: &str, decimals: u8| json!({"id": id, "symbol": symbol, "decimalPlaces": decimals});
    let built_in = Currencies::default();
    let built_in =
        built_in.entries().map(|entry| listed(entry.id.clone(), &entry.symbol, entry.decimals));
    let further = FURTHER.iter().flat_map(|(decimals, symbols)| {
        symbols.split_whitespace().map(move |symbol| (symbol, *decimals))
    });
    let further = (FIRST_ID..)
        .zip(further)
        .map(|(id, (symbol, decimals))| listed(id.to_string(), symbol, decimals));
    built_in.chain(further).collect()
}

pub(super) fn table() -> &'static Currencies {
    static TABLE: LazyLock<Currencies> = LazyLock::new(|| {
        let mut table = Currencies::default();
        table.learn(serde_json::from_str(&listing().to_string()).unwrap_or_default());
        table
    });
    &TABLE
}
