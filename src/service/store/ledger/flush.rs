//! Turning a ledger's changes into statements. Counters follow from the changes,
//! so no caller can forget them.

use std::{
    collections::{BTreeMap, BTreeSet},
    mem,
    sync::LazyLock,
};

use jiff::Timestamp;

use super::{Cache, Ledger, NewRows, Tracked};
use crate::payment::State;
use crate::service::store::{
    Delivery, Format, Notification, Queue, Reason, Result, StoredOrder, StoredPayment, counts,
    engine::{Mode, Table, Value, Write, row, values},
    tables::{
        columns::{
            ATTEMPTS, BINDINGS, COUNTERS, DELIVERIES, EVENTS, INTERVENTIONS, NOTIFICATIONS, ORDERS,
            PAYMENTS, TERMS,
        },
        terms::{last_number, order_term},
    },
    withdrawals,
};

type Rows<'a> = Vec<Vec<Value<'a>>>;

const INSERT: Mode = Mode::Insert("");

fn write<'a>(table: &'static Table, mode: Mode, rows: Rows<'a>) -> Write<'a> {
    Write { table, mode, rows }
}

const CHANGING: &[&str] =
    &["handler", "handler_group", "state", "due_at", "lease", "failures", "reason", "was_tried"];

/// What a ledger has changed.
pub(in crate::service::store) struct Changes {
    cache: Cache,
    now: Timestamp,
}

impl Ledger<'_> {
    pub(in crate::service::store) fn into_changes(self) -> Changes {
        Changes { cache: self.rows.cache, now: self.rows.now }
    }
}

impl Changes {
    /// The statements, and the handlers that they give work.
    pub(in crate::service::store) fn statements(
        &mut self,
    ) -> Result<(Vec<Write<'_>>, BTreeSet<String>)> {
        let mut flush = Flush { now: self.now, counters: BTreeMap::new(), due: BTreeSet::new() };
        Ok((flush.writes(&mut self.cache)?, flush.due))
    }
}

struct Flush {
    now: Timestamp,
    counters: BTreeMap<String, i64>,
    due: BTreeSet<String>,
}

impl Flush {
    fn count(&mut self, counter: &str, change: i64) {
        match self.counters.get_mut(counter) {
            Some(sum) => *sum += change,
            None => drop(self.counters.insert(counter.to_owned(), change)),
        }
    }

    fn writes<'a>(&mut self, cache: &'a mut Cache) -> Result<Vec<Write<'a>>> {
        let Cache {
            payments,
            orders,
            queues,
            notifications,
            repeats,
            attached,
            renamed,
            moved,
            new,
            ..
        } = cache;
        let NewRows { events, attempts, bindings, interventions, terms } = mem::take(new);
        self.count(counts::UNREADABLE, -(attached.len() as i64));
        let attached = mem::take(attached).into_values().collect();
        self.count(counts::EVENTS, events.len() as i64);

        let repeats = repeats.iter().map(|(id, times)| row![*id, *times]).collect();
        let mut writes = vec![
            self.notifications(notifications),
            write(NOTIFICATIONS, Mode::Update(&["repeats"]), repeats),
            write(NOTIFICATIONS, Mode::Update(&["payment", "effect", "note", "route"]), attached),
            write(EVENTS, INSERT, events),
            write(ATTEMPTS, INSERT, attempts),
            write(BINDINGS, INSERT, bindings),
            write(INTERVENTIONS, INSERT, interventions),
            write(TERMS, Mode::Insert("ON CONFLICT DO NOTHING"), terms),
        ];
        writes.extend(order_writes(orders.values()));
        // One at a time, since the next may take the id that the one before has left.
        let rename =
            |(row, id)| write(PAYMENTS, Mode::Update(&["external_id"]), vec![row![row, id]]);
        writes.extend(mem::take(renamed).into_iter().map(rename));
        let moved = moved.iter().map(|&(notification, payment)| row![notification, payment]);
        writes.push(write(NOTIFICATIONS, Mode::Update(&["payment"]), moved.collect()));
        writes.extend(self.payments(payments.values())?);
        writes.push(withdrawals::index(changes(payments.values()).map(|(_, after)| &**after)));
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
            let key = &after.snapshot.key;
            let state = after.snapshot.state();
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
                [(before.and_then(|before| before.snapshot.state()), -1), (state, 1)]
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
        static CHANGING: LazyLock<Vec<&str>> = LazyLock::new(|| {
            [&["state", "notification", "updated_at"], StoredPayment::DERIVED].concat()
        });
        Ok([write(PAYMENTS, INSERT, inserts), write(PAYMENTS, Mode::Update(&CHANGING), updates)])
    }

    /// The statements for the queues that have changed.
    fn delivery_writes<'a>(
        &mut self,
        queues: impl Iterator<Item = &'a Tracked<Queue>>,
    ) -> [Write<'a>; 2] {
        let mut inserts = Vec::new();
        let mut updates = Vec::new();
        let mut tally = BTreeMap::<_, i64>::new();
        for Tracked { loaded, changed } in queues {
            // A queue only grows, so equal indexes hold the same delivery.
            let loaded = &loaded.deliveries;
            for (at, after) in changed
                .iter()
                .flat_map(|queue| &queue.deliveries)
                .enumerate()
                .filter(|(at, after)| loaded.get(*at) != Some(after))
            {
                let Delivery { id, handler, group, state, due_at, lease, failures, .. } = after;
                let (rows, mut row) = match loaded.get(at) {
                    Some(before) => {
                        *tally.entry((&before.handler, before.state)).or_default() -= 1;
                        (&mut updates, row![*id, handler, group])
                    }
                    None => {
                        let Delivery { event, payment, payment_state, created_at, .. } = *after;
                        let payment_state = payment_state.map(State::as_str);
                        (
                            &mut inserts,
                            row![*id, event, payment, handler, group, payment_state, created_at],
                        )
                    }
                };
                let reason = after.reason.map(Reason::as_str);
                row.extend(values![
                    state.as_str(),
                    *due_at,
                    *lease,
                    *failures,
                    reason,
                    after.was_tried
                ]);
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
            Write { table: DELIVERIES, mode: Mode::Insert(""), rows: inserts },
            Write { table: DELIVERIES, mode: Mode::Update(CHANGING), rows: updates },
        ]
    }
}

/// Each row that has changed, as it was and as it is.
fn changes<'a, T: PartialEq + 'a>(
    rows: impl Iterator<Item = &'a Tracked<Option<T>>>,
) -> impl Iterator<Item = (Option<&'a T>, &'a T)> {
    rows.filter_map(|tracked| Some((tracked.loaded.as_ref(), tracked.changed.as_ref()?.as_ref()?)))
        .filter(|(before, after)| *before != Some(after))
}

fn order_writes<'a>(
    orders: impl Iterator<Item = &'a Tracked<Option<StoredOrder>>>,
) -> [Write<'a>; 2] {
    let mut inserts = Vec::new();
    let mut updates = Vec::new();

    for (before, StoredOrder { id, created_at, order }) in changes(orders) {
        let changing = values![
            order.expires_at,
            order.cancelled_at,
            order.paid_by.as_ref(),
            order.awaits.as_ref(),
            order.may_have_shipped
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
        if before.is_none() {
            row.push(order_term(&order.reference).into());
        }
        rows.push(row);
    }
    [
        write(ORDERS, INSERT, inserts),
        write(
            ORDERS,
            Mode::Update(&["expires_at", "cancelled_at", "paid_by", "awaits", "may_have_shipped"]),
            updates,
        ),
    ]
}
