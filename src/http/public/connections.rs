//! Keeping slow and idle connections from starving real notifications.
//!
//! actix-web times only the first request head of a connection, and when it is full it stops
//! accepting. This closes any connection that stalls, and makes room by closing the stalest.

use std::{
    any::Any,
    collections::HashMap,
    net::{Shutdown, TcpStream},
    sync::{
        Arc,
        atomic::{AtomicBool, AtomicU64, Ordering::Relaxed},
    },
    time::{Duration, Instant},
};

use actix_web::{
    body::MessageBody,
    dev::{Extensions, ServiceRequest, ServiceResponse},
    middleware::Next,
};
use parking_lot::Mutex;

/// Far more than CoinPayments or a proxy opens, and few enough for a small memory limit.
const MAX_OPEN: usize = 1024;
/// For people and their scripts.
const MAX_OPEN_ADMIN: usize = 256;
/// How long a connection may go without a whole request head. Proxies should keep theirs shorter.
pub(crate) const MAX_IDLE: Duration = Duration::from_secs(20);

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Phase {
    Idle,
    Reading,
    /// Authentic and waiting for its commit. Such a connection is never closed.
    Storing,
}

/// What a connection is doing, and since when.
#[derive(Debug, Clone, Copy)]
struct Activity {
    phase: Phase,
    since: Instant,
}

impl Activity {
    fn starting(phase: Phase) -> Self {
        Self { phase, since: Instant::now() }
    }
}

struct OpenSocket {
    /// A second handle on the socket. Shutting it down ends the server's side too.
    socket: TcpStream,
    activity: Mutex<Activity>,
}

impl OpenSocket {
    fn close(&self) {
        // It fails only if the peer has gone already.
        self.socket.shutdown(Shutdown::Both).ok();
    }
}

pub(crate) struct Connections {
    open: Mutex<HashMap<u64, Arc<OpenSocket>>>,
    next_id: AtomicU64,
    /// The most that the server may accept. At that it stops accepting, so room is made earlier.
    pub capacity: usize,
    /// Past this many, the stalest are closed.
    limit: usize,
    draining: AtomicBool,
}

impl Connections {
    /// Each connection takes two descriptors, so these take at most half of all.
    pub(crate) fn public() -> Arc<Self> {
        Self::new(MAX_OPEN, descriptor_limit() / 4)
    }

    /// These take at most an eighth. The rest stays for the store and the handlers.
    pub(crate) fn admin() -> Arc<Self> {
        Self::new(MAX_OPEN_ADMIN, descriptor_limit() / 16)
    }

    fn new(limit: usize, affordable: usize) -> Arc<Self> {
        let capacity = affordable.clamp(4, 4 * limit);
        let limit = limit.min(capacity / 4 * 3);
        Arc::new(Self {
            open: Mutex::default(),
            next_id: AtomicU64::new(0),
            capacity,
            limit,
            draining: AtomicBool::new(false),
        })
    }

    /// For `HttpServer::on_connect`.
    pub(crate) fn watch(self: &Arc<Self>, stream: &dyn Any, data: &mut Extensions) {
        let Some(socket) = second_handle(stream) else { return };
        let connection =
            Arc::new(OpenSocket { socket, activity: Mutex::new(Activity::starting(Phase::Idle)) });
        let id = self.next_id.fetch_add(1, Relaxed);
        self.make_room();
        self.open.lock().insert(id, connection.clone());
        data.insert(Watch { id, connection, all: self.clone() });
    }

    /// Closes the stalest connections, until one more is within the limit.
    fn make_room(&self) {
        let mut open = self.open.lock();
        while open.len() >= self.limit {
            let closable = open
                .iter()
                .map(|(id, other)| (*id, *other.activity.lock()))
                .filter(|(_, activity)| activity.phase != Phase::Storing);
            let stalest = closable.min_by_key(|(_, activity)| activity.since);
            let Some(stalest) = stalest.and_then(|(id, _)| open.remove(&id)) else { return };
            stalest.close();
        }
    }

    /// Closes stalled connections until it is dropped.
    pub(crate) async fn keep_closing_stalled(&self) {
        loop {
            tokio::time::sleep(Duration::from_secs(1)).await;
            self.close_idle(MAX_IDLE);
            // After a burst in which none could be closed, a full server accepts no newcomer.
            self.make_room();
        }
    }

    /// Lets requests in flight end, and closes the connections that a shutdown would wait for in
    /// vain.
    pub(crate) async fn drain(&self) {
        self.draining.store(true, Relaxed);
        while !self.open.lock().is_empty() {
            // Not at once: an answer may still be on its way out, or a request on its way in.
            self.close_idle(Duration::from_millis(200));
            tokio::time::sleep(Duration::from_millis(20)).await;
        }
    }

    fn close_idle(&self, longer_than: Duration) {
        for connection in self.open.lock().values() {
            let Activity { phase, since } = *connection.activity.lock();
            if phase == Phase::Idle && since.elapsed() > longer_than {
                connection.close();
            }
        }
    }
}

/// Lives as long as its connection.
pub(super) struct Watch {
    id: u64,
    connection: Arc<OpenSocket>,
    all: Arc<Connections>,
}

impl Watch {
    /// The connection is in `phase` until the guard is dropped, and idle after that.
    pub(super) fn enter(&self, phase: Phase) -> impl Drop + use<> {
        struct Guard(Arc<OpenSocket>);
        impl Drop for Guard {
            fn drop(&mut self) {
                *self.0.activity.lock() = Activity::starting(Phase::Idle);
            }
        }
        *self.connection.activity.lock() = Activity::starting(phase);
        Guard(self.connection.clone())
    }

    pub(super) fn is_draining(&self) -> bool {
        self.all.draining.load(Relaxed)
    }
}

impl Drop for Watch {
    fn drop(&mut self) {
        self.all.open.lock().remove(&self.id);
    }
}

/// Middleware that keeps a request's connection open until the request is answered.
pub(crate) async fn keep_open(
    request: ServiceRequest,
    next: Next<impl MessageBody>,
) -> actix_web::Result<ServiceResponse<impl MessageBody>> {
    let _busy = request.conn_data::<Watch>().map(|watch| watch.enter(Phase::Storing));
    next.call(request).await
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
