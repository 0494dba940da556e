//! Durable storage, on SQLite or PostgreSQL. No payment rule lives here.
//!
//! Every write is part of a transaction that holds the store's one write lock. So ids rise in
//! commit order, batches cannot deadlock, and both databases run the same SQL.
//!
//! A transaction has two phases. Some jobs change payments, orders and deliveries in one
//! [`Ledger`], which is written whole. Only then do the others get the [`Transaction`], for plain SQL.

mod engine;
mod ledger;
mod migrations;
mod opening;
mod restore;
mod tables;
mod upkeep;
mod writer;

use std::{sync::Arc, time::Duration};

use jiff::Timestamp;
use tokio::{
    sync::{Mutex, Notify},
    time::{Instant, timeout},
};

use self::{
    engine::{
        off_runtime,
        threads::{Readers, Threads},
        wakeups::Wakeups,
    },
    restore::Home,
    writer::{Job, Output, Task, Work, Writer},
};

pub use self::{engine::error::StoreError, tables::addresses::Address};
pub(crate) use self::{
    engine::{Db, Location, Transaction, error::Result, postgres::Namespace},
    ledger::{CachedRows, Emitted, Ledger, Rehearsal, Wanted},
    migrations::FORMAT,
    opening::OpenMode,
    restore::PAUSE_TROUBLE,
    tables::{
        addresses, asks, counts, deliveries, events,
        interventions::{self, Actor, Concerning, Intervened, Intervention},
        notifications, orders,
        payments::{self, Date, Period},
        records::*,
        refusals, search, state, troubles, wallets, withdrawals,
    },
    upkeep::{copy, retention},
};

/// How long closing a SQLite store may take.
const CLOSING: Duration = Duration::from_secs(1);
/// Anyone may ask whether the store is ready, so an answer is reused for this long.
const PROBE_EVERY: Duration = Duration::from_millis(250);
const PROBE_TIMEOUT: Duration = Duration::from_secs(2);

/// A handle on an open store. Clones share its threads.
#[derive(Clone)]
pub(crate) struct Store(Arc<Shared>);

struct Shared {
    location: Location,
    readers: Readers,
    writer: Writer,
    wakeups: Arc<Wakeups>,
    /// When a commit was last tried, and whether it succeeded.
    last_probe: Mutex<Option<(Instant, bool)>>,
    // Dropped last: it waits for the threads, which end when the fields above are dropped.
    _threads: Threads,
}

impl Store {
    pub(crate) async fn open(location: &Location, mode: OpenMode) -> Result<Self> {
        let place = location.clone();
        let connecting = off_runtime(move || {
            let _setup = opening::open(&place, mode)?;
            Ok((Home::of(&place)?, place.connector()?))
        });
        let (home, connector) = connecting.await?;
        let wakeups = Arc::new(Wakeups::new());
        // SQLite folds its log into the file as it closes. PostgreSQL has nothing to wait for.
        let closing = if let Location::Sqlite(_) = location { CLOSING } else { Duration::ZERO };
        let mut threads = Threads::new(closing);
        Ok(Self(Arc::new(Shared {
            readers: Readers::start(&connector, &mut threads)?,
            writer: Writer::start(connector, home, wakeups.clone(), &mut threads)?,
            location: location.clone(),
            wakeups,
            last_probe: Mutex::default(),
            _threads: threads,
        })))
    }

    fn is_shared(&self) -> bool {
        matches!(self.0.location, Location::Postgres(_))
    }

    /// Runs plain SQL in a transaction that it shares with whatever else is waiting, and returns
    /// once that is on disk. Like every write, it runs again, alone, if another part of the batch
    /// fails.
    pub(crate) async fn write<T: Send + 'static>(
        &self,
        work: impl Fn(&mut Transaction<'_>) -> Result<T> + Send + 'static,
    ) -> Result<T> {
        let task =
            |output: Output<T>| Task::Sql(Box::new(move |tx| work(tx).map(|it| output.set(it))));
        self.0.writer.submit(task).await
    }

    /// Changes rows in the ledger. What is `wanted` is loaded together for the whole batch.
    pub(crate) async fn update<T: Send + 'static>(
        &self,
        wanted: Option<Wanted>,
        change: impl Fn(&mut Ledger<'_>) -> Result<T> + Send + 'static,
    ) -> Result<T> {
        let task = |output: Output<T>| {
            Task::Ledger(wanted, Box::new(move |ledger| change(ledger).map(|it| output.set(it))))
        };
        self.0.writer.submit(task).await
    }

    /// As [`write`](Self::write), for a caller that cannot wait and can ignore a failure.
    fn write_unattended(&self, work: impl Fn(&mut Transaction<'_>) -> Result<()> + Send + 'static) {
        let job = Job { task: Task::Sql(Box::new(work)), reply: None };
        self.0.writer.enqueue(Work::Job(job)).ok();
    }

    /// Runs queries without holding up any write.
    pub(crate) async fn read<T: Send + 'static>(
        &self,
        work: impl Fn(&mut Db<'_>) -> Result<T> + Send + 'static,
    ) -> Result<T> {
        self.0.readers.submit(work).await
    }

    /// Tries a real commit: a full or read-only store still answers queries.
    pub(crate) async fn takes_writes(&self) -> bool {
        let mut last = self.0.last_probe.lock().await;
        if let Some((_, is_ready)) = last.filter(|(at, _)| at.elapsed() < PROBE_EVERY) {
            return is_ready;
        }
        let probe = self.put(state::HEARTBEAT, Timestamp::now());
        let is_ready = timeout(PROBE_TIMEOUT, probe).await == Ok(Ok(()));
        *last = Some((Instant::now(), is_ready));
        is_ready
    }

    /// Closes the store before the program exits, so that SQLite folds its log into the file.
    /// A server's threads let go of their clones a moment after it has stopped.
    pub(crate) async fn close(self) {
        let started = Instant::now();
        while !self.is_shared() && Arc::strong_count(&self.0) > 1 && started.elapsed() < CLOSING {
            tokio::time::sleep(Duration::from_millis(10)).await;
        }
    }

    /// What is signalled when a commit makes a delivery of this handler due.
    pub(crate) fn wakeup(&self, handler: &str) -> Arc<Notify> {
        self.0.wakeups.of(handler)
    }
}
