//! The record of who has acted on a payment or an order.

use std::{collections::HashMap, fmt};

use jiff::Timestamp;
use serde::Serialize;
use utoipa::ToSchema;

use crate::service::store::{
    Db, PaymentRow, Result,
    engine::{KeyQuery, Row, values},
};
use crate::values::words;

/// Who acts: the name of an admin token, or else how the store was reached without one.
#[derive(Debug, Clone, PartialEq, Eq, Serialize)]
pub(crate) struct Actor(String);

impl Actor {
    pub(crate) fn token(name: &str) -> Self {
        Self(name.to_owned())
    }

    // A token's name has no spaces, so it cannot pass for one of these.

    #[cfg(feature = "cli")]
    pub(crate) fn command_line() -> Self {
        Self("the command line".into())
    }

    pub(crate) fn library() -> Self {
        Self("the Rust library".into())
    }

    pub(crate) fn as_str(&self) -> &str {
        &self.0
    }
}

words! {
    /// What a person did.
    pub(crate) enum Intervened {
        Released = "released",
        Closed = "closed",
        Cancelled = "cancelled",
        Failed = "failed",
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
    #[schema(value_type = String, format = DateTime)]
    pub at: Timestamp,
}

impl fmt::Display for Intervention {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let deed = match self.action {
            Intervened::Released => "Released",
            Intervened::Closed => "Closed",
            Intervened::Discarded => "Delivery discarded",
            Intervened::Failed => "Declared failed",
            Intervened::Cancelled => "Order cancelled",
        };
        write!(f, "{deed} by {}", self.by.as_str())
    }
}

/// What an intervention is about.
#[derive(Debug, Clone, Copy)]
pub(crate) enum Concerning<'a> {
    Payment(PaymentRow),
    /// The order with this reference.
    Order(&'a str),
}

/// The newest `limit` of those on a payment and on its order, oldest first.
pub(crate) fn of_payment(
    db: &mut Db<'_>,
    payment: PaymentRow,
    reference: Option<&str>,
    limit: u32,
) -> Result<Vec<Intervention>> {
    let sql = "SELECT action, actor, note, created_at FROM interventions
               WHERE payment = $1 OR reference = $2 ORDER BY created_at DESC, id DESC LIMIT $3";
    let read = |row: &mut Row| {
        Ok(Intervention {
            action: row.parse()?,
            by: Actor(row.take()?),
            note: row.take()?,
            at: row.take()?,
        })
    };
    Ok(db.all(sql, &values![payment, reference, limit], read)?.into_iter().rev().collect())
}

/// Who has cancelled each of the orders with these distinct references.
pub(crate) fn cancellers(db: &mut Db<'_>, references: &[&str]) -> Result<HashMap<String, String>> {
    let sql = "SELECT reference, actor FROM interventions WHERE reference = ANY($1)";
    let query = KeyQuery::new(sql, references.iter().copied());
    Ok(db.any(query, |row| Ok((row.take()?, row.take()?)))?.into_iter().collect())
}
