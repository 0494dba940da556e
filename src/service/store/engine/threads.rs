//! The threads that hold a store's connections, since every call on a connection blocks.

use std::{
    sync::{Arc, mpsc},
    thread::JoinHandle,
    time::{Duration, Instant},
};

use parking_lot::Mutex;
use tokio::sync::oneshot;

use super::{Connector, Purpose, connection::Connection};
use crate::service::store::{Db, Result, StoreError};

const READERS: usize = 3;
const MAX_WAITING_READS: usize = 256;

/// Runs `work` on a thread of its own. A PostgreSQL connection has its own runtime, which cannot
/// live on a thread of another.
pub(crate) async fn off_runtime<T: Send + 'static>(
    work: impl FnOnce() -> Result<T> + Send + 'static,
) -> Result<T> {
    let (reply, answer) = oneshot::channel();
    std::thread::Builder::new()
        .name("store-setup".into())
        .spawn(move || reply.send(work()).ok())?;
    answer.await.map_err(|_| StoreError::Stopped)?
}

/// Dropping this waits for the threads to end, but not for long: one may be stuck on a database
/// that is locked or silent, and everything that was acknowledged is on disk already.
pub(crate) struct Threads {
    handles: Vec<JoinHandle<()>>,
    time_limit: Duration,
}

impl Threads {
    pub(crate) fn new(time_limit: Duration) -> Self {
        Self { handles: Vec::new(), time_limit }
    }

    pub(crate) fn spawn(&mut self, name: &str, work: impl FnOnce() + Send + 'static) -> Result<()> {
        self.handles.push(std::thread::Builder::new().name(name.into()).spawn(work)?);
        Ok(())
    }
}

impl Drop for Threads {
    fn drop(&mut self) {
        let started = Instant::now();
        while started.elapsed() < self.time_limit
            && !self.handles.iter().all(JoinHandle::is_finished)
        {
            std::thread::sleep(Duration::from_millis(1));
        }
    }
}

type ReadJob = Box<dyn FnOnce(&mut ReaderThread) + Send>;

/// A few threads with a connection each, for queries.
pub(crate) struct Readers {
    /// Dropping it ends the threads.
    queue: mpsc::SyncSender<ReadJob>,
}

impl Readers {
    pub(crate) fn start(connector: &Connector, threads: &mut Threads) -> Result<Self> {
        let (queue, jobs) = mpsc::sync_channel::<ReadJob>(MAX_WAITING_READS);
        let jobs = Arc::new(Mutex::new(jobs));
        for _ in 0..READERS {
            let jobs = jobs.clone();
            let connector = connector.clone();
            threads.spawn("store-reader", move || {
                let mut reader = ReaderThread { connector, connection: None };
                let next = || jobs.lock().recv().ok();
                while let Some(job) = next() {
                    job(&mut reader);
                }
            })?;
        }
        Ok(Self { queue })
    }

    pub(crate) async fn submit<T: Send + 'static>(
        &self,
        work: impl Fn(&mut Db<'_>) -> Result<T> + Send + 'static,
    ) -> Result<T> {
        let (reply, answer) = oneshot::channel();
        let job = move |reader: &mut ReaderThread| {
            if !reply.is_closed() {
                reply.send(reader.run(work)).ok();
            }
        };
        self.queue.try_send(Box::new(job)).map_err(|_| StoreError::Overloaded)?;
        answer.await.map_err(|_| StoreError::Stopped)?
    }
}

struct ReaderThread {
    connector: Connector,
    connection: Option<Box<dyn Connection>>,
}

impl ReaderThread {
    fn run<T>(&mut self, work: impl Fn(&mut Db<'_>) -> Result<T>) -> Result<T> {
        if let Some(kept) = &mut self.connection {
            match kept.check().and_then(|()| work(&mut Db::new(&mut **kept))) {
                // It may have died while idle.
                Err(StoreError::Unavailable(_)) => self.connection = None,
                result => return result,
            }
        }
        work(&mut Db::new(&mut **self.connection.insert((self.connector)(Purpose::Reader)?)))
    }
}
