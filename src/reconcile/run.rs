//! What the parts of one run share: its times, its findings, and what a failed call means.

use std::{collections::BTreeMap, time::Duration};

use jiff::Timestamp;

use super::{
    findings::{Findings, Progress},
    schedule::{HORIZON, before},
};
use crate::{
    api::{self, Reason},
    intake::{Emitted, Incoming, Intake, Receipt, Result},
    payment::Report,
    store::{
        self,
        asks::{Ask, Part},
        state::CREATED_AT,
    },
    values::Json,
};

/// Each listing starts this long before the last one did, for clocks and slow listings.
const OVERLAP: Duration = Duration::from_mins(15);
/// The legacy throttle counts errors over two minutes; how long it lasts is not established.
const PAUSE: Duration = Duration::from_mins(5);
const LONGEST_PAUSE: Duration = Duration::from_hours(1);

pub(super) struct Run<'a> {
    pub intake: &'a Intake,
    pub findings: Findings,
    pub progress: Progress,
    pub now: Timestamp,
    /// Whether to ask about the whole list, and not only what is due.
    pub thorough: bool,
    pub since: Option<Timestamp>,
    /// Nothing that was paid earlier is taken in: a first run must not ship last year's orders.
    pub floor: Timestamp,
    /// What a dry run would have written.
    pub rehearsal: Rehearsal,
    pub forgotten_until: Option<Timestamp>,
    store_began: Timestamp,
}

#[derive(Default)]
pub(super) struct Rehearsal {
    pub asks: Vec<Ask>,
    pub urls: BTreeMap<String, i64>,
    writes: store::Rehearsal,
}

impl<'a> Run<'a> {
    pub(super) async fn start(
        intake: &'a Intake,
        progress: Progress,
        since: Option<Timestamp>,
    ) -> Result<Self> {
        let now = Timestamp::now();
        let store_began = intake.store.get(CREATED_AT).await?.unwrap_or(now);
        Ok(Self {
            intake,
            findings: Findings::default(),
            progress,
            now,
            thorough: false,
            since,
            floor: before(
                since.map_or(store_began, |since| since.min(store_began)),
                Duration::ZERO,
            ),
            rehearsal: Rehearsal::default(),
            forgotten_until: intake.store.forgotten_until().await?,
            store_began,
        })
    }

    pub(super) fn is_dry(&self) -> bool {
        self.findings.dry_run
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

    pub(super) async fn save_progress(&self) -> Result<()> {
        if !self.is_dry() {
            self.progress.save(&self.intake.store).await?;
        }
        Ok(())
    }

    /// Passes an answer through the rules; in a dry run, only to see what they would say.
    pub(super) async fn take(&mut self, seen: Report, body: &Json) -> Result<()> {
        let answer = Incoming::answer(seen, body);
        let receipt = if self.is_dry() {
            self.intake.rehearse(&self.rehearsal.writes, answer).await?
        } else {
            self.intake.accept(answer).await?
        };
        if let Receipt::Event(event) = receipt {
            self.emitted(event);
        }
        Ok(())
    }

    pub(super) fn emitted(&mut self, event: Emitted) {
        self.findings.change(event.payment, event.kind, event.action, event.hold);
    }

    /// Notes that a list has an entry without an id, unless `all_have_ids`, and gives that back.
    pub(super) fn check_ids(&mut self, part: Part, all_have_ids: bool) -> bool {
        if !all_have_ids {
            self.findings.problem(format!("{part}: an entry of the list has no id"));
        }
        all_have_ids
    }

    /// Notes that a part could not be listed whole. What is on the list is still asked about.
    pub(super) fn unlisted(&mut self, part: Part, error: api::Error, needed: bool) -> Result<()> {
        if stops_platform(&error) {
            return Err(error.into());
        }
        if error.reason() == Some(Reason::MissingPermission) && !needed {
            self.findings
                .note(format!("{part}: the credentials may not list them, and none has been seen"));
        } else {
            self.findings.problem(format!("{part}: {error}"));
        }
        Ok(())
    }
}

/// Whether every other call to the platform would fail in the same way.
pub(super) fn stops_platform(error: &api::Error) -> bool {
    pause_after(error).is_some()
        || matches!(error.reason(), Some(Reason::BadKey | Reason::BadSignature))
}

/// How long to leave a platform alone that has throttled us.
pub(super) fn pause_after(error: &api::Error) -> Option<Duration> {
    match error {
        api::Error::Refused(refusal) if refusal.reason == Reason::Throttled => {
            Some(refusal.retry_after.unwrap_or(PAUSE).clamp(PAUSE, LONGEST_PAUSE))
        }
        api::Error::NotJson { status: 429, .. } => Some(PAUSE),
        _ => None,
    }
}
