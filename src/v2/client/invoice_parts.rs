//! The parts of a new invoice. Amounts are in whole units of its currency.

use serde::Serialize;
use serde_with::skip_serializing_none;

use crate::{v2::EventType, values::Amount};

/// An invoice's total and what it is made of.
#[derive(Debug, Clone, Serialize)]
#[non_exhaustive]
pub struct Price {
    /// What the buyer pays.
    pub total: Amount,
    /// How the total comes about.
    pub breakdown: Breakdown,
}

/// The parts of a [`Price`].
#[skip_serializing_none]
#[derive(Debug, Clone, Serialize)]
#[serde(rename_all = "camelCase")]
#[non_exhaustive]
pub struct Breakdown {
    /// The sum of the items' amounts.
    pub subtotal: Amount,
    /// The shipping charge.
    pub shipping: Option<Amount>,
    /// The handling charge.
    pub handling: Option<Amount>,
    /// The sum of the items' taxes.
    pub tax_total: Option<Amount>,
    /// What is taken off.
    pub discount: Option<Amount>,
}

impl Price {
    /// A price with this total and subtotal. Set the other parts in `breakdown`.
    pub fn new(total: Amount, subtotal: Amount) -> Self {
        let breakdown =
            Breakdown { subtotal, shipping: None, handling: None, tax_total: None, discount: None };
        Self { total, breakdown }
    }
}

/// One line of a new invoice.
#[skip_serializing_none]
#[derive(Debug, Clone, Serialize)]
#[serde(rename_all = "camelCase")]
#[non_exhaustive]
pub struct NewItem {
    /// What the buyer sees.
    pub name: String,
    quantity: Quantity,
    /// The total of the line, not the unit price.
    pub amount: Amount,
    /// The tax on the line.
    pub tax: Option<Amount>,
    /// More for the buyer to read.
    pub description: Option<String>,
    /// The merchant's own id for the line.
    pub custom_id: Option<String>,
    /// The stock-keeping unit.
    pub sku: Option<String>,
}

#[derive(Debug, Clone, Serialize)]
struct Quantity {
    value: u32,
    r#type: &'static str,
}

impl NewItem {
    /// A line of `quantity` pieces, which together cost `amount`.
    pub fn new(name: impl Into<String>, quantity: u32, amount: Amount) -> Self {
        Self {
            name: name.into(),
            quantity: Quantity { value: quantity, r#type: "quantity" },
            amount,
            tax: None,
            description: None,
            custom_id: None,
            sku: None,
        }
    }

    /// Counts hours instead of pieces.
    #[must_use]
    pub fn in_hours(mut self) -> Self {
        self.quantity.r#type = "hours";
        self
    }
}

/// A webhook for one invoice only.
#[derive(Debug, Clone, Serialize)]
#[serde(rename_all = "camelCase")]
pub struct InvoiceWebhook {
    notifications_url: String,
    notifications: Vec<EventType>,
}

impl InvoiceWebhook {
    /// Sends these events to `url`.
    pub fn new(url: impl Into<String>, events: &[EventType]) -> Self {
        Self { notifications_url: url.into(), notifications: events.to_vec() }
    }
}
