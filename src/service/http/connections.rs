//! Keeping slow and idle connections from starving real notifications.
//!
//! actix-web times only the first request head of a connection, and when it is full it stops
//! accepting. This closes any connection that stalls, and makes room by closing the stalest.

use std::{
    sync::{Arc, Weak},
    time::Duration,
};

use parking_lot::Mutex;

use super::socket::{Activity, Phase, Socket};

/// How long a connection may go without a whole request head. Proxies should keep theirs shorter.
pub(super) const MAX_IDLE: Duration = Duration::from_secs(20);

pub(super) struct Connections {
    /// A socket is dropped when its connection ends.
    watched: Mutex<Vec<Weak<Socket>>>,
    /// The most that the server may accept. At that it stops accepting, so room is made earlier.
    pub capacity: usize,
    /// Past this many, the stalest are closed.
    limit: usize,
}

impl Connections {
    /// Keeps to `limit`, and to one `share`th of the process's descriptors. Each connection takes two.
    pub(super) fn new(limit: usize, share: usize) -> Arc<Self> {
        let capacity = (descriptor_limit() / share / 2).clamp(4, 4 * limit);
        let limit = limit.min(capacity / 4 * 3);
        Arc::new(Self { watched: Mutex::default(), capacity, limit })
    }

    pub(super) fn watch(&self, socket: &Arc<Socket>) {
        self.make_room();
        self.watched.lock().push(Arc::downgrade(socket));
    }

    fn open(&self) -> Vec<Arc<Socket>> {
        self.watched.lock().iter().filter_map(Weak::upgrade).collect()
    }

    /// Closes the stalest connections, until one more is within the limit.
    fn make_room(&self) {
        let mut watched = self.watched.lock();
        if watched.len() >= self.limit {
            watched.retain(|socket| socket.strong_count() > 0);
        }
        while watched.len() >= self.limit {
            let closable = watched
                .iter()
                .enumerate()
                .filter_map(|(at, socket)| Some((at, socket.upgrade()?.activity())))
                .filter(|(_, activity)| activity.phase != Phase::Storing);
            let Some((at, _)) = closable.min_by_key(|(_, activity)| activity.since) else { return };
            if let Some(stalest) = watched.swap_remove(at).upgrade() {
                stalest.close();
            }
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
        while !self.open().is_empty() {
            self.open().iter().for_each(|socket| socket.start_draining());
            // Not at once: an answer may still be on its way out, or a request on its way in.
            self.close_idle(Duration::from_millis(200));
            tokio::time::sleep(Duration::from_millis(20)).await;
        }
    }

    fn close_idle(&self, longer_than: Duration) {
        for socket in self.open() {
            let Activity { phase, since } = socket.activity();
            if phase == Phase::Idle && since.elapsed() > longer_than {
                socket.close();
            }
        }
    }
}

fn descriptor_limit() -> usize {
    #[cfg(unix)]
    if let Some(limit) = rustix::process::getrlimit(rustix::process::Resource::Nofile).current {
        return limit.try_into().unwrap_or(usize::MAX);
    }
    usize::MAX
}
