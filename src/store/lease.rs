//! A claim on a job that only one process may do at a time.

use std::{
    sync::{Mutex, MutexGuard, PoisonError},
    time::Duration,
};

use jiff::Timestamp;
use tokio::time::{Instant, sleep, sleep_until, timeout_at};

use super::{
    Ledger, Result, Store,
    state::{get, put},
    value::values,
};

impl Store {
    /// Whether any process has the lease of this job.
    #[cfg(feature = "cli")]
    pub(crate) async fn is_leased(&self, job: &str) -> Result<bool> {
        let name = format!("lease:{job}");
        let look = move |ledger: &mut Ledger<'_>| {
            let held = get::<(u64, Timestamp)>(&mut ledger.db()?, &name)?;
            Ok(held.is_some_and(|(_, until)| until > ledger.now))
        };
        self.write(look).await
    }

    /// A lease that is not taken yet.
    pub(crate) fn lease(&self, job: &str, term: Duration) -> Lease {
        let (name, holder) = (format!("lease:{job}"), fastrand::u64(..));
        Lease { store: self.clone(), name, holder, term, sure_until: Mutex::new(None) }
    }
}

/// It runs out by the store's clock, so a process that dies blocks nobody for long. Dropping it
/// gives it back.
pub(crate) struct Lease {
    store: Store,
    name: String,
    holder: u64,
    term: Duration,
    /// Until when it is known to hold; `None` while it is known not to be ours.
    sure_until: Mutex<Option<Instant>>,
}

impl Lease {
    /// Takes or renews the lease, unless another process has it.
    pub(crate) async fn take(&self) -> Result<bool> {
        let (name, holder, term) = (self.name.clone(), self.holder, self.term);
        // The store starts the term later than this, so no two clocks need to agree.
        let asked = Instant::now();
        // Even without an answer it may become ours, and will have to be given back.
        self.sure_until().get_or_insert(asked);
        let take = move |ledger: &mut Ledger<'_>| {
            let (now, end) = (ledger.now, ledger.after(term));
            let mut db = ledger.db()?;
            let held = get::<(u64, Timestamp)>(&mut db, &name)?;
            if held.is_some_and(|(other, until)| other != holder && until > now) {
                return Ok(false);
            }
            put(&mut db, &name, &(holder, end)).map(|()| true)
        };
        let taken = self.store.write(take).await?;
        *self.sure_until() = taken.then(|| asked + term);
        Ok(taken)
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
        // The lease first, so that a process that thaws does no more work.
        let done = tokio::select! { biased; () = renew => return None, done = work => done };
        // If this fails, the lease runs out.
        self.store.write(self.release()).await.ok();
        *self.sure_until() = None;
        Some(done)
    }

    fn release(&self) -> impl Fn(&mut Ledger<'_>) -> Result<()> + use<> {
        let (name, holder) = (self.name.clone(), self.holder);
        move |ledger| {
            let mut db = ledger.db()?;
            match get::<(u64, Timestamp)>(&mut db, &name)? {
                Some((ours, _)) if ours == holder => {
                    db.run("DELETE FROM state WHERE name = $1", &values![&name])
                }
                _ => Ok(()),
            }
        }
    }

    fn end(&self) -> Option<Instant> {
        *self.sure_until()
    }

    fn sure_until(&self) -> MutexGuard<'_, Option<Instant>> {
        self.sure_until.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Drop for Lease {
    fn drop(&mut self) {
        if self.end().is_some() {
            self.store.write_unattended(self.release());
        }
    }
}
