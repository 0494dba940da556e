//! Group commit: one thread commits whatever is waiting in one transaction, with no timer.

use std::{
    iter,
    panic::{AssertUnwindSafe, catch_unwind},
    sync::{Arc, OnceLock, mpsc},
    time::Duration,
};

use jiff::Timestamp;

use super::{
    Connector, Ledger, Purpose, Result, StoreError, Wanted,
    connection::Connection,
    job::{self, Job},
    schema,
    tenancy::{self, Tenant},
    threads::Threads,
    wakeups::Wakeups,
};

const MAX_WAITING: usize = 4096;
const MAX_BATCH: usize = 512;
/// The new platform is said to give up on a webhook after 5 s.
const TIMEOUT: Duration = Duration::from_secs(4);

pub(super) struct Writer {
    /// Dropping it ends the thread.
    queue: mpsc::SyncSender<Box<dyn Job>>,
    /// Once this is set, nothing commits unless the tenant's heartbeat is fresh.
    pub tenant: Arc<OnceLock<Tenant>>,
}

impl Writer {
    pub(super) fn start(
        connector: Connector,
        wakeups: Arc<Wakeups>,
        threads: &mut Threads,
    ) -> Result<Self> {
        let (queue, jobs) = mpsc::sync_channel(MAX_WAITING);
        let writer = Self { queue, tenant: Arc::default() };
        let tenant = writer.tenant.clone();
        threads.spawn("store-writer", move || {
            let mut committer = Committer {
                connector,
                wakeups,
                tenant,
                heartbeat_at: None,
                checked_at: None,
                connection: None,
            };
            while let Ok(first) = jobs.recv() {
                committer.commit_batch(
                    iter::once(first).chain(jobs.try_iter()).take(MAX_BATCH).collect(),
                );
            }
        })?;
        Ok(writer)
    }

    pub(super) fn enqueue(&self, job: Box<dyn Job>) -> Result<()> {
        self.queue.try_send(job).map_err(|_| StoreError::Overloaded)
    }

    /// After an error the work may still commit. Every write is safe to repeat.
    pub(super) async fn submit<T: Send + 'static>(
        &self,
        wanted: Option<Wanted>,
        work: impl Fn(&mut Ledger<'_>) -> Result<T> + Send + 'static,
    ) -> Result<T> {
        let (job, answer) = job::new(wanted, work);
        self.enqueue(job)?;
        let answer = tokio::time::timeout(TIMEOUT, answer).await;
        answer.map_err(|_| StoreError::Overloaded)?.map_err(|_| StoreError::Stopped)?
    }
}

struct Committer {
    connector: Connector,
    wakeups: Arc<Wakeups>,
    tenant: Arc<OnceLock<Tenant>>,
    heartbeat_at: Option<Timestamp>,
    /// When the store's format was last seen to be ours.
    checked_at: Option<Timestamp>,
    connection: Option<Box<dyn Connection>>,
}

impl Committer {
    fn commit_batch(&mut self, mut batch: Vec<Box<dyn Job>>) {
        batch.retain(|job| !job.is_abandoned());
        // Other jobs may empty the ledger's cache, so they go after those that it is filled for.
        batch.sort_by_key(|job| job.wanted().is_none());
        match self.commit(&mut batch) {
            // One bad job must not fail the others.
            Err(error @ StoreError::Statement(_)) if batch.len() > 1 => {
                tracing::warn!(writes = batch.len(), %error, "a batch failed; its writes are made one by one");
                batch.into_iter().for_each(|job| self.commit_batch(vec![job]));
            }
            result => batch.into_iter().for_each(|job| job.finish(result.clone())),
        }
    }

    /// After any failure the connection is dropped, which rolls back whatever state it was in.
    fn commit(&mut self, batch: &mut [Box<dyn Job>]) -> Result<()> {
        if batch.is_empty() {
            return Ok(());
        }
        let (mut connection, now) = self.begin()?;
        let is_fresh = |at: Option<Timestamp>| {
            at.is_some_and(|at| now.duration_since(at).abs() < tenancy::FRESH)
        };
        if !is_fresh(self.checked_at) {
            // A later release may have migrated the store. This one then turns unready.
            schema::known_format(&mut *connection)?;
            self.checked_at = Some(now);
        }
        let mut ledger = Ledger::new(&mut *connection, now);
        let due_tenant = self.tenant.get().filter(|_| !is_fresh(self.heartbeat_at));
        let run = AssertUnwindSafe(|| {
            due_tenant.map_or(Ok(()), |tenant| tenant.write_heartbeat(&mut ledger))?;
            ledger.prefetch(batch.iter().filter_map(|job| job.wanted()))?;
            batch.iter_mut().try_for_each(|job| job.run(&mut ledger))?;
            ledger.commit(&self.wakeups)
        });
        catch_unwind(run).map_err(|_| StoreError::Statement("a write panicked".into()))??;
        self.heartbeat_at = due_tenant.map(|_| now).or(self.heartbeat_at);
        self.connection = Some(connection);
        Ok(())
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
