//! What the service asks of an amount and its currency, beyond the public methods.

use crate::values::Amount;

/// The common fiat currencies, by the number of decimals that people write.
pub(crate) const FIAT: [(u8, &str); 2] = [
    (0, "CLP IDR ISK JPY KRW VND"),
    (
        2,
        "AED ARS AUD BDT BGN BRL CAD CHF CNY COP CZK DKK EGP EUR GBP GEL HKD HUF ILS INR KES \
         KZT MXN MYR NGN NOK NZD PEN PHP PKR PLN RON RUB SAR SEK SGD THB TRY TWD UAH USD ZAR",
    ),
];

fn fiat_decimals(symbol: &str) -> Option<u8> {
    let has_it = |symbols: &str| symbols.split(' ').any(|fiat| fiat.eq_ignore_ascii_case(symbol));
    FIAT.into_iter().find_map(|(decimals, symbols)| has_it(symbols).then_some(decimals))
}

pub(crate) fn is_fiat(symbol: &str) -> bool {
    fiat_decimals(symbol).is_some()
}

impl Amount {
    /// How many digits it has after the point.
    pub(crate) fn decimals(&self) -> u64 {
        self.0.fractional_digit_count().try_into().unwrap_or(0)
    }

    /// As people write it: in a currency that has cents, with at least two decimals.
    pub(crate) fn display_in(&self, currency: &str) -> String {
        if fiat_decimals(currency) == Some(2) && self.decimals() < 2 {
            self.0.with_scale(2).to_plain_string()
        } else {
            self.to_string()
        }
    }

    /// Whether this is at most `percent` of `whole`.
    pub(crate) fn is_within(&self, percent: &Self, whole: &Self) -> bool {
        &self.0 * 100 <= &percent.0 * &whole.0
    }
}
