//! One handler's loop: claim what is due, attempt it, record how it went.

use std::{collections::HashMap, sync::Arc, time::Duration};

use jiff::Timestamp;
use tokio::{
    sync::{Notify, Semaphore, watch},
    task::JoinSet,
    time::{Instant, sleep, sleep_until, timeout},
};

use super::{
    Registration,
    outcome::{MAX_REPLY, Outcome},
    round::{Committed, Finished, Round},
};
use crate::{
    store::{
        Claim, Ledger, Store,
        read::deliveries::next_due,
        records::{Attempt, DeliveryState},
    },
    telemetry::Telemetry,
};

/// Well within a lease, so that one missed turn does not lose it.
const RENEW_EVERY: Duration = Duration::from_secs(4);
/// The fallback for commits that wake nobody, such as a command's on SQLite.
const POLL_EVERY: Duration = Duration::from_secs(1);
/// The most deliveries that a fast handler gets claimed ahead, so that it never waits for a commit.
const MAX_AHEAD: usize = 256;

pub(crate) struct Worker {
    pub store: Store,
    pub handler: Registration,
    pub retry: Arc<[Duration]>,
    pub telemetry: Arc<Telemetry>,
}

/// What a running worker has in hand.
struct Shift {
    worker: Arc<Worker>,
    /// Marks its leases.
    id: i64,
    wakeup: Arc<Notify>,
    /// One for each attempt that may run. Closed once the worker is told to stop.
    slots: Arc<Semaphore>,
    tasks: JoinSet<Finished>,
    /// The payment of each delivery that it has leased.
    leased: HashMap<i64, i64>,
    /// Not recorded yet.
    finished: Vec<Finished>,
    /// When there is something to claim, as far as is known.
    due: Option<Timestamp>,
    renew_at: Instant,
}

impl Shift {
    fn round(&self, room: usize) -> Round {
        Round {
            handler: self.worker.handler.options.name.clone(),
            worker: self.id,
            retry: self.worker.retry.clone(),
            finished: Vec::new(),
            renew: Vec::new(),
            room,
        }
    }

    /// How many more deliveries it may claim, with `ahead` of them waiting for a slot.
    fn room(&self, ahead: usize) -> usize {
        let most = self.worker.handler.options.concurrency as usize + ahead;
        if self.slots.is_closed() { 0 } else { most.saturating_sub(self.tasks.len()) }
    }

    /// Commits a round, if there is anything to record, renew or claim.
    async fn work(&mut self) {
        self.finished.extend(std::iter::from_fn(|| self.tasks.try_join_next()).flatten());
        let (started, room) = (Instant::now(), self.room((2 * self.finished.len()).min(MAX_AHEAD)));
        let renewing = !self.tasks.is_empty() && started >= self.renew_at;
        let claiming = room > 0 && self.due.is_some_and(|due| due <= Timestamp::now());
        if self.finished.is_empty() && !renewing && !claiming {
            return;
        }
        let renew = self.leased.iter().filter(|_| renewing).map(|(a, b)| (*a, *b)).collect();
        let round = Round { finished: self.finished.clone(), renew, ..self.round(room) };
        match self.worker.store.write(move |ledger| round.commit(ledger)).await {
            Ok(Committed { states, claims, due }) => {
                if renewing {
                    self.renew_at = started + RENEW_EVERY;
                }
                for (done, state) in self.finished.drain(..).zip(states) {
                    self.leased.remove(&done.delivery);
                    self.worker.report(&done, state);
                }
                self.start(claims);
                self.due = due;
            }
            Err(error) => {
                if self.worker.telemetry.may_log("deliveries paused") {
                    let handler = &self.worker.handler.options.name;
                    tracing::warn!(handler, %error, "deliveries are paused");
                }
                sleep(POLL_EVERY).await;
            }
        }
    }

    fn start(&mut self, claims: Vec<Claim>) {
        if self.tasks.is_empty() {
            self.renew_at = Instant::now() + RENEW_EVERY;
        }
        for claim in claims {
            self.leased.insert(claim.delivery, claim.event.payment);
            self.tasks.spawn(self.worker.clone().attempt(claim, self.slots.clone()));
        }
    }

    /// Waits for a reason to work. With room, it claims in the very commit that makes a delivery.
    async fn rest(&mut self, stop: &mut watch::Receiver<bool>) {
        let (worker, round) = (self.worker.clone(), self.round(self.room(0)));
        if round.room == 0 {
            return self.wait(stop).await;
        }
        let claim = move |ledger: &mut Ledger<'_>| round.commit(ledger);
        let name = &worker.handler.options.name;
        match worker.store.write_when_due(name, claim, self.wait(stop)).await {
            Some(Ok(Committed { claims, due, .. })) => {
                self.start(claims);
                // A wake-up may have come since.
                self.due = self.due.into_iter().chain(due).min();
            }
            Some(Err(_)) => self.due = Some(Timestamp::MIN),
            None => {}
        }
    }

    async fn wait(&mut self, stop: &mut watch::Receiver<bool>) {
        let (worker, has_room, renews) = (&self.worker, self.room(0) > 0, !self.tasks.is_empty());
        let until_due = self.due.filter(|_| has_room).map(|due| {
            Duration::try_from(Timestamp::now().duration_until(due)).unwrap_or_default()
        });
        let poll = async {
            sleep(POLL_EVERY).await;
            let name = worker.handler.options.name.clone();
            worker.store.read(move |mut db| next_due(&mut db, &name)).await
        };
        tokio::select! {
            biased;
            _ = stop.wait_for(|stop| *stop), if !self.slots.is_closed() => self.slots.close(),
            Some(done) = self.tasks.join_next() => self.finished.extend(done),
            () = self.wakeup.notified() => self.due = Some(Timestamp::MIN),
            () = sleep_until(self.renew_at), if renews => {}
            () = sleep(until_due.unwrap_or_default()), if until_due.is_some() => {}
            polled = poll => self.due = polled.unwrap_or(self.due),
        }
    }
}

impl Worker {
    /// Works until `stop` turns true, and then until the attempts under way have ended.
    pub(crate) async fn run(self, mut stop: watch::Receiver<bool>) {
        let mut shift = Shift {
            id: fastrand::i64(..),
            wakeup: self.store.wakeup(&self.handler.options.name),
            slots: Arc::new(Semaphore::new(self.handler.options.concurrency as usize)),
            worker: Arc::new(self),
            tasks: JoinSet::new(),
            leased: HashMap::new(),
            finished: Vec::new(),
            due: Some(Timestamp::MIN),
            renew_at: Instant::now(),
        };
        loop {
            shift.work().await;
            if shift.slots.is_closed() && shift.tasks.is_empty() && shift.finished.is_empty() {
                return;
            }
            shift.rest(&mut stop).await;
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
