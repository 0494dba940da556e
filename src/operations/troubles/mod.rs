//! The one list of what needs a person. The overview, `doctor`, alerts and metrics all read it.

mod table;

use std::{sync::Arc, time::Duration};

use derive_more::Constructor;
use jiff::Timestamp;

use self::table::Finder;
use crate::{
    delivery::Routing,
    error::{Error, Result},
    rules::Snapshot,
    store::{
        self, Store, counts,
        state::{self, progress::Progress},
        troubles::{Case, CaseQuery, MAX_CASES},
    },
};

pub(super) use self::table::{HELD, STORE_DOWN};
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
    pub(crate) fn of(payment: &Snapshot) -> Option<&'static Self> {
        let concern = payment.concern()?;
        TROUBLES.iter().copied().find(|trouble| matches!(trouble.finder, Finder::Store(CaseQuery::Payments(own)) if own == concern))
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

    /// What to dismiss it up to.
    pub(crate) fn mark(&self) -> i64 {
        self.cases.last().map_or(0, |latest| latest.mark)
    }
}

#[derive(Clone, Constructor)]
pub(crate) struct Troubles {
    store: Store,
    routing: Arc<Routing>,
    reconcile_every: Option<Duration>,
}

impl Troubles {
    /// All that needs a person and has not been dismissed, the most urgent first.
    pub(crate) async fn present(&self) -> store::Result<Vec<Present>> {
        let dismissed = self.store.get(state::DISMISSED).await?.unwrap_or_default();
        let mut present = Vec::new();
        for &trouble in TROUBLES {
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
                let counts = store.read(counts::read).await?;
                let names: Vec<_> = self.routing.missing_handlers(&counts).collect();
                let case = Case::plain(0, counts.oldest_waiting.unwrap_or_default());
                (vec![case; names.len()], Some(format!("Not configured: {}", names.join(", "))))
            }
            Finder::Reconciliation => {
                let progress = Progress::load(store).await?;
                let case = failing_runs(&progress, self.reconcile_every);
                (Vec::from_iter(case), progress.last_problem)
            }
            Finder::Pause => {
                let case = store.is_paused().await?.then(|| Case::plain(0, Timestamp::now()));
                (Vec::from_iter(case), None)
            }
            Finder::Outage => (Vec::new(), None),
        })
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
