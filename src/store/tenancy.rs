//! Which account a schema serves. Two shops on one would get each other's events.
//!
//! Each running service signs a register, and signs again in any transaction that finds its entry
//! a second old. An entry runs out by itself. So a store whose services have stopped is free for
//! another account, and a service that was away while one moved in can commit nothing.

use std::{collections::BTreeMap, time::Duration};

use jiff::{SignedDuration, Timestamp};
use serde::{Deserialize, Serialize};

use super::{Db, Ledger, Result, StoreError, state};

const REGISTER: &str = "tenants";
/// How often a service that has nothing else to write signs.
pub(super) const SIGN_EVERY: Duration = Duration::from_secs(2);
/// An entry of this age is signed again before anything else is written.
pub(super) const FRESH: SignedDuration = SignedDuration::from_secs(1);
/// How long an entry counts. Another account waits this long after a crash.
const TERM: SignedDuration = SignedDuration::from_secs(6);

/// The id of a shop's account on each platform, by the setting that holds it.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub(crate) struct Accounts(BTreeMap<String, String>);

impl Accounts {
    /// Adds an id, unless it is empty. Ids are written with and without dashes and capitals.
    pub(crate) fn with(mut self, setting: &str, id: &str) -> Self {
        if !id.is_empty() {
            self.0.insert(setting.into(), id.replace('-', "").to_ascii_lowercase());
        }
        self
    }

    /// One shop shares an id with itself and differs in none, even while it adds a platform.
    fn clash(&self, other: &Self) -> bool {
        let same = |(setting, id)| other.0.get(setting).map(|theirs| theirs == id);
        let shared: Vec<_> = self.0.iter().filter_map(same).collect();
        !self.0.is_empty() && (shared.is_empty() || shared.contains(&false))
    }
}

/// A running service.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub(super) struct Tenant {
    id: u64,
    accounts: Accounts,
}

#[derive(Debug, Serialize, Deserialize)]
pub(super) struct Entry {
    tenant: Tenant,
    pub signed_at: Timestamp,
}

/// Whether any service has signed the register lately.
pub(super) fn is_occupied(db: &mut Db<'_>, now: Timestamp) -> Result<bool> {
    let entries: Vec<Entry> = state::get(db, REGISTER)?.unwrap_or_default();
    Ok(entries.iter().any(|entry| entry.counts_at(now)))
}

impl Entry {
    /// In both directions: a clock that was put back must not keep an entry alive.
    fn counts_at(&self, now: Timestamp) -> bool {
        now.duration_since(self.signed_at).abs() < TERM
    }

    pub(super) fn refusal(&self) -> StoreError {
        let ids = self.tenant.accounts.0.iter().map(|(setting, id)| format!("{setting} {id}"));
        StoreError::Occupied { account: ids.collect::<Vec<_>>().join(", ") }
    }
}

impl Tenant {
    pub(super) fn new(accounts: Accounts) -> Self {
        Self { id: fastrand::u64(..), accounts }
    }

    /// Whether the register names another account at all. It needs no write, and no clock.
    pub(super) fn may_have_rival(&self, mut db: Db<'_>) -> Result<bool> {
        let entries: Vec<Entry> = state::get(&mut db, REGISTER)?.unwrap_or_default();
        Ok(entries.iter().any(|entry| self.accounts.clash(&entry.tenant.accounts)))
    }

    /// The newest entry of another account that still counts.
    pub(super) fn rival(&self, ledger: &mut Ledger<'_>) -> Result<Option<Entry>> {
        let rivals = self.others(ledger)?.into_iter();
        let rivals = rivals.filter(|entry| self.accounts.clash(&entry.tenant.accounts));
        Ok(rivals.max_by_key(|entry| entry.signed_at))
    }

    pub(super) fn sign(&self, ledger: &mut Ledger<'_>) -> Result<()> {
        let mut entries = self.others(ledger)?;
        if let Some(rival) = entries.iter().find(|it| self.accounts.clash(&it.tenant.accounts)) {
            return Err(rival.refusal());
        }
        entries.push(Entry { tenant: self.clone(), signed_at: ledger.now });
        state::put(&mut ledger.db()?, REGISTER, &entries)
    }

    pub(super) fn leave(&self, ledger: &mut Ledger<'_>) -> Result<()> {
        let entries = self.others(ledger)?;
        state::put(&mut ledger.db()?, REGISTER, &entries)
    }

    fn others(&self, ledger: &mut Ledger<'_>) -> Result<Vec<Entry>> {
        let mut entries: Vec<Entry> = state::get(&mut ledger.db()?, REGISTER)?.unwrap_or_default();
        entries.retain(|entry| entry.tenant.id != self.id && entry.counts_at(ledger.now));
        Ok(entries)
    }
}
