//! An operator's retry, discard and replay.

use std::{
    collections::BTreeSet,
    hash::{BuildHasher, BuildHasherDefault, DefaultHasher},
    num::Wrapping,
    sync::Arc,
};

use derive_more::AddAssign;
use jiff::Timestamp;

use crate::service::{
    delivery::Routing,
    error::{Error, Result},
    store::{
        self, Actor, Concerning, Delivery,
        DeliveryState::{self, Dead, Delivered, Discarded, Superseded, Waiting},
        EventRef, EventRow, Intervened, Ledger, PaymentRow, Store, StoredEvent, deliveries, events,
    },
};
use crate::{dispatch::Routable, payment::State};

/// The most rows in one commit, so that a large job never holds up intake.
const STEP: u32 = 200;

/// What became of the deliveries that an action chose.
#[derive(Debug, Default, Clone, Copy, AddAssign)]
pub(super) struct Tally {
    pub done: u64,
    /// Not sent, since their handler has received a later state or their payment is reversed.
    pub superseded: u64,
    /// Left as they were, since the action is not for them.
    pub left: u64,
    /// Of those that are done: how many have lost their `fields` to the retention period.
    pub erased: u64,
    /// Of those that are done: how many a person had discarded.
    pub discarded: u64,
    /// The sum of a hash of each delivery that is done, which tells two equal counts apart.
    pub fingerprint: Wrapping<u64>,
}

impl Tally {
    fn one(delivery: &Delivery) -> Self {
        let hash = BuildHasherDefault::<DefaultHasher>::default()
            .hash_one((delivery.event, &delivery.handler));
        Self { done: 1, fingerprint: Wrapping(hash), ..Self::default() }
    }
}

/// What to do with dead or waiting deliveries.
#[derive(Debug, Clone)]
pub(super) enum Change {
    /// Make them due now. A dead one gets all its retries again.
    Retry,
    /// Give them to this handler and make them due now, if it takes their events.
    Move(String),
    /// End them. One that waits for a configured handler ends only if it is `named` by its number
    /// or its payment.
    Discard { named: bool, by: Actor },
}

/// A new delivery of a stored event.
struct Replayed {
    delivery: Delivery,
    /// Whether the retention period has erased the event's `fields`.
    is_erased: bool,
}

#[derive(Clone)]
pub(super) struct Redo {
    pub store: Store,
    pub routing: Arc<Routing>,
    pub dry_run: bool,
}

impl Redo {
    pub(super) fn configured<'n>(&self, handler: &'n str) -> Result<&'n str> {
        if self.routing.knows(handler) {
            return Ok(handler);
        }
        let known = self.routing.names().collect::<Vec<_>>().join(", ");
        Err(Error::NotFound(format!("no handler is called {handler:?}; the handlers are: {known}")))
    }

    pub(super) async fn apply(&self, change: Change, filter: deliveries::Filter) -> Result<Tally> {
        // Waiting ones first, or a dead one that is retried would be counted again as waiting.
        let states = [Waiting, Dead];
        if filter.state.is_some_and(|state| !states.contains(&state)) {
            return Err(Error::Invalid(
                "only dead and waiting deliveries can be retried or discarded; replay the others"
                    .into(),
            ));
        }
        let mut tally = Tally::default();
        for state in states.into_iter().filter(|state| filter.state.is_none_or(|it| it == *state)) {
            let mut filter = deliveries::Filter { state: Some(state), ..filter.clone() };
            loop {
                let page = filter.clone();
                let page = self.store.read(move |db| deliveries::oldest(db, &page, STEP));
                let mut page = page.await?;
                let Some(last) = page.last() else { break };
                filter.after = Some(last.id);
                let found = page.len();
                self.keep_applicable(&mut page, &change).await?;
                tally.left += (found - page.len()) as u64;
                let redo = self.clone();
                let change = change.clone();
                let write =
                    move |ledger: &mut Ledger<'_>| redo.apply_to_page(ledger, &page, &change);
                tally += self.store.update(None, write).await?;
            }
        }
        Ok(tally)
    }

    /// Keeps the deliveries that the change applies to.
    async fn keep_applicable(&self, page: &mut Vec<Delivery>, change: &Change) -> Result<()> {
        match change {
            Change::Retry | Change::Discard { named: true, .. } => {}
            Change::Discard { named: false, .. } => {
                page.retain(|it| it.state == Dead || !self.routing.knows(&it.handler));
            }
            // A held payment must not get to a handler that ships.
            Change::Move(to) => {
                let mut taken = BTreeSet::new();
                for stored in self.events_of(page.iter().map(|it| it.payment)).await? {
                    if self.routing.takes(to, &stored.decode()?.subject()) {
                        taken.insert(stored.position);
                    }
                }
                page.retain(|delivery| taken.contains(&delivery.event));
            }
        }
        Ok(())
    }

    fn apply_to_page(
        &self,
        ledger: &mut Ledger<'_>,
        page: &[Delivery],
        change: &Change,
    ) -> store::Result<Tally> {
        let now = ledger.now;
        let mut tally = Tally::default();
        ledger.load_queues(page.iter().map(|delivery| delivery.payment))?;
        for chosen in page {
            let stored = ledger.queue(chosen.payment)?;
            let mut queue = stored.clone();
            let unchanged = |it: &Delivery| (it.id, it.state) == (chosen.id, chosen.state);
            let Some(at) = queue.deliveries.iter().position(unchanged) else { continue };
            match change {
                Change::Retry => make_due(&mut queue.deliveries[at], now),
                Change::Move(to) => self.move_to_handler(&mut queue.deliveries, at, to, now),
                Change::Discard { .. } => queue.deliveries[at].end(Discarded),
            }
            self.routing.arrange(&mut queue, now);
            if queue.deliveries[at].state == Superseded {
                tally.superseded += 1;
            } else {
                tally += Tally::one(chosen);
            }
            if self.dry_run {
                continue;
            }
            *stored = queue;
            if let Change::Discard { by, .. } = change {
                let state = chosen.payment_state.map_or("received", State::as_str);
                let which = format!("{state} for {}", chosen.handler);
                let payment = Concerning::Payment(chosen.payment);
                ledger.add_intervention(payment, Intervened::Discarded, by, Some(&which))?;
            }
        }
        Ok(tally)
    }

    fn move_to_handler(&self, queue: &mut [Delivery], at: usize, to: &str, now: Timestamp) {
        let Delivery { id, event, .. } = queue[at];
        let mut others = queue.iter().filter(|it| it.id != id);
        if others.any(|it| is_delivery_of(it, event, to, &[Waiting, Delivered])) {
            return queue[at].end(Superseded);
        }
        // The lease is kept, so that the new handler does not start while the old one may be at work.
        let delivery = &mut queue[at];
        make_due(delivery, now);
        delivery.handler = to.to_owned();
        delivery.failures = 0;
        self.routing.group_of(to).unwrap_or(to).clone_into(&mut delivery.group);
    }

    /// Sends stored events again under their own ids.
    ///
    /// An event goes only where it would go if it were new, so a replay cannot hand a held payment
    /// to a handler that ships.
    pub(super) async fn replay(
        &self,
        filter: events::Filter,
        handler: Option<&str>,
    ) -> Result<Tally> {
        let end = self.store.read(events::last_position).await?;
        let chosen = |stored: &StoredEvent| {
            stored.position <= end
                && filter.since.is_none_or(|since| stored.created_at >= since)
                && filter.until.is_none_or(|until| stored.created_at < until)
        };
        let mut tally = Tally::default();
        let mut after = EventRow::default();
        while after < end {
            let page = events::Filter { after, ..filter.clone() };
            let mut page = self.store.read(move |db| events::list(db, &page, STEP)).await?;
            let Some(last) = page.last().map(|last| last.position) else { break };
            // Whether an event is superseded depends on those behind it, so a payment's events go
            // together, with the page that has the first of them.
            if filter.id.is_none() {
                page = self.events_of(page.iter().map(|stored| stored.payment)).await?;
            }
            page.retain(chosen);
            let by_payment: Vec<_> = page
                .chunk_by(|a, b| a.payment == b.payment)
                .filter(|events| events[0].position > after)
                .map(|events| self.wanted(events, handler))
                .collect::<Result<_>>()?;
            let redo = self.clone();
            tally +=
                self.store.update(None, move |ledger| redo.enqueue(ledger, &by_payment)).await?;
            after = last;
        }
        match filter.id.filter(|_| after == EventRow::default()) {
            Some(id) => Err(Error::NotFound(format!("no event has the id {id:?}"))),
            None => Ok(tally),
        }
    }

    /// The deliveries that replay these events of one payment.
    fn wanted(&self, events: &[StoredEvent], handler: Option<&str>) -> Result<Vec<Replayed>> {
        let mut wanted = Vec::new();
        for stored in events {
            let event = stored.decode()?;
            let event_ref = EventRef {
                position: stored.position,
                payment: stored.payment,
                payment_state: event.data.state,
            };
            for to in self.routing.recipients(&event.subject()) {
                if handler.is_none_or(|handler| handler == to.handler) {
                    let delivery = Delivery::new(event_ref, to, stored.created_at);
                    wanted.push(Replayed { delivery, is_erased: stored.body.bytes.is_none() });
                }
            }
        }
        Ok(wanted)
    }

    fn enqueue(
        &self,
        ledger: &mut Ledger<'_>,
        by_payment: &[Vec<Replayed>],
    ) -> store::Result<Tally> {
        let now = ledger.now;
        let mut tally = Tally::default();
        let rows = by_payment.iter().flatten().map(|new| new.delivery.payment).collect();
        let payments = ledger.payments_in(&rows)?;
        for replays in by_payment {
            let row = replays.first().map(|first| first.delivery.payment);
            let Some(stored) = payments.iter().find(|stored| Some(stored.id) == row) else {
                continue;
            };
            let payment = stored.id;
            let tells_its_state =
                replays.iter().any(|new| new.delivery.payment_state == stored.snapshot.state());
            if tells_its_state && !self.dry_run {
                ledger.note_handled(stored)?;
            }
            // A copy of the queue is tried first, so a delivery that is superseded at once is not stored.
            let mut trial = ledger.queue(payment)?.clone();
            let known = trial.deliveries.len();
            let on_its_way = |new: &Delivery| {
                let mut queued = trial.deliveries.iter();
                queued.any(|it| is_delivery_of(it, new.event, &new.handler, &[Waiting]))
            };
            let fresh: Vec<_> = replays.iter().filter(|new| !on_its_way(&new.delivery)).collect();
            trial.deliveries.extend(fresh.iter().map(|new| new.delivery.clone()));
            self.routing.arrange(&mut trial, now);
            for (new, tried) in fresh.into_iter().zip(&trial.deliveries[known..]) {
                if tried.state == Superseded {
                    tally.superseded += 1;
                    continue;
                }
                let Delivery { event, handler, .. } = &new.delivery;
                let was = |state| {
                    trial.deliveries.iter().any(|it| is_delivery_of(it, *event, handler, &[state]))
                };
                let discarded = (was(Discarded) && !was(Delivered)).into();
                tally +=
                    Tally { erased: new.is_erased.into(), discarded, ..Tally::one(&new.delivery) };
                if !self.dry_run {
                    ledger.add_delivery(Delivery { created_at: now, ..new.delivery.clone() })?;
                }
            }
            if !self.dry_run {
                self.routing.arrange(ledger.queue(payment)?, now);
            }
        }
        Ok(tally)
    }

    async fn events_of(
        &self,
        payments: impl Iterator<Item = PaymentRow>,
    ) -> Result<Vec<StoredEvent>> {
        let payments: BTreeSet<_> = payments.collect();
        Ok(self.store.read(move |db| deliveries::events_of(db, &payments)).await?)
    }
}

fn is_delivery_of(
    delivery: &Delivery,
    event: EventRow,
    handler: &str,
    states: &[DeliveryState],
) -> bool {
    delivery.event == event && delivery.handler == handler && states.contains(&delivery.state)
}

fn make_due(delivery: &mut Delivery, now: Timestamp) {
    if delivery.state == Dead {
        delivery.failures = 0;
    }
    if !delivery.is_under_way(now) {
        delivery.end(Waiting);
    }
}
