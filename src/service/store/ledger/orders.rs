//! Orders, and the lookups between them and their payments.

use super::{Ledger, Tracked, load::Needs};
use crate::payment::Kind;
use crate::service::{
    rules::{Binding, OrderRecord, Snapshot, plain_id},
    store::{
        CachedRows, OrderRow, Result, StoredOrder, StoredPayment,
        engine::row,
        orders, payments,
        tables::terms::{checkout_address, term},
    },
};

impl CachedRows<'_> {
    pub(crate) fn order(&mut self, reference: &str) -> Result<Option<&OrderRecord>> {
        Ok(self.stored_order(reference)?.map(|stored| &stored.order))
    }

    pub(crate) fn order_of(&mut self, payment: &Snapshot) -> Result<Option<&OrderRecord>> {
        payment.order_reference().map_or(Ok(None), |reference| self.order(reference))
    }

    /// The payments whose order has this reference, oldest first.
    pub(crate) fn payments_of(&mut self, reference: &str) -> Result<Vec<StoredPayment>> {
        self.load(Needs { payments_of: vec![reference], ..Needs::default() })?;
        Ok(self.cached_payments(|stored| stored.snapshot.order_reference() == Some(reference)))
    }

    /// The payments that a binding of this id is about. Only another account can have a second.
    pub(crate) fn payments_with_id(&mut self, id: &str) -> Result<Vec<StoredPayment>> {
        let stored = payments::by_external_ids(&mut self.db, &[id])?;
        self.cache_payments(stored, &[])?;
        Ok(self.cached_payments(|StoredPayment { snapshot, .. }| {
            snapshot.key.kind == Kind::Payment && snapshot.key.id == id
        }))
    }

    pub(crate) fn binding(&mut self, payment_id: &str) -> Result<Option<&Binding>> {
        let id = plain_id(payment_id);
        if !self.cache.bindings.contains_key(&id) {
            let binding = orders::bindings_of(&mut self.db, &[&id])?.remove(&id);
            self.cache.bindings.insert(id.clone(), binding);
        }
        Ok(self.cache.bindings.get(&id).and_then(Option::as_ref))
    }

    fn stored_order(&mut self, reference: &str) -> Result<Option<&StoredOrder>> {
        self.load(Needs { orders: vec![reference], ..Needs::default() })?;
        Ok(self.cache.orders.get(reference).and_then(|tracked| tracked.get().as_ref()))
    }

    /// The cache also has what earlier jobs of this batch have added or changed.
    pub(super) fn cached_payments(
        &self,
        wanted: impl Fn(&StoredPayment) -> bool,
    ) -> Vec<StoredPayment> {
        let all = self.cache.payments.values().filter_map(|tracked| tracked.get().as_deref());
        let mut found: Vec<_> = all.filter(|stored| wanted(stored)).cloned().collect();
        found.sort_by_key(|stored| stored.id);
        found
    }
}

impl Ledger<'_> {
    /// Saves an order. Of one that is stored, the price stays and the bindings only grow.
    pub(crate) fn put_order(&mut self, order: OrderRecord) -> Result<()> {
        let (id, created_at, old_bindings) = match self.stored_order(&order.reference)? {
            Some(known) => (known.id, known.created_at, known.order.bindings.len()),
            None => (OrderRow(self.next_id(|ids| &mut ids.order)?), self.now, 0),
        };
        for binding in order.bindings.iter().skip(old_bindings) {
            self.cache.bindings.insert(binding.payment_id.clone(), Some(binding.clone()));
            let id = self.next_id(|ids| &mut ids.binding)?;
            let Binding { reference, payment_id, checkout, email } = binding.clone();
            let row = row![
                id,
                reference,
                payment_id,
                checkout,
                checkout_address(binding),
                email.as_deref().map(term)
            ];
            self.cache.new.bindings.push(row);
        }
        let tracked =
            self.cache.orders.entry(order.reference.clone()).or_insert(Tracked::new(None));
        tracked.changed = Some(Some(StoredOrder { id, created_at, order }));
        Ok(())
    }
}
