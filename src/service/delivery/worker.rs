//! One loop for each handler: claim what is due, attempt it, record how it went.

use std::{sync::Arc, time::Duration};

use jiff::Timestamp;
use tokio::{
    sync::{Notify, Semaphore},
    task::JoinSet,
    time::{Instant, sleep, sleep_until},
};
use tokio_util::sync::CancellationToken;

use super::{
    Registration, Workers,
    lease::{Clock, Leases, Moment},
    round::{ClaimResult, Committed, Finished, Round},
    sender::{LogFields, Sender},
    sweep,
};
use crate::service::store::{
    StoreError,
    deliveries::{Due, next_due},
};

/// Well within a lease, so that one missed renewal does not lose it.
const RENEW_EVERY: Duration = Duration::from_secs(4);
/// The fallback for commits that wake nobody, such as a command's on SQLite.
const POLL_EVERY: Duration = Duration::from_secs(1);
/// The most deliveries that a fast handler gets claimed ahead, so that it never waits for a commit.
const MAX_AHEAD: usize = 256;

impl Workers {
    /// Works until `stop` is cancelled, and then until the attempts under way have ended.
    pub(crate) async fn run(self, stop: CancellationToken) {
        let shared = Arc::new(self);
        let mut workers = JoinSet::new();

        let working = async {
            // First, or a worker could claim what today's rules supersede.
            while let Err(error) = sweep::at_start(&shared.store, &shared.roster).await {
                shared.pause(None, &error).await;
            }
            for handler in &shared.handlers {
                workers.spawn(Worker::new(shared.clone(), handler.clone()).run(stop.clone()));
            }
            sweep::keep_freeing(&shared.store, &shared.roster).await;
        };
        tokio::select! { () = working => {}, () = stop.cancelled() => {} }
        workers.join_all().await;
    }

    async fn pause(&self, handler: Option<&str>, error: &StoreError) {
        if self.telemetry.may_log("deliveries paused") {
            tracing::warn!(handler, %error, "deliveries are paused");
        }
        sleep(POLL_EVERY).await;
    }
}

struct Worker {
    sender: Arc<Sender>,
    wakeup: Arc<Notify>,
    /// One for each attempt that may run. Closed once the worker is told to stop.
    slots: Arc<Semaphore>,
    tasks: JoinSet<(Finished, LogFields)>,

    /// Not recorded yet.
    finished: Vec<(Finished, LogFields)>,
    clock: Clock,
    /// When there is something to claim, as far as is known.
    due: Option<Timestamp>,
    renew_at: Instant,
}

impl Worker {
    fn new(shared: Arc<Workers>, handler: Registration) -> Self {
        let options = &handler.options;
        let leases = Leases::new(shared.store.clone(), options.name.clone());
        Self {
            wakeup: shared.store.wakeup(&options.name),
            slots: Arc::new(Semaphore::new(options.concurrency as usize)),
            sender: Arc::new(Sender { shared, handler, leases }),
            tasks: JoinSet::new(),
            finished: Vec::new(),
            clock: Clock::reading(Timestamp::now()),
            due: Some(Timestamp::MIN),
            renew_at: Instant::now(),
        }
    }

    async fn run(mut self, stop: CancellationToken) {
        loop {
            self.work().await;
            if self.slots.is_closed() && self.tasks.is_empty() && self.finished.is_empty() {
                return;
            }
            self.wait(&stop).await;
        }
    }

    /// How many more deliveries it may claim, with `ahead` of them waiting for a slot.
    fn room(&self, ahead: usize) -> usize {
        let most = self.sender.handler.options.concurrency as usize + ahead;
        if self.slots.is_closed() { 0 } else { most.saturating_sub(self.tasks.len()) }
    }

    /// Commits a round, if there is anything to record, renew or claim.
    async fn work(&mut self) {
        self.finished.extend(std::iter::from_fn(|| self.tasks.try_join_next()).flatten());
        let started = Instant::now();
        let room = self.room((2 * self.finished.len()).min(MAX_AHEAD));
        let renewing = !self.tasks.is_empty() && started >= self.renew_at;
        let claiming = room > 0 && self.due.is_some_and(|due| due <= self.clock.now());
        if self.finished.is_empty() && !renewing && !claiming {
            return;
        }
        let Sender { shared, handler, leases } = &*self.sender;
        let round = Round {
            handler: handler.options.name.clone(),
            worker: leases.worker,
            retry: shared.retry.clone(),
            routing: shared.roster.latest_routing(),
            finished: self.finished.iter().map(|(done, _)| done.clone()).collect(),
            renew: if renewing { leases.list() } else { Vec::new() },
            room,
        };
        let asked_at = Moment::now();
        match round.commit(&shared.store).await {
            Ok(committed) => {
                if renewing {
                    self.renew_at = started + RENEW_EVERY;
                }
                for ((done, log_fields), state) in self.finished.drain(..).zip(&committed.states) {
                    leases.remove(done.delivery);
                    self.sender.report(&done.result, &log_fields, *state);
                }
                self.due = committed.due;
                self.start_claimed(committed, asked_at);
            }
            Err(error) => shared.pause(Some(&handler.options.name), &error).await,
        }
    }

    /// Notes the leases that a commit has renewed or lost, and starts what it has claimed.
    fn start_claimed(&mut self, committed: Committed, asked_at: Moment) {
        let Committed { now, renewed, claims, .. } = committed;
        self.clock = Clock::reading(now);
        for (delivery, renewed) in renewed {
            self.sender.leases.renew(delivery, renewed.then_some(asked_at));
        }
        if self.tasks.is_empty() {
            self.renew_at = Instant::now() + RENEW_EVERY;
        }
        for (Due { id: delivery, payment, .. }, event) in claims {
            // If the process was paused past a lease, the worker can claim a delivery that it is
            // still running.
            if !self.sender.leases.add(delivery, payment, asked_at) {
                continue;
            }
            let sender = self.sender.clone();
            let slots = self.slots.clone();
            let clock = self.clock;
            self.tasks.spawn(async move {
                let (result, log_fields) = match slots.acquire().await {
                    // Boxed, so that the many tasks that wait for a slot stay small.
                    Ok(_slot) => Box::pin(sender.deliver(delivery, event.as_ref(), clock)).await,
                    Err(_) => (ClaimResult::GivenBack, LogFields::default()),
                };
                (Finished { delivery, payment, result }, log_fields)
            });
        }
    }

    /// Waits for a reason to work.
    async fn wait(&mut self, stop: &CancellationToken) {
        let sender = &self.sender;
        let has_room = self.room(0) > 0;
        let renews = !self.tasks.is_empty();
        let until_due = self.due.filter(|_| has_room).map(|due| {
            Duration::try_from(self.clock.now().duration_until(due)).unwrap_or_default()
        });
        let poll = async {
            sleep(POLL_EVERY).await;
            let name = sender.handler.options.name.clone();
            sender.shared.store.read(move |db| next_due(db, &name)).await
        };
        tokio::select! {
            biased;
            () = stop.cancelled(), if !self.slots.is_closed() => self.slots.close(),
            Some(done) = self.tasks.join_next() => self.finished.extend(done),
            () = self.wakeup.notified() => self.due = Some(Timestamp::MIN),
            () = sleep_until(self.renew_at), if renews => {}
            () = sleep(until_due.unwrap_or_default()), if until_due.is_some() => {}
            // The store's clock may have jumped, so whatever waits is worth a fresh reading.
            polled = poll => {
                let due = polled.unwrap_or(self.due);
                self.due = due.map(|due| if self.clock.is_stale() { Timestamp::MIN } else { due });
            }
        }
    }
}
