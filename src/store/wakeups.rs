//! Waking a handler's worker when a commit gives it work.

use std::{
    collections::HashMap,
    sync::{Arc, Mutex, MutexGuard, PoisonError},
};

use tokio::sync::Notify;

use super::job::Job;

pub(super) struct Wakeups {
    /// Starts this store's announcements, so that it can skip its own.
    signature: String,
    by_handler: Mutex<HashMap<String, Arc<Notify>>>,
    standbys: Mutex<Vec<Standby>>,
}

/// An idle worker's job, for the next commit that gives its handler work.
struct Standby {
    ticket: u64,
    handler: String,
    job: Box<dyn Job>,
}

impl Wakeups {
    pub(super) fn new() -> Self {
        Self {
            signature: format!("{:016x}", fastrand::u64(..)),
            by_handler: Mutex::default(),
            standbys: Mutex::default(),
        }
    }

    pub(super) fn of(&self, handler: &str) -> Arc<Notify> {
        let mut by_handler = self.by_handler.lock().unwrap_or_else(PoisonError::into_inner);
        by_handler.entry(handler.to_owned()).or_default().clone()
    }

    pub(super) fn wake(&self, handler: &str) {
        if let Some(notify) =
            self.by_handler.lock().unwrap_or_else(PoisonError::into_inner).get(handler)
        {
            notify.notify_one();
        }
    }

    /// Gives the ticket that withdraws it.
    pub(super) fn stand_by(&self, handler: &str, job: Box<dyn Job>) -> u64 {
        let ticket = fastrand::u64(..);
        self.standbys().push(Standby { ticket, handler: handler.to_owned(), job });
        ticket
    }

    /// False if a commit has taken the job.
    pub(super) fn withdraw(&self, ticket: u64) -> bool {
        self.remove(|standby| standby.ticket == ticket).is_some()
    }

    pub(super) fn take_standby(&self, handler: &str) -> Option<Box<dyn Job>> {
        self.remove(|standby| standby.handler == handler).filter(|job| !job.is_abandoned())
    }

    fn remove(&self, wanted: impl Fn(&Standby) -> bool) -> Option<Box<dyn Job>> {
        let mut standbys = self.standbys();
        let at = standbys.iter().position(wanted)?;
        Some(standbys.swap_remove(at).job)
    }

    fn standbys(&self) -> MutexGuard<'_, Vec<Standby>> {
        self.standbys.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// What to tell other replicas.
    pub(super) fn announcement(&self, handler: &str) -> String {
        format!("{} {handler}", self.signature)
    }

    pub(super) fn hear(&self, announcement: &str) {
        match announcement.split_once(' ') {
            Some((signature, handler)) if signature != self.signature => self.wake(handler),
            _ => {}
        }
    }
}
