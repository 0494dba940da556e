//! The rows that a transaction has read. However many a batch needs, that takes two round trips.

use std::collections::{BTreeMap, BTreeSet, HashMap, HashSet, hash_map::Entry};

use jiff::Timestamp;

use crate::payment::{Kind, State};
use crate::service::{
    rules::{Binding, Key, OrderRecord, Snapshot, plain_id},
    store::{
        Db, NotificationRow, PaymentRow, Queue, Result, StoredOrder, StoredPayment, deliveries,
        engine::{KeyQuery, Record, columns, read_rows, values},
        orders, payments,
        state::{
            HANDLERS, RESTORES, StateRecord,
            values::{HandlerSets, Restores, Spending},
        },
        withdrawals::StoredWithdrawal,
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
struct Needs<'a> {
    /// These payments, or for one that is not stored, the binding of its id.
    payments: Vec<&'a Key>,
    /// The orders with these references.
    orders: Vec<&'a str>,
    /// The payments of the orders with these references.
    payments_of: Vec<&'a str>,
}

/// A row that has been looked up.
#[derive(Debug)]
pub(super) struct Tracked<T> {
    /// `None` if the store does not have it.
    pub loaded: Option<T>,
    pub changed: Option<T>,
}

impl<T> Tracked<T> {
    pub(super) const MISSING: Self = Self { loaded: None, changed: None };

    pub(super) fn new(loaded: T) -> Self {
        Self { loaded: Some(loaded), changed: None }
    }

    pub(super) fn get(&self) -> Option<&T> {
        self.changed.as_ref().or(self.loaded.as_ref())
    }
}

/// What is needed of a notification to recognise and count its repeats.
pub(super) struct Digest {
    pub id: NotificationRow,
    pub payment: Option<PaymentRow>,
    pub digest: Vec<u8>,
    pub repeats: i64,
}

columns!(Digest in notifications { id, payment, digest, repeats });

/// The values of the table `state` that decisions depend on.
#[derive(Default)]
struct Switches {
    restores: Restores,
    handlers: HandlerSets,
}

#[derive(Default)]
pub(super) struct Cache {
    /// Boxed, since a payment is large and a growing map moves all its entries.
    pub payments: HashMap<Key, Tracked<Box<StoredPayment>>>,
    /// By payment. Unreadable notifications are under `None`.
    pub digests: HashMap<Option<PaymentRow>, Vec<Digest>>,
    pub queues: BTreeMap<PaymentRow, Tracked<Queue>>,
    pub orders: HashMap<String, Tracked<StoredOrder>>,
    /// By payment id.
    pub bindings: HashMap<String, Option<Binding>>,
    /// By our own id.
    pub withdrawals: HashMap<String, Tracked<StoredWithdrawal>>,
    /// By coin.
    pub spending: HashMap<String, Spending>,
    /// The references whose payments are all in `payments`.
    orders_with_payments: HashSet<String>,
    switches: Option<Switches>,
}

/// Reads rows as the jobs of this transaction have left them. It cannot change any.
pub(crate) struct CachedRows<'c> {
    pub(super) db: Db<'c>,
    /// The time of everything in this transaction.
    pub now: Timestamp,
    pub(super) cache: Cache,
}

impl<'c> CachedRows<'c> {
    /// For the tables that no ledger changes.
    pub(crate) fn db(&mut self) -> &mut Db<'c> {
        &mut self.db
    }

    pub(crate) fn payment(&mut self, key: &Key) -> Result<Option<&StoredPayment>> {
        self.load(Needs { payments: vec![key], ..Needs::default() })?;
        Ok(self.cache.payments.get(key).and_then(Tracked::get).map(Box::as_ref))
    }

    /// The payments in these rows.
    pub(crate) fn payments_in(
        &mut self,
        rows: &BTreeSet<PaymentRow>,
    ) -> Result<Vec<StoredPayment>> {
        let stored = payments::by_rows(&mut self.db, rows.iter().copied())?;
        self.cache_payments(stored.into_values().collect(), &[])?;
        Ok(self.cached_payments(|stored| rows.contains(&stored.id)))
    }

    /// The payments whose order has this reference, oldest first.
    pub(crate) fn payments_of(&mut self, reference: &str) -> Result<Vec<StoredPayment>> {
        self.load(Needs { payments_of: vec![reference], ..Needs::default() })?;
        Ok(self.cached_payments(|stored| stored.snapshot.order_reference() == Some(reference)))
    }

    /// The payments that a binding of this id would bind. There is one for each account at most.
    pub(crate) fn payments_with_id(&mut self, id: &str) -> Result<Vec<StoredPayment>> {
        let stored = payments::by_external_ids(&mut self.db, &[id])?;
        self.cache_payments(stored, &[])?;
        Ok(self.cached_payments(|StoredPayment { snapshot, .. }| {
            snapshot.key.kind == Kind::Payment && snapshot.key.id == id
        }))
    }

    pub(crate) fn order(&mut self, reference: &str) -> Result<Option<&OrderRecord>> {
        Ok(self.stored_order(reference)?.map(|stored| &stored.order))
    }

    pub(crate) fn order_of(&mut self, payment: &Snapshot) -> Result<Option<&OrderRecord>> {
        payment.order_reference().map_or(Ok(None), |reference| self.order(reference))
    }

    pub(super) fn stored_order(&mut self, reference: &str) -> Result<Option<&StoredOrder>> {
        self.load(Needs { orders: vec![reference], ..Needs::default() })?;
        Ok(self.cache.orders.get(reference).and_then(Tracked::get))
    }

    pub(crate) fn binding(&mut self, payment_id: &str) -> Result<Option<&Binding>> {
        let id = plain_id(payment_id);
        if !self.cache.bindings.contains_key(&id) {
            let binding = orders::bindings_of(&mut self.db, &[&id])?.remove(&id);
            self.cache.bindings.insert(id.clone(), binding);
        }
        Ok(self.cache.bindings.get(&id).and_then(Option::as_ref))
    }

    pub(crate) fn is_paused(&mut self) -> Result<bool> {
        Ok(self.switches()?.restores.is_paused)
    }

    pub(crate) fn handlers(&mut self) -> Result<&HandlerSets> {
        Ok(&self.switches()?.handlers)
    }

    fn switches(&mut self) -> Result<&Switches> {
        self.load(Needs::default())?;
        Ok(self.cache.switches.get_or_insert_default())
    }

    /// The cached payments that are `wanted`, as earlier jobs of this batch have left them.
    pub(super) fn cached_payments(
        &self,
        wanted: impl Fn(&StoredPayment) -> bool,
    ) -> Vec<StoredPayment> {
        let all = self.cache.payments.values().filter_map(Tracked::get).map(Box::as_ref);
        let mut found: Vec<_> = all.filter(|stored| wanted(stored)).cloned().collect();
        found.sort_by_key(|stored| stored.id);
        found
    }

    /// Loads the deliveries of several payments in one query.
    pub(crate) fn load_queues(
        &mut self,
        payments: impl IntoIterator<Item = PaymentRow>,
    ) -> Result<()> {
        let missing: BTreeSet<_> =
            payments.into_iter().filter(|id| !self.cache.queues.contains_key(id)).collect();
        if !missing.is_empty() {
            let found = deliveries::queues(&mut self.db, missing.into_iter())?;
            self.cache.queues.extend(found.into_iter().map(|(row, it)| (row, Tracked::new(it))));
        }
        Ok(())
    }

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

    fn load(&mut self, mut needs: Needs<'_>) -> Result<()> {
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

        let state_names = [RESTORES.name(), HANDLERS.name()].map(str::to_owned);
        let state_names = state_names.into_iter().filter(|_| cache.switches.is_none());
        let ids: BTreeSet<_> = needs.payments.iter().map(|key| key.id.as_str()).collect();
        let references = BTreeSet::from_iter(needs.orders);
        let [mut payment_rows, order_payment_rows, order_rows, binding_rows, state_rows] =
            self.db.look_up([
                payments::select_by_external_ids(ids),
                payments::select_of_orders(needs.payments_of, payments::MAX_OF_ORDER),
                orders::select_by_references(references.iter().copied()),
                orders::select_bindings_of_orders(references.iter().copied()),
                KeyQuery::new(StateRecord::select("WHERE name = ANY($1)"), state_names),
            ])?;
        if cache.switches.is_none() {
            cache.switches = Some(read_switches(read_rows(state_rows)?)?);
        }
        cache.orders.extend(references.into_iter().map(|it| (it.to_owned(), Tracked::MISSING)));
        for stored in orders::read_with_bindings(order_rows, binding_rows)? {
            cache.orders.insert(stored.order.reference.clone(), Tracked::new(stored));
        }
        payment_rows.extend(order_payment_rows);
        self.cache_payments(read_rows(payment_rows)?, &needs.payments)
    }

    /// Caches the `found` payments with their digests and deliveries. A `sought` payment that is
    /// not among them is cached as missing, with the binding of its id.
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
                place.insert(Tracked::new(Box::new(payment)));
            }
        }
        let mut unknown_ids = BTreeSet::new();
        for &key in sought {
            if !cache.payments.contains_key(key) {
                cache.payments.insert(key.clone(), Tracked::MISSING);
                unknown_ids.insert(plain_id(&key.id));
            }
        }
        unknown_ids.retain(|id| !cache.bindings.contains_key(id));

        let [digest_rows, delivery_rows, binding_rows] = self.db.look_up([
            KeyQuery::new(Digest::select("WHERE payment = ANY($1)"), new_rows),
            deliveries::select_of_payments(queues.keys().copied()),
            orders::select_bindings_of_payments(unknown_ids.iter().map(String::as_str)),
        ])?;
        for digest in read_rows::<Digest>(digest_rows)? {
            cache.digests.entry(digest.payment).or_default().push(digest);
        }
        deliveries::fill_queues(&mut queues, delivery_rows)?;
        cache.queues.extend(queues.into_iter().map(|(row, queue)| (row, Tracked::new(queue))));
        cache.bindings.extend(unknown_ids.into_iter().map(|id| (id, None)));
        for binding in read_rows::<Binding>(binding_rows)? {
            cache.bindings.insert(binding.payment_id.clone(), Some(binding));
        }
        Ok(())
    }

    /// Caches the digest of the unreadable notification with these bytes, if there is one.
    pub(super) fn load_unreadable(&mut self, digest: &[u8]) -> Result<()> {
        let sql = Digest::select("WHERE payment IS NULL AND digest = $1");
        let stored = self.db.query::<Digest>(&sql, &values![digest])?;
        // If it is cached already, that entry is found first, and so its count is not lost.
        self.cache.digests.entry(None).or_default().extend(stored);
        Ok(())
    }
}

fn read_switches(records: Vec<StateRecord>) -> Result<Switches> {
    let mut switches = Switches::default();
    for StateRecord { name, value } in records {
        if name == HANDLERS.name() {
            switches.handlers = serde_json::from_str(&value)?;
        } else {
            switches.restores = serde_json::from_str(&value)?;
        }
    }
    Ok(switches)
}
