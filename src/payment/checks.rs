//! The checks that a paid payment must pass before it completes.

use serde::{Deserialize, Serialize};

use super::{Hold, Kind, Payment, Platform};
use crate::values::Amount;

const TEST_COIN: &str = "LTCT";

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

/// The settings that decide holds.
#[derive(Debug, Clone, Copy, Default)]
pub(crate) struct Policy {
    pub allow_test_coins: bool,
    pub require_order: bool,
}

/// Everything beside the payment itself that its checks depend on.
#[derive(Debug, Clone, Copy, Default)]
pub(crate) struct Checks<'a> {
    pub policy: Policy,
    /// The order of the payment's reference.
    pub order: Option<&'a Order>,
    /// Whether a payment has completed that order.
    pub order_is_paid: bool,
    /// Whether the handlers of a completion would differ by IPN type.
    pub type_matters: bool,
}

impl Checks<'_> {
    /// The first objection to completing `payment`.
    pub(crate) fn objection(&self, payment: &Payment) -> Option<Hold> {
        let incoming = match payment.kind {
            Kind::Payment | Kind::Deposit => true,
            // A legacy transfer comes from another account; a new one is between own wallets.
            Kind::Transfer => payment.platform == Platform::Legacy,
            Kind::Withdrawal | Kind::Other => false,
        };
        let coin = payment.coin.as_ref().or(payment.currency.as_ref());
        let worthless = coin.is_some_and(|coin| coin.eq_ignore_ascii_case(TEST_COIN));
        if incoming && worthless && !self.policy.allow_test_coins {
            return Some(Hold::TestCoin);
        }
        match payment.kind {
            Kind::Payment => {}
            // Nobody can credit an unknown sum, and the completion would not come again.
            Kind::Deposit if payment.amount.is_none() => return Some(Hold::UnknownCurrency),
            _ => return None,
        }
        let order_hold = match self.order {
            Some(order) => {
                order.mismatch(payment).or(self.order_is_paid.then_some(Hold::AlreadyPaid))
            }
            None => self.policy.require_order.then_some(Hold::UnknownOrder),
        };
        order_hold.or((payment.r#type.is_none() && self.type_matters).then_some(Hold::UnknownType))
    }
}
