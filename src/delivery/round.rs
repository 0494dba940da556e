//! What one commit does for a worker: record what has ended, renew leases, and claim more.

use std::{sync::Arc, time::Duration};

use jiff::Timestamp;

use super::line;
use crate::store::{
    self, Claim, Ledger,
    read::deliveries::next_due,
    records::{Attempt, Delivery, DeliveryState},
};

/// A dead worker's deliveries are free again after this long, however long their timeout is.
const LEASE: Duration = Duration::from_secs(15);

/// A claim that is no longer under way.
#[derive(Debug, Clone)]
pub(super) struct Finished {
    pub delivery: i64,
    pub payment: i64,
    pub event_id: String,
    /// `None` if it was given back before it started.
    pub attempt: Option<Attempt>,
    pub retry_after: Option<Duration>,
}

pub(super) struct Round {
    pub handler: String,
    pub worker: i64,
    pub retry: Arc<[Duration]>,
    pub finished: Vec<Finished>,
    /// Delivery and payment of each lease to renew.
    pub renew: Vec<(i64, i64)>,
    /// How many deliveries to claim at most.
    pub room: usize,
}

pub(super) struct Committed {
    /// The new state of each finished delivery, unless its lease was lost.
    pub states: Vec<Option<DeliveryState>>,
    pub claims: Vec<Claim>,
    /// When there will be more to claim.
    pub due: Option<Timestamp>,
}

impl Round {
    pub(super) fn commit(&self, ledger: &mut Ledger<'_>) -> store::Result<Committed> {
        let payments = self.finished.iter().map(|done| done.payment);
        ledger.load_lines(payments.chain(self.renew.iter().map(|(_, payment)| *payment)))?;
        let lease_end = ledger.after(LEASE);
        for &(delivery, payment) in &self.renew {
            if let Some(delivery) = self.ours(ledger, payment, delivery)? {
                delivery.due_at = Some(lease_end);
            }
        }
        let states =
            self.finished.iter().map(|done| self.record(ledger, done)).collect::<Result<_, _>>()?;

        if self.room == 0 {
            return Ok(Committed { states, claims: Vec::new(), due: Some(Timestamp::MIN) });
        }
        let claims = ledger.claim(
            &self.handler,
            self.worker,
            LEASE,
            self.room.try_into().unwrap_or(u32::MAX),
        )?;
        let due = if claims.len() == self.room {
            Some(ledger.now)
        } else {
            // Not at once: whatever is due and was not claimed is locked by someone else.
            let soonest = ledger.after(Duration::from_millis(5));
            next_due(&mut ledger.db()?, &self.handler)?.map(|due| due.max(soonest))
        };
        Ok(Committed { states, claims, due })
    }

    fn record(
        &self,
        ledger: &mut Ledger<'_>,
        done: &Finished,
    ) -> store::Result<Option<DeliveryState>> {
        let now = ledger.now;
        // If the lease was lost, the delivery is another worker's now.
        let Some(delivery) = self.ours(ledger, done.payment, done.delivery)? else {
            return Ok(None);
        };
        (delivery.lease, delivery.due_at) = (None, None);
        match &done.attempt {
            None => {}
            Some(attempt) if attempt.succeeded => line::end(delivery, DeliveryState::Delivered),
            Some(_) => {
                delivery.failures += 1;
                match line::retry_wait(
                    &self.retry,
                    delivery.failures,
                    done.retry_after,
                    fastrand::u8(..),
                ) {
                    Some(wait) => {
                        delivery.due_at = Some(now.checked_add(wait).unwrap_or(Timestamp::MAX))
                    }
                    None => line::end(delivery, DeliveryState::Dead),
                }
            }
        }
        let state = delivery.state;
        line::arrange(ledger.line(done.payment)?, now);
        if let Some(attempt) = &done.attempt {
            ledger.add_attempt(done.delivery, attempt.clone())?;
        }
        Ok(Some(state))
    }

    fn ours<'l>(
        &self,
        ledger: &'l mut Ledger<'_>,
        payment: i64,
        id: i64,
    ) -> store::Result<Option<&'l mut Delivery>> {
        Ok(ledger
            .line(payment)?
            .iter_mut()
            .find(|delivery| delivery.id == id && delivery.lease == Some(self.worker)))
    }
}
