//! The two databases behind one interface. Nothing here knows a table.

mod connection;
pub(super) mod error;
pub(super) mod location;
pub(super) mod postgres;
mod record;
pub(super) mod sqlite;
pub(super) mod threads;
mod value;
pub(super) mod wakeups;

use std::sync::Arc;

use self::error::Result;
pub(crate) use self::{
    connection::{Connection, Db, Dialect, KeyQuery, Transaction},
    record::{Columns, FromRow, Heading, Mode, Record, Row, Write, columns, read_rows},
    threads::off_runtime,
    value::{Column, Value, text_columns, values},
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
