//! Group commit: one thread commits whatever is waiting in one transaction, with no timer.

use std::{
    iter, mem,
    panic::{AssertUnwindSafe, catch_unwind},
    sync::{Arc, OnceLock, mpsc},
    time::Duration,
};

use jiff::Timestamp;
use parking_lot::Mutex;
use tokio::sync::oneshot;

use super::{
    Ledger, Result, StoreError, Transaction, Wanted,
    engine::{Connection, Connector, Purpose, threads::Threads, wakeups::Wakeups},
    migrations::known_format,
    restore::Home,
    state::tenants::{self, Tenant},
};

const MAX_WAITING: usize = 4096;
const MAX_BATCH: usize = 512;
/// The new platform is said to give up on a webhook after 5 s.
const TIMEOUT: Duration = Duration::from_secs(4);

pub(super) enum Work {
    Job(Job),
    /// Up to SQLite 3.51.2, a checkpoint can damage the file while another connection commits. So
    /// the writer makes it, between its transactions.
    Scrub(oneshot::Sender<Result<bool>>),
}

/// One caller's part of a shared transaction.
pub(super) struct Job {
    pub task: Task,
    /// `None` for a job that nobody waits for. Any other is dropped once its caller has given up.
    pub reply: Option<oneshot::Sender<Result<()>>>,
}

/// It runs again, alone, if another part of its batch fails.
pub(super) enum Task {
    /// The rows that are wanted are loaded together for the whole batch.
    Ledger(Option<Wanted>, Box<Change>),
    /// It runs once the ledger is written.
    Sql(Box<Statements>),
}

type Change = dyn Fn(&mut Ledger<'_>) -> Result<()> + Send;
type Statements = dyn Fn(&mut Transaction<'_>) -> Result<()> + Send;

/// Where a task leaves its result, until the commit makes it true.
pub(super) struct Output<T>(Arc<Mutex<Option<T>>>);

impl<T> Output<T> {
    pub(super) fn set(&self, value: T) {
        *self.0.lock() = Some(value);
    }
}

pub(super) struct Writer {
    /// Dropping it ends the thread.
    queue: mpsc::SyncSender<Work>,
    /// Once this is set, nothing commits unless the tenant's heartbeat is fresh.
    pub tenant: Arc<OnceLock<Tenant>>,
}

impl Writer {
    pub(super) fn start(
        connector: Connector,
        home: Home,
        wakeups: Arc<Wakeups>,
        threads: &mut Threads,
    ) -> Result<Self> {
        let (queue, waiting) = mpsc::sync_channel(MAX_WAITING);
        let writer = Self { queue, tenant: Arc::default() };
        let tenant = writer.tenant.clone();
        threads.spawn("store-writer", move || {
            let mut committer = Committer {
                connector,
                home,
                wakeups,
                tenant,
                heartbeat_at: None,
                checked_at: None,
                connection: None,
            };
            while let Ok(first) = waiting.recv() {
                let mut batch = Vec::new();
                for work in iter::once(first).chain(waiting.try_iter()).take(MAX_BATCH) {
                    match work {
                        Work::Job(job) => batch.push(job),
                        Work::Scrub(reply) => drop(reply.send(committer.scrub())),
                    }
                }
                committer.commit_batch(batch);
            }
        })?;
        Ok(writer)
    }

    pub(super) fn enqueue(&self, work: Work) -> Result<()> {
        self.queue.try_send(work).map_err(|_| StoreError::Overloaded)
    }

    /// Removes erased text from the store's files. False if a long read is in the way.
    pub(super) async fn scrub(&self) -> Result<bool> {
        let (reply, answer) = oneshot::channel();
        self.enqueue(Work::Scrub(reply))?;
        answer.await.map_err(|_| StoreError::Stopped)?
    }

    /// After an error the work may still commit. Every write is safe to repeat.
    pub(super) async fn submit<T>(&self, task: impl FnOnce(Output<T>) -> Task) -> Result<T> {
        let output = Arc::new(Mutex::new(None));
        let (reply, answer) = oneshot::channel();
        self.enqueue(Work::Job(Job { task: task(Output(output.clone())), reply: Some(reply) }))?;
        let answer = tokio::time::timeout(TIMEOUT, answer).await;
        answer.map_err(|_| StoreError::Overloaded)?.map_err(|_| StoreError::Stopped)??;
        output.lock().take().ok_or(StoreError::Stopped)
    }
}

struct Committer {
    connector: Connector,
    home: Home,
    wakeups: Arc<Wakeups>,
    tenant: Arc<OnceLock<Tenant>>,
    heartbeat_at: Option<Timestamp>,
    /// When the store was last seen to have our format, and not to be restored.
    checked_at: Option<Timestamp>,
    connection: Option<Box<dyn Connection>>,
}

impl Committer {
    fn commit_batch(&mut self, mut batch: Vec<Job>) {
        batch.retain(|job| !job.reply.as_ref().is_some_and(oneshot::Sender::is_closed));

        match self.commit(&batch) {
            // One bad job must not fail the others.
            Err(error @ StoreError::Statement(_)) if batch.len() > 1 => {
                tracing::warn!(writes = batch.len(), %error, "a batch failed; its writes are made one by one");
                batch.into_iter().for_each(|job| self.commit_batch(vec![job]));
            }
            // Sending fails for a caller that has given up, which does no harm.
            result => batch
                .into_iter()
                .filter_map(|job| job.reply)
                .for_each(|reply| drop(reply.send(result.clone()))),
        }
    }

    /// After any failure the connection is dropped, which rolls back whatever state it was in.
    fn commit(&mut self, batch: &[Job]) -> Result<()> {
        if batch.is_empty() {
            return Ok(());
        }
        let (mut connection, now) = self.begin()?;
        let is_fresh = |at: Option<Timestamp>| {
            at.is_some_and(|at| now.duration_since(at).abs() < tenants::FRESH)
        };
        let checked_at = self.checked_at.take().filter(|at| is_fresh(Some(*at)));
        if checked_at.is_none() {
            // A later release may have migrated the store. This one then turns unready.
            known_format(&mut *connection)?;
            self.home.watch(&mut Transaction::new(&mut *connection, now))?;
        }

        let due_tenant = self.tenant.get().filter(|_| !is_fresh(self.heartbeat_at));
        let run = AssertUnwindSafe(|| {
            let mut tx = Transaction::new(&mut *connection, now);
            due_tenant.map_or(Ok(()), |tenant| tenant.write_heartbeat(&mut tx))?;
            let note_commit = self.home.count_commit(&mut tx)?;
            run_jobs(tx, batch, &self.wakeups).map(|()| note_commit())
        });
        catch_unwind(run).map_err(|_| StoreError::Statement("a write panicked".into()))??;
        self.checked_at = checked_at.or(Some(now));
        self.heartbeat_at = due_tenant.map(|_| now).or(self.heartbeat_at);
        self.connection = Some(connection);
        Ok(())
    }

    fn scrub(&mut self) -> Result<bool> {
        let kept = self.connection.take();
        let mut connection = kept.map_or_else(|| (self.connector)(Purpose::Writer), Ok)?;
        let is_done = connection.check().and_then(|()| connection.scrub())?;
        self.connection = Some(connection);
        Ok(is_done)
    }

    fn begin(&mut self) -> Result<(Box<dyn Connection>, Timestamp)> {
        // A kept connection may have died while idle. That alone is no reason for a 503.
        if let Some(mut kept) = self.connection.take()
            && let Ok(now) = kept.check().and_then(|()| kept.begin())
        {
            return Ok((kept, now));
        }
        let mut fresh = (self.connector)(Purpose::Writer)?;
        let now = fresh.begin()?;
        Ok((fresh, now))
    }
}

/// Runs both phases of a batch, commits it, and wakes the handlers that it has given work.
fn run_jobs(mut tx: Transaction<'_>, batch: &[Job], wakeups: &Wakeups) -> Result<()> {
    let now = tx.now;
    let mut ledger = Ledger::new(tx.reborrow(), now);
    let (mut changes, mut statements) = (Vec::new(), Vec::new());
    for job in batch {
        match &job.task {
            Task::Ledger(wanted, change) => changes.push((wanted, change)),
            Task::Sql(work) => statements.push(work),
        }
    }
    ledger.prefetch(changes.iter().filter_map(|(wanted, _)| wanted.as_ref()))?;
    changes.iter().try_for_each(|(_, change)| change(&mut ledger))?;

    // Without plain SQL, the ledger's writes share the commit's round trip.
    let (mut writes, due) = ledger.into_writes()?;
    if !statements.is_empty() {
        tx.write(&mem::take(&mut writes))?;
    }
    statements.iter().try_for_each(|work| work(&mut tx))?;

    let announcements: Vec<_> = due.iter().map(|handler| wakeups.announcement(handler)).collect();
    tx.commit(&writes, &announcements)?;
    due.iter().for_each(|handler| wakeups.wake(handler));
    Ok(())
}
