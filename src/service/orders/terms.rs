//! Refusing an order that no payment could meet.

use crate::payment::Order;
use crate::service::{
    error::{Error, Result},
    observe::{legacy::LEGACY_DECIMALS, v2::currencies::Currencies},
    rules::OrderRecord,
};

pub(super) fn check(order: &Order, currencies: &Currencies) -> Result<()> {
    let fits =
        |text: &str, most| !text.is_empty() && text.trim() == text && text.chars().count() <= most;
    let in_ticker = |c: char| c.is_ascii_alphanumeric() || ".:_-".contains(c);
    let is_ticker = |text: &str| {
        let edge = |c: char| c.is_ascii_alphanumeric();
        fits(text, 128)
            && text.chars().all(in_ticker)
            && text.starts_with(edge)
            && text.ends_with(edge)
    };
    let problem = if !fits(&order.reference, OrderRecord::MAX_REFERENCE_CHARS) {
        "`reference` must have 1 to 255 characters, and no space at either end"
    } else if !order.amount.is_positive() {
        "`amount` must be above zero"
    } else if !is_ticker(&order.currency) {
        "`currency` must be a ticker such as USD, as payments name it: not a sign or a name, and \
         with no dot or dash at either end"
    } else if order.payment_id.as_ref().is_some_and(|id| !fits(id, 255)) {
        "`payment_id` must be a payment's id at CoinPayments, or be left out"
    } else {
        let own = currencies.find(&order.currency).map_or(0, |currency| currency.decimals);
        return check_decimals(order, own.max(LEGACY_DECIMALS), "CoinPayments");
    };
    Err(Error::Invalid(problem.into()))
}

/// A platform would round a finer price, and the payment would then be short.
pub(super) fn check_decimals(order: &Order, most: u8, platform: &str) -> Result<()> {
    let given = order.amount.decimals();
    if given <= most.into() {
        return Ok(());
    }
    Err(Error::Invalid(format!(
        "`amount` has {given} decimals, and {platform} takes at most {most} for {}; round it, and never \
         compute a price as a float",
        order.currency
    )))
}
