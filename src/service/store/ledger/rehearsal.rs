//! Running a write on a reader, to see what it would do.

use std::{collections::HashMap, sync::Arc};

use jiff::Timestamp;
use parking_lot::Mutex;

use super::{Ledger, Tracked};
use crate::service::store::{Result, Store, StoredOrder};

/// The orders as earlier rehearsed writes would have left them. An order is all that one payment
/// changes for another.
#[derive(Debug, Clone, Default)]
pub(crate) struct Rehearsal(Arc<Mutex<HashMap<String, Tracked<Option<StoredOrder>>>>>);

impl Store {
    /// Runs `work` on a ledger that is never written.
    pub(crate) async fn rehearse<T: Send + 'static>(
        &self,
        rehearsal: &Rehearsal,
        work: impl Fn(&mut Ledger<'_>) -> Result<T> + Send + 'static,
    ) -> Result<T> {
        let Rehearsal(orders) = rehearsal.clone();
        let rehearsing = self.read(move |db| {
            let mut orders = orders.lock();
            let mut ledger = Ledger::new(db.reborrow(), Timestamp::now());
            ledger.cache.orders = std::mem::take(&mut orders);
            let outcome = work(&mut ledger);
            *orders = ledger.rows.cache.orders;
            orders.retain(|_, order| order.changed.is_some());
            outcome
        });
        rehearsing.await
    }
}
