//! Knowing that a lease holds, and what time the store has, while seldom asking it.

use std::{
    collections::HashMap,
    time::{Duration, SystemTime},
};

use jiff::Timestamp;
use parking_lot::Mutex;
use tokio::time::Instant;

use crate::service::store::{self, DeliveryRow, PaymentRow, Store, deliveries::still_leased};

/// A dead worker's deliveries are free again after this long, however long their timeout is.
pub(super) const TERM: Duration = Duration::from_secs(15);
/// An attempt needs this much of the term to be left, so that a renewal can still come in time.
const MARGIN: Duration = Duration::from_secs(5);
/// A delivery that is claimed ahead can be superseded or discarded while it waits. So an attempt
/// starts only if the store has shown its lease within this time.
const MAX_UNCONFIRMED: Duration = Duration::from_millis(50);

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

#[derive(Debug)]
struct Lease {
    payment: PaymentRow,
    /// When the worker asked for it, which is before the store began to count. `None` once it is
    /// lost.
    asked_at: Option<Moment>,
    confirmed_at: Instant,
}

/// The deliveries that one worker has claimed.
pub(super) struct Leases {
    store: Store,
    handler: String,
    /// It marks the leases in the store.
    pub worker: i64,
    all: Mutex<HashMap<DeliveryRow, Lease>>,
    /// One query confirms them all, so the attempts that need it take turns.
    confirming: tokio::sync::Mutex<()>,
}

impl Leases {
    pub(super) fn new(store: Store, handler: String) -> Self {
        Self {
            store,
            handler,
            worker: fastrand::i64(..),
            all: Mutex::default(),
            confirming: Default::default(),
        }
    }

    /// Notes a lease that has just been committed. False if the worker had it already.
    pub(super) fn add(&self, delivery: DeliveryRow, payment: PaymentRow, asked_at: Moment) -> bool {
        let lease = Lease { payment, asked_at: Some(asked_at), confirmed_at: Instant::now() };
        self.all.lock().insert(delivery, lease).is_none()
    }

    /// `None` says that the lease is lost.
    pub(super) fn renew(&self, delivery: DeliveryRow, asked_at: Option<Moment>) {
        self.all.lock().entry(delivery).and_modify(|lease| lease.asked_at = asked_at);
    }

    pub(super) fn remove(&self, delivery: DeliveryRow) {
        self.all.lock().remove(&delivery);
    }

    /// Each delivery with its payment.
    pub(super) fn list(&self) -> Vec<(DeliveryRow, PaymentRow)> {
        self.all.lock().iter().map(|(delivery, lease)| (*delivery, lease.payment)).collect()
    }

    /// Whether an attempt may start now.
    pub(super) async fn holds(&self, delivery: DeliveryRow) -> store::Result<bool> {
        let is_stale = || {
            let all = self.all.lock();
            all.get(&delivery).is_some_and(|lease| lease.confirmed_at.elapsed() > MAX_UNCONFIRMED)
        };
        if is_stale() {
            let _turn = self.confirming.lock().await;
            if is_stale() {
                self.confirm().await?;
            }
        }
        let asked_at = self.all.lock().get(&delivery).and_then(|lease| lease.asked_at);
        Ok(asked_at.is_some_and(|asked_at| asked_at.elapsed() + MARGIN < TERM))
    }

    async fn confirm(&self) -> store::Result<()> {
        let started = Instant::now();
        let rows: Vec<_> = self.all.lock().keys().copied().collect();
        let handler = self.handler.clone();
        let worker = self.worker;
        let ours = self.store.read(move |db| still_leased(db, &handler, worker, &rows)).await?;
        // What has been claimed meanwhile was not asked about.
        for (delivery, lease) in
            self.all.lock().iter_mut().filter(|(_, it)| it.confirmed_at < started)
        {
            lease.confirmed_at = started;
            lease.asked_at.take_if(|_| !ours.contains(delivery));
        }
        Ok(())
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
