//! An operator's retry, discard and replay.

use std::{collections::BTreeSet, sync::Arc};

use jiff::Timestamp;

use crate::{
    delivery::Routing,
    dispatch::Routable,
    intake::{Error, Result},
    store::{
        self, Ledger, Store,
        read::{deliveries, events},
        records::{
            Delivery,
            DeliveryState::{self, Dead, Delivered, Discarded, Superseded, Waiting},
            StoredEvent,
        },
    },
};

/// Rows for each commit, so that a large job never holds up intake.
const STEP: u32 = 200;

/// What became of the deliveries that an action chose.
#[derive(Debug, Default, Clone, Copy)]
pub(super) struct Tally {
    pub done: u64,
    /// Not sent, since their handler has been told a later state or their payment is reversed.
    pub superseded: u64,
    /// Left as they were, since the action is not for them.
    pub left: u64,
    /// Of those that are done: how many have lost their `fields` to the retention period.
    pub erased: u64,
}

impl std::ops::AddAssign for Tally {
    fn add_assign(&mut self, other: Self) {
        self.done += other.done;
        self.superseded += other.superseded;
        self.left += other.left;
        self.erased += other.erased;
    }
}

/// What to do with dead or waiting deliveries.
#[derive(Debug, Clone)]
pub(super) enum Remedy {
    /// Make them due now. A dead one gets all its retries again.
    Retry,
    /// The same, for this handler in place of their own, where it takes their events.
    Move(String),
    /// End them. Unless they are `named` by their number or payment, only those that no handler is
    /// going to get.
    Discard { named: bool },
}

#[derive(Clone)]
pub(super) struct Redo {
    pub store: Store,
    pub routing: Arc<Routing>,
    pub dry_run: bool,
}

impl Redo {
    pub(super) async fn apply(&self, remedy: Remedy, filter: deliveries::Filter) -> Result<Tally> {
        // Waiting ones first, or those that come back from the dead would be counted twice.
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
                let page = self.store.read(move |mut db| deliveries::oldest(&mut db, &page, STEP));
                let mut page = page.await?;
                let Some(last) = page.last() else { break };
                (filter.after, tally.left) = (Some(last.id), tally.left + page.len() as u64);
                self.narrow(&mut page, &remedy).await?;
                tally.left -= page.len() as u64;
                let (redo, remedy) = (self.clone(), remedy.clone());
                tally += self.store.write(move |ledger| redo.treat(ledger, &page, &remedy)).await?;
            }
        }
        Ok(tally)
    }

    /// Keeps the deliveries that the remedy is for.
    async fn narrow(&self, page: &mut Vec<Delivery>, remedy: &Remedy) -> Result<()> {
        match remedy {
            Remedy::Retry => {}
            Remedy::Discard { named: true } => {}
            Remedy::Discard { named: false } => {
                page.retain(|it| it.state == Dead || !self.routing.knows(&it.handler));
            }
            // A held payment must not get to a handler that ships.
            Remedy::Move(to) => {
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

    fn treat(
        &self,
        ledger: &mut Ledger<'_>,
        page: &[Delivery],
        remedy: &Remedy,
    ) -> store::Result<Tally> {
        let (now, mut tally) = (ledger.now, Tally::default());
        ledger.load_lines(page.iter().map(|delivery| delivery.payment))?;
        for chosen in page {
            let stored = ledger.line(chosen.payment)?;
            let mut line = stored.clone();
            let unchanged = |it: &Delivery| (it.id, it.state) == (chosen.id, chosen.state);
            let Some(at) = line.deliveries.iter().position(unchanged) else { continue };
            match remedy {
                Remedy::Retry => revive(&mut line.deliveries[at], now),
                Remedy::Move(to) => self.hand_over(&mut line.deliveries, at, to, now),
                Remedy::Discard { .. } => line.deliveries[at].end(Discarded),
            }
            self.routing.arrange(&mut line, now);
            if line.deliveries[at].state == Superseded {
                tally.superseded += 1;
            } else {
                tally.done += 1;
            }
            if !self.dry_run {
                *stored = line;
            }
        }
        Ok(tally)
    }

    fn hand_over(&self, line: &mut [Delivery], at: usize, to: &str, now: Timestamp) {
        let (id, event) = (line[at].id, line[at].event);
        if line.iter().any(|it| it.id != id && is(it, event, to, &[Waiting, Delivered])) {
            return line[at].end(Superseded);
        }
        // A lease stays, so that the new handler does not start while the old one may be at work.
        let delivery = &mut line[at];
        revive(delivery, now);
        (delivery.handler, delivery.failures) = (to.to_owned(), 0);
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
        let end = self.store.read(|mut db| events::last_position(&mut db)).await?;
        let chosen = |stored: &StoredEvent| {
            stored.position <= end
                && filter.since.is_none_or(|since| stored.created_at >= since)
                && filter.until.is_none_or(|until| stored.created_at < until)
        };
        let (mut tally, mut after) = (Tally::default(), 0);
        while after < end || after == 0 {
            let page = events::Filter { after, ..filter.clone() };
            let mut page =
                self.store.read(move |mut db| events::list(&mut db, &page, STEP)).await?;
            let Some(last) = page.last().map(|last| last.position) else {
                match filter.id {
                    Some(id) if after == 0 => {
                        return Err(Error::NotFound(format!("no event has the id {id:?}")));
                    }
                    _ => break,
                }
            };
            // Whether an event is superseded depends on those behind it, so a payment's events go
            // together, with the page that has the first of them.
            if filter.id.is_none() {
                page = self.events_of(page.iter().map(|stored| stored.payment)).await?;
            }
            page.retain(chosen);
            let stories = page.chunk_by(|a, b| a.payment == b.payment);
            let stories = stories.filter(|story| story[0].position > after);
            let stories: Vec<_> =
                stories.map(|story| self.wanted(story, handler)).collect::<Result<_>>()?;
            let redo = self.clone();
            tally += self.store.write(move |ledger| redo.queue(ledger, &stories)).await?;
            after = last;
        }
        Ok(tally)
    }

    /// The deliveries for one payment's events, each with whether its body has been erased.
    fn wanted(
        &self,
        story: &[StoredEvent],
        handler: Option<&str>,
    ) -> Result<Vec<(Delivery, bool)>> {
        let mut wanted = Vec::new();
        for stored in story {
            let event = stored.decode()?;
            let of = (stored.payment, stored.position, event.data.state);
            for to in self.routing.recipients(&event.subject()) {
                if handler.is_none_or(|handler| handler == to.0) {
                    let delivery = Delivery::new(of, to, stored.created_at);
                    wanted.push((delivery, stored.body.bytes.is_none()));
                }
            }
        }
        Ok(wanted)
    }

    fn queue(
        &self,
        ledger: &mut Ledger<'_>,
        stories: &[Vec<(Delivery, bool)>],
    ) -> store::Result<Tally> {
        let (now, mut tally) = (ledger.now, Tally::default());
        ledger.load_lines(stories.iter().flatten().map(|(delivery, _)| delivery.payment))?;
        for story in stories {
            let Some(payment) = story.first().map(|(first, _)| first.payment) else { continue };
            // A trial first, so that what would be superseded at once leaves no row.
            let mut trial = ledger.line(payment)?.clone();
            let known = trial.deliveries.len();
            let on_its_way = |new: &Delivery| {
                trial.deliveries.iter().any(|it| is(it, new.event, &new.handler, &[Waiting]))
            };
            let story: Vec<_> = story.iter().filter(|(new, _)| !on_its_way(new)).collect();
            trial.deliveries.extend(story.iter().map(|(new, _)| new.clone()));
            self.routing.arrange(&mut trial, now);
            for ((new, erased), tried) in story.into_iter().zip(&trial.deliveries[known..]) {
                if tried.state == Superseded {
                    tally.superseded += 1;
                    continue;
                }
                tally += Tally { done: 1, erased: (*erased).into(), ..Tally::default() };
                if !self.dry_run {
                    ledger.add_delivery(Delivery { created_at: now, ..new.clone() })?;
                }
            }
            if !self.dry_run {
                self.routing.arrange(ledger.line(payment)?, now);
            }
        }
        Ok(tally)
    }

    async fn events_of(&self, payments: impl Iterator<Item = i64>) -> Result<Vec<StoredEvent>> {
        let payments: BTreeSet<_> = payments.collect();
        Ok(self.store.read(move |mut db| deliveries::events_of(&mut db, &payments)).await?)
    }
}

fn is(delivery: &Delivery, event: i64, handler: &str, states: &[DeliveryState]) -> bool {
    delivery.event == event && delivery.handler == handler && states.contains(&delivery.state)
}

fn revive(delivery: &mut Delivery, now: Timestamp) {
    if delivery.state == Dead {
        delivery.failures = 0;
    }
    if !delivery.is_under_way(now) {
        delivery.end(Waiting);
    }
}
