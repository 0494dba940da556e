//! The one list of what needs a person. The overview, `doctor`, alerts and metrics all read it.

mod table;

use std::{sync::Arc, time::Duration};

use derive_more::Constructor;
use jiff::Timestamp;

use self::table::Finder;
use crate::service::{
    delivery::Roster,
    error::{Error, Result},
    rules::Concern,
    store::{
        self, Store, StoredPayment, counts,
        state::{self, progress::Progress, values::DroppedRefusals},
        troubles::{Case, CaseQuery, MAX_CASES, latest_mark, unattended_since},
    },
};

pub(super) use self::table::{DROPPED, HELD, STORE_DOWN};
pub(crate) use self::table::{PAUSED, TROUBLES, Trouble};

/// A trouble that is there now.
#[derive(Debug)]
pub(crate) struct Present {
    pub trouble: &'static Trouble,
    /// Oldest first, and at least one.
    pub cases: Vec<Case>,
    /// More about the latest case. It can quote outside text, so no alert has it.
    pub detail: Option<String>,
}

impl Trouble {
    /// The trouble that a payment itself has, whatever has become of its deliveries.
    pub(crate) fn of(payment: &StoredPayment) -> Option<&'static Self> {
        let has_lasted = |concern: &Concern| payment.concern_mark <= Some(latest_mark(*concern));
        let concern = payment.snapshot.concern().filter(has_lasted)?;
        TROUBLES.iter().copied().find(|trouble| {
            matches!(trouble.finder, Finder::Store(CaseQuery::Payments(own)) if own == concern)
        })
    }

    /// Such as "2 held payments".
    pub(crate) fn counted(&self, count: usize) -> String {
        match count {
            1 => format!("1 {}", self.one),
            MAX_CASES.. => format!("{count} or more {}", self.many),
            _ => format!("{count} {}", self.many),
        }
    }

    /// What it means, and what to do.
    pub(crate) fn in_full(&self) -> String {
        format!("{} {}", self.meaning, self.fix)
    }
}

impl Present {
    pub(crate) fn headline(&self) -> String {
        self.trouble.counted(self.cases.len())
    }

    /// All of it, in sentences.
    pub(crate) fn in_full(&self) -> String {
        let detail =
            self.detail.as_ref().map(|detail| format!(" {}.", detail.trim_end_matches(['.', ' '])));
        format!(
            "{}. {}{} {}",
            self.headline(),
            self.trouble.meaning,
            detail.unwrap_or_default(),
            self.trouble.fix
        )
    }

    /// What to dismiss it up to.
    pub(crate) fn mark(&self) -> i64 {
        self.cases.last().map_or(0, |latest| latest.mark)
    }
}

#[derive(Clone, Constructor)]
pub(crate) struct Troubles {
    store: Store,
    roster: Arc<Roster>,
    reconcile_every: Option<Duration>,
}

impl Troubles {
    /// All that needs a person and has not been dismissed, the most urgent first.
    pub(crate) async fn present(&self) -> store::Result<Vec<Present>> {
        self.present_among(TROUBLES).await
    }

    pub(super) async fn present_among(
        &self,
        troubles: &[&'static Trouble],
    ) -> store::Result<Vec<Present>> {
        let dismissed = self.store.get(state::DISMISSED).await?.unwrap_or_default();
        let mut present = Vec::new();
        for &trouble in troubles {
            let (mut cases, detail) = self.look_for(trouble.finder).await?;
            if let Some(mark) = dismissed.get(trouble.name) {
                cases.retain(|case| case.mark > *mark);
            }
            if !cases.is_empty() {
                present.push(Present { trouble, cases, detail });
            }
        }
        Ok(present)
    }

    /// The cases, and the detail of the latest.
    async fn look_for(&self, finder: Finder) -> store::Result<(Vec<Case>, Option<String>)> {
        let store = &self.store;
        Ok(match finder {
            Finder::Store(query) => (store.read(move |db| query.run(db)).await?, None),
            Finder::MissingHandlers => {
                let cases = self.missing_handlers().await?;
                let names: Vec<_> =
                    cases.iter().filter_map(|case| case.handler.as_deref()).collect();
                let detail = format!("Missing: {}", names.join(", "));
                (cases, Some(detail))
            }
            Finder::DroppedRefusals => match store.get(state::DROPPED_REFUSALS).await? {
                Some(DroppedRefusals { count, first, last }) => (
                    vec![Case::plain(last.as_microsecond(), first)],
                    Some(format!("Not kept: {count}, from {first:.0} to {last:.0}")),
                ),
                None => (Vec::new(), None),
            },
            Finder::Reconciliation => {
                let progress = Progress::load(store).await?;
                let case = failing_runs(&progress, self.reconcile_every);
                (Vec::from_iter(case), progress.last_problem)
            }
            Finder::Pause => {
                let case = store.is_paused().await?.then(|| Case::plain(0, Timestamp::now()));
                (Vec::from_iter(case), None)
            }
            Finder::Outage => {
                // The alarm sends its own alert, once the outage has lasted.
                let case = Case { is_minor: true, ..Case::plain(0, Timestamp::now()) };
                (Vec::from_iter((!store.takes_writes().await).then_some(case)), None)
            }
        })
    }

    /// The handlers that have deliveries waiting, and are not configured or in no running process.
    async fn missing_handlers(&self) -> store::Result<Vec<Case>> {
        let routing = self.roster.routing(&self.store).await?;
        let reading = self.store.read(move |db| {
            let counts = counts::read(db)?;
            let mut cases = Vec::new();
            for (name, _) in counts.by_handler.iter().filter(|(_, backlog)| backlog.waiting > 0) {
                let unattended = unattended_since(db, name)?;
                if let Some(since) =
                    unattended.or(counts.oldest_waiting.filter(|_| !routing.knows(name)))
                {
                    cases.push(Case {
                        handler: Some(name.clone()),
                        ..Case::plain(since.as_millisecond(), since)
                    });
                }
            }
            cases.sort_by_key(|case| case.mark);
            Ok(cases)
        });
        reading.await
    }

    /// Up to the mark that the operator saw, so that what has come since still shows.
    pub(crate) async fn dismiss(&self, name: &str, mark: i64) -> Result<()> {
        let trouble =
            TROUBLES.iter().find(|trouble| trouble.name == name && trouble.is_dismissible);
        let name = trouble.ok_or_else(|| Error::Invalid("this cannot be dismissed".into()))?.name;
        let writing = self.store.write(move |tx| {
            let mut marks = state::DISMISSED.get(tx)?.unwrap_or_default();
            marks.insert(name.to_owned(), mark);
            state::DISMISSED.put(tx, &marks)
        });
        Ok(writing.await?)
    }
}

/// One failed run is listed. It is worth an alert from the third in a row.
fn failing_runs(progress: &Progress, every: Option<Duration>) -> Option<Case> {
    let last = progress.last_run.filter(|_| progress.last_problem.is_some())?;
    let first = progress.failing_since.unwrap_or(last);
    let span = last.duration_since(first).unsigned_abs();
    let is_minor = every.is_none_or(|every| span <= every / 2 * 3);
    Some(Case { is_minor, ..Case::plain(first.as_millisecond(), first) })
}
