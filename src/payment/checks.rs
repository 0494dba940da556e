//! The checks that a paid payment must pass before it completes.

use super::{Hold, Kind, Order, Payment, Platform};

const TEST_COIN: &str = "LTCT";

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
