//! The two databases behind one interface. Nothing here knows a table.

mod connection;
pub(super) mod error;
pub(super) mod postgres;
mod record;
pub(super) mod sqlite;
pub(super) mod threads;
mod value;
pub(super) mod wakeups;

use std::{
    path::{Path, PathBuf},
    sync::Arc,
};

use derive_more::Display;

pub(crate) use self::{
    connection::{Connection, Db, Dialect, KeyQuery, Transaction},
    record::{Columns, FromRow, Heading, Mode, Record, Row, Write, columns, read_rows},
    threads::off_runtime,
    value::{Column, Value, text_columns, values},
};
use self::{
    error::Result,
    postgres::{Environment, Namespace},
    sqlite::Sqlite,
};

/// What a connection is for, which sets its timeouts and its cache.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Purpose {
    /// Opens the store, migrates it or copies it.
    Setup,
    Writer,
    Reader,
}

/// Makes another connection to an open store.
pub(crate) type Connector = Arc<dyn Fn(Purpose) -> Result<Box<dyn Connection>> + Send + Sync>;

/// Where a store is.
#[derive(Clone, Display)]
pub(crate) enum Location {
    #[display("SQLite file {}", _0.display())]
    Sqlite(PathBuf),
    Postgres(Arc<postgres::Cluster>),
}

impl Location {
    /// Reads the `database` setting. The error never quotes it, since it can hold a password.
    pub(crate) fn parse(
        text: &str,
        schema: &Namespace,
        environment: Environment<'_>,
    ) -> Result<Self, String> {
        if let Some(cluster) = Self::parse_postgres(text, schema, environment) {
            return cluster;
        }
        let problem = match text {
            _ if text.contains("://") => "write a plain file path for SQLite, or a postgres:// URL",
            _ if text.starts_with("file:") || matches!(text, "" | ":memory:") => {
                "write a plain file path: payments must be stored on disk"
            }
            // Without the prefix it would be a new store, which would complete these payments again.
            _ if text.starts_with("sqlite:") && Path::new(text).exists() => {
                "an earlier release has stored payments in a file of this very name. To keep them, \
                 write ./sqlite:NAME"
            }
            _ if text.starts_with("sqlite:") => {
                "write a plain file path for SQLite, without `sqlite:`"
            }
            _ if text.contains("password=") => "write it as a postgres:// URL",
            file => return Ok(Self::Sqlite(file.into())),
        };
        Err(problem.into())
    }

    /// `None` if the text is no PostgreSQL URL.
    pub(crate) fn parse_postgres(
        text: &str,
        schema: &Namespace,
        environment: Environment<'_>,
    ) -> Option<Result<Self, String>> {
        let ("postgres" | "postgresql", url) = text.split_once("://")? else { return None };
        let cluster = postgres::Cluster::parse(url, schema.clone(), environment);
        Some(cluster.map(|cluster| Self::Postgres(Arc::new(cluster))))
    }

    pub(in crate::service::store) fn connect(
        &self,
        purpose: Purpose,
    ) -> Result<Box<dyn Connection>> {
        Ok(match self {
            Self::Sqlite(path) => Box::new(Sqlite::open(path, purpose)?),
            Self::Postgres(target) => Box::new(postgres::Postgres::connect(target, purpose)?),
        })
    }

    /// The function that makes further connections to a store that has been set up.
    pub(in crate::service::store) fn connector(self) -> Result<Connector> {
        let Self::Sqlite(path) = &self else {
            return Ok(Arc::new(move |purpose| self.connect(purpose)));
        };
        let anchor = Arc::new(sqlite::Anchor::new(path)?);
        Ok(Arc::new(move |purpose| Ok(Box::new(Sqlite::anchored(&anchor, purpose)?))))
    }
}
