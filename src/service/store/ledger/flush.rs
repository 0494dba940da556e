//! Turning a ledger's changes into statements. Counters follow from the changes,
//! so no caller can forget them.

use std::collections::{BTreeMap, BTreeSet};

use jiff::Timestamp;

use super::{Ledger, cache::Tracked};
use crate::service::{
    rules::Effect,
    store::{
        AttemptRecord, BindingRecord, Delivery, EventRecord, Format, Notification,
        NotificationRecord, NotificationRow, PaymentRecord, PaymentRow, Queue, RefundRecord,
        Result, StoredOrder, StoredPayment,
        counts::{Counter, Tally},
        engine::{Write, columns},
        interventions::InterventionRecord,
        state,
        tables::{
            packed::pack_snapshot,
            terms::{self, IndexEntry},
        },
    },
};

/// A ledger's changes, other than those to the payments, orders and deliveries in its cache.
#[derive(Default)]
pub(super) struct Unwritten {
    pub notifications: Vec<Notification>,
    /// The new number of repeats.
    pub repeats: BTreeMap<NotificationRow, i64>,
    pub attachments: BTreeMap<NotificationRow, Attachment>,
    pub events: Vec<EventRecord>,
    pub attempts: Vec<AttemptRecord>,
    pub bindings: Vec<BindingRecord>,
    pub interventions: Vec<InterventionRecord>,
    pub terms: Vec<IndexEntry>,
    /// Whether each of these completed payments is refunded now.
    pub refunds: BTreeMap<PaymentRow, bool>,
    /// The notifications of merged payments, with the payments that they now belong to.
    pub moved: BTreeMap<NotificationRow, PaymentRow>,
}

/// What a notification gets when it is no longer unreadable.
pub(super) struct Attachment {
    pub id: NotificationRow,
    pub payment: PaymentRow,
    pub effect: Effect,
    pub note: Option<String>,
    pub route: Option<String>,
}

struct Repeats {
    id: NotificationRow,
    repeats: i64,
}

struct Moved {
    id: NotificationRow,
    payment: PaymentRow,
}

struct Undone {
    payment: PaymentRow,
}

columns!(Undone in refunds { payment });
columns!(Moved in notifications { id, payment });
columns!(Attachment in notifications { id, payment, effect, note, route });
columns!(Repeats in notifications { id, repeats });

impl Ledger<'_> {
    /// The statements, and the handlers that they give work.
    pub(in crate::service::store) fn into_writes(self) -> Result<(Vec<Write>, BTreeSet<String>)> {
        let Self { rows, unwritten, .. } = self;
        let mut flush = Flush { now: rows.now, ..Flush::default() };
        flush.unwritten(unwritten);
        flush.orders(rows.cache.orders.into_values());
        flush.payments(rows.cache.payments.into_values())?;
        flush.deliveries(rows.cache.queues.into_values());
        let withdrawals = changes(rows.cache.withdrawals.into_values()).map(|(_, after)| after);
        flush.writes.push(Write::upsert(withdrawals));
        let spending =
            rows.cache.spending.iter().map(|(coin, it)| state::spending(coin).record(it));
        flush.writes.push(Write::upsert(spending.collect::<Result<Vec<_>>>()?));
        flush.writes.push(flush.tally.into_write());
        flush.writes.retain(|write| !write.rows.is_empty());
        Ok((flush.writes, flush.handlers_with_work))
    }
}

#[derive(Default)]
struct Flush {
    now: Timestamp,
    writes: Vec<Write>,
    tally: Tally,
    handlers_with_work: BTreeSet<String>,
}

impl Flush {
    fn unwritten(&mut self, unwritten: Unwritten) {
        self.tally.add(Counter::Events, unwritten.events.len() as i64);
        self.tally.add(Counter::Unreadable, -(unwritten.attachments.len() as i64));
        let notifications = unwritten.notifications.into_iter().map(|notification| {
            self.tally
                .add(Counter::Notifications, (notification.body.format != Format::Api).into());
            self.tally.add(Counter::Unreadable, notification.payment.is_none().into());
            NotificationRecord { notification, repeats: 0, received_at: self.now }
        });
        let repeats = unwritten.repeats.into_iter().map(|(id, repeats)| Repeats { id, repeats });
        let moved = unwritten.moved.into_iter().map(|(id, payment)| Moved { id, payment });
        // A person may correct the outcome of a close, and so undo a refund.
        let (refunds, undone): (Vec<_>, Vec<_>) =
            unwritten.refunds.into_iter().partition(|(_, is_refunded)| *is_refunded);
        self.writes.extend([
            Write::insert(notifications),
            Write::update(repeats),
            Write::update(unwritten.attachments.into_values()),
            Write::update(moved),
            Write::insert(unwritten.events),
            Write::insert(unwritten.attempts),
            Write::insert(unwritten.bindings),
            Write::insert(unwritten.interventions),
            terms::add(unwritten.terms),
            Write::upsert(
                refunds
                    .into_iter()
                    .map(|(payment, _)| RefundRecord { payment, refunded_at: self.now }),
            ),
            Write::delete(undone.into_iter().map(|(payment, _)| Undone { payment })),
        ]);
    }

    fn orders(&mut self, orders: impl Iterator<Item = Tracked<StoredOrder>>) {
        let (mut inserts, mut updates) = (Vec::new(), Vec::new());
        for (before, after) in changes(orders) {
            if before.is_some() { &mut updates } else { &mut inserts }.push(after);
        }
        let fixed = ["reference", "amount", "currency", "created_at"];
        self.writes.extend([Write::insert(inserts), Write::update(updates).except(&fixed)]);
    }

    fn payments(
        &mut self,
        payments: impl Iterator<Item = Tracked<Box<StoredPayment>>>,
    ) -> Result<()> {
        let mut changes: Vec<_> = changes(payments).collect();
        changes.sort_by_key(|(_, after)| after.id);

        let (mut inserts, mut updates) = (Vec::new(), Vec::new());
        for (before, after) in changes {
            let state_before = before.as_ref().and_then(|before| before.snapshot.state());
            self.tally.add_payment(after.created_at, state_before, -1);
            self.tally.add_payment(after.created_at, after.snapshot.state(), 1);
            let data = pack_snapshot(&after.snapshot)?;
            let record = PaymentRecord::new(*after, data, self.now);
            if before.is_some() { &mut updates } else { &mut inserts }.push(record);
        }
        self.writes.push(Write::insert(inserts));
        self.writes.push(Write::update(updates).except(PaymentRecord::FIXED));
        Ok(())
    }

    fn deliveries(&mut self, queues: impl Iterator<Item = Tracked<Queue>>) {
        let (mut inserts, mut updates) = (Vec::new(), Vec::new());
        for (before, after) in changes(queues) {
            // A queue only grows, so equal places hold the same delivery.
            let mut loaded = before.unwrap_or_default().deliveries.into_iter();
            let deliveries = after.deliveries.into_iter();
            let tracked = deliveries.map(|it| Tracked { loaded: loaded.next(), changed: Some(it) });
            for (before, after) in changes(tracked) {
                if let Some(before) = &before {
                    self.count_delivery(before, -1);
                }
                self.count_delivery(&after, 1);
                if after.due_at.is_some() && after.lease.is_none() {
                    self.handlers_with_work.insert(after.handler.clone());
                }
                if before.is_some() { &mut updates } else { &mut inserts }.push(after);
            }
        }
        let fixed = ["event", "payment", "rung", "created_at"];
        self.writes.extend([Write::insert(inserts), Write::update(updates).except(&fixed)]);
    }

    fn count_delivery(&mut self, Delivery { state, handler, .. }: &Delivery, change: i64) {
        self.tally.add(Counter::Deliveries { state: *state, handler: handler.clone() }, change);
    }
}

/// Each row that has changed, as it was and as it is.
fn changes<T: PartialEq>(
    rows: impl Iterator<Item = Tracked<T>>,
) -> impl Iterator<Item = (Option<T>, T)> {
    let changed = rows.filter(|row| row.changed != row.loaded);
    changed.filter_map(|row| Some((row.loaded, row.changed?)))
}
