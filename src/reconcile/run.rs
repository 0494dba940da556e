//! What the parts of one run share: its window, its cursors, and taking answers in.

use std::{collections::HashMap, time::Duration};

use jiff::Timestamp;

use super::{Change, Report};
use crate::{
    api::Reason,
    intake::{Emitted, Error, Intake, Receipt, Result},
    payment::{Action, Hold, Key, Kind, Platform, Snapshot, State, rules},
    store::{
        read::payments::{self, Filter, Listed},
        state::CREATED_AT,
    },
    values::{Json, words},
};

/// Each run starts this long before the last one did, for clocks and slow listings.
const OVERLAP: Duration = Duration::from_mins(15);
/// Payments that have been open for longer are refreshed only by a sweep.
const RECENT: Duration = Duration::from_hours(7 * 24);
const MAX_LISTED: usize = 1000;
const MAX_PROBLEMS: usize = 20;
const STEP: u32 = 200;

words! {
    /// The parts of a run. Each has its own cursor, and fails alone.
    pub(super) enum Part {
        Payments = "payments",
        Withdrawals = "withdrawals",
        Currencies = "currencies",
        Invoices = "invoices",
        Wallets = "wallets",
    }
}

pub(super) struct Run<'a> {
    pub intake: &'a Intake,
    pub report: Report,
    /// Whether to refresh every open payment, however old.
    pub sweep: bool,
    pub since: Option<Timestamp>,
    /// Nothing older is taken in: a first run must not ship last year's orders again.
    pub floor: Timestamp,
    created_at: Timestamp,
    started_at: Timestamp,
}

impl<'a> Run<'a> {
    pub(super) async fn start(
        intake: &'a Intake,
        since: Option<Timestamp>,
        dry_run: bool,
        sweep: bool,
    ) -> Result<Self> {
        let started_at = Timestamp::now();
        let created_at: Timestamp = intake.store.get(CREATED_AT).await?.unwrap_or(started_at);
        // The API counts in whole seconds.
        let floor =
            Timestamp::from_second(since.unwrap_or(created_at).as_second()).unwrap_or(created_at);
        Ok(Self {
            intake,
            report: Report { dry_run, ..Report::default() },
            sweep,
            since,
            floor,
            created_at,
            started_at,
        })
    }

    /// From when a part must list.
    pub(super) async fn window(&self, part: Part) -> Result<Timestamp> {
        let cursor = self
            .intake
            .store
            .get::<Timestamp>(&cursor_name(part))
            .await?
            .filter(|_| self.since.is_none());
        let start = cursor.and_then(|cursor| {
            Timestamp::from_second(cursor.checked_sub(OVERLAP).ok()?.as_second()).ok()
        });
        Ok(start.map_or(self.floor, |start| start.max(self.floor)))
    }

    /// Notes that a part has seen everything from `window` up to the start of this run.
    pub(super) async fn advance(&self, part: Part, window: Timestamp) -> Result<()> {
        let name = cursor_name(part);
        let cursor = self.intake.store.get(&name).await?.unwrap_or(self.created_at);
        // A later `--since` leaves a gap, which the next run must still cover.
        if window <= cursor && !self.report.dry_run {
            self.intake.store.put(&name, self.started_at).await?;
        }
        Ok(())
    }

    /// The stored payments of a platform that are in this state, a page at a time.
    pub(super) async fn page(
        &self,
        platform: Platform,
        state: State,
        before: &mut Option<i64>,
    ) -> Result<Option<Vec<Listed>>> {
        let since = self.started_at.checked_sub(RECENT).ok().filter(|_| !self.sweep);
        let filter = Filter { state: Some(state), since, before: *before, ..Filter::default() };
        let mut page =
            self.intake.store.read(move |mut db| payments::list(&mut db, &filter, STEP)).await?;
        let Some(last) = page.last() else { return Ok(None) };
        *before = Some(last.stored.id);
        page.retain(|listed| listed.stored.snapshot.payment.platform == platform);
        Ok(Some(page))
    }

    /// The payments that an answer could still move: pending, or held for an unknown amount.
    pub(super) async fn open(&self, platform: Platform) -> Result<Vec<Key>> {
        let mut keys = Vec::new();
        for state in [State::Pending, State::Held] {
            let mut before = None;
            while let Some(page) = self.page(platform, state, &mut before).await? {
                let snapshots = page.into_iter().map(|listed| listed.stored.snapshot);
                keys.extend(snapshots.filter(is_open).map(|snapshot| snapshot.key()));
            }
        }
        Ok(keys)
    }

    pub(super) async fn known(&self, keys: &[Key]) -> Result<HashMap<Key, Snapshot>> {
        let mut known = HashMap::new();
        for keys in keys.chunks(STEP as usize) {
            let ids: Vec<_> = keys.iter().map(|key| key.id.clone()).collect();
            let found = self
                .intake
                .store
                .read(move |mut db| payments::by_external_ids(&mut db, &ids))
                .await?;
            known.extend(
                found
                    .into_iter()
                    .map(|listed| (listed.stored.snapshot.key(), listed.stored.snapshot)),
            );
        }
        Ok(known)
    }

    /// Whether a brief answer says enough that is new to be worth asking for the full one.
    pub(super) async fn is_news(
        &mut self,
        seen: &Snapshot,
        created: Option<Timestamp>,
    ) -> Result<bool> {
        self.report.checked += 1;
        let key = seen.key();
        Ok(match self.known(std::slice::from_ref(&key)).await?.get(&key) {
            Some(known) if known.is(State::Held) && is_open(known) => true,
            Some(known) => {
                let next = rules::advance(Some(known), seen.clone()).next;
                (next.payment.state, next.payment.sequence)
                    != (known.payment.state, known.payment.sequence)
            }
            None => created.is_none_or(|created| created >= self.floor),
        })
    }

    /// Passes an answer through the rules; in a dry run, only to see what they would say.
    pub(super) async fn take(&mut self, seen: Snapshot, answer: &Json) -> Result<()> {
        if !self.report.dry_run {
            if let Receipt::Event(event) = self.intake.accept_answer(seen, answer).await? {
                self.emitted(event);
            }
            return Ok(());
        }
        let key = seen.key();
        let step = rules::advance(self.known(std::slice::from_ref(&key)).await?.get(&key), seen);
        let order = match step.order_to_check().map(str::to_owned) {
            Some(reference) => {
                self.intake.store.read(move |mut db| payments::order(&mut db, &reference)).await?
            }
            None => None,
        };
        let step = self.intake.rules.judge(step, order.as_ref());
        if let Some(action) = step.action {
            self.change(key.id, key.kind, action, step.next.payment.hold);
        }
        Ok(())
    }

    pub(super) fn emitted(&mut self, event: Emitted) {
        self.change(event.payment, event.kind, event.action, event.hold);
    }

    fn change(&mut self, payment_id: String, kind: Kind, action: Action, hold: Option<Hold>) {
        self.report.events += 1;
        if self.report.changes.len() < MAX_LISTED {
            self.report.changes.push(Change {
                payment_id,
                event_type: format!("{kind}.{action}"),
                hold,
            });
        }
    }

    pub(super) fn problem(&mut self, problem: String) {
        if self.report.problems.len() < MAX_PROBLEMS {
            self.report.problems.push(problem);
        }
    }

    /// Records that the API failed a part, so that the other parts still run, and gives the reason.
    pub(super) fn note(&mut self, part: Part, result: Result<()>) -> Result<Option<Reason>> {
        match result {
            Err(Error::Api(error)) => {
                self.problem(format!("{part}: {error}"));
                Ok(error.reason())
            }
            other => other.map(|()| None),
        }
    }

    /// The answer about one payment. A refusal that concerns only that payment is noted and passed over.
    pub(super) fn one<T>(
        &mut self,
        id: &str,
        answer: Result<T, crate::api::Error>,
    ) -> Result<Option<T>> {
        match answer {
            Ok(answer) => Ok(Some(answer)),
            Err(error @ crate::api::Error::UnexpectedReply(_)) => Ok(self.skip(id, &error)),
            Err(error) if matches!(error.reason(), Some(Reason::Other | Reason::NotFound)) => {
                Ok(self.skip(id, &error))
            }
            Err(error) => Err(error.into()),
        }
    }

    fn skip<T>(&mut self, id: &str, error: &crate::api::Error) -> Option<T> {
        self.problem(format!("{}: {error}", id.escape_debug()));
        None
    }
}

fn is_open(snapshot: &Snapshot) -> bool {
    snapshot.is(State::Pending) || snapshot.payment.hold == Some(Hold::UnknownCurrency)
}

fn cursor_name(part: Part) -> String {
    format!("reconcile:cursor:{part}")
}
