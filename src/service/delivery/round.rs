//! What one commit does for a worker: record what has ended, renew leases, and claim more.

use std::{collections::BTreeSet, sync::Arc, time::Duration};

use jiff::Timestamp;

use super::{
    Routing,
    lease::TERM,
    queue::{self, RetryHint},
};
use crate::service::store::{
    self, Attempt, Delivery, DeliveryRow, DeliveryState, Ledger, PaymentRow, Reason, Store,
    StoredEvent,
    deliveries::{self, Due},
    events,
};

/// What a delivery waits for is looked at again after a tenth of its age, within these bounds.
const MIN_RECHECK: Duration = Duration::from_secs(1);
const MAX_RECHECK: Duration = Duration::from_mins(1);

/// A claim that is no longer under way.
#[derive(Debug, Clone)]
pub(super) struct Finished {
    pub delivery: DeliveryRow,
    pub payment: PaymentRow,
    pub result: ClaimResult,
}

#[derive(Debug, Clone)]
pub(super) enum ClaimResult {
    /// It never started.
    GivenBack,
    Withheld(Reason),
    /// It cannot be sent yet. That uses up no retry.
    Postponed(Reason),
    Attempted {
        attempt: Attempt,
        retry_hint: RetryHint,
    },
}

pub(super) struct Round {
    pub handler: String,
    pub worker: i64,
    pub retry: Arc<[Duration]>,
    pub routing: Arc<Routing>,
    pub finished: Vec<Finished>,
    /// The deliveries whose leases to renew, each with its payment.
    pub renew: Vec<(DeliveryRow, PaymentRow)>,
    /// How many deliveries to claim at most.
    pub room: usize,
}

pub(super) struct Committed {
    /// By the store's clock.
    pub now: Timestamp,
    /// The new state of each finished delivery, unless its lease was lost.
    pub states: Vec<Option<DeliveryState>>,
    /// For each delivery whose lease was to be renewed, whether it has been.
    pub renewed: Vec<(DeliveryRow, bool)>,
    /// The deliveries that are now leased, with their events. Only a damaged store lacks one.
    pub claims: Vec<(Due, Option<StoredEvent>)>,
    /// When there will be more to claim. In a paused store, that is never.
    pub due: Option<Timestamp>,
}

impl Round {
    pub(super) async fn commit(self, store: &Store) -> store::Result<Committed> {
        store.update(None, move |ledger| self.run(ledger)).await
    }

    fn run(&self, ledger: &mut Ledger<'_>) -> store::Result<Committed> {
        let payments = self.finished.iter().map(|done| done.payment);
        ledger.load_queues(payments.chain(self.renew.iter().map(|(_, payment)| *payment)))?;
        let now = ledger.now;
        let mut renewed = Vec::new();
        for &(id, payment) in &self.renew {
            let ours = self.ours(ledger, payment, id)?;
            renewed.push((id, ours.map(|delivery| self.lease(delivery, now)).is_some()));
        }
        let states =
            self.finished.iter().map(|done| self.record(ledger, done)).collect::<Result<_, _>>()?;

        let mut committed = Committed { now, states, renewed, claims: Vec::new(), due: Some(now) };
        if self.room == 0 {
            return Ok(committed);
        }
        if ledger.is_paused()? {
            return Ok(Committed { due: None, ..committed });
        }
        let due = self.oldest_due(ledger)?;
        if due.len() < self.room {
            // What this transaction makes due is not stored yet. Its commit wakes the worker.
            committed.due = deliveries::due_after(ledger.db(), &self.handler, now)?;
        }
        Ok(Committed { claims: self.claim(ledger, &due)?, ..committed })
    }

    /// It includes those that have waited behind the finished ones, so each is written only once.
    fn oldest_due(&self, ledger: &mut Ledger<'_>) -> store::Result<Vec<Due>> {
        let (now, limit) = (ledger.now, self.room.try_into().unwrap_or(u32::MAX));
        let mut due = BTreeSet::from_iter(deliveries::due(ledger.db(), &self.handler, now, limit)?);
        for done in &self.finished {
            let mut queue = ledger.queue(done.payment)?.deliveries.iter();
            // The event of one that this transaction has made cannot be read yet.
            let next = queue.find(|it| self.is_due(it, now) && it.created_at < now);
            due.extend(next.map(|&Delivery { id, payment, event, .. }| Due { id, payment, event }));
        }
        Ok(due.into_iter().take(self.room).collect())
    }

    /// Leases these, unless this transaction has ended their turn.
    fn claim(
        &self,
        ledger: &mut Ledger<'_>,
        due: &[Due],
    ) -> store::Result<Vec<(Due, Option<StoredEvent>)>> {
        ledger.load_queues(due.iter().map(|it| it.payment))?;
        let mut events = events::at(ledger.db(), due.iter().map(|it| it.event).collect())?;
        let (now, mut claims) = (ledger.now, Vec::new());
        for chosen in due {
            let mut queue = ledger.queue(chosen.payment)?.deliveries.iter_mut();
            if let Some(delivery) = queue.find(|it| it.id == chosen.id && self.is_due(it, now)) {
                self.lease(delivery, now);
                claims.push((*chosen, events.remove(&chosen.event)));
            }
        }
        Ok(claims)
    }

    fn is_due(&self, delivery: &Delivery, now: Timestamp) -> bool {
        delivery.handler == self.handler && delivery.due_at.is_some_and(|due| due <= now)
    }

    fn lease(&self, delivery: &mut Delivery, now: Timestamp) {
        delivery.lease = Some(self.worker);
        delivery.due_at = Some(now.checked_add(TERM).unwrap_or(Timestamp::MAX));
        delivery.was_tried = true;
    }

    fn record(
        &self,
        ledger: &mut Ledger<'_>,
        done: &Finished,
    ) -> store::Result<Option<DeliveryState>> {
        let now = ledger.now;
        let after = |wait| Some(now.checked_add(wait).unwrap_or(Timestamp::MAX));
        let Some(delivery) = self.ours(ledger, done.payment, done.delivery)? else {
            return self.record_overtaken(ledger, done).map(|()| None);
        };
        delivery.lease = None;
        delivery.due_at = None;
        delivery.reason = None;
        match &done.result {
            ClaimResult::GivenBack => {}
            ClaimResult::Withheld(reason) => delivery.withhold(*reason),
            ClaimResult::Postponed(reason) => {
                let age = now.duration_since(delivery.created_at).unsigned_abs();
                delivery.due_at = after((age / 10).clamp(MIN_RECHECK, MAX_RECHECK));
                delivery.reason = Some(*reason);
            }
            ClaimResult::Attempted { attempt, .. } if attempt.succeeded => {
                delivery.end(DeliveryState::Delivered);
            }
            ClaimResult::Attempted { retry_hint, .. } => {
                delivery.failures += 1;
                let jitter = fastrand::u8(..);
                match queue::retry_wait(&self.retry, delivery.failures, *retry_hint, jitter) {
                    Some(wait) => delivery.due_at = after(wait),
                    None => delivery.end(DeliveryState::Dead),
                }
            }
        }
        let state = delivery.state;
        self.routing.arrange(ledger.queue(done.payment)?, now);
        if let ClaimResult::Attempted { attempt, .. } = &done.result {
            ledger.add_attempt(done.delivery, attempt.clone())?;
        }
        Ok(Some(state))
    }

    /// A delivery can be superseded or discarded while its attempt is under way. The handler has
    /// had the event all the same. If the lease was lost otherwise, the delivery is another
    /// worker's.
    fn record_overtaken(&self, ledger: &mut Ledger<'_>, done: &Finished) -> store::Result<()> {
        let ClaimResult::Attempted { attempt, .. } = &done.result else { return Ok(()) };
        let mut queue = ledger.queue(done.payment)?.deliveries.iter_mut();
        let ended = [DeliveryState::Superseded, DeliveryState::Discarded];
        if let Some(delivery) = queue.find(|it| it.id == done.delivery && ended.contains(&it.state))
        {
            if attempt.succeeded {
                delivery.end(DeliveryState::Delivered);
            }
            ledger.add_attempt(done.delivery, attempt.clone())?;
        }
        Ok(())
    }

    fn ours<'l>(
        &self,
        ledger: &'l mut Ledger<'_>,
        payment: PaymentRow,
        id: DeliveryRow,
    ) -> store::Result<Option<&'l mut Delivery>> {
        Ok(ledger
            .queue(payment)?
            .deliveries
            .iter_mut()
            .find(|delivery| delivery.id == id && delivery.lease == Some(self.worker)))
    }
}
