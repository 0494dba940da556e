//! Turning a ledger's changes into statements. Counters follow from the changes,
//! so no caller can forget them.

use std::{collections::BTreeMap, mem};

use super::{Cache, Ledger, Tracked};
use crate::{
    payment::State,
    rules::{Binding, Snapshot},
    store::{
        Result,
        connection::{Mode, Write},
        read::counts,
        records::{Format, Notification, StoredOrder, StoredPayment},
        tables::{ATTEMPTS, BINDINGS, COUNTERS, EVENTS, NOTIFICATIONS, ORDERS, PAYMENTS, Table},
        terms::{checkout_address, last_number},
        value::{Value, row, values},
        wakeups::Wakeups,
    },
};

type Rows<'a> = Vec<Vec<Value<'a>>>;

const INSERT: Mode = Mode::Insert("");

fn write<'a>(table: &'static Table, mode: Mode, rows: Rows<'a>) -> Write<'a> {
    Write { table, mode, rows }
}

impl Ledger<'_> {
    pub(super) fn flush(&mut self) -> Result<()> {
        let mut cache = mem::take(&mut self.cache);
        let writes = self.writes(&mut cache)?;
        self.db.0.write(&writes)
    }

    /// Writes what is left, commits, and wakes the handlers that have been given work.
    pub(in crate::store) fn commit(mut self, wakeups: &Wakeups) -> Result<()> {
        let mut cache = mem::take(&mut self.cache);
        let writes = self.writes(&mut cache)?;
        let announcements = self.due.iter().map(|handler| wakeups.announcement(handler));
        self.db.0.write_and_commit(&writes, &Vec::from_iter(announcements))?;
        self.due.iter().for_each(|handler| wakeups.wake(handler));
        Ok(())
    }

    fn writes<'a>(&mut self, cache: &'a mut Cache) -> Result<Vec<Write<'a>>> {
        let Cache { payments, orders, queues, notifications, repeats, events, attempts, .. } =
            cache;
        self.count(counts::EVENTS, events.len() as i64);

        let repeats = repeats.iter().map(|(id, times)| row![*id, *times]).collect();
        let mut writes = vec![
            self.notifications(notifications),
            write(NOTIFICATIONS, Mode::Update(&["repeats"]), repeats),
            write(EVENTS, INSERT, mem::take(events)),
            write(ATTEMPTS, INSERT, mem::take(attempts)),
        ];
        writes.extend(self.orders(orders.values())?);
        writes.extend(self.payments(payments.values())?);
        writes.extend(self.delivery_writes(queues.values()));
        let changes = mem::take(&mut self.counters).into_iter().filter(|(_, change)| *change != 0);
        writes.push(write(
            COUNTERS,
            Mode::Insert(
                "ON CONFLICT (name) DO UPDATE SET value = counters.value + excluded.value",
            ),
            changes.map(|(name, change)| row![name, change]).collect(),
        ));
        writes.retain(|write| !write.rows.is_empty());
        Ok(writes)
    }

    fn notifications<'a>(&mut self, notifications: &'a [Notification]) -> Write<'a> {
        let mut rows = Vec::new();
        for Notification { id, payment, body, digest, effect, note, route } in notifications {
            self.count(counts::NOTIFICATIONS, (body.format != Format::Api).into());
            self.count(counts::UNREADABLE, payment.is_none().into());
            let format = body.format.as_str();
            let bytes = body.bytes.as_deref();
            rows.push(row![
                *id,
                *payment,
                format,
                &digest[..],
                bytes,
                effect.as_str(),
                note.as_ref(),
                0i64,
                self.now,
                route.as_ref()
            ]);
        }
        write(NOTIFICATIONS, INSERT, rows)
    }

    fn orders<'a>(
        &mut self,
        orders: impl Iterator<Item = &'a Tracked<Option<StoredOrder>>>,
    ) -> Result<[Write<'a>; 3]> {
        let mut inserts = Vec::new();
        let mut updates = Vec::new();
        let mut bindings = Vec::new();
        for (before, StoredOrder { id, created_at, order }) in changes(orders) {
            let changing = values![
                order.expires_at,
                order.cancelled_at,
                order.paid_by.as_ref(),
                order.awaits.as_ref()
            ];
            let amount = order.amount.to_string();
            let number = last_number(&order.reference);
            let (rows, mut row) = match before {
                Some(_) => (&mut updates, row![*id]),
                None => (
                    &mut inserts,
                    row![*id, &order.reference, amount, &order.currency, number, *created_at],
                ),
            };
            row.extend(changing);
            rows.push(row);
            let known = before.map_or(0, |before| before.order.bindings.len());
            for binding in order.bindings.iter().skip(known) {
                let Binding { reference, payment_id, checkout } = binding;
                let id = self.next_id(|ids| &mut ids.binding)?;
                let address = checkout_address(binding);
                bindings.push(row![id, reference, payment_id, checkout.as_ref(), address]);
            }
        }
        Ok([
            write(ORDERS, INSERT, inserts),
            write(
                ORDERS,
                Mode::Update(&["expires_at", "cancelled_at", "paid_by", "awaits"]),
                updates,
            ),
            write(BINDINGS, INSERT, bindings),
        ])
    }

    fn payments<'a>(
        &mut self,
        payments: impl Iterator<Item = &'a Tracked<Option<Box<StoredPayment>>>>,
    ) -> Result<[Write<'a>; 2]> {
        let mut changes: Vec<_> = changes(payments).collect();
        changes.sort_by_key(|(_, after)| after.id);

        let mut inserts = Vec::new();
        let mut updates = Vec::new();
        let mut tally = BTreeMap::<(i64, State), i64>::new();
        for (before, after) in changes {
            let Snapshot { key, state, .. } = &after.snapshot;
            let mut changing = row![state.map(State::as_str), after.notification, self.now];
            changing.extend(after.derived_columns()?);
            let (rows, mut row) = match before {
                Some(_) => (&mut updates, row![after.id]),
                None => (
                    &mut inserts,
                    row![after.id, &key.account, key.kind.as_str(), &key.id, after.created_at],
                ),
            };
            row.extend(changing);
            rows.push(row);
            for (state, change) in
                [(before.and_then(|before| before.snapshot.state), -1), (*state, 1)]
            {
                if let Some(state) = state {
                    *tally.entry((counts::day_of(after.created_at), state)).or_default() += change;
                }
            }
        }
        for ((day, state), change) in tally {
            self.count(&counts::payments(state), change);
            self.count(&counts::payments_on(day, state), change);
        }
        let columns = &[
            "state",
            "notification",
            "updated_at",
            "data",
            "attention",
            "order_reference",
            "hold",
        ];
        Ok([write(PAYMENTS, INSERT, inserts), write(PAYMENTS, Mode::Update(columns), updates)])
    }
}

/// Each row that has changed, as it was and as it is.
fn changes<'a, T: PartialEq + 'a>(
    rows: impl Iterator<Item = &'a Tracked<Option<T>>>,
) -> impl Iterator<Item = (Option<&'a T>, &'a T)> {
    rows.filter_map(|tracked| Some((tracked.loaded.as_ref(), tracked.changed.as_ref()?.as_ref()?)))
        .filter(|(before, after)| *before != Some(after))
}
