//! Logs to standard error.

use std::{
    io::{self, BufWriter, IsTerminal, Stderr, Write},
    str::FromStr,
    sync::mpsc,
    thread,
    time::Duration,
};

use prometheus_client::metrics::counter::Counter;
use tracing_appender::non_blocking::{ErrorCounter, NonBlockingBuilder, WorkerGuard};
use tracing_subscriber::{
    filter::{LevelFilter, Targets},
    fmt,
    prelude::*,
};

/// Lines beyond this are dropped: a log that nobody reads must not stop payments.
const MAX_WAITING: usize = 8192;
const LAST_LINES_TIMEOUT: Duration = Duration::from_millis(1200);
const PAUSE_AFTER_FLUSH: Duration = Duration::from_millis(2);

#[derive(Debug, Clone, Copy, clap::ValueEnum)]
pub(super) enum LogFormat {
    // An empty variable counts as unset, as with every setting.
    #[value(alias = "")]
    Text,
    Json,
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

/// Pauses after each flush. In a burst, lines then gather, and do not each wake the log's thread.
struct Paced(BufWriter<Stderr>);

impl Write for Paced {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.0.write(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        self.0.flush()?;
        thread::sleep(PAUSE_AFTER_FLUSH);
        Ok(())
    }
}

/// The thread that writes the log.
pub(super) struct Log {
    guard: WorkerGuard,
    pub dropped_lines: ErrorCounter,
}

impl Log {
    /// Writes what is left, unless nobody reads it.
    pub(super) fn finish(self) {
        let dropped = self.dropped_lines.dropped_lines();
        if dropped > 0 {
            report_dropped(dropped as u64);
        }
        // The queue is still full, and the guard would complain of that on standard output.
        if self.dropped_lines.dropped_lines() > dropped {
            return std::mem::forget(self.guard);
        }
        // The guard may block on an output that is full.
        let (done, finished) = mpsc::channel();
        thread::spawn(move || {
            drop(self.guard);
            done.send(()).ok();
        });
        finished.recv_timeout(LAST_LINES_TIMEOUT).ok();
    }
}

/// Keeps `metric` up with the lines that were dropped, and logs their number once there is room.
pub(super) async fn keep_counting_dropped(dropped: ErrorCounter, metric: Counter) {
    let mut reported = 0;
    loop {
        tokio::time::sleep(Duration::from_secs(1)).await;
        let total = dropped.dropped_lines() as u64;
        let known = metric.inc_by(total - metric.get());
        if total == known && total > reported {
            report_dropped(total);
            reported = total;
        }
    }
}

fn report_dropped(total: u64) {
    tracing::warn!(dropped = total, "lines were dropped, since the log was read too slowly");
}

pub(super) fn start(format: LogFormat, level: LevelFilter) -> Log {
    let (writer, guard) = NonBlockingBuilder::default()
        .buffered_lines_limit(MAX_WAITING)
        .finish(Paced(BufWriter::new(io::stderr())));
    let dropped_lines = writer.error_counter();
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
    Log { guard, dropped_lines }
}
