//! Orders, and whether a payment meets one.

use serde::{Deserialize, Serialize};

use super::{Hold, Payment};
use crate::values::Amount;

/// What the merchant expects to be paid under one reference.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize, utoipa::ToSchema)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct Order {
    /// The merchant's reference, which payments carry. At most 255 characters.
    pub reference: String,
    /// The least price that completes the order.
    pub amount: Amount,
    /// The currency of the price, in any letter case.
    pub currency: String,
    /// When set, only the payment with this id completes the order.
    #[serde(default)]
    pub payment_id: Option<String>,
}

impl Order {
    /// An order that any payment with this reference and at least this price completes.
    pub fn new(reference: impl Into<String>, amount: Amount, currency: impl Into<String>) -> Self {
        Self { reference: reference.into(), amount, currency: currency.into(), payment_id: None }
    }

    /// Binds the order to one payment.
    #[must_use]
    pub fn payment_id(mut self, id: impl Into<String>) -> Self {
        self.payment_id = Some(id.into());
        self
    }

    pub(crate) fn has_price(&self, amount: &Amount, currency: &str) -> bool {
        self.amount == *amount && self.currency.eq_ignore_ascii_case(currency)
    }

    /// Why `payment` does not pay this order, leaving aside whether another one has.
    pub(crate) fn mismatch(&self, payment: &Payment) -> Option<Hold> {
        if self.payment_id.as_ref().is_some_and(|id| *id != payment.id) {
            return Some(Hold::WrongPayment);
        }
        match (&payment.currency, &payment.amount) {
            (Some(currency), _) if !currency.eq_ignore_ascii_case(&self.currency) => {
                Some(Hold::WrongCurrency)
            }
            (Some(_), Some(amount)) => (*amount < self.amount).then_some(Hold::ShortAmount),
            _ => Some(Hold::UnknownCurrency),
        }
    }
}
