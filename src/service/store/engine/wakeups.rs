//! Waking a handler's worker when a commit gives it work.

use std::{collections::HashMap, sync::Arc};

use parking_lot::Mutex;
use tokio::sync::Notify;

pub(crate) struct Wakeups {
    /// Starts each announcement of this process, so that it can skip its own.
    sender_id: String,
    by_handler: Mutex<HashMap<String, Arc<Notify>>>,
}

impl Wakeups {
    pub(crate) fn new() -> Self {
        Self { sender_id: format!("{:016x}", fastrand::u64(..)), by_handler: Mutex::default() }
    }

    pub(crate) fn of(&self, handler: &str) -> Arc<Notify> {
        let mut by_handler = self.by_handler.lock();
        by_handler.entry(handler.to_owned()).or_default().clone()
    }

    pub(crate) fn wake(&self, handler: &str) {
        let by_handler = self.by_handler.lock();
        if let Some(notify) = by_handler.get(handler) {
            notify.notify_one();
        }
    }

    /// The message that wakes this handler's workers on other replicas.
    pub(crate) fn announcement(&self, handler: &str) -> String {
        format!("{} {handler}", self.sender_id)
    }

    pub(crate) fn receive(&self, announcement: &str) {
        match announcement.split_once(' ') {
            Some((sender_id, handler)) if sender_id != self.sender_id => self.wake(handler),
            _ => {}
        }
    }
}
