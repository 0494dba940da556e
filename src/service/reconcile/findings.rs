//! What a run has found.

use serde::Serialize;
use utoipa::ToSchema;

use super::strangers::Strangers;
use crate::payment::{Action, Hold, Kind};
use crate::service::intake::Emitted;

const MAX_CHANGES: usize = 1000;
const MAX_LINES: usize = 20;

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
    /// How many of the events are about money that has come in or gone out.
    #[serde(skip)]
    pub settlements: u64,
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
        self.settlements += u64::from(match action {
            Action::Held | Action::Completed | Action::Reversed => true,
            Action::Failed => kind == Kind::Withdrawal,
            Action::Pending | Action::Updated | Action::Received => false,
        });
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
