//! One handler's loop: claim what is due, attempt it, record how it went.

use std::{collections::HashMap, sync::Arc, time::Duration};

use jiff::Timestamp;
use tokio::{
    sync::{Semaphore, watch},
    task::JoinSet,
    time::{Instant, sleep, sleep_until, timeout},
};

use super::{Outcome, Registration, handler::MAX_REPLY, line};
use crate::{
    store::{
        self, Claim, Ledger, Store,
        read::deliveries::next_due,
        records::{Attempt, Delivery, DeliveryState},
    },
    telemetry::Telemetry,
};

/// A dead worker's deliveries are free again after this long, however long their timeout is.
const LEASE: Duration = Duration::from_secs(15);
const RENEW_EVERY: Duration = Duration::from_secs(4);
/// The fallback for commits that wake nobody, such as a command's on SQLite.
const POLL_EVERY: Duration = Duration::from_secs(1);
/// The most deliveries that a fast handler gets claimed ahead, so that it never waits for a commit.
const MAX_AHEAD: usize = 256;

pub(crate) struct Worker {
    pub store: Store,
    pub handler: Registration,
    pub retry: Vec<Duration>,
    pub telemetry: Arc<Telemetry>,
}

/// A claim that is no longer under way.
#[derive(Debug, Clone)]
struct Finished {
    delivery: i64,
    payment: i64,
    event_id: String,
    /// `None` if it was given back before it started.
    attempt: Option<Attempt>,
    retry_after: Option<Duration>,
}

/// What one commit does for a worker.
struct Round {
    handler: String,
    worker: i64,
    retry: Vec<Duration>,
    finished: Vec<Finished>,
    /// Delivery and payment of each lease to renew.
    renew: Vec<(i64, i64)>,
    room: usize,
}

impl Worker {
    /// Works until `stop` turns true, and then until the attempts under way have ended.
    pub(crate) async fn run(self, mut stop: watch::Receiver<bool>) {
        let this = Arc::new(self);
        let (name, concurrency) =
            (&this.handler.options.name, this.handler.options.concurrency as usize);
        let (worker, wakeup) = (fastrand::i64(..), this.store.wakeup(name));
        let slots = Arc::new(Semaphore::new(concurrency));
        let (mut tasks, mut leased, mut finished) = (JoinSet::new(), HashMap::new(), Vec::new());
        let (mut due, mut renew_at) = (Some(Timestamp::MIN), Instant::now());

        loop {
            finished.extend(std::iter::from_fn(|| tasks.try_join_next()).flatten());
            let ahead = (2 * finished.len()).min(MAX_AHEAD);
            let room = if slots.is_closed() {
                0
            } else {
                (concurrency + ahead).saturating_sub(tasks.len())
            };
            let renewing = !tasks.is_empty() && Instant::now() >= renew_at;
            if !finished.is_empty()
                || renewing
                || (room > 0 && due.is_some_and(|due| due <= Timestamp::now()))
            {
                let renew = if renewing {
                    leased.iter().map(|(a, b)| (*a, *b)).collect()
                } else {
                    Vec::new()
                };
                let round = Round {
                    handler: name.clone(),
                    worker,
                    retry: this.retry.clone(),
                    finished: finished.clone(),
                    renew,
                    room,
                };
                let started = Instant::now();
                match this.store.write(move |ledger| round.commit(ledger)).await {
                    Ok((states, claims, next)) => {
                        if renewing || tasks.is_empty() {
                            renew_at = started + RENEW_EVERY;
                        }
                        for (done, state) in finished.drain(..).zip(states) {
                            leased.remove(&done.delivery);
                            this.report(&done, state);
                        }
                        for claim in claims {
                            leased.insert(claim.delivery, claim.event.payment);
                            tasks.spawn(this.clone().attempt(claim, slots.clone()));
                        }
                        due = next;
                    }
                    Err(error) => {
                        if this.telemetry.may_log("deliveries paused") {
                            tracing::warn!(handler = name, %error, "deliveries are paused");
                        }
                        sleep(POLL_EVERY).await;
                    }
                }
            }
            if slots.is_closed() && tasks.is_empty() && finished.is_empty() {
                return;
            }

            let has_room = tasks.len() < concurrency && !slots.is_closed();
            let until_due =
                due.filter(|_| has_room).map(|due| Timestamp::now().duration_until(due));
            let wait = until_due.map_or(POLL_EVERY, |wait| {
                Duration::try_from(wait).unwrap_or_default().min(POLL_EVERY)
            });
            tokio::select! {
                biased;
                _ = stop.wait_for(|stop| *stop), if !slots.is_closed() => slots.close(),
                Some(done) = tasks.join_next() => finished.extend(done),
                () = wakeup.notified() => due = Some(Timestamp::MIN),
                () = sleep_until(renew_at), if !tasks.is_empty() => {}
                () = sleep(wait) => {}
            }
            if wait == POLL_EVERY && has_room && finished.is_empty() && due != Some(Timestamp::MIN)
            {
                let name = name.clone();
                let poll = this.store.read(move |mut db| next_due(&mut db, &name));
                due = timeout(POLL_EVERY, poll).await.ok().and_then(Result::ok).unwrap_or(due);
            }
        }
    }

    async fn attempt(
        self: Arc<Self>,
        Claim { delivery, event: stored }: Claim,
        slots: Arc<Semaphore>,
    ) -> Finished {
        let mut done = Finished {
            delivery,
            payment: stored.payment,
            event_id: String::new(),
            attempt: None,
            retry_after: None,
        };
        let Ok(_slot) = slots.acquire().await else { return done };
        let Registration { options, target } = &self.handler;
        let (started_at, started) = (Timestamp::now(), Instant::now());
        let outcome = match stored.decode() {
            Ok(event) => {
                done.event_id.clone_from(&event.id);
                let late = |_| {
                    Outcome::failed(format!(
                        "timed out after {}",
                        humantime::format_duration(options.timeout)
                    ))
                };
                timeout(options.timeout, target.attempt(event, &stored.body))
                    .await
                    .unwrap_or_else(late)
            }
            Err(error) => Outcome::failed(error.to_string()),
        };
        let reply = String::from_utf8_lossy(&outcome.reply[..outcome.reply.len().min(MAX_REPLY)]);
        done.retry_after = outcome.retry_after;
        done.attempt = Some(Attempt {
            started_at,
            duration_ms: started.elapsed().as_millis().try_into().unwrap_or(u32::MAX),
            succeeded: outcome.succeeded,
            outcome: outcome.summary,
            reply: Some(reply.trim().to_owned()).filter(|reply| !reply.is_empty()),
        });
        done
    }

    fn report(&self, done: &Finished, state: Option<DeliveryState>) {
        let Some(Attempt { succeeded, outcome, .. }) = &done.attempt else { return };
        let (handler, event) = (self.handler.options.name.as_str(), done.event_id.as_str());
        let result = if *succeeded { "success" } else { "failure" };
        self.telemetry
            .attempts
            .get_or_create(&[("handler", handler.into()), ("result", result.into())])
            .inc();
        if *succeeded {
            tracing::info!(handler, event, "delivered");
        } else if state == Some(DeliveryState::Dead) {
            tracing::error!(
                handler,
                event,
                outcome,
                "delivery is dead; mend the handler, then run `coinhook retry`"
            );
        } else if self.telemetry.may_log("failed attempts") {
            tracing::warn!(handler, event, outcome, "delivery failed");
        }
    }
}

type Committed = (Vec<Option<DeliveryState>>, Vec<Claim>, Option<Timestamp>);

impl Round {
    /// Gives the new state of each finished delivery, the new claims, and when more is due.
    fn commit(&self, ledger: &mut Ledger<'_>) -> store::Result<Committed> {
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
            return Ok((states, Vec::new(), Some(Timestamp::MIN)));
        }
        let claims = ledger.claim(
            &self.handler,
            self.worker,
            LEASE,
            self.room.try_into().unwrap_or(u32::MAX),
        )?;
        let next = if claims.len() == self.room {
            Some(ledger.now)
        } else {
            // Not at once: whatever is due and was not claimed is locked by someone else.
            let soonest = ledger.after(Duration::from_millis(5));
            next_due(&mut ledger.db()?, &self.handler)?.map(|due| due.max(soonest))
        };
        Ok((states, claims, next))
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
