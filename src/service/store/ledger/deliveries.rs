//! The deliveries of a payment.

use std::collections::BTreeSet;

use super::{Ledger, Tracked};
use crate::service::store::{
    Attempt, Delivery, DeliveryRow, PaymentRow, Queue, Result, SentAs, deliveries,
    engine::{row, values},
};

impl Ledger<'_> {
    /// Loads the deliveries of several payments in one query.
    pub(crate) fn load_queues(
        &mut self,
        payments: impl IntoIterator<Item = PaymentRow>,
    ) -> Result<()> {
        let missing: BTreeSet<_> =
            payments.into_iter().filter(|id| !self.cache.queues.contains_key(id)).collect();
        if missing.is_empty() {
            return Ok(());
        }
        let found = deliveries::queues(&mut self.db, missing.into_iter())?;
        self.cache.queues.extend(found.into_iter().map(|(row, queue)| (row, Tracked::new(queue))));
        Ok(())
    }

    /// A payment's deliveries, to change in place. Only [`add_delivery`](Self::add_delivery) adds
    /// one.
    pub(crate) fn queue(&mut self, payment: PaymentRow) -> Result<&mut Queue> {
        self.load_queues([payment])?;
        let Tracked { loaded, changed } =
            self.cache.queues.entry(payment).or_insert(Tracked::new(Queue::default()));
        Ok(changed.get_or_insert_with(|| loaded.clone()))
    }

    /// Stores a new delivery, and gives it its id.
    pub(crate) fn add_delivery(&mut self, delivery: Delivery) -> Result<()> {
        let id = DeliveryRow(self.next_id(|ids| &mut ids.delivery)?);
        self.queue(delivery.payment)?.deliveries.push(Delivery { id, ..delivery });
        Ok(())
    }

    pub(crate) fn add_attempt(&mut self, delivery: DeliveryRow, attempt: Attempt) -> Result<()> {
        let id = self.next_id(|ids| &mut ids.attempt)?;
        let Attempt { started_at, duration_ms, succeeded, outcome, reply, sent_as, sent } = attempt;
        let mut row = row![id, delivery, started_at, duration_ms, succeeded, outcome, reply];
        row.extend(values![sent_as.map(SentAs::as_str), sent]);
        self.cache.new.attempts.push(row);
        Ok(())
    }
}
