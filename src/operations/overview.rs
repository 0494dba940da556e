//! How things stand, and the warnings that an operator has seen enough of.

use std::collections::BTreeMap;

use super::Instance;
use crate::{
    intake::Result,
    store::{
        self, Db,
        progress::Progress,
        read::{
            counts::{self, Counts},
            troubles,
        },
        state,
    },
    values::words,
};

const DISMISSED: &str = "dismissed";

words! {
    /// A warning whose cause may be beyond mending.
    pub(crate) enum Warning {
        Refusals = "refusals",
        Unreadable = "unreadable",
        Reconciliation = "reconciliation",
    }
}

/// For each warning, the mark of the latest trouble that was dismissed.
type Dismissed = BTreeMap<Warning, i64>;

#[derive(Debug)]
pub(crate) struct Overview {
    /// With every configured handler, even one that has had nothing yet.
    pub counts: Counts,
    pub reconciliation: Progress,
    pub warnings: Vec<String>,
}

/// How often the cause of a warning has occurred since it was dismissed.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Fresh {
    pub count: usize,
    /// What to dismiss it up to.
    pub mark: i64,
}

impl Instance {
    pub(crate) async fn overview(&self) -> Result<Overview> {
        let mut counts = self.store().read(|mut db| counts::read(&mut db)).await?;
        for name in self.routing().names() {
            counts.by_handler.entry(name.to_owned()).or_default();
        }
        let warnings = self.stranded(&counts).collect();
        Ok(Overview { counts, warnings, reconciliation: Progress::load(self.store()).await? })
    }

    /// The warnings that have not been dismissed, or have come again since.
    pub(crate) async fn fresh(&self, progress: &Progress) -> Result<BTreeMap<Warning, Fresh>> {
        let failing = progress.failing_since.or(progress.last_run);
        let failing = failing.filter(|_| progress.last_problem.is_some());
        let reading = self.store().read(move |mut db| {
            let dismissed = dismissed(&mut db)?;
            let after = |warning| dismissed.get(&warning).copied().unwrap_or(0);
            let mut fresh = BTreeMap::new();
            for (warning, found) in [
                (Warning::Refusals, troubles::refusals(&mut db, false, after(Warning::Refusals))?),
                (Warning::Unreadable, troubles::unreadable(&mut db, after(Warning::Unreadable))?),
            ] {
                let count = found.len();
                fresh.extend(found.last().map(|last| (warning, Fresh { count, mark: last.mark })));
            }
            let mark = failing.map(|since| since.as_millisecond());
            let mark = mark.filter(|mark| *mark > after(Warning::Reconciliation));
            fresh.extend(mark.map(|mark| (Warning::Reconciliation, Fresh { count: 1, mark })));
            Ok(fresh)
        });
        Ok(reading.await?)
    }

    /// Up to the mark that the operator saw, so that what has come since still shows.
    pub(crate) async fn dismiss(&self, warning: Warning, mark: i64) -> Result<()> {
        let writing = self.store().write(move |ledger| {
            let mut db = ledger.db()?;
            let mut marks = dismissed(&mut db)?;
            marks.insert(warning, mark);
            state::put(&mut db, DISMISSED, &marks)
        });
        Ok(writing.await?)
    }
}

fn dismissed(db: &mut Db<'_>) -> store::Result<Dismissed> {
    Ok(state::get(db, DISMISSED)?.unwrap_or_default())
}
