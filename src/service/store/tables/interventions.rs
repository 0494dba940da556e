//! The record of who has acted on a payment or an order.

use std::{collections::HashMap, fmt};

use derive_more::{Display, FromStr};
use jiff::Timestamp;
use serde::Serialize;
use utoipa::ToSchema;

use crate::service::store::{
    Db, PaymentRow, Result,
    engine::{Columns, KeyQuery, columns, text_columns, values},
};
use crate::values::words;

/// Who acts: the name of an admin token, or else how the store was reached without one.
#[derive(Debug, Display, Clone, PartialEq, Eq, Serialize, FromStr)]
pub(crate) struct Actor(pub String);

impl Actor {
    // A token's name has no spaces, so it cannot pass for one of these.
    pub(crate) fn command_line() -> Self {
        Self("the command line".into())
    }

    pub(crate) fn library() -> Self {
        Self("the Rust library".into())
    }
}

words! {
    /// What a person did.
    pub(crate) enum Intervened {
        Released = "released",
        Closed = "closed",
        Cancelled = "cancelled",
        Failed = "failed",
        Identified = "identified",
        Discarded = "discarded",
    }
}

/// What a person has done to a payment, one of its deliveries or its order.
#[derive(Debug, Clone, Serialize, ToSchema)]
pub(crate) struct Intervention {
    pub action: Intervened,
    /// A token's name, `admin.token`, `the command line` or `the Rust library`.
    #[schema(value_type = String)]
    pub by: Actor,
    /// The person's note, or which delivery was discarded.
    pub note: Option<String>,
    pub at: Timestamp,
}

impl fmt::Display for Intervention {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let deed = match self.action {
            Intervened::Released => "Released",
            Intervened::Closed => "Closed",
            Intervened::Discarded => "Delivery discarded",
            Intervened::Failed => "Declared failed",
            Intervened::Identified => "Declared sent",
            Intervened::Cancelled => "Order cancelled",
        };
        write!(f, "{deed} by {}", self.by)
    }
}

/// What an intervention is about.
#[derive(Debug, Clone, Copy)]
pub(crate) enum Concerning<'a> {
    Payment(PaymentRow),
    /// The order with this reference.
    Order(&'a str),
}

/// It has either a payment or an order's reference.
pub(in crate::service::store) struct InterventionRecord {
    pub id: i64,
    pub payment: Option<PaymentRow>,
    pub reference: Option<String>,
    pub intervention: Intervention,
}

text_columns!(Actor, Intervened);
columns!(Intervention { action, by as actor, note, at as created_at });
columns!(InterventionRecord in interventions { id, payment, reference, intervention });

/// The newest `limit` interventions on a payment and on its order, oldest first.
pub(crate) fn of_payment(
    db: &mut Db<'_>,
    payment: PaymentRow,
    reference: Option<&str>,
    limit: u32,
) -> Result<Vec<Intervention>> {
    let sql = format!(
        "SELECT {} FROM interventions i
         WHERE payment = $1 OR reference = $2 ORDER BY created_at DESC, id DESC LIMIT $3",
        Intervention::columns_of("i")
    );
    Ok(db.query(&sql, &values![payment, reference, limit])?.into_iter().rev().collect())
}

/// Who has cancelled each of the orders with these distinct references.
pub(crate) fn cancellers(db: &mut Db<'_>, references: &[&str]) -> Result<HashMap<String, String>> {
    let sql = "SELECT reference, actor FROM interventions WHERE reference = ANY($1)";
    Ok(db.any(KeyQuery::new(sql, references.iter().copied()))?.into_iter().collect())
}
