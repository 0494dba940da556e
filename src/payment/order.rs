//! Orders, as the merchant registers them and as events show them.

use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use crate::values::{Amount, words};

/// What the merchant expects to be paid under one reference.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "service", derive(utoipa::ToSchema))]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct Order {
    /// The merchant's reference, which payments carry. At most 255 characters.
    pub reference: String,
    /// The least price that completes the order.
    pub amount: Amount,
    /// The currency of the price, in any letter case.
    pub currency: String,
    /// When set, only the payment with this id, or one of the order's checkouts, completes it.
    /// An id can be bound to one order only.
    #[serde(default)]
    pub payment_id: Option<String>,
    /// When set, a payment whose whole sum has not arrived before this time is held.
    #[serde(default, deserialize_with = "read_expiry")]
    pub expires_at: Option<Timestamp>,
}

/// Reads `expires_at`, and says what is wrong with a bare date or a number.
pub(crate) fn read_expiry<'de, D: serde::Deserializer<'de>>(
    input: D,
) -> Result<Option<Timestamp>, D::Error> {
    const PROBLEM: &str = "`expires_at` must be a date with a time and a zone, in quotes, such as \
        \"2026-01-02T03:04:05Z\"; a date alone or a number of seconds is not enough";
    Option::deserialize(input).map_err(|_| serde::de::Error::custom(PROBLEM))
}

impl Order {
    /// An order that any payment with this reference and at least this price completes.
    pub fn new(reference: impl Into<String>, amount: Amount, currency: impl Into<String>) -> Self {
        let reference = reference.into();
        let currency = currency.into();
        Self { reference, amount, currency, payment_id: None, expires_at: None }
    }

    /// Binds the order to one payment.
    #[must_use]
    pub fn payment_id(self, id: impl Into<String>) -> Self {
        Self { payment_id: Some(id.into()), ..self }
    }

    /// Lets the order expire, unless it is paid by then.
    #[must_use]
    pub fn expires_at(self, time: Timestamp) -> Self {
        Self { expires_at: Some(time), ..self }
    }
}

words! {
    /// The state of an order.
    pub enum OrderState {
        /// A payment can complete it. That is also so past its expiry, while a payment that came
        /// in time is pending.
        Open = "open",
        /// A payment has completed it.
        Paid = "paid",
        /// The merchant has cancelled it.
        Cancelled = "cancelled",
        /// Its time ran out before it was paid.
        Expired = "expired",
    }
}

/// The state of a payment's order.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "service", derive(utoipa::ToSchema))]
#[non_exhaustive]
pub struct OrderStanding {
    /// The order's state.
    pub state: OrderState,
    /// The id of the payment that paid it, which may be another than this one.
    pub paid_by: Option<String>,
    /// A payment's history shows the order's terms as well.
    #[serde(flatten, skip_deserializing)]
    #[cfg_attr(feature = "service", schema(value_type = OptionalTerms, inline))]
    pub(crate) terms: Option<Box<Order>>,
}

/// The order's terms. Only a payment's history has them.
#[cfg(feature = "service")]
#[derive(utoipa::ToSchema)]
#[expect(dead_code, reason = "it only describes `terms` in the OpenAPI document")]
struct OptionalTerms {
    reference: Option<String>,
    amount: Option<Amount>,
    currency: Option<String>,
    payment_id: Option<String>,
    expires_at: Option<Timestamp>,
}
