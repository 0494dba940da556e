//! Going through a whole table, a page at a time.

use super::Conditions;
use crate::service::store::{
    Db, Result,
    engine::{FromRow, Value},
};

/// How many rows of the table one page covers, however few of them the filter keeps. So no query
/// takes long or holds much.
const PAGE: u32 = 500;

#[derive(Clone)]
pub(crate) struct Scan {
    table: &'static str,
    key: &'static str,
    columns: String,
    filter: String,
    /// The key of the last row that has been covered: empty at the start, and `None` at the end.
    after: Option<Vec<Value<'static>>>,
}

impl Scan {
    /// Selects `columns` of every row, in the order of their ids.
    pub(crate) fn new(table: &'static str, columns: impl Into<String>) -> Self {
        let after = Some(Vec::new());
        Self { table, key: "id", columns: columns.into(), filter: "TRUE".into(), after }
    }

    /// For a table whose key is not `id`, but this list of columns.
    pub(crate) fn keyed_by(self, key: &'static str) -> Self {
        Self { key, ..self }
    }

    /// Only our own words and numbers may be formatted into the condition.
    pub(crate) fn filter(self, condition: String) -> Self {
        Self { filter: condition, ..self }
    }

    /// `None` after the last page. A page can be empty.
    pub(crate) fn next_page<T: FromRow>(&mut self, db: &mut Db<'_>) -> Result<Option<Vec<T>>> {
        let Self { table, key, columns, filter, after } = self;
        let Some(start) = after else { return Ok(None) };
        let mut range = Conditions::default();
        if !start.is_empty() {
            let marks = range.list(start.clone());
            range.always(format!("({key}) > ({marks})"));
        }
        let mut rest = range.clone();
        let sql = format!("SELECT {key} FROM {table} {} OFFSET {}", rest.tail(key, 1), PAGE - 1);
        *after = db.query(&sql, &rest.params)?.pop();
        if let Some(end) = after.clone() {
            let marks = range.list(end);
            range.always(format!("({key}) <= ({marks})"));
        }
        range.always(format!("({filter})"));
        // Rows may have been added to the range meanwhile, and none may be skipped.
        let sql = format!("SELECT {columns} FROM {table} {}", range.tail(key, u32::MAX));
        db.query(&sql, &range.params).map(Some)
    }
}
