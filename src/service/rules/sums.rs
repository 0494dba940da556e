//! What the service asks of an amount, beyond its public methods.

use crate::values::Amount;

impl Amount {
    /// How many digits it has after the point.
    pub(crate) fn decimals(&self) -> u64 {
        self.0.fractional_digit_count().try_into().unwrap_or(0)
    }

    /// As people write it: in a currency that has cents, with at least two decimals.
    pub(crate) fn display_in(&self, currency: &str) -> String {
        const WITH_CENTS: &str = "AED ARS AUD BDT BGN BRL CAD CHF CNY COP CZK DKK EGP EUR GBP GEL HKD HUF ILS INR KES \
                                  KZT MXN MYR NGN NOK NZD PEN PHP PKR PLN RON RUB SAR SEK SGD THB TRY TWD UAH USD ZAR";
        let has_cents = WITH_CENTS.split(' ').any(|known| known.eq_ignore_ascii_case(currency));
        if has_cents && self.decimals() < 2 {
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
