//! One part of a run. Whatever its source, it lists, asks, records and schedules:
//!
//! 1. List what is new at CoinPayments, and put it on the store's list.
//! 2. List again what is due, where one call answers for many.
//! 3. Look up, one by one, what those lists show to have changed or have not answered for.
//! 4. Record each whole answer, and schedule the next question.

use std::{
    cmp::Reverse,
    collections::{BTreeMap, HashMap, HashSet},
    mem,
};

use jiff::Timestamp;

use super::{
    history::{self, Entry},
    item::{Answer, Item, ListEntry, ListedAs},
    run::Run,
    schedule,
};
use crate::service::{
    error::{Error, Result},
    rules::Stage,
    store::asks::{self, Ask, Part},
};
use crate::{
    api::{self, Reason, paging::Pager},
    payment::Platform,
    values::Json,
};

/// This many things are read from the store at once.
const STEP: usize = 500;
/// When this many wait for their lookups, they get them before the list is read on.
const MAX_QUEUED: usize = 1000;
/// A part gives up after this many failed calls in a row, since the fault is then not one id's.
const MAX_IN_A_ROW: u32 = 50;
/// A call that gets no response may have taken half a minute, so it counts as this many failures.
const WEIGHT_OF_NO_REPLY: u32 = 10;
/// On the schedule, only this many ids may fail once more: each counts toward the error throttle.
const MAX_REPEATS: u32 = 5;
/// One run removes at most this many entries that have passed the horizon.
const MAX_FORGOTTEN: u32 = 5000;

/// The calls that one part is listed and looked up with. No source schedules or records.
pub(super) trait ApiSource {
    const PART: Part;
    const PLATFORM: Platform;

    /// Has `driver` read the lists of what has been created since `from`.
    async fn list_new(&mut self, driver: &mut Driver<'_>, from: Timestamp) -> Result<()>;

    /// Has `driver` read lists that answer for many of the ids that are still open.
    async fn list_again(&mut self, _driver: &mut Driver<'_>) -> Result<()> {
        Ok(())
    }

    /// Turns a page of such a list into entries.
    async fn entries(&mut self, page: Vec<Json>) -> Result<Vec<ListEntry>>;

    /// The whole answer about one id. `brief` is what a list has said, which may be enough.
    async fn look_up(&mut self, item: &Item, brief: Option<Answer>) -> Result<Answer>;
}

/// Runs one part, unless its platform is paused. Only the store's errors end the run.
pub(super) async fn drive<S: ApiSource>(run: &mut Run, mut source: S) -> Result<()> {
    if run.skips(S::PLATFORM) {
        return Ok(());
    }
    let due_by = if run.thorough { Timestamp::MAX } else { run.now_at(S::PLATFORM) };
    let due = run.due(S::PART, due_by).await?;
    let mut driver = Driver {
        run,
        part: S::PART,
        platform: S::PLATFORM,
        listing: Listing::NotBegun,
        open: due.into_iter().map(|ask| (ask.id.clone(), ask)).collect(),
        listed: HashMap::new(),
        answered_by_list: HashSet::new(),
        queue: Vec::new(),
        reversals: HashMap::new(),
        changes: HashMap::new(),
        failed_in_a_row: 0,
        failed_again: 0,
    };
    let outcome = driver.steps(&mut source).await;
    driver.save().await?;
    // A listed reversal is recorded even without its lookup. Otherwise a late notification could
    // complete the payment before the next run.
    for brief in driver.reversals.into_values() {
        run.record(&brief).await?;
    }
    match outcome {
        Err(Error::Api(error)) => run.give_up(S::PART.as_str(), S::PLATFORM, &error),
        outcome => outcome?,
    }
    run.save_progress().await
}

/// How far the lists of what is new have been read.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Listing {
    NotBegun,
    Begun,
    /// Something may be missing, so the next run lists it again.
    Incomplete,
    /// They have been read. Single lookups fill the gaps in any later list.
    Over,
}

pub(super) struct Driver<'r> {
    pub run: &'r mut Run,
    part: Part,
    platform: Platform,
    listing: Listing,
    /// What is due or new, and has had no answer in this run.
    open: HashMap<String, Ask>,
    /// The ids that this run has shown to exist, each with its place in a list. The newest come
    /// first.
    listed: HashMap<String, usize>,
    /// The ids that a list has answered for.
    answered_by_list: HashSet<String>,
    /// What waits for its lookup, with what a list has said of it.
    queue: Vec<(Item, Answer)>,
    /// What a list has shown as reversed, by id, until its lookup has answered.
    reversals: HashMap<String, Answer>,
    /// Not saved yet, by id. `None` takes it off the list.
    changes: HashMap<String, Option<Ask>>,
    failed_in_a_row: u32,
    /// How many ids have failed that had done so in an earlier run too.
    failed_again: u32,
}

impl Driver<'_> {
    async fn steps(&mut self, source: &mut impl ApiSource) -> Result<()> {
        let part = self.part;
        let from = self.run.window(part);
        source.list_new(self, from).await?;
        if mem::replace(&mut self.listing, Listing::Over) != Listing::Incomplete {
            self.run.note_listed(part, self.platform, from);
        }
        self.look_up_queued(source).await?;

        source.list_again(self).await?;
        self.look_up_queued(source).await?;

        let rest: Vec<_> = self.open().into_iter().map(|ask| ask.id.clone()).collect();
        for ids in rest.chunks(STEP) {
            for item in self.items(ids).await? {
                self.look_up(source, item, None).await?;
            }
        }
        let horizon = schedule::before(self.now(), schedule::HORIZON);
        Ok(self.run.core.write(move |tx| asks::forget(tx, part, horizon, MAX_FORGOTTEN)).await?)
    }

    /// What has had no answer yet, the newest first. Ids that have failed before come last, so that
    /// they delay no other.
    pub(super) fn open(&self) -> Vec<&Ask> {
        let mut asks: Vec<_> = self.open.values().collect();
        asks.sort_by_cached_key(|ask| {
            let place = self.listed.get(&ask.id).copied().unwrap_or(usize::MAX);
            (ask.failures, place, Reverse(ask.changed_at))
        });
        asks
    }

    /// Reads a list to its end. If a failed call cuts it short, the caller gets that error, to pass
    /// on to [`list_failed`](Self::list_failed).
    pub(super) async fn read_list(
        &mut self,
        source: &mut impl ApiSource,
        name: &str,
        mut pages: Pager<Json>,
    ) -> Result<Option<api::Error>> {
        loop {
            match pages.next().await {
                Ok(Some(page)) => self.read_listed(source, name, page).await?,
                ended => return Ok(ended.err()),
            };
        }
    }

    /// Takes in one page of a list. False if it has an entry that cannot be kept track of.
    pub(super) async fn read_listed(
        &mut self,
        source: &mut impl ApiSource,
        name: &str,
        page: Vec<Json>,
    ) -> Result<bool> {
        let entries = source.entries(page).await?;
        let has_all_ids = entries.iter().all(|entry| entry.id.is_some());
        self.read_page(source, entries).await?;
        if !has_all_ids {
            self.list_failed(name, api::Error::UnexpectedReply("an entry has no id".into()))?;
        }
        Ok(has_all_ids)
    }

    /// Notes that a list is incomplete. Gives the error back if the part must give up.
    pub(super) fn list_failed(&mut self, name: &str, error: api::Error) -> Result<()> {
        let is_forbidden =
            self.listing == Listing::NotBegun && error.reason() == Some(Reason::MissingPermission);
        if is_forbidden && self.open.is_empty() && !self.run.needs(self.part) {
            let note = "the credentials may not list them, and none has been seen";
            self.run.findings.note(format!("{name}: {note}"));
        } else if self.listing != Listing::Over && !error.stops_platform() {
            self.run.findings.problem(format!("{name}: {error}"));
        }
        self.listing = self.listing.max(Listing::Incomplete);
        self.count_failure(error)
    }

    pub(super) async fn read_page(
        &mut self,
        source: &mut impl ApiSource,
        entries: Vec<ListEntry>,
    ) -> Result<()> {
        self.failed_in_a_row = 0;
        self.listing = self.listing.max(Listing::Begun);
        self.run.check_clock(self.platform);
        let mut listed_as = BTreeMap::new();
        for entry in entries {
            let Some(id) = entry.id.filter(|id| !self.answered_by_list.contains(id)) else {
                continue;
            };
            if !matches!(entry.listed_as, ListedAs::Unknown(_)) {
                let place = self.listed.len();
                self.listed.entry(id.clone()).or_insert(place);
            }
            listed_as.insert(id, entry.listed_as);
        }
        self.take_in_marked(listed_as.values()).await?;
        for item in self.items(&Vec::from_iter(listed_as.keys().cloned())).await? {
            match listed_as.remove(&item.ask.id) {
                Some(ListedAs::Brief(mut brief)) => {
                    self.answered_by_list.insert(item.ask.id.clone());
                    item.add_what_is_known(&mut brief, self.run.floor);
                    if item.is_news(&brief, self.run.floor, self.now()) {
                        if brief.report.status.stage == Some(Stage::Reversed) {
                            self.reversals.insert(item.ask.id.clone(), Answer::clone(&brief));
                        }
                        self.queue.push((item, *brief));
                    } else {
                        self.reschedule(item, &brief);
                    }
                }
                Some(ListedAs::Unknown(error)) => self.fail(item.ask, error)?,
                Some(ListedAs::Nothing) | None => {}
            }
        }
        // Each page is saved before the next is read, so no cursor moves past an id that is not
        // stored.
        self.save().await?;
        if self.queue.len() >= MAX_QUEUED {
            self.look_up_queued(source).await?;
        }
        Ok(())
    }

    /// A withdrawal of ours may be stored as a stranger's, about which nothing is asked any more.
    async fn take_in_marked(&mut self, page: impl Iterator<Item = &ListedAs>) -> Result<()> {
        let core = &self.run.core;
        let marked = Vec::from_iter(page.filter_map(|listed_as| match listed_as {
            // A dry run would count their events a second time, since it does not store them.
            ListedAs::Brief(brief) if brief.is_own && !core.is_dry_run() => {
                Some(Entry::of(core, brief))
            }
            _ => None,
        }));
        for event in history::take_in_marked(core, self.platform, &marked).await? {
            self.run.findings.add_event(event);
        }
        Ok(())
    }

    /// Paid payments go first, the oldest first. So if two compete for an order, the earlier one
    /// gets it.
    async fn look_up_queued(&mut self, source: &mut impl ApiSource) -> Result<()> {
        let mut queue = mem::take(&mut self.queue);
        queue.sort_by_cached_key(|(item, brief)| {
            let place = self.listed.get(&item.ask.id).copied();
            (item.ask.failures, !brief.report.paid, brief.paid_at(), Reverse(place))
        });
        for (item, brief) in queue {
            self.look_up(source, item, Some(brief)).await?;
        }
        Ok(())
    }

    async fn look_up(
        &mut self,
        source: &mut impl ApiSource,
        mut item: Item,
        brief: Option<Answer>,
    ) -> Result<()> {
        self.open.remove(&item.ask.id);
        if item.ask.failures > 0 && !self.run.thorough && self.failed_again >= MAX_REPEATS {
            return Ok(());
        }
        let mut answer = match source.look_up(&item, brief).await {
            Ok(answer) => answer,
            Err(Error::Api(error)) => return self.fail(item.ask, error),
            Err(error) => return Err(error),
        };
        self.failed_in_a_row = 0;
        self.reversals.remove(&item.ask.id);
        self.listed.entry(item.ask.id.clone()).or_insert(usize::MAX);
        self.run.check_clock(self.platform);
        item.add_what_is_known(&mut answer, self.run.floor);
        if let Some(origin) = item.note_owner(&answer) {
            self.run.note_stranger(origin);
        }
        if item.is_for_the_rules(&answer, self.run.floor) {
            self.run.record(&answer).await?;
        }
        if let Some(error) = answer.failure.take() {
            return self.fail(item.ask, error);
        }
        self.reschedule(item, &answer);
        if self.changes.len() >= STEP { self.save().await } else { Ok(()) }
    }

    fn reschedule(&mut self, item: Item, answer: &Answer) {
        self.run.findings.checked += 1;
        let id = item.ask.id.clone();
        self.open.remove(&id);
        self.changes.insert(id, item.after_answer(answer, self.run.floor, self.now()));
    }

    /// The id stays on the list, and the part goes on unless all calls fail.
    fn fail(&mut self, ask: Ask, error: api::Error) -> Result<()> {
        if error.stops_platform() {
            return Err(error.into());
        }
        let line = format!("{}: {error}", ask.id.escape_debug());
        // CoinPayments does not know a sample's id, which is no fault. For an id that it has just
        // listed, it is one.
        let is_unknown =
            error.reason() == Some(Reason::NotFound) && !self.listed.contains_key(&ask.id);
        if is_unknown {
            self.run.findings.note(line);
        } else {
            self.run.findings.problem(line);
        }
        self.failed_again += u32::from(ask.failures > 0);
        self.open.remove(&ask.id);
        self.changes.insert(ask.id.clone(), schedule::after_failure(ask, is_unknown, self.now()));
        if is_unknown { Ok(()) } else { self.count_failure(error) }
    }

    /// Gives the error back if the part must give up.
    fn count_failure(&mut self, error: api::Error) -> Result<()> {
        let had_no_reply = matches!(error, api::Error::NotSent(_) | api::Error::NoReply(_));
        self.failed_in_a_row += if had_no_reply { WEIGHT_OF_NO_REPLY } else { 1 };
        if self.failed_in_a_row >= MAX_IN_A_ROW || error.stops_platform() {
            return Err(error.into());
        }
        Ok(())
    }

    /// Loads these distinct ids, and puts the new ones on the list. It leaves out those that can no
    /// longer change, and those of other shops.
    async fn items(&mut self, ids: &[String]) -> Result<Vec<Item>> {
        self.save().await?;
        let mut items = Vec::new();
        for mut item in Item::load(&self.run.core, self.part, ids, self.now()).await? {
            let id = item.ask.id.clone();
            let was_open = self.open.remove(&id).map(|ask| item.ask = ask).is_some();
            if !item.can_change() {
                self.changes.extend((item.is_stored || was_open).then_some((id, None)));
            } else if item.ask.due_at.is_some() {
                if !item.is_stored {
                    self.changes.insert(id.clone(), Some(item.ask.clone()));
                }
                if was_open || !item.is_stored {
                    self.open.insert(id, item.ask.clone());
                }
                items.push(item);
            }
        }
        Ok(items)
    }

    async fn save(&mut self) -> Result<()> {
        if self.changes.is_empty() {
            return Ok(());
        }
        let gone: Vec<_> =
            self.changes.extract_if(|_, ask| ask.is_none()).map(|(id, _)| id).collect();
        let kept: Vec<_> = mem::take(&mut self.changes).into_values().flatten().collect();
        let part = self.part;
        let saving = self.run.core.write(move |tx| {
            asks::put(tx, &kept)?;
            asks::remove(tx, part, &gone)
        });
        Ok(saving.await?)
    }

    fn now(&self) -> Timestamp {
        self.run.now_at(self.platform)
    }
}
