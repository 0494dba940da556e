//! Filling a ledger's cache. However many rows a batch needs, that takes two round trips.

use std::collections::{BTreeSet, hash_map::Entry};

use super::{Digest, Switches, Tracked};
use crate::payment::State;
use crate::service::{
    rules::{Key, plain_id},
    store::{
        CachedRows, Queue, Result, StoredPayment, deliveries,
        engine::{KeyQuery, Row, read_rows, values},
        orders, payments,
        state::{HANDLERS, RESTORED, UNREAD},
    },
};

/// The rows that a job will ask for.
#[derive(Debug)]
pub(crate) enum Wanted {
    /// A payment and its order, for a report with this reference.
    Payment { key: Key, reference: Option<String> },
    /// An order and its payments.
    Order { reference: String },
}

impl Wanted {
    pub(crate) fn payment(key: &Key) -> Self {
        Self::Payment { key: key.clone(), reference: None }
    }
}

/// What to load, unless it is in the cache.
#[derive(Default)]
pub(super) struct Needs<'a> {
    /// These payments, or for one that is not stored, the binding of its id.
    pub payments: Vec<&'a Key>,
    /// The orders with these references.
    pub orders: Vec<&'a str>,
    /// The payments of the orders with these references.
    pub payments_of: Vec<&'a str>,
}

impl CachedRows<'_> {
    /// Loads the rows of a whole batch.
    pub(in crate::service::store) fn prefetch<'w>(
        &mut self,
        wanted: impl Iterator<Item = &'w Wanted>,
    ) -> Result<()> {
        let mut needs = Needs::default();
        for wanted in wanted {
            match wanted {
                Wanted::Payment { key, reference } => {
                    needs.payments.push(key);
                    needs.orders.extend(reference.as_deref());
                }
                Wanted::Order { reference } => {
                    needs.orders.push(reference);
                    needs.payments_of.push(reference);
                }
            }
        }
        if needs.payments.is_empty() && needs.orders.is_empty() { Ok(()) } else { self.load(needs) }
    }

    pub(super) fn load(&mut self, mut needs: Needs<'_>) -> Result<()> {
        let cache = &mut self.cache;
        needs.payments.retain(|key| !cache.payments.contains_key(key));
        needs.orders.retain(|reference| !cache.orders.contains_key(*reference));
        needs.payments_of.retain(|new| cache.orders_with_payments.insert((*new).to_owned()));
        if cache.switches.is_some()
            && needs.payments.is_empty()
            && needs.orders.is_empty()
            && needs.payments_of.is_empty()
        {
            return Ok(());
        }

        let state_names = [RESTORED.name(), UNREAD.name(), HANDLERS.name()]
            .map(str::to_owned)
            .into_iter()
            .filter(|_| cache.switches.is_none());
        let ids: BTreeSet<_> = needs.payments.iter().map(|key| key.id.as_str()).collect();
        let references = BTreeSet::from_iter(needs.orders);
        let [mut payment_rows, order_payment_rows, order_rows, binding_rows, state_rows] =
            self.db.look_up([
                payments::select_by_external_ids(ids),
                payments::select_of_orders(needs.payments_of, payments::MAX_OF_ORDER),
                orders::select_by_references(references.iter().copied()),
                orders::select_bindings_of_orders(references.iter().copied()),
                KeyQuery::new("SELECT name, value FROM state WHERE name = ANY($1)", state_names),
            ])?;
        if cache.switches.is_none() {
            cache.switches = Some(read_switches(state_rows)?);
        }
        for stored in orders::read_with_bindings(order_rows, binding_rows)? {
            cache.orders.insert(stored.order.reference.clone(), Tracked::new(Some(stored)));
        }
        for reference in references {
            if !cache.orders.contains_key(reference) {
                cache.orders.insert(reference.to_owned(), Tracked::new(None));
            }
        }
        payment_rows.extend(order_payment_rows);
        self.cache_payments(read_rows(payment_rows, StoredPayment::read)?, &needs.payments)
    }

    /// Caches the `found` payments with their digests and deliveries. Of the `sought` ones that are
    /// not among them, it caches that fact and the binding.
    pub(super) fn cache_payments(
        &mut self,
        found: Vec<StoredPayment>,
        sought: &[&Key],
    ) -> Result<()> {
        let cache = &mut self.cache;
        let mut new_rows = Vec::new();
        let mut queues = deliveries::Queues::new();
        for payment in found {
            if let Entry::Vacant(place) = cache.payments.entry(payment.snapshot.key.clone()) {
                new_rows.push(payment.id);
                if !cache.queues.contains_key(&payment.id) {
                    let reversed = payment.snapshot.is(State::Reversed);
                    queues.insert(payment.id, Queue { reversed, ..Queue::default() });
                }
                place.insert(Tracked::new(Some(Box::new(payment))));
            }
        }
        let mut unknown_ids = BTreeSet::new();
        for &key in sought {
            if !cache.payments.contains_key(key) {
                cache.payments.insert(key.clone(), Tracked::new(None));
                unknown_ids.insert(plain_id(&key.id));
            }
        }
        unknown_ids.retain(|id| !cache.bindings.contains_key(id));

        let sql = "SELECT payment, id, digest, repeats FROM notifications WHERE payment = ANY($1)";
        let [digest_rows, delivery_rows, binding_rows] = self.db.look_up([
            KeyQuery::new(sql, new_rows),
            deliveries::select_of_payments(queues.keys().copied()),
            orders::select_bindings_of_payments(unknown_ids.iter().map(String::as_str)),
        ])?;
        for mut row in digest_rows {
            cache.digests.entry(row.take()?).or_default().push(read_digest(&mut row)?);
        }
        deliveries::fill_queues(&mut queues, delivery_rows)?;
        cache.queues.extend(queues.into_iter().map(|(row, queue)| (row, Tracked::new(queue))));
        let mut bindings = orders::read_bindings_by_payment(binding_rows)?;
        for id in unknown_ids {
            let binding = bindings.remove(&id);
            cache.bindings.insert(id, binding);
        }
        Ok(())
    }

    /// Caches the digest of the unreadable notification with these bytes, if there is one.
    pub(super) fn load_unreadable(&mut self, digest: &[u8]) -> Result<()> {
        let sql =
            "SELECT id, digest, repeats FROM notifications WHERE payment IS NULL AND digest = $1";
        let stored = self.db.all(sql, &values![digest], read_digest)?;
        // One that is cached already comes first, and so keeps its count.
        self.cache.digests.entry(None).or_default().extend(stored);
        Ok(())
    }
}

fn read_digest(row: &mut Row) -> Result<Digest> {
    Ok(Digest { notification: row.take()?, sha256: row.take()?, repeats: row.take()? })
}

fn read_switches(rows: Vec<Row>) -> Result<Switches> {
    let mut switches = Switches::default();
    for mut row in rows {
        let (name, json): (String, String) = (row.take()?, row.take()?);
        switches.is_paused |= name == RESTORED.name();
        if name == UNREAD.name() {
            switches.unread = serde_json::from_str(&json)?;
        } else if name == HANDLERS.name() {
            switches.handlers = serde_json::from_str(&json)?;
        }
    }
    Ok(switches)
}
