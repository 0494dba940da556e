//! Turning a ledger's changes into statements. Counters and search terms follow from the changes,
//! so no caller can forget them.

use std::collections::BTreeMap;

use super::{Cache, Ledger, Tracked};
use crate::{
    payment::State,
    store::{
        Result,
        connection::{Mode, Write},
        read::counts,
        records::{Delivery, Format, Notification, StoredOrder, StoredPayment},
        tables::{
            ATTEMPTS, COUNTERS, DELIVERIES, EVENTS, NOTIFICATIONS, ORDERS, PAYMENTS, TERMS, Table,
        },
        terms::terms,
        value::{Value, row, values},
    },
};

type Rows<'a> = Vec<Vec<Value<'a>>>;

const INSERT: Mode = Mode::Insert("");

fn write<'a>(table: &'static Table, mode: Mode, rows: Rows<'a>) -> Write<'a> {
    Write { table, mode, rows }
}

impl Ledger<'_> {
    pub(super) fn flush(&mut self) -> Result<()> {
        let Cache { payments, orders, lines, notifications, repeats, events, attempts, .. } =
            std::mem::take(&mut self.cache);
        self.count(counts::EVENTS, events.len() as i64);

        let mut writes = vec![
            self.notifications(&notifications),
            self.orders(orders.values()),
            write(EVENTS, INSERT, events),
            write(ATTEMPTS, INSERT, attempts),
        ];
        writes.extend(self.payments(payments.values())?);
        writes.extend(self.deliveries(lines.values()));
        let changes =
            std::mem::take(&mut self.counters).into_iter().filter(|(_, change)| *change != 0);
        writes.push(write(
            COUNTERS,
            Mode::Insert(
                "ON CONFLICT (name) DO UPDATE SET value = counters.value + excluded.value",
            ),
            changes.map(|(name, change)| row![name, change]).collect(),
        ));
        writes.retain(|write| !write.rows.is_empty());
        self.db.0.write(&writes)?;

        let sql = "UPDATE notifications SET repeats = repeats + $2 WHERE id = $1";
        repeats.into_iter().try_for_each(|(id, times)| self.db.run(sql, &values![id, times]))
    }

    fn notifications<'a>(&mut self, notifications: &'a [Notification]) -> Write<'a> {
        let mut rows = Vec::new();
        for Notification { id, payment, body, digest, effect, note } in notifications {
            self.count(counts::NOTIFICATIONS, (body.format != Format::Api).into());
            self.count(counts::UNREADABLE, payment.is_none().into());
            let (format, bytes) = (body.format.as_str(), body.bytes.as_deref());
            rows.push(row![
                *id,
                *payment,
                format,
                &digest[..],
                bytes,
                effect.as_str(),
                note.as_ref(),
                0i64,
                self.now
            ]);
        }
        write(NOTIFICATIONS, INSERT, rows)
    }

    fn orders<'a>(
        &self,
        orders: impl Iterator<Item = &'a Tracked<Option<StoredOrder>>>,
    ) -> Write<'a> {
        let row = |StoredOrder { order, paid_by, checkout }: &'a StoredOrder| {
            let (amount, payment_id) = (order.amount.to_string(), order.payment_id.as_ref());
            row![
                &order.reference,
                amount,
                &order.currency,
                payment_id,
                *paid_by,
                checkout.as_ref(),
                self.now
            ]
        };
        let mode = Mode::Insert(
            "ON CONFLICT (reference) DO UPDATE
             SET payment_id = excluded.payment_id, paid_by = excluded.paid_by, checkout = excluded.checkout",
        );
        write(
            ORDERS,
            mode,
            orders.filter_map(|tracked| tracked.changed.as_ref()?.as_ref()).map(row).collect(),
        )
    }

    fn payments<'a>(
        &mut self,
        payments: impl Iterator<Item = &'a Tracked<Option<StoredPayment>>>,
    ) -> Result<[Write<'a>; 3]> {
        let mut changes: Vec<_> = payments
            .filter_map(|tracked| {
                Some((tracked.loaded.as_ref(), tracked.changed.as_ref()?.as_ref()?))
            })
            .filter(|(before, after)| *before != Some(after))
            .collect();
        changes.sort_by_key(|(_, after)| after.id);

        let (mut inserts, mut updates, mut new_terms) = (Vec::new(), Vec::new(), Vec::new());
        let mut tally = BTreeMap::<(i64, State), i64>::new();
        for (before, after) in changes {
            let (id, payment) = (after.id, &after.snapshot.payment);
            let changing = values![
                payment.state.map(State::as_str),
                after.notification,
                self.now,
                after.data()?
            ];
            let (rows, mut row) = match before {
                Some(_) => (&mut updates, row![id]),
                None => (
                    &mut inserts,
                    row![
                        id,
                        &after.snapshot.account,
                        payment.kind.as_str(),
                        &payment.id,
                        after.created_at
                    ],
                ),
            };
            row.extend(changing);
            rows.push(row);

            let known = before.map(|before| terms(&before.snapshot)).unwrap_or_default();
            let fresh = terms(&after.snapshot).into_iter().filter(|term| !known.contains(term));
            new_terms.extend(fresh.map(|term| row![term, id]));
            for (state, change) in
                [(before.and_then(|before| before.snapshot.payment.state), -1), (payment.state, 1)]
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
        Ok([
            write(PAYMENTS, INSERT, inserts),
            write(
                PAYMENTS,
                Mode::Update(&["state", "notification", "updated_at", "data"]),
                updates,
            ),
            write(TERMS, Mode::Insert("ON CONFLICT DO NOTHING"), new_terms),
        ])
    }

    fn deliveries<'a>(
        &mut self,
        lines: impl Iterator<Item = &'a Tracked<Vec<Delivery>>>,
    ) -> [Write<'a>; 2] {
        let (mut inserts, mut updates) = (Vec::new(), Vec::new());
        let mut tally = BTreeMap::<_, i64>::new();
        for Tracked { loaded, changed } in lines {
            // A line only grows, so equal places hold the same delivery.
            for (at, after) in changed
                .iter()
                .flatten()
                .enumerate()
                .filter(|(at, after)| loaded.get(*at) != Some(after))
            {
                let changing =
                    values![after.state.as_str(), after.due_at, after.lease, after.failures];
                let (rows, mut row) = match loaded.get(at) {
                    Some(before) => {
                        *tally.entry((&before.handler, before.state)).or_default() -= 1;
                        (&mut updates, row![after.id])
                    }
                    None => {
                        let Delivery {
                            id,
                            event,
                            payment,
                            handler,
                            group,
                            supersedable,
                            created_at,
                            ..
                        } = after;
                        (
                            &mut inserts,
                            row![*id, *event, *payment, handler, group, *supersedable, *created_at],
                        )
                    }
                };
                row.extend(changing);
                rows.push(row);
                *tally.entry((&after.handler, after.state)).or_default() += 1;
                if after.due_at.is_some()
                    && after.lease.is_none()
                    && !self.due.contains(&after.handler)
                {
                    self.due.insert(after.handler.clone());
                }
            }
        }
        for ((handler, state), change) in tally {
            self.count(&counts::deliveries(state, handler), change);
        }
        [
            write(DELIVERIES, INSERT, inserts),
            write(DELIVERIES, Mode::Update(&["state", "due_at", "lease", "failures"]), updates),
        ]
    }
}
