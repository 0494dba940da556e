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

use super::engine::{Dialect, Value};

/// Sorts the few rows that another index has found. Without `+ 0`, a plan that PostgreSQL made
/// while the table was empty would go on reading the whole table in the order of its ids.
const BY_ID: &str = "id + 0";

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

    /// Keeps the rows that have one of these ids in `column`. The ids are one parameter, so any
    /// number of them share a prepared statement.
    fn among(&mut self, column: &str, ids: impl Iterator<Item = i64>, dialect: Dialect) {
        let ids = ids.map(|id| id.to_string()).collect::<Vec<_>>().join(",");
        let (test, list) = match dialect {
            Dialect::Sqlite => ("IN (SELECT value FROM json_each(?))", format!("[{ids}]")),
            Dialect::Postgres => ("= ANY(?::text::int8[])", format!("{{{ids}}}")),
        };
        self.with(&format!("{column} {test}"), Some(list));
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

    /// `WHERE …`
    fn clause(&self) -> String {
        self.clauses.iter().fold("WHERE TRUE".into(), |all, clause| all + " AND " + clause)
    }

    /// `WHERE … ORDER BY order LIMIT limit`
    fn tail(&mut self, order: &str, limit: u32) -> String {
        let limit = self.mark(limit);
        format!("{} ORDER BY {order} LIMIT {limit}", self.clause())
    }
}
