//! What one commit does for a worker: record what has ended, renew leases, and claim more.

use std::{sync::Arc, time::Duration};

use jiff::Timestamp;

use super::{
    Routing,
    lease::TERM,
    line::{self, Rebuff},
};
use crate::store::{
    self, Claim, Ledger,
    read::deliveries::next_due,
    records::{Attempt, Delivery, DeliveryState, Reason},
};

/// What a delivery waits for is looked at again after a tenth of its age, within these bounds.
const LOOK_AGAIN: (Duration, Duration) = (Duration::from_secs(1), Duration::from_mins(1));

/// A claim that is no longer under way.
#[derive(Debug, Clone)]
pub(super) struct Finished {
    pub delivery: i64,
    pub payment: i64,
    pub ending: Ending,
}

#[derive(Debug, Clone)]
pub(super) enum Ending {
    /// It never started.
    GivenBack,
    Withheld(Reason),
    /// It cannot be sent yet. That uses up no retry.
    PutOff(Reason),
    Attempted {
        attempt: Attempt,
        rebuff: Rebuff,
    },
}

pub(super) struct Round {
    pub handler: String,
    pub worker: i64,
    pub retry: Arc<[Duration]>,
    pub routing: Arc<Routing>,
    pub finished: Vec<Finished>,
    /// Delivery and payment of each lease to renew.
    pub renew: Vec<(i64, i64)>,
    /// How many deliveries to claim at most.
    pub room: usize,
}

pub(super) struct Committed {
    /// By the store's clock.
    pub now: Timestamp,
    /// The new state of each finished delivery, unless its lease was lost.
    pub states: Vec<Option<DeliveryState>>,
    /// For each delivery whose lease was to be renewed, whether it has been.
    pub renewed: Vec<(i64, bool)>,
    pub claims: Vec<Claim>,
    /// When there will be more to claim.
    pub due: Option<Timestamp>,
}

impl Round {
    pub(super) fn commit(&self, ledger: &mut Ledger<'_>) -> store::Result<Committed> {
        let payments = self.finished.iter().map(|done| done.payment);
        ledger.load_lines(payments.chain(self.renew.iter().map(|(_, payment)| *payment)))?;
        let (now, lease_end, mut renewed) = (ledger.now, ledger.after(TERM), Vec::new());
        for &(id, payment) in &self.renew {
            let ours = self.ours(ledger, payment, id)?;
            renewed.push((id, ours.map(|delivery| delivery.due_at = Some(lease_end)).is_some()));
        }
        let states =
            self.finished.iter().map(|done| self.record(ledger, done)).collect::<Result<_, _>>()?;

        if self.room == 0 {
            let due = Some(Timestamp::MIN);
            return Ok(Committed { now, states, renewed, claims: Vec::new(), due });
        }
        let limit = self.room.try_into().unwrap_or(u32::MAX);
        let claims = ledger.claim(&self.handler, self.worker, TERM, limit)?;
        let due = if claims.len() == self.room {
            Some(now)
        } else {
            next_due(&mut ledger.db()?, &self.handler)?
        };
        Ok(Committed { now, states, renewed, claims, due })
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
        (delivery.lease, delivery.due_at, delivery.reason) = (None, None, None);
        match &done.ending {
            Ending::GivenBack => {}
            Ending::Withheld(reason) => delivery.withhold(*reason),
            Ending::PutOff(reason) => {
                let age = now.duration_since(delivery.created_at).unsigned_abs();
                delivery.due_at = after((age / 10).clamp(LOOK_AGAIN.0, LOOK_AGAIN.1));
                delivery.reason = Some(*reason);
            }
            Ending::Attempted { attempt, .. } if attempt.succeeded => {
                delivery.end(DeliveryState::Delivered);
            }
            Ending::Attempted { rebuff, .. } => {
                delivery.failures += 1;
                let jitter = fastrand::u8(..);
                match line::retry_wait(&self.retry, delivery.failures, *rebuff, jitter) {
                    Some(wait) => delivery.due_at = after(wait),
                    None => delivery.end(DeliveryState::Dead),
                }
            }
        }
        let state = delivery.state;
        self.routing.arrange(ledger.line(done.payment)?, now);
        if let Ending::Attempted { attempt, .. } = &done.ending {
            ledger.add_attempt(done.delivery, attempt.clone())?;
        }
        Ok(Some(state))
    }

    /// A delivery can be superseded or discarded while its attempt is under way. The handler has had
    /// the event all the same. If the lease was lost otherwise, the delivery is another worker's.
    fn record_overtaken(&self, ledger: &mut Ledger<'_>, done: &Finished) -> store::Result<()> {
        let Ending::Attempted { attempt, .. } = &done.ending else { return Ok(()) };
        let mut line = ledger.line(done.payment)?.deliveries.iter_mut();
        let ended = [DeliveryState::Superseded, DeliveryState::Discarded];
        if let Some(delivery) = line.find(|it| it.id == done.delivery && ended.contains(&it.state))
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
        payment: i64,
        id: i64,
    ) -> store::Result<Option<&'l mut Delivery>> {
        Ok(ledger
            .line(payment)?
            .deliveries
            .iter_mut()
            .find(|delivery| delivery.id == id && delivery.lease == Some(self.worker)))
    }
}
