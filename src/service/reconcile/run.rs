//! What the parts of one run share: its times, its findings and its progress.

use std::{collections::BTreeSet, time::Duration};

use jiff::Timestamp;

use super::{
    findings::Findings,
    schedule::{HORIZON, LONGEST_PAUSE, before, pause_after},
    sink::Sink,
    strangers,
};
use crate::service::{
    error::{Error, Result},
    store::{
        asks::Part,
        state::{CREATED_AT, progress::Progress},
    },
};
use crate::{api, payment::Platform, v2::client::Client};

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

pub(super) struct Run<'a> {
    pub sink: &'a Sink<'a>,
    pub findings: Findings,
    pub progress: Progress,
    /// Nothing that was paid earlier is taken in: a first run must not ship last year's orders.
    pub floor: Timestamp,
    /// Whether to ask about the whole list, and not only what is due.
    pub thorough: bool,
    /// By our own clock.
    started_at: Timestamp,
    since: Option<Timestamp>,
    store_began: Timestamp,
    /// The platforms that get no further call in this run.
    stopped: BTreeSet<Platform>,
}

impl<'a> Run<'a> {
    /// `None` if another replica has just made the scheduled run.
    pub(super) async fn start(sink: &'a Sink<'a>, trigger: Trigger) -> Result<Option<Self>> {
        let store = &sink.reconciler.store;
        let progress = Progress::load(store).await?;
        let now = Timestamp::now();
        let is_recent = |span: Duration| {
            progress.last_run.is_some_and(|last| now.duration_since(last).unsigned_abs() < span)
        };
        let (thorough, since, dry_run) = match trigger {
            Trigger::Schedule(wait) if is_recent(wait / 10 * 9) => return Ok(None),
            Trigger::Schedule(_) => (false, None, false),
            Trigger::Operator { since, dry_run } => (true, since, dry_run),
        };
        let store_began = progress.began.or(store.get(CREATED_AT).await?).unwrap_or(now);
        let floor = before(since.unwrap_or(store_began).min(store_began), Duration::ZERO);
        Ok(Some(Self {
            sink,
            findings: Findings { dry_run, ..Findings::default() },
            progress,
            floor,
            thorough,
            started_at: now,
            since,
            store_began,
            stopped: BTreeSet::new(),
        }))
    }

    pub(super) async fn finish(mut self) -> Result<Findings> {
        self.progress.note_run(self.started_at, self.findings.problems.first());
        self.sink.save_progress(&self.progress).await?;
        let strangers =
            strangers::count(self.sink.reconciler, self.sink.unsaved_strangers()).await?;
        Ok(Findings { strangers, ..self.findings })
    }

    /// The time at CoinPayments. Cursors and the schedule follow it, since our clock may be wrong.
    pub(super) fn now_at(&self, platform: Platform) -> Timestamp {
        self.in_time_of(platform, Timestamp::now())
    }

    fn in_time_of(&self, platform: Platform, ours: Timestamp) -> Timestamp {
        let offset = self.sink.reconciler.clients.clock_offset(platform).unwrap_or_default();
        ours.checked_add(offset).unwrap_or(ours)
    }

    /// Corrects the start of a store that was made under a fast clock, and so lies in the future.
    pub(super) fn check_clock(&mut self, platform: Platform) {
        let now = self.now_at(platform);
        if before(self.store_began, CLOCK_MARGIN) > now {
            self.store_began = self.in_time_of(platform, self.store_began).min(now);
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
        let started = self.in_time_of(platform, self.started_at);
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
            // With neither wallets nor invoices, nothing at all would be found.
            || part == Part::Transactions && !self.progress.listed.contains_key(&Part::Invoices)
    }

    /// Whether a platform gets no calls now, because it has throttled us or has failed in this run.
    pub(super) fn skips(&mut self, platform: Platform) -> bool {
        let paused_until = self.progress.paused_until.get(&platform);
        // A longer pause has come from a wrong clock.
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

    /// Whether this run is to make up for what a restore has erased.
    pub(super) async fn must_read_whole(&mut self, platform: Platform) -> Result<bool> {
        let store = &self.sink.reconciler.store;
        Ok(!self.findings.dry_run && !self.skips(platform) && store.is_unread(platform).await?)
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
        let reconciler = self.sink.reconciler;
        let is_due = self.thorough || reconciler.currencies.is_due().await?;
        if is_due && !self.findings.dry_run && !self.skips(Platform::V2) {
            match reconciler.currencies.fetch(client).await {
                Err(Error::Api(error)) => self.give_up("currencies", Platform::V2, &error),
                events => self.findings.add_events(events?),
            }
        }
        Ok(())
    }
}
