//! The one interface that both databases implement.

use jiff::Timestamp;

use super::{
    Result,
    tables::Table,
    value::{Column, Row, Value, read_rows},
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

    /// Gives the rows of each lookup. On PostgreSQL they share one round trip.
    fn look_up(&mut self, queries: &[KeyQuery<'_>]) -> Result<Vec<Vec<Row>>>;

    /// Writes many rows in as few steps as the database allows.
    fn write(&mut self, writes: &[Write<'_>]) -> Result<()>;

    /// Ends a transaction with its last writes. On PostgreSQL that is one round trip, which also
    /// brings the announcements to other processes.
    fn write_and_commit(&mut self, writes: &[Write<'_>], _announcements: &[String]) -> Result<()> {
        self.write(writes)?;
        self.commit()
    }

    /// The store's format; 0 while it is empty.
    fn format(&mut self) -> Result<i64>;

    fn set_format(&mut self, format: i64) -> Result<()>;

    /// Removes from the store's files what has been overwritten, where we are the ones to do that.
    fn scrub(&mut self) -> Result<()> {
        Ok(())
    }
}

/// A query whose only parameter is written `= ANY($1)`, with distinct keys for it.
pub(super) struct KeyQuery<'a> {
    pub sql: String,
    pub keys: Vec<Value<'a>>,
}

impl<'a> KeyQuery<'a> {
    pub(super) fn new(
        sql: impl Into<String>,
        keys: impl IntoIterator<Item = impl Into<Value<'a>>>,
    ) -> Self {
        Self { sql: sql.into(), keys: keys.into_iter().map(Into::into).collect() }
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

/// A connection that code outside the store can only pass on to the store's own functions.
pub(crate) struct Db<'c>(pub(super) &'c mut dyn Connection);

impl Db<'_> {
    pub(super) fn all<T>(
        &mut self,
        sql: &str,
        params: &[Value<'_>],
        read: impl Fn(&mut Row) -> Result<T>,
    ) -> Result<Vec<T>> {
        read_rows(self.0.query(sql, params)?, read)
    }

    pub(super) fn any<T>(
        &mut self,
        query: KeyQuery<'_>,
        read: impl Fn(&mut Row) -> Result<T>,
    ) -> Result<Vec<T>> {
        let [rows] = self.look_up([query])?;
        read_rows(rows, read)
    }

    /// The rows of several lookups, in one round trip.
    pub(super) fn look_up<const N: usize>(
        &mut self,
        queries: [KeyQuery<'_>; N],
    ) -> Result<[Vec<Row>; N]> {
        let has_keys = queries.each_ref().map(|query| !query.keys.is_empty());
        let needed: Vec<_> = queries.into_iter().filter(|query| !query.keys.is_empty()).collect();
        let results = if needed.is_empty() { Vec::new() } else { self.0.look_up(&needed)? };
        let mut results = results.into_iter();
        Ok(has_keys.map(|was_run| was_run.then(|| results.next()).flatten().unwrap_or_default()))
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
