//! The PostgreSQL connection.

mod listener;
mod target;
mod tls;
mod types;

use std::{collections::HashMap, time::Duration};

use futures_util::future::try_join_all;
use jiff::Timestamp;
use tokio::runtime::Runtime;
use tokio_postgres::{Client, SimpleQueryMessage, Statement, types::ToSql};

pub(super) use self::listener::listen;
pub(crate) use self::target::Target;
use super::{
    Result, Role, StoreError,
    connection::{Connection, Dialect, Mode, Write},
    value::{Row, Value},
};

/// "coinhook" in ASCII: the advisory lock that every write takes.
const WRITE_LOCK: i64 = 0x636f_696e_686f_6f6b;
/// Filters make many statements; a connection keeps this many prepared.
const MAX_STATEMENTS: usize = 256;

/// A connection that is driven from the calling thread, so that no call crosses threads.
pub(super) struct Postgres {
    client: Client,
    statements: HashMap<String, Statement>,
    patience: Duration,
    runtime: Runtime,
}

impl Postgres {
    pub(super) fn connect(target: &Target, role: Role) -> Result<Self> {
        let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
        let (client, connection) = runtime.block_on(target.connect())?;
        runtime.spawn(connection);
        let patience = Duration::from_secs(match role {
            Role::Setup => 600,
            Role::Writer => 4,
            Role::Reader => 20,
        });
        let mut db = Self { client, statements: HashMap::new(), patience, runtime };
        let millis = patience.as_millis();
        // - The idle timeout frees the write lock of a replica that froze while holding it.
        // - A plan that was made while a table was empty must not scan it once it is large.
        db.script(&format!(
            "SET search_path = coinhook; SET default_transaction_isolation = 'read committed';
             SET statement_timeout = {millis}; SET idle_in_transaction_session_timeout = {millis};
             SET enable_seqscan = off; SET enable_hashjoin = off; SET enable_mergejoin = off;
             SET enable_bitmapscan = off; SET jit = off;
             SELECT set_config('synchronous_commit', 'on', false)
             WHERE current_setting('synchronous_commit') = 'off'"
        ))?;
        Ok(db)
    }

    fn wait<T>(&self, call: impl Future<Output = Result<T, tokio_postgres::Error>>) -> Result<T> {
        let timed =
            self.runtime.block_on(async { tokio::time::timeout(self.patience, call).await });
        Ok(timed.map_err(|_| StoreError::Unavailable("PostgreSQL does not answer".into()))??)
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

    fn rows(&mut self, sql: &str, params: &[&(dyn ToSql + Sync)]) -> Result<Vec<Row>> {
        let statement = self.prepare(sql)?;
        let read = |row: &tokio_postgres::Row| {
            let columns: Result<Vec<_>, _> = (0..row.len()).map(|at| row.try_get(at)).collect();
            Ok(Row(columns?.into_iter()))
        };
        self.wait(self.client.query(&statement, params))?.iter().map(read).collect()
    }
}

impl Connection for Postgres {
    fn dialect(&self) -> Dialect {
        Dialect::Postgres
    }

    fn begin(&mut self) -> Result<Timestamp> {
        let sql = format!(
            "BEGIN; SELECT pg_advisory_xact_lock({WRITE_LOCK});
             SELECT floor(extract(epoch FROM clock_timestamp()) * 1000)::int8"
        );
        let time = |message: &SimpleQueryMessage| match message {
            SimpleQueryMessage::Row(row) => {
                Timestamp::from_millisecond(row.get(0)?.parse().ok()?).ok()
            }
            _ => None,
        };
        let now = self.wait(self.client.simple_query(&sql))?.iter().rev().find_map(time);
        now.ok_or_else(|| StoreError::Unavailable("PostgreSQL does not tell the time".into()))
    }

    fn script(&mut self, sql: &str) -> Result<()> {
        self.wait(self.client.batch_execute(sql))
    }

    fn query(&mut self, sql: &str, params: &[Value<'_>]) -> Result<Vec<Row>> {
        self.rows(sql, &params.iter().map(|value| value as _).collect::<Vec<_>>())
    }

    fn query_any(&mut self, sql: &str, keys: &[Value<'_>]) -> Result<Vec<Row>> {
        self.rows(sql, &[&keys])
    }

    /// One statement for each table, with an array for each column, all sent in one round trip.
    fn write(&mut self, writes: &[Write<'_>]) -> Result<()> {
        let mut calls = Vec::new();
        for write in writes {
            let statement = self.prepare(&array_statement(write))?;
            let column =
                |at| write.rows.iter().filter_map(|row| row.get(at)).collect::<Vec<&Value<'_>>>();
            let columns: Vec<_> = (0..statement.params().len()).map(column).collect();
            calls.push((statement, columns));
        }
        let calls =
            calls.iter().map(|(statement, columns)| self.client.execute_raw(statement, columns));
        self.wait(try_join_all(calls)).map(drop)
    }

    fn format(&mut self) -> Result<i64> {
        let exists =
            "SELECT 1::int8 FROM pg_tables WHERE schemaname = 'coinhook' AND tablename = 'format'";
        if self.query(exists, &[])?.is_empty() {
            return Ok(0);
        }
        let format = super::Db(self).scalar("SELECT max(version) FROM coinhook.format", &[])?;
        Ok(format.unwrap_or(0))
    }

    fn set_format(&mut self, format: i64) -> Result<()> {
        // Asked first, since even IF NOT EXISTS needs the right to create schemas.
        if self
            .query("SELECT 1::int8 FROM pg_namespace WHERE nspname = 'coinhook'", &[])?
            .is_empty()
        {
            self.script("CREATE SCHEMA coinhook")?;
        }
        self.script(&format!(
            "CREATE TABLE IF NOT EXISTS coinhook.format (version BIGINT PRIMARY KEY);
             INSERT INTO coinhook.format VALUES ({format})"
        ))
    }

    fn announce(&mut self, message: &str) -> Result<()> {
        let sql = format!("SELECT 1::int8 FROM pg_notify('{}', $1)", listener::CHANNEL);
        self.query(&sql, &[message.into()]).map(drop)
    }
}

fn array_statement(Write { table, mode, .. }: &Write<'_>) -> String {
    let arrays = |names: &[&str]| {
        let types =
            names.iter().filter_map(|name| table.columns.iter().find(|(known, _)| known == name));
        types
            .zip(1..)
            .map(|((_, type_name), at)| format!("${at}::{type_name}[]"))
            .collect::<Vec<_>>()
            .join(", ")
    };
    let name = table.name;
    match mode {
        Mode::Insert(conflict) => {
            let all: Vec<_> = table.columns.iter().map(|(name, _)| *name).collect();
            format!(
                "INSERT INTO {name} ({}) SELECT * FROM unnest({}) {conflict}",
                all.join(", "),
                arrays(&all)
            )
        }
        Mode::Update(columns) => {
            let all = [&["id"], *columns].concat();
            let set: Vec<_> =
                columns.iter().map(|column| format!("{column} = new.{column}")).collect();
            format!(
                "UPDATE {name} SET {} FROM unnest({}) AS new ({}) WHERE {name}.id = new.id",
                set.join(", "),
                arrays(&all),
                all.join(", ")
            )
        }
    }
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
