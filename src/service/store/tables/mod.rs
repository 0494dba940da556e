//! The tables, their rows and their SQL. Each list is paged by key, and none grows slower with the
//! store.

pub(crate) mod addresses;
pub(crate) mod asks;
pub(super) mod columns;
pub(crate) mod counts;
pub(crate) mod deliveries;
pub(crate) mod events;
pub(crate) mod interventions;
pub(crate) mod notifications;
pub(crate) mod orders;
pub(super) mod packed;
pub(crate) mod payments;
pub(crate) mod records;
pub(crate) mod refusals;
pub(crate) mod search;
pub(crate) mod state;
pub(super) mod terms;
pub(crate) mod troubles;
pub(crate) mod wallets;
pub(crate) mod withdrawals;

use super::{PaymentRow, engine::Value};

/// A search for the start of a text looks at this many index entries.
pub(super) const MAX_PREFIX_MATCHES: u32 = 1000;

/// The id, for sorting the few rows that another index finds. Without `+ 0`, a plan that PostgreSQL
/// made while the table was empty goes on reading the whole table in this order.
const BY_ID: &str = "id + 0";

/// The list of an `IN`. That must not be empty, so it also has the row 0, which no payment has.
fn row_list(rows: impl Iterator<Item = PaymentRow>) -> String {
    rows.map(|row| row.0).chain([0]).map(|row| row.to_string()).collect::<Vec<_>>().join(", ")
}

/// A `WHERE` clause and its parameters, built a condition at a time.
#[derive(Default, Clone)]
struct Conditions<'a> {
    clauses: Vec<String>,
    params: Vec<Value<'a>>,
}

impl<'a> Conditions<'a> {
    /// Adds a condition without parameters. Only our own words may be formatted into it.
    fn always(&mut self, clause: impl Into<String>) {
        self.clauses.push(clause.into());
    }

    /// Adds a condition, if there is a value for the `?` in it.
    fn with(&mut self, clause: &str, value: Option<impl Into<Value<'a>>>) {
        if let Some(value) = value {
            let mark = self.mark(value);
            self.clauses.push(clause.replace('?', &mark));
        }
    }

    /// Adds a parameter, and gives its mark.
    fn mark(&mut self, value: impl Into<Value<'a>>) -> String {
        self.params.push(value.into());
        format!("${}", self.params.len())
    }

    /// The marks of these values, for an `IN`.
    fn list(&mut self, values: impl IntoIterator<Item = String>) -> String {
        values.into_iter().map(|value| self.mark(value)).collect::<Vec<_>>().join(", ")
    }

    /// A query for the first ids that `select` gives where `column` starts with `start`.
    fn starting(&mut self, select: &str, column: &str, start: String) -> String {
        let end = self.mark(format!("{start}{}", char::MAX));
        let start = self.mark(start);
        format!(
            "SELECT id FROM ({select} WHERE {column} >= {start} AND {column} < {end}
             ORDER BY {column} LIMIT {MAX_PREFIX_MATCHES}) AS matches"
        )
    }

    /// `WHERE … ORDER BY order LIMIT limit`
    fn tail(&mut self, order: &str, limit: u32) -> String {
        self.always("TRUE");
        let limit = self.mark(limit);
        format!("WHERE {} ORDER BY {order} LIMIT {limit}", self.clauses.join(" AND "))
    }
}
