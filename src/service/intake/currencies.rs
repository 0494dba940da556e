//! The stored copy of the new platform's currencies, so that intake never waits for the API.

use std::time::Duration;

use jiff::Timestamp;

use super::{Core, holds::held_as};
use crate::service::{
    error::{Error, Result},
    observe::v2::currencies::{Currencies, KnownCurrency},
    store::{
        Emitted, payments,
        state::{CURRENCIES, CURRENCIES_FETCHED_AT},
    },
};
use crate::{
    payment::{Hold, Kind},
    v2::client::{Client, ListCurrencies},
};

const FRESH_FOR: Duration = Duration::from_hours(24);

impl Core {
    /// Reads the stored copy into memory, if there is one.
    pub(crate) async fn load_currencies(&self) -> Result<()> {
        if let Some(table) = self.store.get(CURRENCIES).await? {
            self.reader.set_currencies(table);
        }
        Ok(())
    }

    /// Whether the table is old, or a payment may be held for what it lacks.
    pub(crate) async fn currencies_are_due(&self) -> Result<bool> {
        let fetched_at = self.store.get(CURRENCIES_FETCHED_AT).await?;
        let is_fresh = fetched_at
            .is_some_and(|at| Timestamp::now().duration_since(at).unsigned_abs() < FRESH_FOR);
        Ok(!is_fresh || !held_as(self, Hold::UnknownCurrency).await?.is_empty())
    }

    /// Asks the API for the table. Gives the events of the invoices whose price it makes known.
    pub(crate) async fn fetch_currencies(&self, client: &Client) -> Result<Vec<Emitted>> {
        let mut table = Currencies::clone(&self.reader.currencies());
        table.learn(client.send(ListCurrencies::new()).await?);
        self.reader.set_currencies(table.clone());
        self.store.put(CURRENCIES, table).await?;
        self.store.put(CURRENCIES_FETCHED_AT, Timestamp::now()).await?;
        self.reread_prices().await
    }

    /// Reads the webhooks of the invoices that are held for lack of a price again, with the new table.
    async fn reread_prices(&self) -> Result<Vec<Emitted>> {
        let mut events = Vec::new();
        let held = held_as(self, Hold::UnknownCurrency).await?;
        for key in held.into_iter().filter(|key| key.kind == Kind::Payment) {
            if let Some(listed) = self.store.read(move |db| payments::get(db, &key)).await?
                && !listed.stored.snapshot.facts.has_price()
                && let Some(incoming) = self.reader.stored(&listed.body)
                && let Ok(report) = incoming.reading
                && report.price.amount.is_some()
            {
                let id = listed.stored.notification;
                let applying = self
                    .update(None, move |recorder, ledger| recorder.reapply(ledger, id, &report));
                events.extend(applying.await?.event);
            }
        }
        Ok(events)
    }

    /// A currency by id or symbol, asking the API if the table does not have it.
    pub(crate) async fn find_currency(&self, client: &Client, name: &str) -> Result<KnownCurrency> {
        if self.reader.currencies().find(name).is_none() {
            self.fetch_currencies(client).await?;
        }
        let advice = "give its id from `coinhook v2 list-currencies`";
        let unknown =
            || Error::Invalid(format!("{name:?} names no currency, or several; {advice}"));
        self.reader.currencies().find(name).cloned().ok_or_else(unknown)
    }

    /// The symbol for a currency's id on the new platform. Any other name stays as it is.
    pub(crate) async fn symbol(&self, name: &str) -> Result<String> {
        let is_id = name.split(':').next().is_some_and(|chain| chain.parse::<u64>().is_ok());
        match self.clients.v2.as_ref().filter(|_| is_id) {
            Some(client) => Ok(self.find_currency(client, name).await?.symbol),
            None => Ok(name.into()),
        }
    }

    /// Follows what other processes fetch, until it is dropped.
    pub(crate) async fn keep_loading_currencies(&self) {
        let mut loaded = None;
        loop {
            // On an error the table in memory stays, and the next look tries again.
            if let Ok(fetched) = self.store.get(CURRENCIES_FETCHED_AT).await
                && fetched != loaded
                && self.load_currencies().await.is_ok()
            {
                loaded = fetched;
            }
            tokio::time::sleep(Duration::from_secs(2)).await;
        }
    }
}
