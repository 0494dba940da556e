//! What one process counts, and keeping floods out of its log.

use std::{collections::BTreeMap, sync::LazyLock, time::Duration};

use parking_lot::Mutex;
use prometheus_client::metrics::{
    counter::Counter,
    family::Family,
    histogram::{Histogram, exponential_buckets},
};

/// How many lines of one type are logged in each window.
const LINES: u64 = 10;
const WINDOW: Duration = Duration::from_secs(10);

/// Only the program counts dropped lines. As a library, coinhook leaves logging to the application.
pub(crate) static DROPPED_LOG_LINES: LazyLock<Counter> = LazyLock::new(Counter::default);

type Labelled<T, const N: usize> = Family<[(&'static str, T); N], Counter>;

#[derive(Debug)]
pub(crate) struct Telemetry {
    /// By `outcome`.
    pub notifications: Labelled<&'static str, 1>,
    /// By `cause`.
    pub refusals: Labelled<&'static str, 1>,
    /// By `handler` and `result`.
    pub attempts: Labelled<String, 2>,
    /// Events that no handler takes.
    pub unhandled: Counter,
    pub commit_seconds: Histogram,
    floods: Mutex<BTreeMap<&'static str, u64>>,
}

impl Default for Telemetry {
    fn default() -> Self {
        Self {
            notifications: Family::default(),
            refusals: Family::default(),
            attempts: Family::default(),
            unhandled: Counter::default(),
            commit_seconds: Histogram::new(exponential_buckets(0.001, 2.0, 13)),
            floods: Mutex::default(),
        }
    }
}

impl Telemetry {
    /// Whether a line of this type may be logged. The rest are counted for the summary.
    pub(crate) fn may_log(&self, sort: &'static str) -> bool {
        let mut floods = self.floods.lock();
        let count = floods.entry(sort).or_default();
        *count += 1;
        *count <= LINES
    }

    /// Logs how many lines were left out, and starts a new window.
    pub(crate) fn summarise(&self) {
        let floods = std::mem::take(&mut *self.floods.lock());
        for (sort, count) in floods.into_iter().filter(|(_, count)| *count > LINES) {
            tracing::warn!(
                sort,
                left_out = count - LINES,
                "more of the same were not logged one by one"
            );
        }
    }

    pub(crate) async fn keep_summarising(&self) {
        loop {
            tokio::time::sleep(WINDOW).await;
            self.summarise();
        }
    }
}
