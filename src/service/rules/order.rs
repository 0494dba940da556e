//! An order with all that has happened to it, and whether a payment meets it.

use std::str::FromStr;

use jiff::Timestamp;

use super::{Binding, Snapshot, plain_id};
use crate::{
    payment::{Hold, Order, OrderStanding, OrderState},
    values::Amount,
};

#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct OrderRecord {
    pub reference: String,
    pub amount: Amount,
    pub currency: String,
    pub expires_at: Option<Timestamp>,
    pub cancelled_at: Option<Timestamp>,
    /// The id of the payment that completed it.
    pub paid_by: Option<String>,
    /// The id of a pending payment that has come in time, and that no check would hold.
    pub awaits: Option<String>,
    /// Whether one of its payments is held as `restored`, and not closed.
    pub may_have_shipped: bool,
    /// Oldest first. While there is none, any payment with the reference may pay it.
    pub bindings: Vec<Binding>,
}

impl From<Order> for OrderRecord {
    fn from(Order { reference, amount, currency, payment_id, expires_at }: Order) -> Self {
        let binding = payment_id.map(|id| Binding {
            reference: reference.clone(),
            payment_id: plain_id(&id),
            checkout: None,
            email: None,
        });
        Self {
            reference,
            amount,
            currency,
            // The store keeps milliseconds, and a repeated order must equal the stored one.
            expires_at: expires_at
                .and_then(|time| Timestamp::from_millisecond(time.as_millisecond()).ok()),
            cancelled_at: None,
            paid_by: None,
            awaits: None,
            may_have_shipped: false,
            bindings: binding.into_iter().collect(),
        }
    }
}

impl OrderRecord {
    pub(crate) const MAX_REFERENCE_CHARS: usize = 255;

    /// The order as the merchant would register it.
    pub(crate) fn terms(&self) -> Order {
        Order {
            payment_id: self.bindings.first().map(|binding| binding.payment_id.clone()),
            expires_at: self.expires_at,
            ..Order::new(&self.reference, self.amount.clone(), &self.currency)
        }
    }

    pub(crate) fn state(&self, now: Timestamp) -> OrderState {
        if self.paid_by.is_some() {
            OrderState::Paid
        } else if self.cancelled_at.is_some() {
            OrderState::Cancelled
        } else if self.awaits.is_none() && self.has_ended_by(now) {
            OrderState::Expired
        } else {
            OrderState::Open
        }
    }

    fn has_ended_by(&self, time: Timestamp) -> bool {
        self.expires_at.is_some_and(|end| end <= time)
    }

    pub(crate) fn standing(&self, now: Timestamp) -> OrderStanding {
        OrderStanding { state: self.state(now), paid_by: self.paid_by.clone(), terms: None }
    }

    pub(crate) fn has_price(&self, amount: &Amount, currency: &str) -> bool {
        self.amount == *amount && self.currency.eq_ignore_ascii_case(currency)
    }

    pub(crate) fn binds(&self, payment_id: &str) -> bool {
        let payment_id = plain_id(payment_id);
        self.bindings.iter().any(|binding| binding.payment_id == payment_id)
    }

    /// Why `payment` does not meet the order's terms.
    pub(super) fn mismatches(&self, payment: &Snapshot, tolerance: &Tolerance) -> Vec<Hold> {
        let is_another = !self.bindings.is_empty() && !self.binds(&payment.key.id);
        let wrong_payment = is_another.then_some(Hold::WrongPayment);
        wrong_payment.into_iter().chain(self.wrong_price(payment, tolerance)).collect()
    }

    fn wrong_price(&self, payment: &Snapshot, tolerance: &Tolerance) -> Option<Hold> {
        let price = &payment.facts.price.value;
        match (&price.currency, &price.amount) {
            (Some(currency), _) if !currency.eq_ignore_ascii_case(&self.currency) => {
                Some(Hold::WrongCurrency)
            }
            (Some(_), Some(amount)) => {
                (!tolerance.accepts(amount, &self.amount)).then_some(Hold::ShortAmount)
            }
            _ => Some(Hold::UnknownCurrency),
        }
    }

    /// Why the order no longer takes `payment`. If its sum has not arrived yet, `now` counts as the
    /// time of arrival.
    pub(super) fn unavailable_to(&self, payment: &Snapshot, now: Timestamp) -> Option<Hold> {
        let too_late = self.has_ended_by(payment.facts.arrival().unwrap_or(now));
        match &self.paid_by {
            Some(payer) => (*payer != payment.key.id).then_some(Hold::AlreadyPaid),
            None => (self.cancelled_at.is_some() || too_late).then_some(Hold::OrderClosed),
        }
    }
}

/// How far below its order a price may be.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) enum Tolerance {
    /// In the order's currency.
    Sum(Amount),
    Percent(Amount),
}

impl Default for Tolerance {
    fn default() -> Self {
        Self::Sum(0.into())
    }
}

impl Tolerance {
    fn accepts(&self, price: &Amount, asked: &Amount) -> bool {
        let excused = |gap: Amount| match self {
            // A tolerance of 0.01 that is meant for dollars must not give away an order of 0.005
            // BTC.
            Self::Sum(sum) => gap <= *sum && sum < asked,
            Self::Percent(percent) => gap.is_within(percent, asked),
        };
        price >= asked || asked.checked_sub(price).is_some_and(excused)
    }
}

impl FromStr for Tolerance {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let number = |text: &str| text.trim().parse().ok().filter(|sum| *sum >= Amount::from(0));
        let read = match text.strip_suffix('%') {
            Some(percent) => number(percent).filter(|part| *part < 100.into()).map(Self::Percent),
            None => number(text).map(Self::Sum),
        };
        read.ok_or(r#"write a sum such as "0.01", or a percentage below 100 such as "0.5%""#)
    }
}
