//! Which account a schema serves. Two shops on one would get each other's events.
//!
//! Each running service stores a heartbeat, and renews it in any transaction that finds it a second
//! old. Heartbeats expire. So a store whose services have stopped is free for another account, and
//! a service that was paused while another account took over can commit nothing.

use std::{collections::BTreeMap, time::Duration};

use jiff::{SignedDuration, Timestamp};
use serde::{Deserialize, Serialize};

use super::TENANTS;
use crate::service::store::{
    Db, Location, Result, Store, StoreError, Transaction, engine::postgres,
};

/// How often a service that has nothing else to write renews its heartbeat.
const HEARTBEAT_EVERY: Duration = Duration::from_secs(2);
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
    signed_at: Timestamp,
}

/// Whether any service has a live heartbeat.
pub(in crate::service::store) fn is_occupied(db: &mut Db<'_>, now: Timestamp) -> Result<bool> {
    let heartbeats = TENANTS.load(db)?;
    Ok(heartbeats.iter().any(|heartbeat| heartbeat.is_alive_at(now)))
}

impl Heartbeat {
    /// One from the future expires too, or a clock that was put back would keep it alive.
    fn is_alive_at(&self, now: Timestamp) -> bool {
        now.duration_since(self.signed_at).abs() < TERM
    }

    fn refusal(&self) -> StoreError {
        let ids = self.tenant.accounts.0.iter().map(|(setting, id)| format!("{setting} {id}"));
        StoreError::Occupied { account: ids.collect::<Vec<_>>().join(", ") }
    }
}

impl Tenant {
    /// Renews this service's heartbeat. Fails if another shop has a live one.
    pub(crate) fn write_heartbeat(&self, tx: &mut Transaction<'_>) -> Result<()> {
        let mut heartbeats = self.others(tx)?;
        if let Some(other_shop) = self.other_shop(&heartbeats) {
            return Err(other_shop.refusal());
        }
        heartbeats.push(Heartbeat { tenant: self.clone(), signed_at: tx.now });
        TENANTS.put(tx, &heartbeats)
    }

    /// The newest of these heartbeats that is another shop's.
    fn other_shop<'a>(&self, heartbeats: &'a [Heartbeat]) -> Option<&'a Heartbeat> {
        let foreign =
            heartbeats.iter().filter(|it| self.accounts.is_other_shop(&it.tenant.accounts));
        foreign.max_by_key(|heartbeat| heartbeat.signed_at)
    }

    fn new(accounts: Accounts) -> Self {
        Self { id: fastrand::u64(..), accounts }
    }

    /// The live heartbeats of other services.
    fn others(&self, tx: &mut Transaction<'_>) -> Result<Vec<Heartbeat>> {
        let mut heartbeats = TENANTS.load(tx)?;
        heartbeats
            .retain(|heartbeat| heartbeat.tenant.id != self.id && heartbeat.is_alive_at(tx.now));
        Ok(heartbeats)
    }
}

impl Store {
    /// Fails if a service for another account runs on this schema. To tell a running service from
    /// one that has crashed, it waits until that heartbeat is renewed or expires.
    pub(crate) async fn check_no_other_shop(&self, accounts: Accounts) -> Result<()> {
        if !self.is_shared() {
            return Ok(());
        }
        let tenant = Tenant::new(accounts);
        // A read is enough for this. Only a write has the store's clock, to tell what has expired.
        let mut heartbeats = self.load(TENANTS).await?;
        let mut first_seen = None;
        while tenant.other_shop(&heartbeats).is_some() {
            let ours = tenant.clone();
            heartbeats = self.write(move |tx| ours.others(tx)).await?;
            if let Some(other_shop) = tenant.other_shop(&heartbeats) {
                if *first_seen.get_or_insert(other_shop.signed_at) < other_shop.signed_at {
                    return Err(other_shop.refusal());
                }
                tokio::time::sleep(HEARTBEAT_EVERY / 10).await;
            }
        }
        Ok(())
    }

    /// Takes the schema for a service of these accounts, unless another account's runs on it.
    pub(crate) async fn start_tenancy(&self, accounts: Accounts) -> Result<()> {
        if !self.is_shared() {
            return Ok(());
        }
        self.check_no_other_shop(accounts.clone()).await?;
        self.0.writer.tenant.get_or_init(|| Tenant::new(accounts));
        self.write(|_| Ok(())).await
    }

    /// Frees the schema for another account. Every earlier write has been made when it returns.
    pub(crate) async fn end_tenancy(&self) -> Result<()> {
        let tenant = self.0.writer.tenant.get().cloned();
        let leaving = self.write(move |tx| {
            let Some(tenant) = &tenant else { return Ok(()) };
            let others = tenant.others(tx)?;
            TENANTS.put(tx, &others)
        });
        leaving.await
    }

    /// Passes other replicas' commits on to [`wakeup`](Self::wakeup), and shows other processes
    /// that this one runs, until it is dropped.
    pub(crate) async fn keep_up_with_replicas(&self) {
        let Location::Postgres(target) = &self.0.location else { return };
        let beating = async {
            loop {
                tokio::time::sleep(HEARTBEAT_EVERY).await;
                // Any transaction renews the heartbeat. Other failures are reported by the writes
                // that matter.
                if let Err(error @ StoreError::Occupied { .. }) = self.write(|_| Ok(())).await {
                    tracing::error!("{error}");
                }
            }
        };
        tokio::join!(postgres::listen(target, &self.0.wakeups), beating);
    }
}
