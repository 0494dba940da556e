//! Queries. Each list is paged by key, and none grows slower with the store.

pub(crate) mod counts;
pub(crate) mod deliveries;
pub(crate) mod events;
pub(crate) mod notifications;
pub(crate) mod payments;

use super::value::Value;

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

    /// `WHERE … ORDER BY order LIMIT limit`
    fn tail(&mut self, order: &str, limit: u32) -> String {
        self.always("TRUE");
        let limit = self.mark(limit);
        format!("WHERE {} ORDER BY {order} LIMIT {limit}", self.clauses.join(" AND "))
    }
}
