//! Keeping slow and idle connections from starving real notifications.
//!
//! actix-web times only the first request head of a connection, and when it is full it stops
//! accepting. This closes any connection that stalls, and makes room by closing the stalest.
//!
//! actix-web also reads up to 160 KiB ahead of a route, on each connection. Here it reads only a
//! window ahead of what the route has taken, and the rest waits outside this process.

use std::{
    io,
    net::Shutdown,
    pin::Pin,
    sync::{Arc, Weak},
    task::{Context, Poll, Waker, ready},
    time::{Duration, Instant},
};

use parking_lot::Mutex;
use tokio::{
    io::{AsyncRead, AsyncReadExt, ReadBuf},
    net::{TcpStream, tcp::OwnedReadHalf},
};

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

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Phase {
    Idle,
    Reading,
    /// Authentic and waiting for its commit. Such a connection is never closed.
    Storing,
}

/// What a connection is doing, and since when.
#[derive(Debug, Clone, Copy)]
pub(super) struct Activity {
    pub phase: Phase,
    pub since: Instant,
}

impl Activity {
    fn starting(phase: Phase) -> Self {
        Self { phase, since: Instant::now() }
    }
}

/// How far the server may still read ahead of the route.
struct Window {
    size: u64,
    left: u64,
    /// The last request has been answered, so whatever else arrives is dropped.
    is_done: bool,
    /// The server is stopping.
    is_draining: bool,
    waiting: Option<Waker>,
}

/// The side of a connection that routes and [`Connections`] hold.
pub(super) struct Socket {
    /// A second handle. Shutting it down ends the server's side too.
    handle: std::net::TcpStream,
    activity: Mutex<Activity>,
    window: Mutex<Window>,
}

impl Socket {
    pub(super) fn new(stream: &TcpStream, window: u64) -> io::Result<Arc<Self>> {
        #[cfg(unix)]
        let handle = std::os::fd::AsFd::as_fd(stream).try_clone_to_owned()?;
        #[cfg(windows)]
        let handle = std::os::windows::io::AsSocket::as_socket(stream).try_clone_to_owned()?;
        Ok(Arc::new(Self {
            handle: handle.into(),
            activity: Mutex::new(Activity::starting(Phase::Idle)),
            window: Mutex::new(Window {
                size: window,
                left: window,
                is_done: false,
                is_draining: false,
                waiting: None,
            }),
        }))
    }

    fn activity(&self) -> Activity {
        *self.activity.lock()
    }

    /// The connection is in `phase` until the guard is dropped, and idle after that.
    pub(super) fn enter(&self, phase: Phase) -> impl Drop {
        *self.activity.lock() = Activity::starting(phase);
        scopeguard::guard((), |()| *self.activity.lock() = Activity::starting(Phase::Idle))
    }

    /// A route has taken this many bytes, so as many more may be read.
    pub(super) fn note_taken(&self, bytes: usize) {
        self.change_window(|window| {
            window.left = window.left.saturating_add(bytes as u64).min(window.size);
        });
    }

    fn start_draining(&self) {
        self.window.lock().is_draining = true;
    }

    /// False if the server is stopping, or so much has been read and not taken that another request
    /// might not fit.
    pub(super) fn takes_another_request(&self) -> bool {
        let window = self.window.lock();
        !window.is_draining && window.left >= window.size / 2
    }

    /// Drops all further input. A sender that is still writing then gets to read its answer.
    pub(super) fn stop_reading(&self) {
        self.change_window(|window| window.is_done = true);
    }

    pub(super) fn close(&self) {
        // It fails only if the peer has gone already.
        self.handle.shutdown(Shutdown::Both).ok();
    }

    fn change_window(&self, change: impl FnOnce(&mut Window)) {
        let mut window = self.window.lock();
        change(&mut window);
        if let Some(reader) = window.waiting.take() {
            reader.wake();
        }
    }
}

/// The side of a connection that the server reads.
pub(super) struct Metered {
    pub stream: OwnedReadHalf,
    pub socket: Arc<Socket>,
}

impl AsyncRead for Metered {
    fn poll_read(
        self: Pin<&mut Self>,
        context: &mut Context<'_>,
        buffer: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        let Self { stream, socket } = self.get_mut();
        let mut window = socket.window.lock();
        if window.is_done {
            return poll_discard(stream, context);
        }
        if window.left == 0 {
            window.waiting = Some(context.waker().clone());
            return Poll::Pending;
        }
        let mut allowed = stream.take(window.left);
        let read = Pin::new(&mut allowed).poll_read(context, buffer);
        window.left = allowed.limit();
        read
    }
}

/// Ready at the end of the stream. Tokio makes a busy stream yield, so the loop is bounded.
fn poll_discard(stream: &mut OwnedReadHalf, context: &mut Context<'_>) -> Poll<io::Result<()>> {
    let mut bin = [0; 8192];
    loop {
        let mut bin = ReadBuf::new(&mut bin);
        ready!(Pin::new(&mut *stream).poll_read(context, &mut bin))?;
        if bin.filled().is_empty() {
            return Poll::Ready(Ok(()));
        }
    }
}
