//! Knowing that a lease holds, and what time the store has, without asking it.

use std::{
    sync::Arc,
    time::{Duration, SystemTime},
};

use jiff::Timestamp;
use parking_lot::Mutex;
use tokio::time::Instant;

/// A dead worker's deliveries are free again after this long, however long their timeout is.
pub(super) const TERM: Duration = Duration::from_secs(15);
/// An attempt needs this much of the term to be left, so that a renewal can still come in time.
const MARGIN: Duration = Duration::from_secs(5);

/// A moment by both of this machine's clocks: the steady one stops while the machine sleeps, and
/// the other can be set back. Only the time since then is used, so neither needs to be right.
#[derive(Debug, Clone, Copy)]
pub(super) struct Moment {
    steady: Instant,
    wall: SystemTime,
}

impl Moment {
    pub(super) fn now() -> Self {
        Self { steady: Instant::now(), wall: SystemTime::now() }
    }

    fn elapsed(self) -> Duration {
        self.steady.elapsed().max(self.wall.elapsed().unwrap_or_default())
    }
}

/// A worker's knowledge of one lease. It is counted from when the worker asked for it, which is
/// before the store began to count.
#[derive(Debug, Clone, Default)]
pub(super) struct DeliveryLease(Arc<Mutex<Option<Moment>>>);

impl DeliveryLease {
    /// `None` says that it is lost.
    pub(super) fn set(&self, asked_at: Option<Moment>) {
        *self.0.lock() = asked_at;
    }

    pub(super) fn holds(&self) -> bool {
        let asked_at = *self.0.lock();
        asked_at.is_some_and(|asked_at| asked_at.elapsed() + MARGIN < TERM)
    }
}

/// The store's clock, run on from its last reading.
#[derive(Debug, Clone, Copy)]
pub(super) struct Clock {
    reading: Timestamp,
    read_at: Instant,
}

impl Clock {
    pub(super) fn reading(now: Timestamp) -> Self {
        Self { reading: now, read_at: Instant::now() }
    }

    pub(super) fn is_stale(self) -> bool {
        self.read_at.elapsed() > TERM
    }

    pub(super) fn now(self) -> Timestamp {
        self.reading.checked_add(self.read_at.elapsed()).unwrap_or(Timestamp::MAX)
    }
}
