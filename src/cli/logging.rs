//! Logs to standard error.

use std::{
    io::{self, BufWriter, IsTerminal, Stderr, Write},
    str::FromStr,
    sync::atomic::{AtomicU64, Ordering::Relaxed},
    time::Duration,
};

use jiff::Timestamp;
use serde_json::json;
use tracing_appender::non_blocking::{NonBlockingBuilder, WorkerGuard};
use tracing_subscriber::{
    filter::{LevelFilter, Targets},
    fmt,
    prelude::*,
};

use crate::{api::harmless, service::telemetry::DROPPED_LOG_LINES};

/// Lines beyond this are dropped: a log that nobody reads must not stop payments.
const MAX_WAITING: usize = 8192;
/// In a burst, lines gather meanwhile, and do not each wake the log's thread.
const PAUSE_AFTER_FLUSH: Duration = Duration::from_millis(2);

/// How many dropped lines the log has told of.
static REPORTED: AtomicU64 = AtomicU64::new(0);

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

/// Starts the thread that writes the log.
pub(super) fn start(format: LogFormat, level: LevelFilter) -> WorkerGuard {
    let (queue, guard) = NonBlockingBuilder::default()
        .buffered_lines_limit(MAX_WAITING)
        .finish(Output(BufWriter::new(io::stderr())));
    let dropped = queue.error_counter();
    let writer = move || {
        DROPPED_LOG_LINES.inner().fetch_max(dropped.dropped_lines() as u64, Relaxed);
        queue.clone()
    };
    // Only our own lines: at `debug`, a database driver would print the bodies that it stores.
    let ours = Targets::new().with_target("coinhook", level);
    let lines = fmt::layer().with_writer(writer).with_target(false);
    let lines = match format {
        LogFormat::Text => lines
            .with_ansi(io::stderr().is_terminal() && std::env::var_os("NO_COLOR").is_none())
            .boxed(),
        LogFormat::Json => lines.json().flatten_event(true).boxed(),
    };
    tracing_subscriber::registry().with(ours).with(lines).try_init().ok();
    guard
}

/// Gives the reader a second to take what is left, unless it has stalled. With a full queue,
/// the guard would complain on standard output, and could block there.
pub(super) fn finish(guard: WorkerGuard) {
    if DROPPED_LOG_LINES.get() > REPORTED.load(Relaxed) {
        std::mem::forget(guard);
    }
}

struct Output(BufWriter<Stderr>);

impl Write for Output {
    fn write(&mut self, line: &[u8]) -> io::Result<usize> {
        self.0.write(line)
    }

    /// The queue is empty now, so it has room for a line about those that were dropped.
    fn flush(&mut self) -> io::Result<()> {
        let total = DROPPED_LOG_LINES.get();
        let dropped = total - REPORTED.swap(total, Relaxed);
        if dropped > 0 {
            tracing::warn!(dropped, "lines were dropped, since the log was read too slowly");
        }
        // Only the log could tell of a failure.
        self.0.flush().ok();
        std::thread::sleep(PAUSE_AFTER_FLUSH);
        Ok(())
    }
}
