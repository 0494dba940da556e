//! Small JSON values by name: the list of all keys, each with the type of its value.

pub(crate) mod tenants;
pub(crate) mod values;

use std::{
    borrow::Cow,
    collections::{BTreeMap, BTreeSet},
    marker::PhantomData,
};

use jiff::Timestamp;
use serde::{Serialize, de::DeserializeOwned};

use self::{
    tenants::Heartbeat,
    values::{
        CustomerWallet, DroppedRefusals, HandlerSets, HistoryCursor, HistoryFault, Holding,
        ListCursor, Marks, Progress, Restores, Spending, TestAlert,
    },
};
use crate::service::{
    observe::v2::currencies::Currencies,
    store::{
        Db, Result, Store, Transaction,
        engine::{Write, columns, values},
    },
};

/// When the store was made. Reconciliation looks back no further.
pub(crate) const CREATED_AT: StateKey<Timestamp> = key("created_at");
/// Set once a service without `sandbox = true` has run on the store.
pub(crate) const SERVED_REAL_SHOP: StateKey<bool> = key("served_real_shop");
/// It is written only to see that the store takes writes.
pub(crate) const HEARTBEAT: StateKey<Timestamp> = key("heartbeat");
pub(in crate::service::store) const TENANTS: StateKey<Vec<Heartbeat>> = key("tenants");
pub(crate) const RESTORES: StateKey<Restores> = key("restores");
/// The notes that begin as this store's do and are cut too short to be read, by their entries' ids.
pub(crate) const CUT_NOTES: StateKey<BTreeMap<String, String>> = key("history:cut_notes");
/// It is there while withdrawals wait, because the account's history cannot be read.
pub(crate) const HISTORY_FAULT: StateKey<HistoryFault> = key("history:fault");
/// The id of the last notification whose terms are in the search index.
pub(in crate::service::store) const INDEXED_UP_TO: StateKey<i64> = key("index:new");

pub(crate) const HANDLERS: StateKey<HandlerSets> = key("handlers");
/// The handlers that were configured when all queues were last arranged.
pub(crate) const ARRANGED_FOR: StateKey<BTreeSet<String>> = key("deliveries:arranged_for");

pub(crate) const DROPPED_REFUSALS: StateKey<DroppedRefusals> = key("refusals:dropped");
pub(crate) const DISMISSED: StateKey<Marks> = key("dismissed");
pub(crate) const ALERTS_SENT: StateKey<Marks> = key("alerts:told");
pub(crate) const TEST_ALERT: StateKey<TestAlert> = key("alerts:test");

pub(crate) const PROGRESS: StateKey<Progress> = key("reconcile:progress");
pub(crate) const CURRENCIES: StateKey<Currencies> = key("currencies");
pub(crate) const CURRENCIES_FETCHED_AT: StateKey<Timestamp> = key("currencies:fetched_at");
pub(crate) const INVOICE_SEEN: StateKey<bool> = key("invoice_seen");

/// Set once an invoice has named this wallet for its payout.
pub(crate) fn payout_wallet(wallet: &str) -> StateKey<bool> {
    StateKey(format!("payout_wallet:{wallet}").into(), PhantomData)
}

/// Set once an invoice's webhook has named this id, hash or spend request for its payout.
pub(crate) fn payout(name: &str) -> StateKey<bool> {
    StateKey(format!("payout:{name}").into(), PhantomData)
}

/// This store's wallet for the currency with this id, on the new platform.
pub(crate) fn own_wallet(currency: &str) -> StateKey<String> {
    StateKey(format!("own_wallet:{}", currency.to_ascii_lowercase()).into(), PhantomData)
}

/// Set for a wallet that holds customers' addresses.
pub(crate) fn customer_wallet(wallet: &str) -> StateKey<CustomerWallet> {
    StateKey(format!("customer_wallet:{wallet}").into(), PhantomData)
}

pub(crate) fn history_cursor(merchant_id: &str) -> StateKey<HistoryCursor> {
    StateKey(format!("history:account:{merchant_id}").into(), PhantomData)
}

/// How far a wallet's transactions have all been searched for marks.
pub(crate) fn wallet_cursor(wallet: &str) -> StateKey<ListCursor> {
    StateKey(format!("history:wallet:{wallet}").into(), PhantomData)
}

pub(in crate::service::store) fn spending(coin: &str) -> StateKey<Spending> {
    StateKey(format!("spending:{coin}").into(), PhantomData)
}

/// Set for a session of the console that was signed out of. Its name begins with its end in Unix seconds.
pub(crate) fn ended_session(session: &str) -> StateKey<bool> {
    StateKey(format!("ended_session:{session}").into(), PhantomData)
}

/// Notes that a session has ended, and forgets those that have run out by now.
pub(crate) fn end_session(tx: &mut Transaction<'_>, session: &str) -> Result<()> {
    let [first, last] = ["", &tx.now.as_second().to_string()].map(ended_session);
    let sql = "DELETE FROM state WHERE name >= $1 AND name < $2";
    tx.run(sql, &values![first.name(), last.name()])?;
    ended_session(session).put(tx, &true)
}

pub(in crate::service::store) fn lease(job: &str) -> StateKey<Holding> {
    StateKey(format!("lease:{job}").into(), PhantomData)
}

/// The name of a stored `T`.
#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub(crate) struct StateKey<T>(Cow<'static, str>, PhantomData<fn() -> T>);

pub(in crate::service::store) const fn key<T>(name: &'static str) -> StateKey<T> {
    StateKey(Cow::Borrowed(name), PhantomData)
}

pub(in crate::service::store) struct StateRecord {
    pub name: String,
    pub value: String,
}

columns!(StateRecord in state { name, value });

/// What can be stored under a key.
pub(crate) trait StateValue: Serialize + DeserializeOwned + Send + 'static {}

impl<T: Serialize + DeserializeOwned + Send + 'static> StateValue for T {}

impl<T: StateValue> StateKey<T> {
    pub(crate) fn get(&self, db: &mut Db<'_>) -> Result<Option<T>> {
        let sql = "SELECT value FROM state WHERE name = $1";
        let json = db.scalar::<String>(sql, &values![self.name()])?;
        Ok(json.map(|json| serde_json::from_str(&json)).transpose()?)
    }

    pub(crate) fn put(&self, tx: &mut Transaction<'_>, value: &T) -> Result<()> {
        tx.write(&[Write::upsert([self.record(value)?])])
    }

    pub(in crate::service::store) fn record(&self, value: &T) -> Result<StateRecord> {
        Ok(StateRecord { name: self.name().to_owned(), value: serde_json::to_string(value)? })
    }

    pub(in crate::service::store) fn name(&self) -> &str {
        &self.0
    }

    pub(crate) fn remove(&self, tx: &mut Transaction<'_>) -> Result<()> {
        tx.run("DELETE FROM state WHERE name = $1", &[self.0.as_ref().into()])
    }
}

impl<T: StateValue + Default> StateKey<T> {
    /// Its value, or the default if it has none.
    pub(crate) fn load(&self, db: &mut Db<'_>) -> Result<T> {
        Ok(self.get(db)?.unwrap_or_default())
    }

    pub(crate) fn change(&self, tx: &mut Transaction<'_>, edit: impl FnOnce(&mut T)) -> Result<()> {
        let mut value = self.load(tx)?;
        edit(&mut value);
        self.put(tx, &value)
    }
}

impl Store {
    pub(crate) async fn load<T: StateValue + Default>(&self, key: StateKey<T>) -> Result<T> {
        self.read(move |db| key.load(db)).await
    }

    pub(crate) async fn get<T: StateValue>(&self, key: StateKey<T>) -> Result<Option<T>> {
        self.read(move |db| key.get(db)).await
    }

    pub(crate) async fn put<T: StateValue>(&self, key: StateKey<T>, value: T) -> Result<()> {
        self.write(move |tx| key.put(tx, &value)).await
    }
}
