//! The two databases behind one interface. Nothing here knows a table.

mod connection;
pub(super) mod error;
pub(super) mod location;
pub(super) mod postgres;
pub(super) mod readers;
pub(super) mod sqlite;
pub(super) mod threads;
mod value;
pub(super) mod wakeups;

use std::sync::Arc;

use self::error::{Result, StoreError};
pub(crate) use self::{
    connection::{Connection, Db, Dialect, KeyQuery, Mode, Table, Transaction, Write},
    value::{Column, Row, Value, read_rows, row, values},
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

/// Runs `work` on a thread of its own. A PostgreSQL connection has its own runtime, which cannot
/// live on a thread of another.
pub(crate) async fn off_runtime<T: Send + 'static>(
    work: impl FnOnce() -> Result<T> + Send + 'static,
) -> Result<T> {
    let (reply, answer) = tokio::sync::oneshot::channel();
    std::thread::Builder::new()
        .name("store-setup".into())
        .spawn(move || reply.send(work()).ok())?;
    answer.await.map_err(|_| StoreError::Stopped)?
}
