//! The one interface that both databases implement.

use std::time::Duration;

use derive_more::{Deref, DerefMut};
use jiff::Timestamp;

use super::{
    record::{FromRow, Row, Write, read_rows},
    value::{Column, Value},
};
use crate::service::store::Result;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Dialect {
    Sqlite,
    Postgres,
}

/// A blocking connection. Statements number their parameters `$1`, `$2` and so on.
pub(crate) trait Connection {
    fn dialect(&self) -> Dialect;

    /// Fails if the store has moved away from this connection, which may still answer queries.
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
    fn write(&mut self, writes: &[Write]) -> Result<()>;

    /// Ends a transaction with its last writes. On PostgreSQL that is one round trip, which also
    /// brings the announcements to other processes.
    fn write_and_commit(&mut self, writes: &[Write], _announcements: &[String]) -> Result<()> {
        self.write(writes)?;
        self.commit()
    }

    /// The store's format; 0 while it is empty.
    fn format(&mut self) -> Result<i64>;

    fn set_format(&mut self, format: i64) -> Result<()>;

    /// Lets reads run beside writes. It changes the file, so call it only on a coinhook store.
    fn adopt(&mut self) -> Result<()> {
        Ok(())
    }

    /// Empties SQLite's log, which also removes erased text from the store's files. PostgreSQL's
    /// vacuum does that by itself. False if a long read is in the way.
    fn scrub(&mut self) -> Result<bool> {
        Ok(true)
    }
}

/// A query whose only parameter is written `= ANY($1)`, with distinct keys for it.
pub(crate) struct KeyQuery<'a> {
    pub sql: String,
    pub keys: Vec<Value<'a>>,
}

impl<'a> KeyQuery<'a> {
    pub(crate) fn new(
        sql: impl Into<String>,
        keys: impl IntoIterator<Item = impl Into<Value<'a>>>,
    ) -> Self {
        Self { sql: sql.into(), keys: keys.into_iter().map(Into::into).collect() }
    }
}

/// A connection for queries. Code outside the store can only pass it to the store's functions.
pub(crate) struct Db<'c>(pub(super) &'c mut dyn Connection);

impl<'c> Db<'c> {
    pub(in crate::service::store) fn new(connection: &'c mut dyn Connection) -> Self {
        Self(connection)
    }

    pub(in crate::service::store) fn dialect(&self) -> Dialect {
        self.0.dialect()
    }

    pub(in crate::service::store) fn reborrow(&mut self) -> Db<'_> {
        Db(self.0)
    }

    pub(in crate::service::store) fn query<T: FromRow>(
        &mut self,
        sql: &str,
        params: &[Value<'_>],
    ) -> Result<Vec<T>> {
        self.all(sql, params, Row::take)
    }

    /// As [`query`](Self::query), for rows that need a function to read them.
    pub(in crate::service::store) fn all<T>(
        &mut self,
        sql: &str,
        params: &[Value<'_>],
        read: impl Fn(&mut Row) -> Result<T>,
    ) -> Result<Vec<T>> {
        self.0.query(sql, params)?.iter_mut().map(read).collect()
    }

    pub(in crate::service::store) fn any<T: FromRow>(
        &mut self,
        query: KeyQuery<'_>,
    ) -> Result<Vec<T>> {
        let [rows] = self.look_up([query])?;
        read_rows(rows)
    }

    /// The rows of several lookups, in one round trip.
    pub(in crate::service::store) fn look_up<const N: usize>(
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
    pub(in crate::service::store) fn scalar<T: Column>(
        &mut self,
        sql: &str,
        params: &[Value<'_>],
    ) -> Result<Option<T>> {
        Ok(self.query::<Option<T>>(sql, params)?.into_iter().next().flatten())
    }
}

/// A connection that holds the write lock. Its statements reach the database at once.
#[derive(Deref, DerefMut)]
pub(crate) struct Transaction<'c> {
    #[deref]
    #[deref_mut]
    db: Db<'c>,
    /// The time of everything in this transaction, by the store's clock.
    pub now: Timestamp,
}

impl<'c> Transaction<'c> {
    pub(in crate::service::store) fn new(
        connection: &'c mut dyn Connection,
        now: Timestamp,
    ) -> Self {
        // Cut to what is stored, so that a time compares the same before and after.
        let now = Timestamp::from_millisecond(now.as_millisecond()).unwrap_or(now);
        Self { db: Db(connection), now }
    }

    pub(crate) fn after(&self, wait: Duration) -> Timestamp {
        self.now.checked_add(wait).unwrap_or(Timestamp::MAX)
    }

    pub(in crate::service::store) fn run(&mut self, sql: &str, params: &[Value<'_>]) -> Result<()> {
        self.db.0.query(sql, params).map(drop)
    }

    pub(in crate::service::store) fn write(&mut self, writes: &[Write]) -> Result<()> {
        self.db.0.write(writes)
    }

    /// Ends the transaction with its last writes, and tells other processes the `announcements`.
    pub(in crate::service::store) fn commit(
        self,
        writes: &[Write],
        announcements: &[String],
    ) -> Result<()> {
        self.db.0.write_and_commit(writes, announcements)
    }
}
