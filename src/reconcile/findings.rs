//! What a run has found, and what runs leave for each other.

use std::collections::{BTreeMap, BTreeSet};

use jiff::Timestamp;
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::{
    payment::{Action, Hold, Kind, Platform},
    store::{self, Store, asks::Part},
};

const MAX_CHANGES: usize = 1000;
const MAX_LINES: usize = 20;
const PROGRESS: &str = "reconcile:progress";

/// What a reconciliation found.
#[derive(Debug, Default, Serialize, ToSchema)]
#[schema(as = Reconciliation)]
pub(crate) struct Findings {
    pub dry_run: bool,
    /// How many payments were looked at.
    pub checked: u64,
    /// How many events it caused, or would cause.
    pub events: u64,
    /// The first 1000 of those.
    pub changes: Vec<Change>,
    /// What could not be done. A later run tries it again.
    pub problems: Vec<String>,
    /// What was passed over and is no fault, such as a permission that this shop does not need.
    pub notes: Vec<String>,
    #[serde(flatten)]
    pub strangers: Strangers,
}

#[derive(Debug, Serialize, ToSchema)]
pub(crate) struct Change {
    pub payment_id: String,
    pub event_type: String,
    pub hold: Option<Hold>,
}

/// The account's payments that are not known to be this shop's, by their 20 commonest `ipn_url`s.
#[derive(Debug, Default, Serialize, ToSchema)]
pub(crate) struct Strangers {
    /// Other shops' payments. Invoices are counted under `client:` and their client id.
    pub left_alone: BTreeMap<String, i64>,
    /// Those that `legacy.ipn_urls` would decide. They are held when they are paid.
    pub in_doubt: BTreeMap<String, i64>,
}

impl Strangers {
    /// A sentence for each sort that there is, with the setting that would change it.
    #[cfg(feature = "cli")]
    pub(crate) fn lines(&self, account: &crate::legacy::observe::Account) -> Vec<String> {
        let listed = |counts: &BTreeMap<String, i64>| {
            counts
                .iter()
                .map(|(url, count)| format!("{count} for {url}"))
                .collect::<Vec<_>>()
                .join(", ")
        };
        let in_doubt = (!self.in_doubt.is_empty()).then(|| {
            format!(
                "Payments in doubt, which are held when they are paid: {}. Put this line under [legacy], \
                 with only the URLs that are this shop's: {}",
                listed(&self.in_doubt),
                account.line_with(self.in_doubt.keys().map(String::as_str))
            )
        });
        let left_alone = (!self.left_alone.is_empty())
            .then(|| format!("Payments left alone as other shops': {}.", listed(&self.left_alone)));
        in_doubt.into_iter().chain(left_alone).collect()
    }
}

impl Findings {
    pub(super) fn change(
        &mut self,
        payment_id: String,
        kind: Kind,
        action: Action,
        hold: Option<Hold>,
    ) {
        self.events += 1;
        if self.changes.len() < MAX_CHANGES {
            self.changes.push(Change { payment_id, event_type: format!("{kind}.{action}"), hold });
        }
    }

    pub(super) fn problem(&mut self, line: String) {
        add_line(&mut self.problems, line);
    }

    pub(super) fn note(&mut self, line: String) {
        add_line(&mut self.notes, line);
    }
}

fn add_line(lines: &mut Vec<String>, line: String) {
    if lines.len() < MAX_LINES && !lines.contains(&line) {
        lines.push(line);
    }
}

/// What replicas know of each other's runs.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct Progress {
    pub last_run: Option<Timestamp>,
    /// The last run without a problem.
    pub last_success: Option<Timestamp>,
    pub last_problem: Option<String>,
    /// The first of the runs that have had a problem since.
    pub failing_since: Option<Timestamp>,
    pub(super) paused_until: BTreeMap<Platform, Timestamp>,
    /// Up to when each part's new things have been listed.
    pub(super) listed: BTreeMap<Part, Timestamp>,
    /// The last payment and the last binding that have been considered for the list.
    pub(super) enrolled: (i64, i64),
    /// The parts that this shop is known to use.
    pub(super) in_use: BTreeSet<Part>,
    /// The settings under which owners were told apart.
    pub(super) owners: (Vec<String>, bool),
    pub(super) currencies_at: Option<Timestamp>,
}

impl Progress {
    pub(crate) async fn load(store: &Store) -> store::Result<Self> {
        Ok(store.get(PROGRESS).await?.unwrap_or_default())
    }

    pub(super) async fn save(&self, store: &Store) -> store::Result<()> {
        store.put(PROGRESS, self.clone()).await
    }
}
