//! The PostgreSQL connection.
//!
//! Behind a pooler, the backend may serve someone else between our transactions. So there every
//! statement runs in a transaction, and no setting or prepared statement outlives it.

mod listener;
mod namespace;
mod options;
mod query;
mod target;
mod tls;
mod url;

use std::{
    collections::HashMap,
    sync::Arc,
    time::{Duration, Instant},
};

use futures_util::{FutureExt, future::try_join_all};
use jiff::Timestamp;
use tokio::runtime::Runtime;
use tokio_postgres::{Client, SimpleQueryMessage, Statement, error::SqlState};

use self::{query::Query, target::Session};
use super::{
    Purpose,
    connection::{Connection, Dialect, KeyQuery},
    record::{Row, Write},
    value::Value,
};
use crate::service::store::{Db, Result, StoreError};

pub(crate) use self::listener::listen;
pub(crate) use self::{namespace::Namespace, target::Cluster, url::Environment};

/// Filters make many statements; a connection keeps this many prepared.
const MAX_STATEMENTS: usize = 256;

/// A connection that is driven from the calling thread, so that no call crosses threads.
pub(crate) struct Postgres {
    client: Client,
    target: Arc<Cluster>,
    server: usize,
    pooled: bool,
    /// The SQL that starts a transaction.
    opening: String,
    in_transaction: bool,
    statements: HashMap<String, Statement>,
    time_limit: Duration,
    runtime: Runtime,
}

impl Postgres {
    pub(crate) fn connect(target: &Arc<Cluster>, purpose: Purpose) -> Result<Self> {
        let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
        let Session { client, connection, server, pooled } = runtime.block_on(target.connect())?;
        runtime.spawn(connection);
        let time_limit = Duration::from_secs(match purpose {
            Purpose::Setup => 600,
            Purpose::Writer => 4,
            Purpose::Reader => 20,
        });
        let mut db = Self {
            client,
            target: target.clone(),
            server,
            pooled,
            opening: "BEGIN ISOLATION LEVEL READ COMMITTED".into(),
            in_transaction: false,
            statements: HashMap::new(),
            time_limit,
            runtime,
        };
        let settings = db.settings();
        if pooled {
            db.opening = format!("{}; {settings}", db.opening);
        } else {
            db.script(&settings)?;
        }
        Ok(db)
    }

    fn settings(&self) -> String {
        let schema = &self.target.namespace;
        let millis = self.time_limit.as_millis();
        let set = if self.pooled { "SET LOCAL" } else { "SET" };
        let local = self.pooled;
        // - The idle timeout frees the write lock of a replica that froze while holding it.
        // - A plan that was made while a table was empty must not scan it once it is large.
        format!(
            "{set} search_path = \"{schema}\"; {set} statement_timeout = {millis};
             {set} idle_in_transaction_session_timeout = {millis};
             {set} enable_seqscan = off; {set} enable_hashjoin = off; {set} enable_mergejoin = off;
             {set} enable_bitmapscan = off; {set} jit = off;
             SELECT set_config('synchronous_commit', 'on', {local})
             WHERE current_setting('synchronous_commit') = 'off'"
        )
    }

    fn wait<T>(&self, call: impl Future<Output = Result<T, tokio_postgres::Error>>) -> Result<T> {
        Ok(self.outcome(call)??)
    }

    fn outcome<T>(&self, call: impl Future<Output = T>) -> Result<T> {
        let timed =
            self.runtime.block_on(async { tokio::time::timeout(self.time_limit, call).await });
        timed.map_err(|_| StoreError::Unavailable("PostgreSQL does not answer".into()))
    }

    /// Starts a transaction with the write lock, unless that is still taken after the lock's
    /// timeout.
    fn try_begin(&mut self) -> Result<Option<Timestamp>> {
        let sql = format!(
            "{}; {}; SELECT floor(extract(epoch FROM clock_timestamp()) * 1000)::int8,
             current_setting('transaction_read_only')",
            self.opening,
            self.target.namespace.locking()
        );
        let answer = match self.outcome(self.client.simple_query(&sql))? {
            Err(error) if error.code() == Some(&SqlState::LOCK_NOT_AVAILABLE) => {
                return self.script("ROLLBACK").map(|()| None);
            }
            answer => answer?,
        };
        self.in_transaction = true;
        let [millis, read_only] = last_row(&answer)?;
        if read_only == "on" {
            return Err(StoreError::Unavailable("PostgreSQL is read-only".into()));
        }
        let now = millis.parse().ok().and_then(|millis| Timestamp::from_millisecond(millis).ok());
        now.map(Some).ok_or_else(unexpected)
    }

    fn prepare(&mut self, sql: &str) -> Result<Statement> {
        if let Some(statement) = self.statements.get(sql) {
            return Ok(statement.clone());
        }
        if self.statements.len() == MAX_STATEMENTS {
            self.statements.clear();
        }
        let statement = self.wait(self.client.prepare(sql))?;
        self.statements.insert(sql.to_owned(), statement.clone());
        Ok(statement)
    }

    /// Runs queries in one round trip, in order, and gives the rows of each or the first error.
    fn pipeline(&mut self, queries: &[Query<'_>]) -> Result<Vec<Vec<Row>>> {
        if self.pooled && !self.in_transaction {
            self.wait(self.client.batch_execute(&self.opening))?;
            self.in_transaction = true;
            return match self.pipeline(queries) {
                // The caller drops the connection.
                lost @ Err(StoreError::Unavailable(_)) => lost,
                results => self.commit().and(results),
            };
        }
        let statements: Vec<_> =
            queries.iter().map(|query| self.prepare(&query.sql)).collect::<Result<_>>()?;
        let calls = statements.iter().zip(queries).map(async |(statement, query)| {
            let params: Vec<_> = query.params.iter().map(|param| &**param as _).collect();
            self.client.query(statement, &params).await
        });
        let mut calls: Vec<_> = calls.map(Box::pin).collect();
        // The first poll only queues a query. If that fails, no later one may follow: it may commit.
        for call in &mut calls {
            call.now_or_never().transpose()?;
        }
        let results = self.wait(try_join_all(calls))?;
        results.iter().map(|rows| rows.iter().map(owned).collect()).collect()
    }

    /// Whether a query of the catalogue finds anything for our schema's name.
    fn finds(&mut self, place: &str) -> Result<bool> {
        let schema = self.target.namespace.to_string();
        Ok(!self.query(&format!("SELECT 1::int8 FROM {place}"), &[schema.into()])?.is_empty())
    }
}

impl Connection for Postgres {
    fn dialect(&self) -> Dialect {
        Dialect::Postgres
    }

    fn check(&mut self) -> Result<()> {
        if *self.target.primary.borrow() == self.server {
            return Ok(());
        }
        Err(StoreError::Unavailable("another host has become the primary".into()))
    }

    fn begin(&mut self) -> Result<Timestamp> {
        let started = Instant::now();
        while started.elapsed() < self.time_limit {
            if let Some(now) = self.try_begin()? {
                return Ok(now);
            }
            let eviction = self.target.namespace.eviction();
            match self.outcome(self.client.simple_query(&eviction))?.as_deref().map(last_row) {
                Ok(Ok([pid])) => tracing::warn!(pid, "ended a session that stalled in a write"),
                Ok(Err(_)) => {}
                Err(error) => {
                    tracing::warn!(%error, "cannot end a session that stalled in a write")
                }
            }
        }
        Err(StoreError::Unavailable("another process keeps the write lock".into()))
    }

    fn commit(&mut self) -> Result<()> {
        if self.pooled {
            // Dropping the statements closes them, which must happen before the pooler reuses the backend.
            self.statements.clear();
        }
        self.in_transaction = false;
        self.script("COMMIT")
    }

    fn script(&mut self, sql: &str) -> Result<()> {
        self.wait(self.client.batch_execute(sql))
    }

    fn query(&mut self, sql: &str, params: &[Value<'_>]) -> Result<Vec<Row>> {
        Ok(self.pipeline(&[Query::new(sql, params)])?.pop().unwrap_or_default())
    }

    fn look_up(&mut self, queries: &[KeyQuery<'_>]) -> Result<Vec<Vec<Row>>> {
        self.pipeline(&Vec::from_iter(queries.iter().map(Query::look_up)))
    }

    fn write(&mut self, writes: &[Write]) -> Result<()> {
        self.pipeline(&Vec::from_iter(writes.iter().map(Query::write))).map(drop)
    }

    fn write_and_commit(&mut self, writes: &[Write], announcements: &[String]) -> Result<()> {
        let channel = self.target.namespace.channel();
        let mut queries: Vec<_> = writes.iter().map(Query::write).collect();
        queries.extend(announcements.iter().map(|message| Query::notify(channel.clone(), message)));
        if self.pooled {
            // `commit` has to close the statements first, which it cannot while they are in use.
            self.pipeline(&queries)?;
            return self.commit();
        }
        // After a statement that fails, the server rolls back instead.
        queries.push(Query::commit());
        self.in_transaction = false;
        self.pipeline(&queries).map(drop)
    }

    fn format(&mut self) -> Result<i64> {
        if !self.finds("pg_tables WHERE schemaname = $1::text AND tablename = 'format'")? {
            return Ok(0);
        }
        // With its schema: a search path silently skips a schema that we may not use.
        let sql = format!("SELECT max(version) FROM \"{}\".format", self.target.namespace);
        Ok(Db::new(self).scalar(&sql, &[])?.unwrap_or(0))
    }

    fn set_format(&mut self, format: i64) -> Result<()> {
        let schema = format!("\"{}\"", self.target.namespace);
        // Asked first, since even IF NOT EXISTS needs the right to create schemas.
        if !self.finds("pg_namespace WHERE nspname = $1::text")? {
            self.script(&format!("CREATE SCHEMA {schema}"))?;
        }
        self.script(&format!(
            "CREATE TABLE IF NOT EXISTS {schema}.format (version BIGINT PRIMARY KEY);
             INSERT INTO {schema}.format VALUES ({format})"
        ))
    }
}

fn owned(row: &tokio_postgres::Row) -> Result<Row> {
    let columns: Result<Vec<_>, _> = (0..row.len()).map(|at| row.try_get(at)).collect();
    Ok(Row(columns?.into_iter()))
}

/// The columns of the last row in the answer to a simple query.
fn last_row<const N: usize>(answer: &[SimpleQueryMessage]) -> Result<[&str; N]> {
    let row = answer.iter().rev().find_map(|message| match message {
        SimpleQueryMessage::Row(row) if row.len() == N => Some(row),
        _ => None,
    });
    let row = row.ok_or_else(unexpected)?;
    Ok(std::array::from_fn(|at| row.get(at).unwrap_or_default()))
}

fn unexpected() -> StoreError {
    StoreError::Unavailable("the server does not answer as PostgreSQL does".into())
}

impl From<tokio_postgres::Error> for StoreError {
    fn from(error: tokio_postgres::Error) -> Self {
        // The server's detail line can quote a row, so only its message is kept.
        let Some(refusal) = error.as_db_error() else {
            return Self::Unavailable(crate::api::causes(&error));
        };
        let message = refusal.message().to_owned();
        // Classes about the statement or its data; the rest are about the server.
        match refusal.code().code().get(..2) {
            Some("22" | "23" | "42" | "54" | "P0") => Self::Statement(message),
            _ => Self::Unavailable(message),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::service::store::counts::CounterRecord;

    #[test]
    #[ignore = "needs PostgreSQL; run scripts/test"]
    fn a_write_that_fails_here_or_on_the_server_keeps_the_others_from_being_committed() {
        let url = std::env::var("TEST_POSTGRES").unwrap() + "/postgres";
        let url = url.split_once("://").unwrap().1;
        let cluster = Cluster::parse(url, "pipeline".parse().unwrap(), &|_| None).unwrap();
        let mut db = Postgres::connect(&Arc::new(cluster), Purpose::Writer).unwrap();
        db.script("CREATE TEMPORARY TABLE counters (name text, value int8 CHECK (value > 0))")
            .unwrap();

        let write = |value: Value<'static>| Write {
            rows: vec![vec!["name".into(), value]],
            ..Write::insert::<CounterRecord>([])
        };
        for (last, stored) in [("no number".into(), 0), (Value::Int(0), 0), (Value::Int(1), 50)] {
            let mut writes: Vec<_> = (1..50).map(Value::Int).map(write).collect();
            writes.push(write(last));
            db.begin().unwrap();
            assert_eq!(db.write_and_commit(&writes, &[]).is_ok(), stored > 0);
            db.script("ROLLBACK").unwrap();
            let count = Db::new(&mut db).scalar::<i64>("SELECT count(*) FROM counters", &[]);
            assert_eq!(count.unwrap(), Some(stored));
        }
    }
}
