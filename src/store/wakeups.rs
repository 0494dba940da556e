//! Waking a handler's worker when a commit gives it work.

use std::{
    collections::HashMap,
    sync::{Arc, Mutex, PoisonError},
};

use tokio::sync::Notify;

pub(super) struct Wakeups {
    /// Starts this store's announcements, so that it can skip its own.
    signature: String,
    by_handler: Mutex<HashMap<String, Arc<Notify>>>,
}

impl Wakeups {
    pub(super) fn new() -> Self {
        Self { signature: format!("{:016x}", fastrand::u64(..)), by_handler: Mutex::default() }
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
