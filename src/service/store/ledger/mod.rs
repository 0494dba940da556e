//! The working set of one write transaction.
//!
//! Rows are loaded once, changed in memory, and written together at the end. A batch of hundreds
//! of notifications thus takes a handful of statements, and its jobs see each other's changes.

mod deliveries;
mod flush;

mod load;
mod orders;
mod rehearsal;
mod withdrawals;

use std::collections::{BTreeMap, BTreeSet, HashMap, HashSet};

use derive_more::{Deref, DerefMut};
use jiff::Timestamp;

use self::load::Needs;
use super::{
    Body, Db, EventRow, Notification, NotificationRow, PaymentRow, Queue, Result, StoreError,
    StoredOrder, StoredPayment,
    engine::{Value, row},
    interventions::{Actor, Concerning, Intervened},
    notifications, payments,
    state::values::HandlerSets,
    tables::{
        packed,
        terms::{body_terms, payment_terms},
    },
};
use crate::payment::{Action, Payment, Platform, State};
use crate::service::rules::{Binding, Effect, Key, Report, Snapshot};

pub(crate) use self::{load::Wanted, rehearsal::Rehearsal};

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
    intervention: i64,
}

/// What a repeat of a stored notification is known by.
struct Digest {
    notification: NotificationRow,
    sha256: Vec<u8>,
    repeats: i64,
}

/// The state of the store that each decision depends on.
#[derive(Default)]
struct Switches {
    is_paused: bool,
    unread: BTreeSet<Platform>,
    handlers: HandlerSets,
}

#[derive(Default)]
struct Cache {
    /// Boxed, since a payment is large and a growing map moves all its entries.
    payments: HashMap<Key, Tracked<Option<Box<StoredPayment>>>>,
    /// `None` has those of unreadable notifications.
    digests: HashMap<Option<PaymentRow>, Vec<Digest>>,
    orders: HashMap<String, Tracked<Option<StoredOrder>>>,
    /// By payment id.
    bindings: HashMap<String, Option<Binding>>,
    /// The references whose payments are all in `payments`.
    orders_with_payments: HashSet<String>,
    queues: BTreeMap<PaymentRow, Tracked<Queue>>,
    notifications: Vec<Notification>,
    /// The new number of repeats.
    repeats: BTreeMap<NotificationRow, i64>,
    /// The notifications that were unreadable, each with its payment, effect and note.
    attached: BTreeMap<NotificationRow, Vec<Value<'static>>>,
    /// The payments that have got another id, in that order.
    renamed: Vec<(PaymentRow, String)>,
    /// The notifications that have gone over to another payment.
    moved: Vec<(NotificationRow, PaymentRow)>,
    switches: Option<Switches>,
    new: NewRows,
}

/// Rows that are written and never read back in the same transaction.
#[derive(Default)]
struct NewRows {
    events: Vec<Vec<Value<'static>>>,
    attempts: Vec<Vec<Value<'static>>>,
    bindings: Vec<Vec<Value<'static>>>,
    interventions: Vec<Vec<Value<'static>>>,
    terms: Vec<Vec<Value<'static>>>,
}

/// Reads rows as the jobs of this transaction have left them. It cannot change any.
pub(crate) struct CachedRows<'c> {
    db: Db<'c>,
    /// The time of everything in this transaction.
    pub now: Timestamp,
    cache: Cache,
}

impl CachedRows<'_> {
    pub(crate) fn payment(&mut self, key: &Key) -> Result<Option<&StoredPayment>> {
        self.load(Needs { payments: vec![key], ..Needs::default() })?;
        Ok(self.cache.payments.get(key).and_then(|tracked| tracked.get().as_deref()))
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

    pub(crate) fn is_unreadable(&mut self, id: NotificationRow) -> Result<bool> {
        Ok(!self.cache.attached.contains_key(&id)
            && notifications::is_unreadable(&mut self.db, id)?)
    }

    pub(crate) fn is_paused(&mut self) -> Result<bool> {
        Ok(self.switches()?.is_paused)
    }

    /// Whether a restore may have erased something on this platform that has not been learnt again.
    pub(crate) fn may_have_forgotten(&mut self, platform: Platform) -> Result<bool> {
        self.switches().map(|switches| switches.is_paused || switches.unread.contains(&platform))
    }

    pub(crate) fn handlers(&mut self) -> Result<&HandlerSets> {
        Ok(&self.switches()?.handlers)
    }

    fn switches(&mut self) -> Result<&Switches> {
        self.load(Needs::default())?;
        Ok(self.cache.switches.get_or_insert_default())
    }
}

/// Changes rows in memory. It runs no statement that writes.
#[derive(Deref, DerefMut)]
pub(crate) struct Ledger<'c> {
    #[deref]
    #[deref_mut]
    rows: CachedRows<'c>,
    ids: Option<Ids>,
}

impl<'c> Ledger<'c> {
    pub(super) fn new(db: Db<'c>, now: Timestamp) -> Self {
        Self { rows: CachedRows { db, now, cache: Cache::default() }, ids: None }
    }

    /// Saves a payment, and gives its row.
    pub(crate) fn put_payment(
        &mut self,
        snapshot: Snapshot,
        notification: NotificationRow,
    ) -> Result<PaymentRow> {
        let key = snapshot.key.clone();
        let case = |payment: &Snapshot| (payment.concern(), payment.standing, payment.milestone());
        let mut concern_mark = None;
        let has_completed = snapshot.is(State::Completed) && !snapshot.is_doubted_withdrawal();
        let mut completed_at = has_completed.then_some(self.now);
        let (id, created_at) = match self.payment(&key)? {
            Some(known) => {
                concern_mark =
                    known.concern_mark.filter(|_| case(&known.snapshot) == case(&snapshot));
                completed_at = known.completed_at.or(completed_at);
                (known.id, known.created_at)
            }
            None => {
                let id = PaymentRow(self.next_id(|ids| &mut ids.payment)?);
                self.cache.queues.insert(id, Tracked::new(Queue::default()));
                (id, self.now)
            }
        };
        if concern_mark.is_none() && snapshot.concern().is_some() {
            concern_mark = Some(self.next_id(|ids| &mut ids.event)?);
        }
        if snapshot.is(State::Reversed) {
            self.queue(id)?.reversed = true;
        }
        let tracked = self.cache.payments.entry(key).or_insert(Tracked::new(None));
        let payment =
            StoredPayment { id, created_at, notification, concern_mark, completed_at, snapshot };
        tracked.changed = Some(Some(Box::new(payment)));
        Ok(id)
    }

    /// Ends the trouble of a payment that no handler had taken.
    pub(crate) fn note_handled(&mut self, stored: &StoredPayment) -> Result<()> {
        let mut payment = stored.snapshot.clone();
        payment.oddities.is_unhandled = false;
        self.put_payment(payment, stored.notification).map(drop)
    }

    /// Notes that these bytes have come again, if they have come before. `None` stands for the
    /// notifications that cannot be read.
    pub(crate) fn note_repeat(&mut self, payment: Option<&Key>, digest: &[u8]) -> Result<bool> {
        let row = match payment {
            Some(key) => match self.payment(key)? {
                Some(known) => Some(known.id),
                None => return Ok(false),
            },
            None => self.load_unreadable(digest).map(|()| None)?,
        };
        let Cache { digests, repeats, .. } = &mut self.cache;
        let mut known = digests.get_mut(&row).into_iter().flatten();
        let Some(known) = known.find(|known| known.sha256 == digest) else { return Ok(false) };
        known.repeats += 1;
        repeats.insert(known.notification, known.repeats);
        Ok(true)
    }

    pub(crate) fn next_notification_id(&mut self) -> Result<NotificationRow> {
        self.next_id(|ids| &mut ids.notification).map(NotificationRow)
    }

    pub(crate) fn add_notification(&mut self, notification: Notification) {
        self.cache.digests.entry(notification.payment).or_default().push(Digest {
            notification: notification.id,
            sha256: notification.digest.to_vec(),
            repeats: 0,
        });
        self.cache.notifications.push(notification);
    }

    /// Gives a notification that was unreadable its payment. The search index may have passed it
    /// by, so its terms are added here.
    pub(crate) fn attach_notification(
        &mut self,
        id: NotificationRow,
        body: &Body,
        payment: PaymentRow,
        report: &Report,
        effect: Effect,
    ) -> Result<()> {
        let Some(payment) = self.payments_in(&[payment].into())?.pop() else { return Ok(()) };
        let note = report.status.code.clone();
        self.cache.attached.insert(id, row![id, payment.id, effect.as_str(), note, None::<String>]);
        let terms =
            [payment_terms(&payment.snapshot), body_terms(&payment.snapshot, body)].concat();
        self.cache.new.terms.extend(terms.into_iter().map(|term| row![term, payment.id]));
        Ok(())
    }

    pub(crate) fn add_intervention(
        &mut self,
        on: Concerning<'_>,
        action: Intervened,
        by: &Actor,
        note: Option<&str>,
    ) -> Result<()> {
        let id = self.next_id(|ids| &mut ids.intervention)?;
        let (payment, reference) = match on {
            Concerning::Payment(row) => (Some(row), None),
            Concerning::Order(reference) => (None, Some(reference.to_owned())),
        };
        let by = by.as_str().to_owned();
        let row =
            row![id, payment, reference, action.as_str(), by, note.map(str::to_owned), self.now];
        self.cache.new.interventions.push(row);
        Ok(())
    }

    /// Adds an event, and gives its position and its public id.
    pub(crate) fn add_event(
        &mut self,
        payment: PaymentRow,
        notification: NotificationRow,
        action: Action,
        snapshot: &Snapshot,
        data: &Payment,
    ) -> Result<(EventRow, String)> {
        let position = EventRow(self.next_id(|ids| &mut ids.event)?);
        let id = snapshot.event_id(action, self.now);
        let data = packed::pack_payment(data)?;
        let row =
            row![position, payment, notification, id.clone(), action.as_str(), self.now, data];
        self.cache.new.events.push(row);
        Ok((position, id))
    }

    fn next_id(&mut self, table: fn(&mut Ids) -> &mut i64) -> Result<i64> {
        if self.ids.is_none() {
            let sql = "SELECT (SELECT max(id) FROM payments), (SELECT max(id) FROM notifications),
                (SELECT max(id) FROM events), (SELECT max(id) FROM deliveries), (SELECT max(id) FROM attempts),
                (SELECT max(id) FROM orders), (SELECT max(id) FROM bindings), (SELECT max(id) FROM interventions)";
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
                    intervention: last()?,
                })
            })?;
            self.ids = found.pop();
        }
        let last = table(self.ids.as_mut().ok_or(StoreError::Stopped)?);
        *last += 1;
        Ok(*last)
    }
}
