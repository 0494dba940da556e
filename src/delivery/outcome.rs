//! How one attempt ended.

use std::time::Duration;

/// How much of a handler's answer is kept with an attempt.
pub(super) const MAX_REPLY: usize = 1024;

#[derive(Debug, Default)]
pub(super) struct Outcome {
    pub succeeded: bool,
    /// Our own words, fit for the log.
    pub summary: String,
    /// The handler's words, which may repeat a buyer's.
    pub reply: Vec<u8>,
    pub retry_after: Option<Duration>,
}

impl Outcome {
    pub(super) fn failed(summary: impl Into<String>) -> Self {
        Self { summary: summary.into(), ..Self::default() }
    }
}
