//! A claim on a job that only one process may do at a time.

use std::time::Duration;

use parking_lot::Mutex;
use tokio::time::{Instant, sleep, sleep_until, timeout_at};

use crate::service::store::{
    Result, Store, Transaction,
    state::{self, StateKey, values::Holding},
};

/// The lease of [`Store::in_turn`]. After a crash, others wait this long.
const TURN: Duration = Duration::from_secs(15);
/// Above the timeout of a call to CoinPayments.
const MAX_WAIT_FOR_TURN: Duration = Duration::from_secs(35);

impl Store {
    /// Whether any process has the lease of this job.
    pub(crate) async fn is_leased(&self, job: &str) -> Result<bool> {
        let key = state::lease(job);
        self.write(move |tx| Ok(key.get(tx)?.is_some_and(|held| held.until > tx.now))).await
    }

    /// A lease that is not taken yet.
    pub(crate) fn lease(&self, job: &str, term: Duration) -> JobLease {
        let key = state::lease(job);
        let holder = fastrand::u64(..);
        JobLease { store: self.clone(), key, holder, term, held_until: Mutex::new(None) }
    }

    /// Runs `work` while no other call runs any under this name. `None` if its turn did not come,
    /// or was lost midway.
    pub(crate) async fn in_turn<T>(
        &self,
        job: &str,
        work: impl Future<Output = T>,
    ) -> Result<Option<T>> {
        let lease = self.lease(job, TURN);
        Ok(if lease.take_within(MAX_WAIT_FOR_TURN).await? { lease.hold(work).await } else { None })
    }
}

/// It runs out by the store's clock, so a process that dies blocks nobody for long. Dropping it
/// gives it back.
pub(crate) struct JobLease {
    store: Store,
    key: StateKey<Holding>,
    holder: u64,
    term: Duration,
    /// Until when it is known to hold; `None` while it is known not to be ours.
    held_until: Mutex<Option<Instant>>,
}

impl JobLease {
    /// Takes or renews the lease, unless another process has it.
    pub(crate) async fn take(&self) -> Result<bool> {
        let key = self.key.clone();
        let holder = self.holder;
        let term = self.term;
        // The store starts the term after this instant, so by our own clock it holds for `term` from here.
        let asked = Instant::now();
        // The write may commit although its answer is lost, so from here on `drop` must release it.
        self.held_until.lock().get_or_insert(asked);
        let take = move |tx: &mut Transaction<'_>| {
            if key.get(tx)?.is_some_and(|held| held.holder != holder && held.until > tx.now) {
                return Ok(false);
            }
            key.put(tx, &Holding { holder, until: tx.after(term) }).map(|()| true)
        };
        let taken = self.store.write(take).await?;
        *self.held_until.lock() = taken.then(|| asked + term);
        Ok(taken)
    }

    /// Takes the lease as soon as it is free. False if it is not within `wait`.
    async fn take_within(&self, wait: Duration) -> Result<bool> {
        let give_up_at = Instant::now() + wait;
        while !self.take().await? {
            if Instant::now() >= give_up_at {
                return Ok(false);
            }
            sleep(Duration::from_millis(100)).await;
        }
        Ok(true)
    }

    /// Runs `work` while renewing the lease, then gives it back. `None` if the lease was lost, or
    /// could not be renewed in time: another process may reach a store that this one cannot.
    pub(crate) async fn hold<T>(self, work: impl Future<Output = T>) -> Option<T> {
        let renew = async {
            while let Some(end) = self.end().filter(|end| *end > Instant::now()) {
                sleep_until(end - self.term / 3 * 2).await;
                if let Ok(Err(_)) = timeout_at(end, self.take()).await {
                    sleep((self.term / 20).min(end - Instant::now())).await;
                }
            }
        };
        // The lease is checked first, so that a process that was paused past it does no more work.
        let done = tokio::select! { biased; () = renew => return None, done = work => done };
        // If this fails, the lease runs out.
        self.store.write(self.release()).await.ok();
        *self.held_until.lock() = None;
        Some(done)
    }

    fn release(&self) -> impl Fn(&mut Transaction<'_>) -> Result<()> + use<> {
        let key = self.key.clone();
        let holder = self.holder;
        move |tx| match key.get(tx)? {
            Some(held) if held.holder == holder => key.remove(tx),
            _ => Ok(()),
        }
    }

    fn end(&self) -> Option<Instant> {
        *self.held_until.lock()
    }
}

impl Drop for JobLease {
    fn drop(&mut self) {
        if self.end().is_some() {
            self.store.write_unattended(self.release());
        }
    }
}
