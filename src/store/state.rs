//! Small JSON values by name, and leases built on them.

use std::time::Duration;

use jiff::Timestamp;
use serde::{Serialize, de::DeserializeOwned};

use super::{
    Db, Result, Store,
    connection::{Mode, Write},
    tables::STATE,
    value::{row, values},
};

/// When the store was made. Reconciliation looks back no further.
pub(crate) const CREATED_AT: &str = "created_at";

pub(crate) fn get<T: DeserializeOwned>(db: &mut Db<'_>, name: &str) -> Result<Option<T>> {
    let json: Option<String> =
        db.scalar("SELECT value FROM state WHERE name = $1", &values![name])?;
    Ok(json.map(|json| serde_json::from_str(&json)).transpose()?)
}

pub(crate) fn put(db: &mut Db<'_>, name: &str, value: &impl Serialize) -> Result<()> {
    db.0.write(&[Write {
        table: STATE,
        mode: Mode::Insert("ON CONFLICT (name) DO UPDATE SET value = excluded.value"),
        rows: vec![row![name, serde_json::to_string(value)?]],
    }])
}

impl Store {
    pub(crate) async fn get<T: DeserializeOwned + Send + 'static>(
        &self,
        name: &str,
    ) -> Result<Option<T>> {
        let name = name.to_owned();
        self.read(move |mut db| get(&mut db, &name)).await
    }

    pub(crate) async fn put(
        &self,
        name: &str,
        value: impl Serialize + Send + 'static,
    ) -> Result<()> {
        let name = name.to_owned();
        self.write(move |ledger| put(&mut ledger.db()?, &name, &value)).await
    }

    /// A claim on a job that only one process may do at a time. It is not taken yet.
    pub(crate) fn lease(&self, job: &str, term: Duration) -> Lease {
        Lease { store: self.clone(), name: format!("lease:{job}"), holder: fastrand::u64(..), term }
    }
}

/// It runs out by itself, so a process that dies blocks nobody for long.
pub(crate) struct Lease {
    store: Store,
    name: String,
    holder: u64,
    term: Duration,
}

impl Lease {
    /// Takes or renews the lease, unless another process has it.
    pub(crate) async fn take(&self) -> Result<bool> {
        let (name, holder, term) = (self.name.clone(), self.holder, self.term);
        self.store
            .write(move |ledger| {
                let (now, end) = (ledger.now, ledger.after(term));
                let mut db = ledger.db()?;
                let held = get::<(u64, Timestamp)>(&mut db, &name)?;
                if held.is_some_and(|(other, until)| other != holder && until > now) {
                    return Ok(false);
                }
                put(&mut db, &name, &(holder, end)).map(|()| true)
            })
            .await
    }

    /// Runs `work` while renewing the lease, then gives it back. `None` if the lease was lost.
    pub(crate) async fn hold<T>(self, work: impl Future<Output = T>) -> Option<T> {
        let renew = async {
            // A failed renewal is not a loss: whoever could take over cannot write either.
            loop {
                tokio::time::sleep(self.term / 3).await;
                if self.take().await == Ok(false) {
                    break;
                }
            }
        };
        let done = tokio::select! { done = work => done, () = renew => return None };
        let Self { store, name, holder, .. } = self;
        let release = store.write(move |ledger| {
            let mut db = ledger.db()?;
            match get::<(u64, Timestamp)>(&mut db, &name)? {
                Some((ours, _)) if ours == holder => {
                    db.run("DELETE FROM state WHERE name = $1", &values![&name])
                }
                _ => Ok(()),
            }
        });
        // If this fails, the lease runs out.
        release.await.ok();
        Some(done)
    }
}
