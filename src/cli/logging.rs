//! Logs to standard error.

use std::{
    io::{self, BufWriter, IsTerminal, Write},
    iter,
    str::FromStr,
    sync::{
        Arc, Weak,
        atomic::{AtomicU64, Ordering},
        mpsc::{self, Receiver, SyncSender},
    },
    thread,
    time::Duration,
};

use jiff::Timestamp;
use serde_json::json;
use tracing_subscriber::{
    filter::{LevelFilter, Targets},
    fmt,
    prelude::*,
};

use super::output::harmless;
use crate::service::telemetry::DROPPED_LOG_LINES;

/// Lines beyond this are dropped: a log that nobody reads must not stop payments.
const MAX_WAITING: usize = 8192;
const LAST_LINES_TIMEOUT: Duration = Duration::from_secs(1);
/// In a burst, lines gather meanwhile, and do not each wake the log's thread.
const PAUSE_AFTER_FLUSH: Duration = Duration::from_millis(2);

type Line = Vec<u8>;

#[derive(Debug, Clone, Copy, clap::ValueEnum)]
pub(super) enum LogFormat {
    // An empty variable counts as unset, as with every setting.
    #[value(alias = "")]
    Text,
    Json,
}

impl LogFormat {
    /// The line for the error that ends the program. No level hides it.
    pub(super) fn last_line(self, error: &anyhow::Error) -> String {
        match self {
            Self::Text => format!("error: {error:#}"),
            Self::Json => {
                let message = harmless(&format!("{error:#}"));
                json!({"timestamp": Timestamp::now(), "level": "ERROR", "message": message})
                    .to_string()
            }
        }
    }
}

/// A level, or `None` for an empty text.
#[derive(Debug, Clone, Copy)]
pub(super) struct Level(pub Option<LevelFilter>);

impl FromStr for Level {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let level = (!text.is_empty()).then(|| text.parse()).transpose();
        level.map(Self).map_err(|_| "write off, error, warn, info or debug")
    }
}

/// The thread that writes the log. That of `tracing-appender` cannot be stopped while its output
/// is full: it then prints to standard output, and may block there.
pub(super) struct Log {
    /// The only owner, so that dropping it ends the thread.
    queue: Arc<SyncSender<Line>>,
    ended: Receiver<()>,
}

impl Log {
    pub(super) fn start(format: LogFormat, level: LevelFilter) -> Self {
        let (queue, waiting) = mpsc::sync_channel(MAX_WAITING);
        let queue = Arc::new(queue);
        let (ending, ended) = mpsc::channel();
        thread::spawn(move || {
            write_out(&waiting);
            ending.send(()).ok();
        });

        // Only our own lines: at `debug`, a database driver would print the bodies that it stores.
        let ours = Targets::new().with_target("coinhook", level);
        let writer = Arc::new(Enqueue(Arc::downgrade(&queue)));
        let lines = fmt::layer().with_writer(writer).with_target(false);
        let lines = match format {
            LogFormat::Text => lines
                .with_ansi(io::stderr().is_terminal() && std::env::var_os("NO_COLOR").is_none())
                .boxed(),
            LogFormat::Json => lines.json().flatten_event(true).boxed(),
        };
        tracing_subscriber::registry().with(ours).with(lines).try_init().ok();
        Self { queue, ended }
    }

    /// Writes what is left, unless nobody reads it.
    pub(super) fn finish(self) {
        report_dropped();
        drop(self.queue);
        self.ended.recv_timeout(LAST_LINES_TIMEOUT).ok();
    }
}

/// Takes each write as one line, and never waits.
struct Enqueue(Weak<SyncSender<Line>>);

impl Write for &Enqueue {
    fn write(&mut self, line: &[u8]) -> io::Result<usize> {
        if self.0.upgrade().is_some_and(|queue| queue.try_send(line.to_vec()).is_err()) {
            DROPPED_LOG_LINES.inc();
        }
        Ok(line.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

/// A failed write is ignored, since only the log could tell of it.
fn write_out(waiting: &Receiver<Line>) {
    let mut output = BufWriter::new(io::stderr());
    while let Ok(first) = waiting.recv() {
        for line in iter::once(first).chain(waiting.try_iter()) {
            output.write_all(&line).ok();
        }
        // The queue is empty, so it has room for this line.
        report_dropped();
        output.flush().ok();
        thread::sleep(PAUSE_AFTER_FLUSH);
    }
}

/// Logs how many lines were dropped since it last did so.
fn report_dropped() {
    static REPORTED: AtomicU64 = AtomicU64::new(0);
    let total = DROPPED_LOG_LINES.get();
    let dropped = total.saturating_sub(REPORTED.fetch_max(total, Ordering::Relaxed));
    if dropped > 0 {
        tracing::warn!(dropped, "lines were dropped, since the log was read too slowly");
    }
}
