//! What the parts of one run share: its times, its findings, its progress and its writes.

use std::{
    collections::{BTreeMap, BTreeSet},
    time::Duration,
};

use jiff::Timestamp;

use super::{
    findings::{Findings, count_strangers},
    item::Answer,
    schedule::{HORIZON, LONGEST_PAUSE, before, pause_after},
};
use crate::service::{
    error::{Error, Result},
    intake::Core,
    store::{
        asks::{self, Ask, Origin, Part},
        state::{CREATED_AT, PROGRESS, values::Progress},
    },
};
use crate::{api, payment::Platform, v2::client::Client};

/// The most entries of one part that a run holds in memory. The rest stay due.
pub(super) const MAX_ASKS: u32 = 100_000;
/// Each listing starts this long before the last one did, for what was slow to appear.
const OVERLAP: Duration = Duration::from_mins(15);
/// Two correct clocks can seem to differ by this much.
const CLOCK_MARGIN: Duration = Duration::from_secs(10);

/// Who asks for a run.
#[derive(Debug, Clone, Copy)]
pub(crate) enum Trigger {
    /// The schedule, with the time that it has waited.
    Schedule(Duration),
    /// A command, the API or the console.
    Operator { since: Option<Timestamp>, dry_run: bool },
}

pub(super) struct Run {
    pub core: Core,
    pub findings: Findings,
    pub progress: Progress,
    /// Nothing that was paid earlier is taken in: a first run must not ship last year's orders.
    pub floor: Timestamp,
    /// Whether to ask about the whole list, and not only what is due.
    pub thorough: bool,
    /// The time that an operator has asked it to look back to.
    pub since: Option<Timestamp>,
    /// By our own clock.
    started_at: Timestamp,
    store_began: Timestamp,
    /// The platforms that get no further call in this run.
    stopped: BTreeSet<Platform>,
    /// What a dry run would have stored, and must read back.
    unsaved_asks: Vec<Ask>,
    unsaved_strangers: BTreeMap<Origin, i64>,
}

impl Run {
    /// `None` if another replica has just made the scheduled run.
    pub(super) async fn start(core: &Core, trigger: Trigger) -> Result<Option<Self>> {
        let progress = core.store.load(PROGRESS).await?;
        let now = Timestamp::now();
        let is_recent = |span: Duration| {
            progress.last_run.is_some_and(|last| now.duration_since(last).unsigned_abs() < span)
        };
        let (thorough, since) = match trigger {
            Trigger::Schedule(wait) if is_recent(wait / 10 * 9) => return Ok(None),
            Trigger::Schedule(_) => (false, None),
            Trigger::Operator { since, .. } => (true, since),
        };
        let store_began = progress.began.or(core.store.get(CREATED_AT).await?).unwrap_or(now);
        let floor = before(since.unwrap_or(store_began).min(store_began), Duration::ZERO);
        Ok(Some(Self {
            core: core.clone(),
            findings: Findings { dry_run: core.is_dry_run(), ..Findings::default() },
            progress,
            floor,
            thorough,
            started_at: now,
            since,
            store_began,
            stopped: BTreeSet::new(),
            unsaved_asks: Vec::new(),
            unsaved_strangers: BTreeMap::new(),
        }))
    }

    pub(super) async fn finish(mut self) -> Result<Findings> {
        self.progress.note_run(self.started_at, self.findings.problems.first());
        self.save_progress().await?;
        let strangers = count_strangers(&self.core, self.unsaved_strangers).await?;
        Ok(Findings { strangers, ..self.findings })
    }

    /// Passes an answer through the rules, and notes the event that it causes.
    pub(super) async fn record(&mut self, answer: &Answer) -> Result<()> {
        if let Some(event) = self.core.accept(answer.incoming()).await?.into_event() {
            self.findings.add_event(event);
        }
        Ok(())
    }

    /// Puts distinct entries on the list, so that [`due`](Self::due) gives them in this run.
    pub(super) async fn enrol(&mut self, asks: Vec<Ask>) -> Result<()> {
        if self.core.is_dry_run() {
            self.unsaved_asks.extend(asks);
        } else if !asks.is_empty() {
            self.core.write(move |tx| asks::put(tx, &asks)).await?;
        }
        Ok(())
    }

    pub(super) async fn due(&self, part: Part, by: Timestamp) -> Result<Vec<Ask>> {
        let mut due = self.core.store.read(move |db| asks::due(db, part, by, MAX_ASKS)).await?;
        due.extend(self.unsaved_asks.iter().filter(|ask| ask.part == part).cloned());
        Ok(due)
    }

    /// Counts a payment that has turned out not to be ours. In a real run, the store counts it.
    pub(super) fn note_stranger(&mut self, origin: Origin) {
        if self.core.is_dry_run() {
            *self.unsaved_strangers.entry(origin).or_default() += 1;
        }
    }

    pub(super) async fn save_progress(&self) -> Result<()> {
        let progress = self.progress.clone();
        Ok(self.core.write(move |tx| PROGRESS.put(tx, &progress)).await?)
    }

    /// The time at CoinPayments. Cursors and the schedule follow it, since our clock may be wrong.
    pub(super) fn now_at(&self, platform: Platform) -> Timestamp {
        self.core.clients.in_time_of(platform, Timestamp::now())
    }

    /// Corrects the start of a store that was made under a fast clock, and so lies in the future.
    pub(super) fn check_clock(&mut self, platform: Platform) {
        let now = self.now_at(platform);
        if before(self.store_began, CLOCK_MARGIN) > now {
            self.store_began = self.core.clients.in_time_of(platform, self.store_began).min(now);
            self.progress.began = Some(self.store_began);
            self.floor = self.floor.min(before(self.store_began, Duration::ZERO));
        }
    }

    /// From which time of creation a part must list.
    pub(super) fn window(&self, part: Part) -> Timestamp {
        match self.progress.listed.get(&part) {
            Some(&listed) if self.since.is_none_or(|since| since >= self.store_began) => {
                before(self.since.map_or(listed, |since| since.min(listed)), OVERLAP)
            }
            _ => before(self.floor, HORIZON),
        }
    }

    /// Moves a part's cursor, after it has listed everything since `from`.
    pub(super) fn note_listed(&mut self, part: Part, platform: Platform, from: Timestamp) {
        let started = self.core.clients.in_time_of(platform, self.started_at);
        if from <= started {
            self.progress.listed.insert(part, started);
        } else {
            // The cursor was in the future, so that list has shown nothing.
            self.progress.listed.remove(&part);
        }
    }

    /// Whether it is a fault that a part may not be listed. A shop need not use every part.
    pub(super) fn needs(&self, part: Part) -> bool {
        self.progress.in_use.contains(&part)
            || part == Part::Payments
            || part == Part::Withdrawals && self.core.may_send
            // With neither wallets nor invoices, nothing at all would be found.
            || part == Part::Transactions && !self.progress.listed.contains_key(&Part::Invoices)
    }

    /// Whether a platform gets no calls now, because it has throttled us or has failed in this run.
    pub(super) fn skips(&mut self, platform: Platform) -> bool {
        let paused_until = self.progress.paused_until.get(&platform);
        // A pause that is longer than the limit comes from a wrong clock, and is ignored.
        let is_paused = paused_until.is_some_and(|&until| {
            until > self.started_at && before(until, LONGEST_PAUSE) <= self.started_at
        });
        if is_paused && !self.thorough && self.stopped.insert(platform) {
            let line = format!("{platform}: paused, since CoinPayments has throttled this address");
            self.findings.problem(line);
        }
        if !self.stopped.contains(&platform) {
            self.progress.paused_until.remove(&platform);
        }
        self.stopped.contains(&platform)
    }

    /// Notes the error that has ended some work.
    pub(super) fn give_up(&mut self, work: &str, platform: Platform, error: &api::Error) {
        self.findings.problem(format!("{work}: {error}"));
        let until = pause_after(error).and_then(|pause| Timestamp::now().checked_add(pause).ok());
        self.progress.paused_until.extend(until.map(|until| (platform, until)));
        if error.stops_platform() {
            self.stopped.insert(platform);
        }
    }

    pub(super) async fn refresh_currencies(&mut self, client: &Client) -> Result<()> {
        let is_due = self.thorough || self.core.currencies_are_due().await?;
        if is_due && !self.core.is_dry_run() && !self.skips(Platform::V2) {
            match self.core.fetch_currencies(client).await {
                Err(Error::Api(error)) => self.give_up("currencies", Platform::V2, &error),
                events => events?.into_iter().for_each(|event| self.findings.add_event(event)),
            }
        }
        Ok(())
    }
}
