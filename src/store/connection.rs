//! The one interface that both databases implement.

use jiff::Timestamp;

use super::{
    Result,
    tables::Table,
    value::{Column, Row, Value},
};

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Dialect {
    Sqlite,
    Postgres,
}

/// A blocking connection. Statements number their parameters `$1`, `$2` and so on.
pub(super) trait Connection {
    fn dialect(&self) -> Dialect;

    /// Fails if this no longer leads to the store, though it may still answer.
    fn check(&mut self) -> Result<()>;

    /// Starts a transaction that holds the store's write lock, and gives the time by the store's
    /// clock once it has that lock. Replicas' own clocks may disagree; this one they share.
    fn begin(&mut self) -> Result<Timestamp>;

    /// Once this succeeds, the transaction is on disk, where the next start will find it.
    fn commit(&mut self) -> Result<()>;

    /// Runs statements without parameters.
    fn script(&mut self, sql: &str) -> Result<()>;

    fn query(&mut self, sql: &str, params: &[Value<'_>]) -> Result<Vec<Row>>;

    /// Runs a query whose only parameter is written `= ANY($1)`, for these distinct keys.
    fn query_any(&mut self, sql: &str, keys: &[Value<'_>]) -> Result<Vec<Row>>;

    /// Writes many rows in as few steps as the database allows.
    fn write(&mut self, writes: &[Write<'_>]) -> Result<()>;

    /// The store's format; 0 while it is empty.
    fn format(&mut self) -> Result<i64>;

    fn set_format(&mut self, format: i64) -> Result<()>;

    /// Removes from the store's files what has been overwritten, where we are the ones to do that.
    fn scrub(&mut self) -> Result<()> {
        Ok(())
    }

    /// Tells other processes, at the commit, that a handler has work.
    fn announce(&mut self, _message: &str) -> Result<()> {
        Ok(())
    }
}

/// Rows for one table.
pub(super) struct Write<'a> {
    pub table: &'static Table,
    pub mode: Mode,
    pub rows: Vec<Vec<Value<'a>>>,
}

#[derive(Debug, Clone, Copy)]
pub(super) enum Mode {
    /// Whole rows, with this `ON CONFLICT` clause or none.
    Insert(&'static str),
    /// Rows of the id, followed by these columns.
    Update(&'static [&'static str]),
    /// Whole rows, which are removed.
    Delete,
}

/// A connection as code outside the store holds it: good only for the store's own functions.
pub(crate) struct Db<'c>(pub(super) &'c mut dyn Connection);

impl Db<'_> {
    pub(super) fn all<T>(
        &mut self,
        sql: &str,
        params: &[Value<'_>],
        read: impl Fn(&mut Row) -> Result<T>,
    ) -> Result<Vec<T>> {
        self.0.query(sql, params)?.iter_mut().map(read).collect()
    }

    pub(super) fn any<T>(
        &mut self,
        sql: &str,
        keys: &[Value<'_>],
        read: impl Fn(&mut Row) -> Result<T>,
    ) -> Result<Vec<T>> {
        if keys.is_empty() {
            return Ok(Vec::new());
        }
        self.0.query_any(sql, keys)?.iter_mut().map(read).collect()
    }

    /// The first column of the first row, unless there is none or it is null.
    pub(super) fn scalar<T: Column>(
        &mut self,
        sql: &str,
        params: &[Value<'_>],
    ) -> Result<Option<T>> {
        Ok(self.all(sql, params, Row::take::<Option<T>>)?.into_iter().next().flatten())
    }

    pub(super) fn run(&mut self, sql: &str, params: &[Value<'_>]) -> Result<()> {
        self.0.query(sql, params).map(drop)
    }
}
