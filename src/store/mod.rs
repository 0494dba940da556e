//! Durable storage, on SQLite or PostgreSQL. No payment rule lives here.
//!
//! Every write goes through one [`Ledger`], in a transaction that holds the store's one write
//! lock. So ids rise in commit order, batches cannot deadlock, and both databases run the same SQL.

pub(crate) mod asks;
mod connection;
#[cfg(feature = "cli")]
pub(crate) mod copy;
mod error;
mod job;
mod ledger;
mod packed;
mod postgres;
pub(crate) mod read;
mod readers;
pub(crate) mod records;
pub(crate) mod refusals;
pub(crate) mod retention;
mod schema;
mod sqlite;
pub(crate) mod state;
mod tables;
mod terms;
mod value;
mod wakeups;
mod writer;

use std::{fmt, path::PathBuf, sync::Arc};

use tokio::sync::Notify;

pub use self::error::StoreError;
use self::{connection::Connection, readers::Readers, wakeups::Wakeups, writer::Writer};
pub(crate) use self::{
    connection::Db,
    error::Result,
    ledger::{Claim, Ledger, Wanted},
};

/// Where a store is.
#[derive(Clone)]
pub(crate) enum Location {
    Sqlite(PathBuf),
    Postgres(Arc<postgres::Target>),
}

impl Location {
    /// Reads the `database` setting. The error never quotes it, since it can hold a password.
    pub(crate) fn parse(text: &str) -> Result<Self, String> {
        match text.split_once("://") {
            Some(("postgres" | "postgresql", _)) => Ok(Self::Postgres(Arc::new(text.parse()?))),
            Some(_) => Err("write a plain file path for SQLite, or a postgres:// URL".into()),
            None if text.starts_with("file:") || matches!(text, "" | ":memory:") => {
                Err("write a plain file path: payments must be stored on disk".into())
            }
            None if text.contains("password=") => Err("write it as a postgres:// URL".into()),
            None => Ok(Self::Sqlite(text.into())),
        }
    }

    /// Whether this is a SQLite file that has not been made.
    #[cfg(feature = "cli")]
    pub(crate) fn is_missing(&self) -> bool {
        matches!(self, Self::Sqlite(path) if !path.exists())
    }

    fn connect(&self, role: Role) -> Result<Box<dyn Connection>> {
        Ok(match self {
            Self::Sqlite(path) => Box::new(sqlite::Sqlite::open(path, role)?),
            Self::Postgres(target) => Box::new(postgres::Postgres::connect(target, role)?),
        })
    }
}

impl fmt::Display for Location {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Sqlite(path) => write!(f, "SQLite file {}", path.display()),
            Self::Postgres(target) => target.fmt(f),
        }
    }
}

impl fmt::Debug for Location {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

/// What a connection is for, which sets its patience and its cache.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Role {
    /// Creates and migrates the store, or copies it.
    Setup,
    Writer,
    Reader,
}

/// A handle on an open store. Clones share its threads.
#[derive(Clone)]
pub(crate) struct Store(Arc<Shared>);

struct Shared {
    location: Location,
    // Dropped in this order: the last SQLite connection to close folds the log into the file.
    readers: Readers,
    writer: Writer,
    wakeups: Arc<Wakeups>,
}

impl Store {
    /// Opens a store, creating or migrating it as needed.
    pub(crate) async fn open(location: &Location) -> Result<Self> {
        let setup = location.clone();
        off_runtime(move || schema::migrate(&mut *setup.connect(Role::Setup)?)).await?;
        let wakeups = Arc::new(Wakeups::new());
        Ok(Self(Arc::new(Shared {
            readers: Readers::start(location)?,
            writer: Writer::start(location.clone(), wakeups.clone())?,
            location: location.clone(),
            wakeups,
        })))
    }

    /// Runs `work` in a transaction that it shares with whatever else is waiting, and returns once
    /// that is on disk. `work` runs again, alone, if another part of the batch fails.
    pub(crate) async fn write<T: Send + 'static>(
        &self,
        work: impl Fn(&mut Ledger<'_>) -> Result<T> + Send + 'static,
    ) -> Result<T> {
        self.0.writer.submit(None, work).await
    }

    /// As [`write`](Self::write); what is `wanted` is loaded in one query for the whole batch.
    pub(crate) async fn write_to<T: Send + 'static>(
        &self,
        wanted: Option<Wanted>,
        work: impl Fn(&mut Ledger<'_>) -> Result<T> + Send + 'static,
    ) -> Result<T> {
        self.0.writer.submit(wanted, work).await
    }

    /// Runs `work` at the end of this process's next transaction that gives `handler` work, in
    /// place of a [`wakeup`](Self::wakeup), so that it needs no commit of its own. Gives `None` if
    /// `until` ends before there is one.
    pub(crate) async fn write_when_due<T: Send + 'static>(
        &self,
        handler: &str,
        work: impl Fn(&mut Ledger<'_>) -> Result<T> + Send + 'static,
        until: impl Future<Output = ()>,
    ) -> Option<Result<T>> {
        let (job, mut answer) = job::new(None, work);
        let ticket = self.0.wakeups.stand_by(handler, job);
        tokio::select! {
            answer = &mut answer => Some(answer.unwrap_or(Err(StoreError::Stopped))),
            () = until => {
                if self.0.wakeups.withdraw(ticket) { None } else { Some(writer::outcome(answer).await) }
            }
        }
    }

    /// Runs queries without holding up any write.
    pub(crate) async fn read<T: Send + 'static>(
        &self,
        work: impl Fn(Db<'_>) -> Result<T> + Send + 'static,
    ) -> Result<T> {
        self.0.readers.submit(work).await
    }

    /// Closes the store before the program exits, so that SQLite folds its log into the file.
    /// A server's threads let go of their clones a moment after it has stopped.
    #[cfg(feature = "cli")]
    pub(crate) async fn close(self) {
        for _ in 0..100 {
            if Arc::strong_count(&self.0) == 1 {
                break;
            }
            tokio::time::sleep(std::time::Duration::from_millis(10)).await;
        }
    }

    /// What is signalled when a commit makes a delivery of this handler due.
    pub(crate) fn wakeup(&self, handler: &str) -> Arc<Notify> {
        self.0.wakeups.of(handler)
    }

    /// Passes other replicas' commits on to [`wakeup`](Self::wakeup), until it is dropped.
    pub(crate) async fn listen(&self) {
        if let Location::Postgres(target) = &self.0.location {
            postgres::listen(target, &self.0.wakeups).await;
        }
    }
}

/// Runs `work` on a thread of its own. A PostgreSQL connection has its own runtime, which cannot
/// live on a thread of another.
async fn off_runtime<T: Send + 'static>(
    work: impl FnOnce() -> Result<T> + Send + 'static,
) -> Result<T> {
    let (reply, answer) = tokio::sync::oneshot::channel();
    std::thread::Builder::new()
        .name("store-setup".into())
        .spawn(move || reply.send(work()).ok())?;
    answer.await.map_err(|_| StoreError::Stopped)?
}
