//! Whether the store takes writes.

use std::time::{Duration, Instant};

use jiff::Timestamp;
use tokio::{sync::Mutex, time::timeout};

use crate::service::store::{Store, state::HEARTBEAT};

/// Anyone may ask, so an answer is reused for this long.
const FRESH: Duration = Duration::from_millis(250);
const TIMEOUT: Duration = Duration::from_secs(2);

#[derive(Default)]
pub(in crate::service::store) struct Readiness(Mutex<Option<(Instant, bool)>>);

impl Store {
    /// Tries a real commit: a full or read-only store still answers queries.
    pub(crate) async fn takes_writes(&self) -> bool {
        let mut last = self.0.readiness.0.lock().await;
        if let Some((_, ready)) = last.filter(|(at, _)| at.elapsed() < FRESH) {
            return ready;
        }
        let ready = timeout(TIMEOUT, self.put(HEARTBEAT, Timestamp::now())).await == Ok(Ok(()));
        *last = Some((Instant::now(), ready));
        ready
    }
}
