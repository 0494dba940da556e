//! What runs of reconciliation leave for each other.

use std::collections::{BTreeMap, BTreeSet};

use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use crate::payment::Platform;
use crate::service::store::{PaymentRow, tables::asks::Part};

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
    pub paused_until: BTreeMap<Platform, Timestamp>,
    /// When the store was made, where our own clock had that wrong.
    pub began: Option<Timestamp>,
    /// Up to when each part's new things have been listed, by the time at CoinPayments.
    pub listed: BTreeMap<Part, Timestamp>,
    /// The rows of the last payment and binding that have been considered for the list.
    pub last_payment: PaymentRow,
    pub last_binding: i64,
    /// The parts that this shop is known to use.
    pub in_use: BTreeSet<Part>,
    pub owner_settings: OwnerSettings,
}

/// The settings that decided which payments are this shop's.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct OwnerSettings {
    pub ipn_urls: Vec<String>,
    pub only_integration: bool,
}

impl Progress {
    pub(crate) fn note_run(&mut self, at: Timestamp, problem: Option<&String>) {
        self.last_run = Some(at);
        self.last_problem = problem.cloned();
        if problem.is_some() {
            self.failing_since.get_or_insert(at);
        } else {
            self.last_success = Some(at);
            self.failing_since = None;
        }
    }
}
