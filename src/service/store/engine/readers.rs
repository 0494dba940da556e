//! A few threads with a connection each, for queries.

use std::sync::{Arc, mpsc};

use parking_lot::Mutex;
use tokio::sync::oneshot;

use super::{Connector, Purpose, connection::Connection, threads::Threads};
use crate::service::store::{Db, Result, StoreError};

const THREADS: usize = 3;
const MAX_WAITING: usize = 256;

type ReadJob = Box<dyn FnOnce(&mut ReaderThread) + Send>;

pub(crate) struct Readers {
    /// Dropping it ends the threads.
    queue: mpsc::SyncSender<ReadJob>,
}

impl Readers {
    pub(crate) fn start(connector: &Connector, threads: &mut Threads) -> Result<Self> {
        let (queue, jobs) = mpsc::sync_channel::<ReadJob>(MAX_WAITING);
        let jobs = Arc::new(Mutex::new(jobs));
        for _ in 0..THREADS {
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
