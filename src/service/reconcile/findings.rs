//! What a run has found.

use std::collections::BTreeMap;

use serde::Serialize;
use utoipa::ToSchema;

use crate::payment::{Action, Hold, Kind};
use crate::service::{
    error::Result,
    intake::Core,
    rules::Owner,
    store::{
        Emitted,
        asks::{self, Origin},
    },
};

const MAX_CHANGES: usize = 1000;
const MAX_LINES: usize = 20;
const MAX_ORIGINS: u32 = 20;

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
    /// The ids of the first 1000 payments whose money it has found to have come in or gone out.
    #[serde(skip)]
    pub settlements: Vec<String>,
    #[serde(flatten)]
    pub strangers: Strangers,
}

#[derive(Debug, Serialize, ToSchema)]
pub(crate) struct Change {
    pub payment_id: String,
    pub event_type: String,
    pub hold: Option<Hold>,
}

impl Findings {
    pub(super) fn add_event(&mut self, Emitted { payment, kind, action, hold, .. }: Emitted) {
        self.events += 1;
        let is_settlement = match action {
            Action::Held | Action::Completed | Action::Reversed => true,
            Action::Failed => kind == Kind::Withdrawal,
            Action::Pending | Action::Updated | Action::Received => false,
        };
        if is_settlement && self.settlements.len() < MAX_CHANGES {
            self.settlements.push(payment.clone());
        }
        if self.changes.len() < MAX_CHANGES {
            let event_type = format!("{kind}.{action}");
            self.changes.push(Change { payment_id: payment, event_type, hold });
        }
    }

    pub(super) fn log(&self) {
        let Self { checked, events, problems, .. } = self;
        problems.iter().for_each(|problem| tracing::warn!(problem, "reconciliation is incomplete"));
        if *checked > 0 || !problems.is_empty() {
            tracing::info!(checked, events, "reconciled");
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

/// The account's payments that are not known to be this shop's, by their 20 commonest `ipn_url`s.
#[derive(Debug, Default, Serialize, ToSchema)]
pub(crate) struct Strangers {
    /// Other shops' payments. Invoices are counted under `client:` and their client id.
    pub left_alone: BTreeMap<String, i64>,
    /// Those that `legacy.ipn_urls` would decide. They are held when they are paid.
    pub in_doubt: BTreeMap<String, i64>,
}

/// Whose a payment of this origin is, by today's settings.
pub(super) fn owner_of(core: &Core, origin: &Origin) -> Owner {
    match origin {
        Origin::IpnUrl(url) => core.reader.legacy.owner(url),
        Origin::Client(_) if core.clients.only_integration => Owner::Ours,
        Origin::Client(_) => Owner::Foreign,
    }
}

/// Counts the stored ones, and those that a dry run has not stored.
pub(super) async fn count_strangers(
    core: &Core,
    unsaved: BTreeMap<Origin, i64>,
) -> Result<Strangers> {
    let stored = core.store.read(|db| asks::count_by_origin(db, MAX_ORIGINS)).await?;
    let mut strangers = Strangers::default();
    let unsaved = unsaved.into_iter().take(MAX_ORIGINS as usize);
    for (origin, count) in stored.into_iter().chain(unsaved) {
        let counts = match owner_of(core, &origin) {
            Owner::Foreign => &mut strangers.left_alone,
            Owner::InDoubt => &mut strangers.in_doubt,
            Owner::Ours | Owner::Payout => continue,
        };
        *counts.entry(origin.to_string()).or_default() += count;
    }
    Ok(strangers)
}
