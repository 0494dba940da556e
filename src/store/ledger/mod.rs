//! The working set of one write transaction.
//!
//! Rows are loaded once, changed in memory, and written together at the end. A batch of hundreds
//! of notifications thus takes a handful of statements, and its jobs see each other's changes.

mod deliveries;
mod flush;
mod index;
mod load;
mod orders;
mod rehearsal;

use std::{
    collections::{BTreeMap, BTreeSet, HashMap, HashSet},
    time::Duration,
};

use jiff::Timestamp;

use self::load::Needs;
use super::{
    Db, Result, StoreError,
    connection::Connection,
    packed,
    read::counts,
    records::{Notification, Queue, StoredOrder, StoredPayment},
    value::{Value, row, values},
};
use crate::{
    payment::{Action, Payment, State},
    rules::{Binding, Effect, Key, Snapshot},
};

pub(crate) use self::{deliveries::Claim, load::Wanted, rehearsal::Rehearsal};

/// A row as it was loaded, and as it is now if it has changed.
#[derive(Debug)]
struct Tracked<T> {
    loaded: T,
    changed: Option<T>,
}

impl<T> Tracked<T> {
    fn new(loaded: T) -> Self {
        Self { loaded, changed: None }
    }

    fn get(&self) -> &T {
        self.changed.as_ref().unwrap_or(&self.loaded)
    }
}

/// The last id of each table.
#[derive(Debug, Clone, Copy)]
struct Ids {
    payment: i64,
    notification: i64,
    event: i64,
    delivery: i64,
    attempt: i64,
    order: i64,
    binding: i64,
}

/// What a repeat of a stored notification is known by.
struct Digest {
    notification: i64,
    sha256: Vec<u8>,
    repeats: i64,
}

#[derive(Default)]
struct Cache {
    /// Boxed, since a payment is large and a growing map moves all its entries.
    payments: HashMap<Key, Tracked<Option<Box<StoredPayment>>>>,
    /// By payment.
    digests: HashMap<i64, Vec<Digest>>,
    orders: HashMap<String, Tracked<Option<StoredOrder>>>,
    /// By payment id.
    bindings: HashMap<String, Option<Binding>>,
    /// The references whose payments are all in `payments`.
    orders_with_payments: HashSet<String>,
    /// By payment.
    queues: BTreeMap<i64, Tracked<Queue>>,
    notifications: Vec<Notification>,
    /// By notification: its new number of repeats.
    repeats: BTreeMap<i64, i64>,
    events: Vec<Vec<Value<'static>>>,
    attempts: Vec<Vec<Value<'static>>>,
}

pub(crate) struct Ledger<'c> {
    db: Db<'c>,
    /// The time of everything in this transaction.
    pub now: Timestamp,
    ids: Option<Ids>,
    cache: Cache,
    counters: BTreeMap<String, i64>,
    /// Handlers that have been given work.
    due: BTreeSet<String>,
}

impl<'c> Ledger<'c> {
    pub(super) fn new(connection: &'c mut dyn Connection, now: Timestamp) -> Self {
        Self {
            db: Db(connection),
            // Cut to what is stored, so that a time compares the same before and after.
            now: Timestamp::from_millisecond(now.as_millisecond()).unwrap_or(now),
            ids: None,
            cache: Cache::default(),
            counters: BTreeMap::new(),
            due: BTreeSet::new(),
        }
    }

    pub(crate) fn after(&self, wait: Duration) -> Timestamp {
        self.now.checked_add(wait).unwrap_or(Timestamp::MAX)
    }

    /// The connection, with every change so far written to it.
    pub(crate) fn db(&mut self) -> Result<Db<'_>> {
        self.flush()?;
        Ok(Db(self.db.0))
    }

    pub(crate) fn payment(&mut self, key: &Key) -> Result<Option<&StoredPayment>> {
        self.load(Needs { payments: vec![key], ..Needs::default() })?;
        Ok(self.cache.payments.get(key).and_then(|tracked| tracked.get().as_deref()))
    }

    /// Saves a payment whose key has been looked up, and gives its id.
    pub(crate) fn put_payment(&mut self, snapshot: Snapshot, notification: i64) -> Result<i64> {
        let key = snapshot.key.clone();
        let (id, created_at) = match self.payment(&key)? {
            Some(known) => (known.id, known.created_at),
            None => {
                let id = self.next_id(|ids| &mut ids.payment)?;
                self.cache.queues.insert(id, Tracked::new(Queue::default()));
                (id, self.now)
            }
        };
        if snapshot.is(State::Reversed) {
            self.queue(id)?.reversed = true;
        }
        let tracked = self.cache.payments.entry(key).or_insert(Tracked::new(None));
        let payment = StoredPayment { id, created_at, notification, snapshot };
        tracked.changed = Some(Some(Box::new(payment)));
        Ok(id)
    }

    /// Notes that these bytes have come again, if they have come before. `None` stands for the
    /// notifications that cannot be read; a payment must have been looked up.
    pub(crate) fn note_repeat(&mut self, payment: Option<i64>, digest: &[u8]) -> Result<bool> {
        let known = match payment {
            Some(payment) => {
                let mut digests = self.cache.digests.get_mut(&payment).into_iter().flatten();
                digests.find(|known| known.sha256 == digest).map(|known| {
                    known.repeats += 1;
                    (known.notification, known.repeats)
                })
            }
            None => {
                let sql = "SELECT id, repeats + 1 FROM notifications
                           WHERE payment IS NULL AND digest = $1";
                self.db()?.all(sql, &values![digest], |row| Ok((row.take()?, row.take()?)))?.pop()
            }
        };
        self.cache.repeats.extend(known);
        Ok(known.is_some())
    }

    pub(crate) fn next_notification_id(&mut self) -> Result<i64> {
        self.next_id(|ids| &mut ids.notification)
    }

    pub(crate) fn add_notification(&mut self, notification: Notification) {
        if let Some(payment) = notification.payment {
            let digests = self.cache.digests.entry(payment).or_default();
            digests.push(Digest {
                notification: notification.id,
                sha256: notification.digest.to_vec(),
                repeats: 0,
            });
        }
        self.cache.notifications.push(notification);
    }

    /// Gives a notification that was unreadable its payment.
    pub(crate) fn attach_notification(
        &mut self,
        id: i64,
        payment: i64,
        effect: Effect,
        note: Option<&str>,
    ) -> Result<()> {
        let sql = "UPDATE notifications SET payment = $2, effect = $3, note = $4, route = NULL WHERE id = $1";
        self.db()?.run(sql, &values![id, payment, effect.as_str(), note])?;
        self.count(counts::UNREADABLE, -1);
        Ok(())
    }

    /// Adds an event, and gives its position and its public id.
    pub(crate) fn add_event(
        &mut self,
        payment: i64,
        notification: i64,
        action: Action,
        snapshot: &Snapshot,
        data: &Payment,
    ) -> Result<(i64, String)> {
        let position = self.next_id(|ids| &mut ids.event)?;
        let id = snapshot.event_id(action, self.now);
        let data = packed::pack_payment(data)?;
        self.cache.events.push(row![
            position,
            payment,
            notification,
            id.clone(),
            action.as_str(),
            self.now,
            data
        ]);
        Ok((position, id))
    }

    fn next_id(&mut self, table: fn(&mut Ids) -> &mut i64) -> Result<i64> {
        if self.ids.is_none() {
            let sql = "SELECT (SELECT max(id) FROM payments), (SELECT max(id) FROM notifications),
                (SELECT max(id) FROM events), (SELECT max(id) FROM deliveries), (SELECT max(id) FROM attempts),
                (SELECT max(id) FROM orders), (SELECT max(id) FROM bindings)";
            // An event's position follows the clock. So a store that is restored from a backup
            // gives none out again, and no reader's cursor can be ahead of a new event.
            let clock = self.now.as_microsecond();
            let mut found = self.db.all(sql, &[], |row| {
                let mut last = || row.take::<Option<i64>>().map(Option::unwrap_or_default);
                Ok(Ids {
                    payment: last()?,
                    notification: last()?,
                    event: last()?.max(clock),
                    delivery: last()?,
                    attempt: last()?,
                    order: last()?,
                    binding: last()?,
                })
            })?;
            self.ids = found.pop();
        }
        let last = table(self.ids.as_mut().ok_or(StoreError::Stopped)?);
        *last += 1;
        Ok(*last)
    }

    fn count(&mut self, counter: &str, change: i64) {
        match self.counters.get_mut(counter) {
            Some(sum) => *sum += change,
            None => drop(self.counters.insert(counter.to_owned(), change)),
        }
    }
}
