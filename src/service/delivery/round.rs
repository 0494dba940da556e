//! What one commit does for a worker: record what has ended, renew leases, and claim more.

use std::{sync::Arc, time::Duration};

use jiff::Timestamp;

use super::{
    Routing,
    lease::TERM,
    queue::{self, RetryHint},
};
use crate::service::store::{
    self, Attempt, Delivery, DeliveryRow, DeliveryState, Ledger, PaymentRow, Reason, Store,
    Transaction,
    deliveries::{Claim, claim, next_due},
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
    pub claims: Vec<Claim>,
    /// When there will be more to claim.
    pub due: Option<Timestamp>,
}

impl Round {
    pub(super) async fn commit(self, store: &Store) -> store::Result<Committed> {
        let recording = Arc::new(self);
        let claiming = recording.clone();
        let committing = store.update_and_write(
            move |ledger| recording.record_all(ledger),
            move |tx, recorded| claiming.claim(tx, recorded),
        );
        committing.await
    }

    fn record_all(&self, ledger: &mut Ledger<'_>) -> store::Result<Committed> {
        let payments = self.finished.iter().map(|done| done.payment);
        ledger.load_queues(payments.chain(self.renew.iter().map(|(_, payment)| *payment)))?;
        let now = ledger.now;
        let lease_end = now.checked_add(TERM).unwrap_or(Timestamp::MAX);
        let mut renewed = Vec::new();
        for &(id, payment) in &self.renew {
            let ours = self.ours(ledger, payment, id)?;
            renewed.push((id, ours.map(|delivery| delivery.due_at = Some(lease_end)).is_some()));
        }
        let states =
            self.finished.iter().map(|done| self.record(ledger, done)).collect::<Result<_, _>>()?;

        Ok(Committed { now, states, renewed, claims: Vec::new(), due: Some(Timestamp::MIN) })
    }

    fn claim(&self, tx: &mut Transaction<'_>, recorded: Committed) -> store::Result<Committed> {
        if self.room == 0 {
            return Ok(recorded);
        }
        let limit = self.room.try_into().unwrap_or(u32::MAX);
        let claims = claim(tx, &self.handler, self.worker, TERM, limit)?;
        let due =
            if claims.len() == self.room { Some(tx.now) } else { next_due(tx, &self.handler)? };
        Ok(Committed { claims, due, ..recorded })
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
