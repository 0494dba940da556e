//! Durable storage, on SQLite or PostgreSQL. No payment rule lives here.
//!
//! Every write goes through one [`Ledger`], in a transaction that holds the store's one write
//! lock. So ids rise in commit order, batches cannot deadlock, and both databases run the same SQL.

pub(crate) mod asks;
mod connection;
#[cfg(feature = "cli")]
pub(crate) mod copy;
mod error;
pub(crate) mod interventions;
mod job;
mod lease;
mod ledger;
pub(crate) mod migration_guard;
mod packed;
mod postgres;
pub(crate) mod progress;
pub(crate) mod read;
mod readers;
pub(crate) mod records;
pub(crate) mod refusals;
mod restore;
pub(crate) mod retention;
pub(crate) mod schema;
mod sqlite;
pub(crate) mod state;
mod tables;
mod tenancy;
mod terms;
mod threads;
mod upgrade;
mod value;
mod wakeups;
pub(crate) mod wallets;
mod writer;

use std::{fmt, path::PathBuf, sync::Arc, time::Duration};

use tokio::sync::Notify;

pub use self::error::StoreError;
use self::{
    connection::Connection, readers::Readers, sqlite::Sqlite, tenancy::Tenant, threads::Threads,
    wakeups::Wakeups, writer::Writer,
};
pub(crate) use self::{
    connection::Db,
    error::{Result, WriteError},
    ledger::{Claim, Ledger, Rehearsal, Wanted},
    postgres::{Environment, Namespace},
    tenancy::Accounts,
};

/// How long closing a SQLite store may take.
const CLOSING: Duration = Duration::from_secs(1);

/// Where a store is.
#[derive(Clone)]
pub(crate) enum Location {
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
        match text.split_once("://") {
            Some(("postgres" | "postgresql", url)) => Ok(Self::Postgres(Arc::new(
                postgres::Cluster::parse(url, schema.clone(), environment)?,
            ))),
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

    /// Whether a store has been made here. It makes none.
    #[cfg(feature = "cli")]
    pub(crate) async fn has_store(&self) -> Result<bool> {
        if self.is_missing() {
            return Ok(false);
        }
        let location = self.clone();
        off_runtime(move || Ok(location.connect(Purpose::Setup)?.format()? > 0)).await
    }

    fn connect(&self, purpose: Purpose) -> Result<Box<dyn Connection>> {
        Ok(match self {
            Self::Sqlite(path) => Box::new(Sqlite::open(path, purpose)?),
            Self::Postgres(target) => Box::new(postgres::Postgres::connect(target, purpose)?),
        })
    }

    /// Creates or migrates the store, and gives the function that connects to it.
    fn prepare(self) -> Result<Connector> {
        let mut setup = self.connect(Purpose::Setup)?;
        schema::migrate(&mut *setup)?;
        let Self::Sqlite(path) = &self else {
            return Ok(Arc::new(move |purpose| self.connect(purpose)));
        };
        let anchor = Arc::new(sqlite::Anchor::new(path)?);
        Ok(Arc::new(move |purpose| Ok(Box::new(Sqlite::anchored(&anchor, purpose)?))))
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

/// What a connection is for, which sets its timeouts and its cache.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Purpose {
    /// Creates and migrates the store, or copies it.
    Setup,
    Writer,
    Reader,
}

/// Makes another connection to an open store.
type Connector = Arc<dyn Fn(Purpose) -> Result<Box<dyn Connection>> + Send + Sync>;

/// A handle on an open store. Clones share its threads.
#[derive(Clone)]
pub(crate) struct Store(Arc<Shared>);

struct Shared {
    location: Location,
    readers: Readers,
    writer: Writer,
    wakeups: Arc<Wakeups>,
    // Dropped last: it waits for the threads, which end when the fields above are dropped.
    _threads: Threads,
}

impl Store {
    /// Opens a store, creating or migrating it as needed.
    pub(crate) async fn open(location: &Location) -> Result<Self> {
        let setup = location.clone();
        let connector = off_runtime(move || setup.prepare()).await?;
        let wakeups = Arc::new(Wakeups::new());
        // SQLite folds its log into the file as it closes. PostgreSQL has nothing to wait for.
        let closing = if let Location::Sqlite(_) = location { CLOSING } else { Duration::ZERO };
        let mut threads = Threads::new(closing);
        Ok(Self(Arc::new(Shared {
            readers: Readers::start(&connector, &mut threads)?,
            writer: Writer::start(connector, wakeups.clone(), &mut threads)?,
            location: location.clone(),
            wakeups,
            _threads: threads,
        })))
    }

    /// Fails if a service for another account runs on this schema. It waits until that service's
    /// heartbeat is renewed or expires.
    pub(crate) async fn check_no_other_shop(&self, accounts: Accounts) -> Result<()> {
        let tenant = Tenant::new(accounts);
        let reader = tenant.clone();
        let mut first_seen = None;
        if !self.is_shared() || !self.read(move |db| reader.may_have_other_shop(db)).await? {
            return Ok(());
        }
        loop {
            let tenant = tenant.clone();
            match self.write(move |ledger| tenant.other_shop(ledger)).await? {
                None => return Ok(()),
                Some(other_shop)
                    if *first_seen.get_or_insert(other_shop.signed_at) < other_shop.signed_at =>
                {
                    return Err(other_shop.refusal());
                }
                Some(_) => tokio::time::sleep(tenancy::HEARTBEAT_EVERY / 10).await,
            }
        }
    }

    /// Takes the schema for a service of these accounts, unless another account's runs on it.
    pub(crate) async fn start_tenancy(&self, accounts: Accounts) -> Result<()> {
        if !self.is_shared() {
            return Ok(());
        }
        self.check_no_other_shop(accounts.clone()).await?;
        self.0.writer.tenant.get_or_init(|| Tenant::new(accounts));
        self.write(|_| Ok(())).await
    }

    /// Frees the schema for another account. Every earlier write has been made when it returns.
    pub(crate) async fn end_tenancy(&self) -> Result<()> {
        let tenant = self.0.writer.tenant.get().cloned();
        self.write(move |ledger| tenant.as_ref().map_or(Ok(()), |tenant| tenant.leave(ledger)))
            .await
    }

    fn is_shared(&self) -> bool {
        matches!(self.0.location, Location::Postgres(_))
    }

    /// Runs `work` in a transaction that it shares with whatever else is waiting, and returns once
    /// that is on disk. `work` runs again, alone, if another part of the batch fails.
    pub(crate) async fn write<T: Send + 'static>(
        &self,
        work: impl Fn(&mut Ledger<'_>) -> Result<T> + Send + 'static,
    ) -> Result<T> {
        self.0.writer.submit(None, work).await
    }

    /// As [`write`](Self::write); what is `wanted` is loaded together for the whole batch.
    pub(crate) async fn write_to<T: Send + 'static>(
        &self,
        wanted: Option<Wanted>,
        work: impl Fn(&mut Ledger<'_>) -> Result<T> + Send + 'static,
    ) -> Result<T> {
        self.0.writer.submit(wanted, work).await
    }

    /// As [`write_to`](Self::write_to), for `work` that may refuse. It must do so before it changes
    /// anything, since the rest of its batch is committed.
    pub(crate) async fn write_or_refuse<T: Send + 'static, E: WriteError>(
        &self,
        wanted: Wanted,
        work: impl Fn(&mut Ledger<'_>) -> Result<T, E> + Send + 'static,
    ) -> Result<T, E> {
        let job = move |ledger: &mut Ledger<'_>| {
            let outcome = work(ledger);
            let failure = outcome.as_ref().err().and_then(E::store_error).cloned();
            failure.map_or(Ok(outcome), Err)
        };
        self.write_to(Some(wanted), job).await?
    }

    /// As [`write`](Self::write), where there is no way to wait and no harm in a failure.
    fn write_unattended(&self, work: impl Fn(&mut Ledger<'_>) -> Result<()> + Send + 'static) {
        self.0.writer.enqueue(Box::new(job::Unattended(work))).ok();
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
        let started = std::time::Instant::now();
        while !self.is_shared() && Arc::strong_count(&self.0) > 1 && started.elapsed() < CLOSING {
            tokio::time::sleep(Duration::from_millis(10)).await;
        }
    }

    /// What is signalled when a commit makes a delivery of this handler due.
    pub(crate) fn wakeup(&self, handler: &str) -> Arc<Notify> {
        self.0.wakeups.of(handler)
    }

    /// Passes other replicas' commits on to [`wakeup`](Self::wakeup), and shows other processes
    /// that this one runs, until it is dropped.
    pub(crate) async fn keep_up_with_replicas(&self) {
        let Location::Postgres(target) = &self.0.location else { return };
        let beating = async {
            loop {
                tokio::time::sleep(tenancy::HEARTBEAT_EVERY).await;
                // Any transaction renews the heartbeat. Other failures are reported by the writes
                // that matter.
                if let Err(error @ StoreError::Occupied { .. }) = self.write(|_| Ok(())).await {
                    tracing::error!("{error}");
                }
            }
        };
        tokio::join!(postgres::listen(target, &self.0.wakeups), beating);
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
