//! The stored copy of the new platform's currencies, so that intake never waits for the API.

use std::time::Duration;

use jiff::Timestamp;

use super::{Emitted, Intake};
use crate::{
    error::{Error, Result},
    observe::v2::currencies::{Currencies, KnownCurrency},
    payment::Hold,
    v2::client::{Client, ListCurrencies},
};

const TABLE: &str = "currencies";
const FETCHED_AT: &str = "currencies:fetched_at";
const FRESH_FOR: Duration = Duration::from_hours(24);

/// Reads the stored copy into memory. False if there is none.
pub(crate) async fn load(intake: &Intake) -> Result<bool> {
    let stored = intake.store.get::<Currencies>(TABLE).await?;
    Ok(stored.map(|table| intake.reader.set_currencies(table)).is_some())
}

/// Whether the table is old, or a payment may be held for what it lacks.
pub(crate) async fn is_due(intake: &Intake) -> Result<bool> {
    let fetched_at = intake.store.get::<Timestamp>(FETCHED_AT).await?;
    let is_fresh =
        fetched_at.is_some_and(|at| Timestamp::now().duration_since(at).unsigned_abs() < FRESH_FOR);
    Ok(!is_fresh || !intake.held_as(Hold::UnknownCurrency).await?.is_empty())
}

/// Asks the API for the table. Gives the events of the invoices whose price it makes known.
pub(crate) async fn fetch(intake: &Intake, client: &Client) -> Result<Vec<Emitted>> {
    let mut table = Currencies::clone(&intake.reader.currencies());
    table.learn(client.send(ListCurrencies::new()).await?);
    intake.reader.set_currencies(table.clone());
    intake.store.put(TABLE, table).await?;
    intake.store.put(FETCHED_AT, Timestamp::now()).await?;
    intake.reread_prices().await
}

/// A currency by id or symbol, asking the API if the table does not have it.
pub(crate) async fn find(intake: &Intake, client: &Client, name: &str) -> Result<KnownCurrency> {
    if intake.reader.currencies().find(name).is_none() {
        fetch(intake, client).await?;
    }
    intake.reader.currencies().find(name).cloned().ok_or_else(|| {
        Error::Invalid(format!(
            "{name:?} names no currency, or several; give its id from `coinhook v2 list-currencies`"
        ))
    })
}

/// Follows what other processes fetch, until it is dropped.
pub(crate) async fn keep_loading(intake: &Intake) {
    let mut loaded = None;
    loop {
        // On an error the table in memory stays, and the next look tries again.
        if let Ok(fetched) = intake.store.get::<Timestamp>(FETCHED_AT).await
            && fetched != loaded
            && load(intake).await.is_ok()
        {
            loaded = fetched;
        }
        tokio::time::sleep(Duration::from_secs(2)).await;
    }
}
