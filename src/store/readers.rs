//! A few threads with a connection each, for queries.

use std::{
    sync::{Arc, Mutex, mpsc},
    thread::JoinHandle,
};

use tokio::sync::oneshot;

use super::{Db, Location, Result, Role, StoreError, connection::Connection};

const THREADS: usize = 3;
const MAX_WAITING: usize = 256;

type Job = Box<dyn FnOnce(&mut Reader) + Send>;

pub(super) struct Readers {
    // Dropped first, which ends the threads.
    queue: mpsc::SyncSender<Job>,
    _threads: Threads,
}

impl Readers {
    pub(super) fn start(location: &Location) -> Result<Self> {
        let (queue, jobs) = mpsc::sync_channel::<Job>(MAX_WAITING);
        let jobs = Arc::new(Mutex::new(jobs));
        let mut threads = Threads::default();
        for _ in 0..THREADS {
            let (jobs, location) = (jobs.clone(), location.clone());
            threads.spawn("store-reader", move || {
                let mut reader = Reader { location, connection: None };
                let next = || jobs.lock().ok()?.recv().ok();
                while let Some(job) = next() {
                    job(&mut reader);
                }
            })?;
        }
        Ok(Self { queue, _threads: threads })
    }

    pub(super) async fn submit<T: Send + 'static>(
        &self,
        work: impl Fn(Db<'_>) -> Result<T> + Send + 'static,
    ) -> Result<T> {
        let (reply, answer) = oneshot::channel();
        let job = move |reader: &mut Reader| {
            if !reply.is_closed() {
                reply.send(reader.run(work)).ok();
            }
        };
        self.queue.try_send(Box::new(job)).map_err(|_| StoreError::Overloaded)?;
        answer.await.map_err(|_| StoreError::Stopped)?
    }
}

struct Reader {
    location: Location,
    connection: Option<Box<dyn Connection>>,
}

impl Reader {
    fn run<T>(&mut self, work: impl Fn(Db<'_>) -> Result<T>) -> Result<T> {
        if let Some(kept) = &mut self.connection {
            match work(Db(&mut **kept)) {
                // It may have died while idle.
                Err(StoreError::Unavailable(_)) => self.connection = None,
                result => return result,
            }
        }
        work(Db(&mut **self.connection.insert(self.location.connect(Role::Reader)?)))
    }
}

/// Threads that are joined on drop, so that their connections close cleanly.
#[derive(Default)]
pub(super) struct Threads(Vec<JoinHandle<()>>);

impl Threads {
    pub(super) fn spawn(&mut self, name: &str, work: impl FnOnce() + Send + 'static) -> Result<()> {
        self.0.push(std::thread::Builder::new().name(name.into()).spawn(work)?);
        Ok(())
    }
}

impl Drop for Threads {
    fn drop(&mut self) {
        for thread in self.0.drain(..) {
            thread.join().ok();
        }
    }
}
