//! Keeping slow and idle connections from starving real notifications.
//!
//! actix-web times only the first request head of a connection, and when it is full it stops
//! accepting. This closes any connection that stalls, and makes room by closing the stalest.

use std::{
    any::Any,
    collections::HashMap,
    net::{Shutdown, TcpStream},
    sync::{
        Arc, Mutex, MutexGuard, PoisonError,
        atomic::{AtomicBool, AtomicU64, Ordering::Relaxed},
    },
    time::{Duration, Instant},
};

use actix_web::dev::Extensions;

/// Far more than CoinPayments or a proxy opens, and few enough for a small memory limit.
const MAX_OPEN: usize = 1024;
/// How long a connection may go without a whole request head. Proxies should keep theirs shorter.
pub(crate) const MAX_IDLE: Duration = Duration::from_secs(20);

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Phase {
    Idle,
    Reading,
    /// Authentic and waiting for its commit. Such a connection is never closed.
    Storing,
}

struct Connection {
    /// A second handle on the socket. Shutting it down ends the server's side too.
    socket: TcpStream,
    since: Mutex<(Phase, Instant)>,
}

impl Connection {
    fn since(&self) -> MutexGuard<'_, (Phase, Instant)> {
        self.since.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn close(&self) {
        // It fails only if the peer has gone already.
        self.socket.shutdown(Shutdown::Both).ok();
    }
}

pub(crate) struct Connections {
    open: Mutex<HashMap<u64, Arc<Connection>>>,
    next_id: AtomicU64,
    limit: usize,
    draining: AtomicBool,
}

impl Connections {
    pub(crate) fn new() -> Arc<Self> {
        // Each connection takes two descriptors; a third share stays for the store and handlers.
        let limit = MAX_OPEN.min(descriptor_limit() / 3);
        Arc::new(Self {
            open: Mutex::default(),
            next_id: AtomicU64::new(0),
            limit,
            draining: AtomicBool::new(false),
        })
    }

    /// For `HttpServer::on_connect`.
    pub(crate) fn watch(self: &Arc<Self>, stream: &dyn Any, data: &mut Extensions) {
        let Some(socket) = second_handle(stream) else { return };
        let connection =
            Arc::new(Connection { socket, since: Mutex::new((Phase::Idle, Instant::now())) });
        let (id, mut open) = (self.next_id.fetch_add(1, Relaxed), self.open());
        if open.len() >= self.limit {
            let closable = open
                .iter()
                .map(|(id, other)| (*id, *other.since()))
                .filter(|(_, (phase, _))| *phase != Phase::Storing);
            if let Some(stalest) =
                closable.min_by_key(|(_, (_, since))| *since).and_then(|(id, _)| open.remove(&id))
            {
                stalest.close();
            }
        }
        open.insert(id, connection.clone());
        data.insert(Watch { id, connection, all: self.clone() });
    }

    /// Closes stalled connections until it is dropped.
    pub(crate) async fn keep_closing_stalled(&self) {
        loop {
            tokio::time::sleep(Duration::from_secs(1)).await;
            self.close_idle(MAX_IDLE);
        }
    }

    /// Lets requests in flight end, and closes the connections that a shutdown would wait for in vain.
    pub(crate) async fn drain(&self) {
        self.draining.store(true, Relaxed);
        while !self.open().is_empty() {
            // Not at once: an answer may still be on its way out, or a request on its way in.
            self.close_idle(Duration::from_millis(200));
            tokio::time::sleep(Duration::from_millis(20)).await;
        }
    }

    fn close_idle(&self, longer_than: Duration) {
        for connection in self.open().values() {
            let (phase, since) = *connection.since();
            if phase == Phase::Idle && since.elapsed() > longer_than {
                connection.close();
            }
        }
    }

    fn open(&self) -> MutexGuard<'_, HashMap<u64, Arc<Connection>>> {
        self.open.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

/// Lives as long as its connection.
pub(super) struct Watch {
    id: u64,
    connection: Arc<Connection>,
    all: Arc<Connections>,
}

impl Watch {
    /// The connection is in `phase` until the guard is dropped, and idle after that.
    pub(super) fn enter(&self, phase: Phase) -> impl Drop {
        struct Guard<'a>(&'a Connection);
        impl Drop for Guard<'_> {
            fn drop(&mut self) {
                *self.0.since() = (Phase::Idle, Instant::now());
            }
        }
        *self.connection.since() = (phase, Instant::now());
        Guard(&self.connection)
    }

    pub(super) fn is_draining(&self) -> bool {
        self.all.draining.load(Relaxed)
    }
}

impl Drop for Watch {
    fn drop(&mut self) {
        self.all.open().remove(&self.id);
    }
}

fn second_handle(stream: &dyn Any) -> Option<TcpStream> {
    let stream = stream.downcast_ref::<actix_web::rt::net::TcpStream>()?;
    #[cfg(unix)]
    let handle = std::os::fd::AsFd::as_fd(stream).try_clone_to_owned();
    #[cfg(windows)]
    let handle = std::os::windows::io::AsSocket::as_socket(stream).try_clone_to_owned();
    handle.ok().map(TcpStream::from)
}

fn descriptor_limit() -> usize {
    #[cfg(unix)]
    if let Some(limit) = rustix::process::getrlimit(rustix::process::Resource::Nofile).current {
        return limit.try_into().unwrap_or(usize::MAX);
    }
    usize::MAX
}
