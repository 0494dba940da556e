//! The stored copy of the new platform's currencies, so that intake never waits for the API.

use std::{sync::Arc, time::Duration};

use derive_more::Constructor;
use jiff::Timestamp;

use super::{Emitted, Intake, Reader, holds::held_as};
use crate::service::{
    error::{Error, Result},
    observe::v2::currencies::{Currencies, KnownCurrency},
    store::{
        Store,
        state::{CURRENCIES, CURRENCIES_FETCHED_AT},
    },
};
use crate::{
    payment::Hold,
    v2::client::{Client, ListCurrencies},
};

const FRESH_FOR: Duration = Duration::from_hours(24);

#[derive(Clone, Constructor)]
pub(crate) struct CurrencyTable {
    store: Store,
    reader: Arc<Reader>,
    intake: Intake,
}

impl CurrencyTable {
    /// The copy in memory.
    pub(crate) fn known(&self) -> Arc<Currencies> {
        self.reader.currencies()
    }

    /// Reads the stored copy into memory. False if there is none.
    pub(crate) async fn load(&self) -> Result<bool> {
        let stored = self.store.get(CURRENCIES).await?;
        Ok(stored.map(|table| self.reader.set_currencies(table)).is_some())
    }

    /// Whether the table is old, or a payment may be held for what it lacks.
    pub(crate) async fn is_due(&self) -> Result<bool> {
        let fetched_at = self.store.get(CURRENCIES_FETCHED_AT).await?;
        let is_fresh = fetched_at
            .is_some_and(|at| Timestamp::now().duration_since(at).unsigned_abs() < FRESH_FOR);
        Ok(!is_fresh || !held_as(&self.store, Hold::UnknownCurrency).await?.is_empty())
    }

    /// Asks the API for the table. Gives the events of the invoices whose price it makes known.
    pub(crate) async fn fetch(&self, client: &Client) -> Result<Vec<Emitted>> {
        let mut table = Currencies::clone(&self.reader.currencies());
        table.learn(client.send(ListCurrencies::new()).await?);
        self.reader.set_currencies(table.clone());
        self.store.put(CURRENCIES, table).await?;
        self.store.put(CURRENCIES_FETCHED_AT, Timestamp::now()).await?;
        self.intake.reread_prices().await
    }

    /// A currency by id or symbol, asking the API if the table does not have it.
    pub(crate) async fn find(&self, client: &Client, name: &str) -> Result<KnownCurrency> {
        if self.reader.currencies().find(name).is_none() {
            self.fetch(client).await?;
        }
        self.reader.currencies().find(name).cloned().ok_or_else(|| {
        Error::Invalid(format!(
            "{name:?} names no currency, or several; give its id from `coinhook v2 list-currencies`"
        ))
    })
    }

    /// Follows what other processes fetch, until it is dropped.
    pub(crate) async fn keep_loading(&self) {
        let mut loaded = None;
        loop {
            // On an error the table in memory stays, and the next look tries again.
            if let Ok(fetched) = self.store.get(CURRENCIES_FETCHED_AT).await
                && fetched != loaded
                && self.load().await.is_ok()
            {
                loaded = fetched;
            }
            tokio::time::sleep(Duration::from_secs(2)).await;
        }
    }
}
