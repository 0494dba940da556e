//! One part's share of the list during a run: what is still to ask, and what has been learnt.

use std::{
    cmp::Reverse,
    collections::{BTreeSet, HashMap},
    mem,
};

use jiff::Timestamp;

use super::{
    enrol::{MAX_ASKS, can_change, part_of},
    item::{Answer, Era, Item},
    run::{Run, stops_platform},
    schedule::next_due,
};
use crate::{
    api::{self, Reason},
    intake::Result,
    payment::{
        State,
        report::{Owner, Stage},
    },
    store::{
        asks::{self, Ask, Part},
        read::{orders, payments},
    },
};

/// So many things are read from the store, or written to it, at once.
pub(super) const STEP: usize = 500;
/// With more things than this to ask about, a list is cheaper than a call for each.
pub(super) const FEW: usize = 5;
/// A part gives up after so many failed calls in a row, since the fault is then not one id's.
const MAX_STRIKES: u32 = 50;
/// A call that gets no reply may have taken half a minute.
const STRIKES_FOR_SILENCE: u32 = 10;
/// On the schedule, only so many ids may fail once more: each counts toward the error throttle.
const MAX_RELAPSES: u32 = 5;
/// A longer id is no id of CoinPayments.
const MAX_ID: usize = 1024;

pub(super) struct Agenda {
    pub part: Part,
    /// Not answered in this run, each with its place in the listing that found it.
    open: HashMap<String, (Ask, usize)>,
    /// Those among them that the stored list lacks, or has an older form of.
    unsaved: Vec<String>,
    keep: HashMap<String, Ask>,
    gone: Vec<Ask>,
    /// Whether everything new has been listed.
    pub listed: bool,
    strikes: u32,
    relapses: u32,
}

impl Agenda {
    /// What is due.
    pub(super) async fn load(run: &Run<'_>, part: Part) -> Result<Self> {
        let by = if run.thorough { Timestamp::MAX } else { run.now };
        let due =
            run.intake.store.read(move |mut db| asks::due(&mut db, part, by, MAX_ASKS)).await?;
        let unsaved = run.rehearsal.asks.iter().filter(|ask| ask.part == part).cloned();
        Ok(Self {
            part,
            open: due
                .into_iter()
                .chain(unsaved)
                .map(|ask| (ask.id.clone(), (ask, usize::MAX)))
                .collect(),
            unsaved: Vec::new(),
            keep: HashMap::new(),
            gone: Vec::new(),
            listed: false,
            strikes: 0,
            relapses: 0,
        })
    }

    /// What is still to ask, the newest first. What has failed comes last, so it starves nothing.
    pub(super) fn open(&self) -> Vec<&Ask> {
        let mut open: Vec<_> = self.open.values().collect();
        open.sort_by_key(|(ask, place)| (ask.failures, Reverse(ask.changed_at), *place));
        open.into_iter().map(|(ask, _)| ask).collect()
    }

    pub(super) fn open_ids(&self) -> Vec<String> {
        self.open().into_iter().map(|ask| ask.id.clone()).collect()
    }

    /// What the store knows of these ids, without those that are settled or left alone. An id that
    /// is new goes on the list.
    pub(super) async fn items(&mut self, run: &Run<'_>, ids: &[String]) -> Result<Vec<Item>> {
        self.save(run).await?;
        let (part, mut wanted) =
            (self.part, BTreeSet::from_iter(ids.iter().filter(|id| id.len() <= MAX_ID)));
        let distinct: Vec<_> = wanted.iter().copied().cloned().collect();
        let reading = run.intake.store.read(move |mut db| {
            let known = payments::by_external_ids(&mut db, &distinct)?;
            Ok((
                asks::by_ids(&mut db, part, &distinct)?,
                known,
                orders::bindings_of(&mut db, &distinct)?,
            ))
        });
        let (listed, known, mut bound) = reading.await?;
        let mut listed: HashMap<_, _> =
            listed.into_iter().map(|ask| (ask.id.clone(), ask)).collect();
        let mut known: HashMap<_, _> = (known.into_iter().map(|stored| stored.snapshot))
            .filter(|known| part_of(run.intake, known) == Some(part))
            .map(|known| (known.key.id.clone(), known))
            .collect();
        let mut items = Vec::new();
        for id in ids.iter().filter(|id| wanted.remove(id)) {
            let stored =
                self.open.get(id).map(|(ask, _)| ask.clone()).or_else(|| listed.remove(id));
            let known = known.remove(id);
            if known.as_ref().is_some_and(|known| !can_change(known)) {
                self.open.remove(id);
                self.gone.extend(stored);
                continue;
            }
            let ask = stored.unwrap_or_else(|| {
                let (new, place) = (Ask::new(part, id.clone(), run.now), self.open.len());
                self.open.insert(id.clone(), (new.clone(), place));
                self.unsaved.push(id.clone());
                new
            });
            if ask.due_at.is_some() {
                items.push(Item { ask, known, bound: bound.remove(id) });
            }
        }
        Ok(items)
    }

    /// Notes that a list has shown whose it is, which a lookup by id does not.
    pub(super) fn prove_ours(&mut self, item: &mut Item) {
        if item.ask.memory.owner.replace(Owner::Ours) == Some(Owner::InDoubt) {
            item.ask = item.ask.clone().renew();
        }
        self.open.entry(item.ask.id.clone()).or_insert((item.ask.clone(), 0)).0 = item.ask.clone();
        self.unsaved.push(item.ask.id.clone());
    }

    /// Whether an item may cost a call of its own.
    pub(super) fn may_ask(&self, run: &Run<'_>, item: &Item) -> bool {
        run.thorough || item.ask.failures == 0 || self.relapses < MAX_RELAPSES
    }

    /// Notes an answer that is no news.
    pub(super) fn pass(&mut self, run: &mut Run<'_>, item: Item, answer: &Answer) {
        run.findings.checked += 1;
        let (past, mut ask) = (item.era(answer, run.floor) == Era::Past, item.ask);
        let (memory, report) = (&mut ask.memory, &answer.report);
        if memory.status.is_some() && memory.status != report.status.code {
            ask.changed_at = run.now;
        }
        memory.status.clone_from(&report.status.code);
        memory.created_at = answer.created_at.or(memory.created_at);
        memory.seen_unpaid |= !report.paid;
        ask.failures = 0;
        match memory.owner {
            Some(Owner::Foreign | Owner::Payout) if item.known.is_none() => {
                self.settle(Ask { due_at: None, ..ask });
            }
            _ if past || item.known.is_none() && report.status.stage == Some(Stage::Reversed) => {
                self.open.remove(&ask.id);
                self.gone.push(ask);
            }
            _ => self.put_off(run, ask),
        }
    }

    /// Takes a whole answer in, as far as it is ours and of our time.
    pub(super) async fn take(
        &mut self,
        run: &mut Run<'_>,
        mut item: Item,
        mut answer: Answer,
    ) -> Result<()> {
        self.strikes = 0;
        let era = item.era(&answer, run.floor);
        if matches!(era, Era::Present | Era::Unknown) {
            item.vouch(&mut answer.report, era);
            let paid = answer.paid_at.or(answer.created_at).unwrap_or_default();
            if answer.report.paid && run.forgotten_until.is_some_and(|end| paid < end) {
                answer.report.restore = crate::payment::report::RestoreDoubt::Raised;
            }
            let known_owner = item.known.as_ref().map(|known| known.facts.owner);
            let owner = answer.report.owner.max(known_owner.unwrap_or(Owner::InDoubt));
            let url = answer.url.take().filter(|url| owner != Owner::Ours && url.len() <= MAX_ID);
            if let Some(url) = url.as_ref().filter(|_| run.is_dry() && item.ask.url.is_none()) {
                *run.rehearsal.urls.entry(url.clone()).or_default() += 1;
            }
            (item.ask.url, item.ask.memory.owner) = (url, Some(owner));
            if item.takes(&answer.report) {
                run.take(answer.report.clone(), &answer.body).await?;
            }
        }
        self.pass(run, item, &answer);
        Ok(())
    }

    pub(super) async fn take_if_news(
        &mut self,
        run: &mut Run<'_>,
        item: Item,
        answer: Answer,
    ) -> Result<()> {
        if item.is_news(&answer, run.floor) {
            return self.take(run, item, answer).await;
        }
        self.answered();
        self.pass(run, item, &answer);
        Ok(())
    }

    /// Notes a failed lookup. The id stays on the list, and the run goes on unless all calls fail.
    pub(super) fn fail(&mut self, run: &mut Run<'_>, item: Item, error: api::Error) -> Result<()> {
        if stops_platform(&error) {
            return Err(error.into());
        }
        let line = format!("{}: {error}", item.ask.id.escape_debug());
        // As with a sample that was sent to try things out: nothing is known to be outstanding.
        let ended = item.known.as_ref().is_some_and(|known| !known.is(State::Pending));
        if ended && error.reason() == Some(Reason::NotFound) {
            run.findings.note(line);
        } else {
            run.findings.problem(line);
        }
        self.relapses += u32::from(item.ask.failures > 0);
        self.put_off(run, Ask { failures: item.ask.failures.saturating_add(1), ..item.ask });
        self.strike(error)
    }

    /// Counts a failed call.
    pub(super) fn strike(&mut self, error: api::Error) -> Result<()> {
        self.strikes += match error {
            api::Error::NotSent(_) | api::Error::NoReply(_) => STRIKES_FOR_SILENCE,
            _ => 1,
        };
        if self.strikes >= MAX_STRIKES || stops_platform(&error) {
            Err(error.into())
        } else {
            Ok(())
        }
    }

    /// Notes a call that has worked.
    pub(super) fn answered(&mut self) {
        self.strikes = 0;
    }

    /// Saves what has been learnt, and what is new and not answered yet.
    pub(super) async fn save_all(&mut self, run: &Run<'_>) -> Result<()> {
        for id in mem::take(&mut self.unsaved) {
            self.keep.extend(self.open.get(&id).map(|(ask, _)| (id, ask.clone())));
            if self.keep.len() >= STEP {
                self.save(run).await?;
            }
        }
        self.save(run).await
    }

    /// Saves all. Only then does the listing count as done.
    pub(super) async fn close(mut self, run: &mut Run<'_>) -> Result<()> {
        self.save_all(run).await?;
        if self.listed {
            run.progress.listed.insert(self.part, run.now);
        }
        run.save_progress().await
    }

    fn put_off(&mut self, run: &Run<'_>, ask: Ask) {
        match next_due(ask.changed_at, run.now) {
            Some(due) => self.settle(Ask { due_at: Some(due), ..ask }),
            None => {
                self.open.remove(&ask.id);
                self.gone.push(ask);
            }
        }
    }

    fn settle(&mut self, ask: Ask) {
        self.open.remove(&ask.id);
        self.keep.insert(ask.id.clone(), ask);
    }

    async fn save(&mut self, run: &Run<'_>) -> Result<()> {
        let keep: Vec<_> = self.keep.drain().map(|(_, ask)| ask).collect();
        let gone = mem::take(&mut self.gone);
        if run.is_dry() || keep.is_empty() && gone.is_empty() {
            return Ok(());
        }
        let saving = run.intake.store.write(move |ledger| {
            let mut db = ledger.db()?;
            asks::put(&mut db, &keep)?;
            asks::remove(&mut db, &gone)
        });
        Ok(saving.await?)
    }
}
