//! The threads that hold a store's connections.

use std::{
    thread::JoinHandle,
    time::{Duration, Instant},
};

use crate::service::store::Result;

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
