//! The deliveries of a payment, and claiming those that are due.

use std::{
    collections::{BTreeMap, BTreeSet, HashMap},
    time::Duration,
};

use super::{Ledger, Tracked};
use crate::{
    payment::State,
    store::{
        Result,
        connection::{KeyQuery, Mode, Write},
        read::{counts, deliveries},
        records::{Attempt, Delivery, Queue, Reason, SentAs, StoredEvent},
        tables::DELIVERIES,
        value::{row, values},
    },
};

const CHANGING: &[&str] =
    &["handler", "handler_group", "state", "due_at", "lease", "failures", "reason"];

/// A delivery that one worker has leased.
#[derive(Debug)]
pub(crate) struct Claim {
    pub delivery: i64,
    pub event: StoredEvent,
}

impl Ledger<'_> {
    /// Loads the deliveries of several payments in one query.
    pub(crate) fn load_queues(&mut self, payments: impl IntoIterator<Item = i64>) -> Result<()> {
        let missing: BTreeSet<_> =
            payments.into_iter().filter(|id| !self.cache.queues.contains_key(id)).collect();
        if missing.is_empty() {
            return Ok(());
        }
        let found = deliveries::queues(&mut self.db, missing.into_iter())?;
        self.cache.queues.extend(found.into_iter().map(|(row, queue)| (row, Tracked::new(queue))));
        Ok(())
    }

    /// A payment's deliveries, to change in place. Only [`add_delivery`](Self::add_delivery) adds
    /// one.
    pub(crate) fn queue(&mut self, payment: i64) -> Result<&mut Queue> {
        self.load_queues([payment])?;
        let Tracked { loaded, changed } =
            self.cache.queues.entry(payment).or_insert(Tracked::new(Queue::default()));
        Ok(changed.get_or_insert_with(|| loaded.clone()))
    }

    /// Stores a new delivery, and gives it its id.
    pub(crate) fn add_delivery(&mut self, delivery: Delivery) -> Result<()> {
        let id = self.next_id(|ids| &mut ids.delivery)?;
        self.queue(delivery.payment)?.deliveries.push(Delivery { id, ..delivery });
        Ok(())
    }

    pub(crate) fn add_attempt(&mut self, delivery: i64, attempt: Attempt) -> Result<()> {
        let id = self.next_id(|ids| &mut ids.attempt)?;
        let Attempt { started_at, duration_ms, succeeded, outcome, reply, sent_as, sent } = attempt;
        let mut row = row![id, delivery, started_at, duration_ms, succeeded, outcome, reply];
        row.extend(values![sent_as.map(SentAs::as_str), sent]);
        self.cache.attempts.push(row);
        Ok(())
    }

    /// Leases up to `limit` of a handler's due deliveries, the longest due first. A lease that has
    /// run out counts as due, which is how a dead replica's work is taken over.
    pub(crate) fn claim(
        &mut self,
        handler: &str,
        worker: i64,
        term: Duration,
        limit: u32,
    ) -> Result<Vec<Claim>> {
        let now = self.now;
        let until = self.after(term);
        let mut db = self.db()?;
        let sql = "UPDATE deliveries SET due_at = $1, lease = $2 WHERE id IN (
                       SELECT id FROM deliveries WHERE handler = $3 AND due_at <= $4 ORDER BY due_at LIMIT $5
                   ) RETURNING event, id";
        let params = values![until, worker, handler, now, limit];
        let claimed: HashMap<i64, i64> =
            db.all(sql, &params, |row| Ok((row.take()?, row.take()?)))?.into_iter().collect();

        let sql = format!("{} WHERE e.id = ANY($1)", StoredEvent::SELECT);
        let mut events = db.any(KeyQuery::new(sql, claimed.keys().copied()), StoredEvent::read)?;
        events.sort_by_key(|event| event.position);
        let claim =
            |event: StoredEvent| Some(Claim { delivery: *claimed.get(&event.position)?, event });
        Ok(events.into_iter().filter_map(claim).collect())
    }

    /// The statements for the queues that have changed.
    pub(super) fn delivery_writes<'a>(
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
                row.extend(values![state.as_str(), *due_at, *lease, *failures, reason]);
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
