//! Keeping slow and idle connections from starving real notifications.
//!
//! actix-web times only the first request head of a connection, and when it is full it stops
//! accepting. This closes any connection that stalls, and makes room by closing the stalest.

use std::{
    collections::HashMap,
    sync::{
        Arc,
        atomic::{AtomicBool, AtomicU64, Ordering::Relaxed},
    },
    time::Duration,
};

use derive_more::Deref;
use parking_lot::Mutex;

use super::socket::{Activity, Phase, Socket};

/// How long a connection may go without a whole request head. Proxies should keep theirs shorter.
pub(super) const MAX_IDLE: Duration = Duration::from_secs(20);

pub(super) struct Connections {
    open: Mutex<HashMap<u64, Arc<Socket>>>,
    next_id: AtomicU64,
    /// The most that the server may accept. At that it stops accepting, so room is made earlier.
    pub capacity: usize,
    /// Past this many, the stalest are closed.
    limit: usize,
    draining: AtomicBool,
}

impl Connections {
    /// Keeps to `limit`, and to one `share`th of the process's descriptors. Each connection takes two.
    pub(super) fn new(limit: usize, share: usize) -> Arc<Self> {
        let capacity = (descriptor_limit() / share / 2).clamp(4, 4 * limit);
        let limit = limit.min(capacity / 4 * 3);
        Arc::new(Self {
            open: Mutex::default(),
            next_id: AtomicU64::new(0),
            capacity,
            limit,
            draining: AtomicBool::new(false),
        })
    }

    /// Counts a socket as open until the result is dropped.
    pub(super) fn watch(self: &Arc<Self>, socket: Arc<Socket>) -> Watched {
        let id = self.next_id.fetch_add(1, Relaxed);
        self.make_room();
        self.open.lock().insert(id, socket.clone());
        Watched { id, socket, all: self.clone() }
    }

    /// Closes the stalest connections, until one more is within the limit.
    fn make_room(&self) {
        let mut open = self.open.lock();
        while open.len() >= self.limit {
            let closable = open
                .iter()
                .map(|(id, other)| (*id, other.activity()))
                .filter(|(_, activity)| activity.phase != Phase::Storing);
            let stalest = closable.min_by_key(|(_, activity)| activity.since);
            let Some(stalest) = stalest.and_then(|(id, _)| open.remove(&id)) else { return };
            stalest.close();
        }
    }

    /// Closes stalled connections until it is dropped.
    pub(super) async fn keep_closing_stalled(&self) {
        loop {
            tokio::time::sleep(Duration::from_secs(1)).await;
            self.close_idle(MAX_IDLE);
            // After a burst in which none could be closed, a full server accepts no newcomer.
            self.make_room();
        }
    }

    /// Lets requests in flight end, and closes the connections that a shutdown would wait for in
    /// vain.
    pub(super) async fn drain(&self) {
        self.draining.store(true, Relaxed);
        while !self.open.lock().is_empty() {
            // Not at once: an answer may still be on its way out, or a request on its way in.
            self.close_idle(Duration::from_millis(200));
            tokio::time::sleep(Duration::from_millis(20)).await;
        }
    }

    fn close_idle(&self, longer_than: Duration) {
        for socket in self.open.lock().values() {
            let Activity { phase, since } = socket.activity();
            if phase == Phase::Idle && since.elapsed() > longer_than {
                socket.close();
            }
        }
    }
}

/// A socket of our own listeners, as a route finds it in its connection's data.
#[derive(Deref)]
pub(super) struct Watched {
    id: u64,
    #[deref]
    socket: Arc<Socket>,
    all: Arc<Connections>,
}

impl Watched {
    pub(super) fn is_draining(&self) -> bool {
        self.all.draining.load(Relaxed)
    }
}

impl Drop for Watched {
    fn drop(&mut self) {
        self.all.open.lock().remove(&self.id);
    }
}

fn descriptor_limit() -> usize {
    #[cfg(unix)]
    if let Some(limit) = rustix::process::getrlimit(rustix::process::Resource::Nofile).current {
        return limit.try_into().unwrap_or(usize::MAX);
    }
    usize::MAX
}
