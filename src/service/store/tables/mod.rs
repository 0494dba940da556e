//! The tables, their rows and their SQL. Each list is paged by key, and none grows slower with the
//! store.

pub(crate) mod addresses;
pub(crate) mod asks;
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
pub(super) mod scan;
pub(crate) mod search;
pub(crate) mod state;
pub(super) mod terms;
pub(crate) mod troubles;
pub(crate) mod wallets;
pub(crate) mod withdrawals;

use super::{PaymentRow, engine::Value};

/// Sorts the few rows that another index has found. Without `+ 0`, a plan that PostgreSQL made
/// while the table was empty would go on reading the whole table in the order of its ids.
const BY_ID: &str = "id + 0";

/// The list of an `IN`. SQL forbids an empty one, so it always has the row 0, which no payment has.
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

    /// Adds a parameter, and gives its mark, such as `$3`.
    fn mark(&mut self, value: impl Into<Value<'a>>) -> String {
        self.params.push(value.into());
        format!("${}", self.params.len())
    }

    /// Adds parameters, and gives the list of their marks.
    fn list(&mut self, values: impl IntoIterator<Item = impl Into<Value<'a>>>) -> String {
        values.into_iter().map(|value| self.mark(value)).collect::<Vec<_>>().join(", ")
    }

    /// `WHERE … ORDER BY order LIMIT limit`
    fn tail(&mut self, order: &str, limit: u32) -> String {
        self.always("TRUE");
        let limit = self.mark(limit);
        format!("WHERE {} ORDER BY {order} LIMIT {limit}", self.clauses.join(" AND "))
    }
}
