//! An operator's retry and discard.

use std::{collections::BTreeSet, ops::AddAssign, sync::Arc};

use jiff::Timestamp;

use crate::payment::State;
use crate::service::{
    delivery::Routing,
    error::{Error, Result},
    intake::Core,
    operations::count::{MAX_ITEMS, fingerprint},
    store::{
        self, Actor, Concerning, Delivery,
        DeliveryState::{self, Dead, Delivered, Discarded, Superseded, Waiting},
        EventRow, Intervened, Ledger, deliveries, events,
    },
};

/// The most rows in one commit, so that a large job never holds up intake.
pub(super) const STEP: u32 = 200;

/// What became of the deliveries that an action chose.
#[derive(Debug, Default)]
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
    pub fingerprint: u64,
    /// The event and the handler of the first that are done.
    pub first: Vec<(EventRow, String)>,
    /// The handlers of all that are done.
    pub handlers: BTreeSet<String>,
}

impl Tally {
    pub(super) fn add_done(&mut self, Delivery { event, handler, .. }: &Delivery) {
        self.done += 1;
        self.fingerprint = self.fingerprint.wrapping_add(fingerprint((event, handler)));
        if self.first.len() < MAX_ITEMS {
            self.first.push((*event, handler.clone()));
        }
        if !self.handlers.contains(handler) {
            self.handlers.insert(handler.clone());
        }
    }
}

impl AddAssign for Tally {
    fn add_assign(&mut self, other: Self) {
        self.done += other.done;
        self.superseded += other.superseded;
        self.left += other.left;
        self.erased += other.erased;
        self.discarded += other.discarded;
        self.fingerprint = self.fingerprint.wrapping_add(other.fingerprint);
        self.first.extend(other.first.into_iter().take(MAX_ITEMS - self.first.len()));
        self.handlers.extend(other.handlers);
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

pub(super) struct Redo {
    pub core: Core,
    pub routing: Arc<Routing>,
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
                let page = self.core.store.read(move |db| deliveries::oldest(db, &page, STEP));
                let mut page = page.await?;
                let Some(last) = page.last() else { break };
                filter.after = Some(last.id);
                let found = page.len();
                self.keep_applicable(&mut page, &change).await?;
                tally.left += (found - page.len()) as u64;
                let (routing, change) = (self.routing.clone(), change.clone());
                let applying = self
                    .core
                    .update(None, move |_, ledger| apply_to_page(&routing, ledger, &page, &change));
                tally += applying.await?;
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
                let payments: BTreeSet<_> = page.iter().map(|it| it.payment).collect();
                for event in self.core.store.read(move |db| events::outlines(db, &payments)).await?
                {
                    if self.routing.takes(to, &event.subject) {
                        taken.insert(event.position);
                    }
                }
                page.retain(|delivery| taken.contains(&delivery.event));
            }
        }
        Ok(())
    }
}

fn apply_to_page(
    routing: &Routing,
    ledger: &mut Ledger<'_>,
    page: &[Delivery],
    change: &Change,
) -> store::Result<Tally> {
    let now = ledger.now;
    let mut tally = Tally::default();
    ledger.load_queues(page.iter().map(|delivery| delivery.payment))?;
    for chosen in page {
        let queue = ledger.queue(chosen.payment)?;
        let unchanged = |it: &Delivery| (it.id, it.state) == (chosen.id, chosen.state);
        let Some(at) = queue.deliveries.iter().position(unchanged) else { continue };
        match change {
            Change::Retry => make_due(&mut queue.deliveries[at], now),
            Change::Move(to) => move_to_handler(routing, &mut queue.deliveries, at, to, now),
            Change::Discard { .. } => queue.deliveries[at].end(Discarded),
        }
        routing.arrange(queue, now);
        if queue.deliveries[at].state == Superseded {
            tally.superseded += 1;
        } else {
            tally.add_done(&queue.deliveries[at]);
        }
        if let Change::Discard { by, .. } = change {
            let state = chosen.payment_state.map_or("received", State::as_str);
            let which = format!("{state} for {}", chosen.handler);
            let payment = Concerning::Payment(chosen.payment);
            ledger.add_intervention(payment, Intervened::Discarded, by, Some(&which))?;
        }
    }
    Ok(tally)
}

fn move_to_handler(routing: &Routing, queue: &mut [Delivery], at: usize, to: &str, now: Timestamp) {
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
    routing.group_of(to).unwrap_or(to).clone_into(&mut delivery.group);
}

pub(super) fn is_delivery_of(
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
