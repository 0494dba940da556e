//! Which account a schema serves. Two shops on one would get each other's events.
//!
//! Each running service stores a heartbeat, and renews it in any transaction that finds it a second
//! old. Heartbeats expire. So a store whose services have stopped is free for another account, and
//! a service that was paused while another account took over can commit nothing.

use std::{collections::BTreeMap, time::Duration};

use jiff::{SignedDuration, Timestamp};
use serde::{Deserialize, Serialize};

use super::TENANTS;
use crate::service::store::{Db, Result, StoreError, Transaction};

/// How often a service that has nothing else to write renews its heartbeat.
pub(in crate::service::store) const HEARTBEAT_EVERY: Duration = Duration::from_secs(2);
/// A heartbeat of this age is renewed before anything else is written.
pub(in crate::service::store) const FRESH: SignedDuration = SignedDuration::from_secs(1);
/// How long a heartbeat counts. Another account waits this long after a crash.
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

    /// Two services are for one shop if they have an account id in common, and no id differs. That
    /// lets a shop add a platform.
    fn is_other_shop(&self, other: &Self) -> bool {
        let same = |(setting, id)| other.0.get(setting).map(|theirs| theirs == id);
        let shared: Vec<_> = self.0.iter().filter_map(same).collect();
        !self.0.is_empty() && (shared.is_empty() || shared.contains(&false))
    }
}

/// A running service.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub(in crate::service::store) struct Tenant {
    id: u64,
    accounts: Accounts,
}

#[derive(Debug, Serialize, Deserialize)]
pub(in crate::service::store) struct Heartbeat {
    tenant: Tenant,
    pub signed_at: Timestamp,
}

/// Whether any service has a live heartbeat.
pub(in crate::service::store) fn is_occupied(db: &mut Db<'_>, now: Timestamp) -> Result<bool> {
    let heartbeats = TENANTS.get(db)?.unwrap_or_default();
    Ok(heartbeats.iter().any(|heartbeat| heartbeat.is_alive_at(now)))
}

impl Heartbeat {
    /// In both directions: a clock that was put back must not keep a heartbeat alive.
    fn is_alive_at(&self, now: Timestamp) -> bool {
        now.duration_since(self.signed_at).abs() < TERM
    }

    pub(in crate::service::store) fn refusal(&self) -> StoreError {
        let ids = self.tenant.accounts.0.iter().map(|(setting, id)| format!("{setting} {id}"));
        StoreError::Occupied { account: ids.collect::<Vec<_>>().join(", ") }
    }
}

impl Tenant {
    pub(in crate::service::store) fn new(accounts: Accounts) -> Self {
        Self { id: fastrand::u64(..), accounts }
    }

    /// Whether any heartbeat, even an expired one, is another shop's. It needs no write, and no
    /// clock.
    pub(in crate::service::store) fn may_have_other_shop(&self, db: &mut Db<'_>) -> Result<bool> {
        let heartbeats = TENANTS.get(db)?.unwrap_or_default();
        Ok(heartbeats
            .iter()
            .any(|heartbeat| self.accounts.is_other_shop(&heartbeat.tenant.accounts)))
    }

    /// The newest live heartbeat of another shop.
    pub(in crate::service::store) fn other_shop(
        &self,
        tx: &mut Transaction<'_>,
    ) -> Result<Option<Heartbeat>> {
        let other_shops = self.others(tx)?.into_iter();
        let other_shops =
            other_shops.filter(|heartbeat| self.accounts.is_other_shop(&heartbeat.tenant.accounts));
        Ok(other_shops.max_by_key(|heartbeat| heartbeat.signed_at))
    }

    pub(in crate::service::store) fn write_heartbeat(
        &self,
        tx: &mut Transaction<'_>,
    ) -> Result<()> {
        let mut heartbeats = self.others(tx)?;
        if let Some(other_shop) =
            heartbeats.iter().find(|it| self.accounts.is_other_shop(&it.tenant.accounts))
        {
            return Err(other_shop.refusal());
        }
        heartbeats.push(Heartbeat { tenant: self.clone(), signed_at: tx.now });
        TENANTS.put(tx, &heartbeats)
    }

    pub(in crate::service::store) fn leave(&self, tx: &mut Transaction<'_>) -> Result<()> {
        let heartbeats = self.others(tx)?;
        TENANTS.put(tx, &heartbeats)
    }

    fn others(&self, tx: &mut Transaction<'_>) -> Result<Vec<Heartbeat>> {
        let mut heartbeats = TENANTS.get(tx)?.unwrap_or_default();
        heartbeats
            .retain(|heartbeat| heartbeat.tenant.id != self.id && heartbeat.is_alive_at(tx.now));
        Ok(heartbeats)
    }
}
