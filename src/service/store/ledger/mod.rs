//! The working set of one write transaction.
//!
//! Rows are loaded once, changed in memory, and written together at the end. A batch of hundreds
//! of notifications thus takes a handful of statements, and its jobs see each other's changes.

mod cache;
mod flush;
mod withdrawals;

use std::{collections::HashMap, sync::Arc};

use derive_more::{Deref, DerefMut};
use jiff::Timestamp;
use parking_lot::Mutex;

use self::{
    cache::{Cache, Digest, Tracked},
    flush::{Attachment, Unwritten},
};
use super::{
    Attempt, AttemptRecord, BindingRecord, Body, Db, Delivery, DeliveryRow, EventRecord, EventRow,
    Notification, NotificationRow, OrderRow, PaymentRow, Queue, Result, Store, StoredOrder,
    StoredPayment,
    engine::text_columns,
    interventions::{Actor, Concerning, Intervened, Intervention, InterventionRecord},
    notifications,
    tables::{
        packed,
        terms::{IndexEntry, body_terms, checkout_terms, order_terms, payment_terms, term},
    },
};
use crate::service::rules::{Binding, Effect, Key, OrderRecord, Report, Snapshot};
use crate::{
    payment::{Action, Hold, Kind, Payment, State},
    values::words,
};

pub(crate) use self::cache::{CachedRows, Wanted};

words! {
    /// The tables whose ids the ledger gives out.
    enum Table {
        Payments = "payments",
        Notifications = "notifications",
        Events = "events",
        Deliveries = "deliveries",
        Attempts = "attempts",
        Orders = "orders",
        Bindings = "bindings",
        Interventions = "interventions",
        Withdrawals = "withdrawals",
    }
}

text_columns!(Table);

/// An event that a job has caused, and how many handlers take it.
#[derive(Debug, Clone)]
pub(crate) struct Emitted {
    pub id: String,
    pub payment: String,
    pub kind: Kind,
    pub action: Action,
    pub hold: Option<Hold>,
    pub handlers: usize,
}

/// Changes rows in memory. It runs no statement that writes.
#[derive(Deref, DerefMut)]
pub(crate) struct Ledger<'c> {
    #[deref]
    #[deref_mut]
    rows: CachedRows<'c>,
    unwritten: Unwritten,
    /// Empty until the first id is needed.
    last_ids: HashMap<Table, i64>,
    /// Each job takes its own along, to log them once they are committed.
    pub emitted: Vec<Emitted>,
}

impl<'c> Ledger<'c> {
    pub(super) fn new(db: Db<'c>, now: Timestamp) -> Self {
        let rows = CachedRows { db, now, cache: Cache::default() };
        Self {
            rows,
            unwritten: Unwritten::default(),
            last_ids: HashMap::new(),
            emitted: Vec::new(),
        }
    }

    /// Saves a payment, and gives its row.
    pub(crate) fn put_payment(
        &mut self,
        snapshot: Snapshot,
        notification: NotificationRow,
    ) -> Result<PaymentRow> {
        let key = snapshot.key.clone();
        let (mut has_new_reference, mut was_refunded) = (false, false);
        let (id, created_at, mut completed_at, mut concern_mark) = match self.payment(&key)? {
            Some(known) => {
                has_new_reference = known.snapshot.reference() != snapshot.reference();
                was_refunded = known.completed_at.is_some() && known.snapshot.is_refunded();
                let mark = known.concern_mark.filter(|_| is_same_case(&known.snapshot, &snapshot));
                (known.id, known.created_at, known.completed_at, mark)
            }
            None => {
                let id = PaymentRow(self.next_id(Table::Payments)?);
                self.cache.queues.insert(id, Tracked::MISSING);
                (id, self.now, None, None)
            }
        };
        // The search index follows notifications, and this change may have none.
        if has_new_reference {
            let terms = payment_terms(&snapshot).into_iter();
            self.unwritten.terms.extend(terms.map(|term| IndexEntry::of_payment(id, term)));
        }
        if snapshot.counts_as_completed() {
            completed_at.get_or_insert(snapshot.backdated_to.unwrap_or(self.now).min(self.now));
        }
        if completed_at.is_some() && snapshot.is_refunded() != was_refunded {
            self.unwritten.refunds.insert(id, !was_refunded);
        }
        if concern_mark.is_none() && snapshot.concern().is_some() {
            concern_mark = Some(self.next_microsecond()?);
        }
        if snapshot.is(State::Reversed) {
            self.queue(id)?.reversed = true;
        }
        let payment =
            StoredPayment { id, created_at, notification, concern_mark, completed_at, snapshot };
        self.cache.payments.entry(key).or_insert(Tracked::MISSING).changed = Some(payment.into());
        Ok(id)
    }

    /// Ends the trouble of a payment that no handler had taken.
    pub(crate) fn note_handled(&mut self, stored: &StoredPayment) -> Result<()> {
        let mut payment = stored.snapshot.clone();
        payment.oddities.is_unhandled = false;
        self.put_payment(payment, stored.notification).map(drop)
    }

    /// Saves an order. The price of a stored order cannot change, and bindings can only be added.
    pub(crate) fn put_order(&mut self, order: OrderRecord) -> Result<()> {
        let mut terms = Vec::new();
        let (id, created_at, stored_bindings) = match self.stored_order(&order.reference)? {
            Some(known) => (known.id, known.created_at, known.order.bindings.len()),
            None => {
                terms = order_terms(&order.reference);
                (OrderRow(self.next_id(Table::Orders)?), self.now, 0)
            }
        };
        for binding in order.bindings.iter().skip(stored_bindings) {
            terms.extend(checkout_terms(binding));
            self.cache.bindings.insert(binding.payment_id.clone(), Some(binding.clone()));
            // The e-mail is stored as its term, so that retention can find that in the index.
            let binding = Binding { email: binding.email.as_deref().map(term), ..binding.clone() };
            let record = BindingRecord { id: self.next_id(Table::Bindings)?, binding };
            self.unwritten.bindings.push(record);
        }
        self.unwritten.terms.extend(terms.into_iter().map(|term| IndexEntry::of_order(id, term)));
        let tracked = self.cache.orders.entry(order.reference.clone()).or_insert(Tracked::MISSING);
        tracked.changed = Some(StoredOrder { id, created_at, order });
        Ok(())
    }

    /// Whether a notification with this digest is stored. If so, this counts as a repeat of it.
    /// `payment` is `None` for one that cannot be read.
    pub(crate) fn note_repeat(&mut self, payment: Option<&Key>, digest: &[u8]) -> Result<bool> {
        let row = match payment {
            Some(key) => match self.payment(key)? {
                Some(known) => Some(known.id),
                None => return Ok(false),
            },
            None => self.load_unreadable(digest).map(|()| None)?,
        };
        let mut known = self.rows.cache.digests.get_mut(&row).into_iter().flatten();
        let Some(known) = known.find(|known| known.digest == digest) else { return Ok(false) };
        known.repeats += 1;
        self.unwritten.repeats.insert(known.id, known.repeats);
        Ok(true)
    }

    pub(crate) fn next_notification_id(&mut self) -> Result<NotificationRow> {
        self.next_id(Table::Notifications).map(NotificationRow)
    }

    pub(crate) fn add_notification(&mut self, notification: Notification) {
        let Notification { id, payment, digest, .. } = notification;
        let digest = Digest { id, payment, digest: digest.to_vec(), repeats: 0 };
        self.cache.digests.entry(payment).or_default().push(digest);
        self.unwritten.notifications.push(notification);
    }

    pub(crate) fn is_unreadable(&mut self, id: NotificationRow) -> Result<bool> {
        Ok(!self.unwritten.attachments.contains_key(&id)
            && notifications::is_unreadable(&mut self.db, id)?)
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
        let Some(stored) = self.payments_in(&[payment].into())?.pop() else { return Ok(()) };
        let note = report.status.code.clone();
        self.unwritten
            .attachments
            .insert(id, Attachment { id, payment, effect, note, route: None });
        let terms = [payment_terms(&stored.snapshot), body_terms(&stored.snapshot, body)].concat();
        self.unwritten
            .terms
            .extend(terms.into_iter().map(|it| IndexEntry::of_payment(payment, it)));
        Ok(())
    }

    pub(crate) fn add_intervention(
        &mut self,
        on: Concerning<'_>,
        action: Intervened,
        by: &Actor,
        note: Option<&str>,
    ) -> Result<()> {
        let id = self.next_id(Table::Interventions)?;
        let (payment, reference) = match on {
            Concerning::Payment(row) => (Some(row), None),
            Concerning::Order(reference) => (None, Some(reference.to_owned())),
        };
        let note = note.map(str::to_owned);
        let intervention = Intervention { action, by: by.clone(), note, at: self.now };
        let record = InterventionRecord { id, payment, reference, intervention };
        self.unwritten.interventions.push(record);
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
        // Positions follow the clock. So a store that is restored from a backup gives none out
        // again, and no reader's cursor can be ahead of a new event.
        let position = EventRow(self.next_microsecond()?);
        let id = snapshot.event_id(action, self.now);
        self.unwritten.events.push(EventRecord {
            position,
            payment,
            notification,
            created_at: self.rows.now,
            public_id: id.clone(),
            action,
            data: packed::pack_event(data)?,
        });
        Ok((position, id))
    }

    /// A payment's deliveries, to change in place. Only [`add_delivery`](Self::add_delivery) may
    /// add one.
    pub(crate) fn queue(&mut self, payment: PaymentRow) -> Result<&mut Queue> {
        self.load_queues([payment])?;
        let Tracked { loaded, changed } =
            self.cache.queues.entry(payment).or_insert(Tracked::MISSING);
        Ok(changed.get_or_insert_with(|| loaded.clone().unwrap_or_default()))
    }

    /// Stores a new delivery, and gives it its id.
    pub(crate) fn add_delivery(&mut self, delivery: Delivery) -> Result<()> {
        let id = DeliveryRow(self.next_id(Table::Deliveries)?);
        self.queue(delivery.payment)?.deliveries.push(Delivery { id, ..delivery });
        Ok(())
    }

    pub(crate) fn add_attempt(&mut self, delivery: DeliveryRow, attempt: Attempt) -> Result<()> {
        let id = self.next_id(Table::Attempts)?;
        self.unwritten.attempts.push(AttemptRecord { id, delivery, attempt });
        Ok(())
    }

    /// The time in Unix microseconds, moved on where needed to be later than every event's
    /// position and every earlier result.
    fn next_microsecond(&mut self) -> Result<i64> {
        let next = self.next_id(Table::Events)?.max(self.now.as_microsecond() + 1);
        self.last_ids.insert(Table::Events, next);
        Ok(next)
    }

    fn next_id(&mut self, table: Table) -> Result<i64> {
        if self.last_ids.is_empty() {
            let last =
                |table| format!("SELECT '{table}', coalesce((SELECT max(id) FROM {table}), 0)");
            let sql = Table::ALL.iter().map(last).collect::<Vec<_>>().join(" UNION ALL ");
            self.last_ids = self.db.query(&sql, &[])?.into_iter().collect();
        }
        let last = self.last_ids.entry(table).or_default();
        *last += 1;
        Ok(*last)
    }
}

/// Whether a person who has heard of the first has nothing new to hear of the second.
fn is_same_case(before: &Snapshot, after: &Snapshot) -> bool {
    let case = |payment: &Snapshot| (payment.concern(), payment.standing, payment.milestone());
    case(before) == case(after)
}

/// What a dry run remembers between its writes: the orders that it would have changed. Payments
/// affect each other only through their order.
#[derive(Debug, Clone, Default)]
pub(crate) struct Rehearsal(Arc<Mutex<HashMap<String, Tracked<StoredOrder>>>>);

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
