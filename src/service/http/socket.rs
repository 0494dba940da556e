//! One open connection: what it is doing, and how much more may be read from it.
//!
//! actix-web reads up to 160 KiB ahead of a route, on each connection. Here it reads only a window
//! ahead of what the route has taken, and the rest waits outside this process.

use std::{
    io,
    net::Shutdown,
    pin::Pin,
    sync::Arc,
    task::{Context, Poll, Waker, ready},
    time::Instant,
};

use parking_lot::Mutex;
use tokio::{
    io::{AsyncRead, AsyncReadExt, ReadBuf},
    net::{TcpStream, tcp::OwnedReadHalf},
};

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

/// The side of a connection that routes and [`Connections`](super::connections::Connections) hold.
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

    pub(super) fn activity(&self) -> Activity {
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

    pub(super) fn start_draining(&self) {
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
