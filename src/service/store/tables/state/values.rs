//! The small values of the state table.

use std::collections::{BTreeMap, BTreeSet};

use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use crate::service::store::{PaymentRow, tables::asks::Part};
use crate::{dispatch::Route, payment::Platform, values::Amount};

/// Who has a lease, and until when.
#[derive(Debug, Clone, Copy, Serialize, Deserialize)]
pub(in crate::service::store) struct Holding {
    pub holder: u64,
    pub until: Timestamp,
}

/// All that a store knows of its restores.
#[derive(Debug, Clone, Copy, Default, Serialize, Deserialize)]
pub(crate) struct Restores {
    /// How many it has noticed.
    pub count: u64,
    /// From a restore until a person ends the pause, nothing is completed, delivered or withdrawn.
    pub is_paused: bool,
    /// From a restore until its own wallets on the new platform have been listed again.
    pub may_lack_wallets: bool,
}

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct RoutedHandler {
    pub name: String,
    pub takes_ipns: bool,
}

/// The handlers that events go to, by where they are defined.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct HandlerSets {
    pub settings: Vec<(Route, RoutedHandler)>,
    pub rust: Vec<(Route, RoutedHandler)>,
}

/// The signed requests that were refused, and then dropped because too many were stored.
#[derive(Debug, Clone, Copy, Serialize, Deserialize)]
pub(crate) struct DroppedRefusals {
    pub count: u64,
    /// When the first and the last were dropped.
    pub first: Timestamp,
    pub last: Timestamp,
}

/// By the name of a trouble, the mark of the latest case that has been dealt with.
pub(crate) type Marks = BTreeMap<String, i64>;

#[derive(Serialize, Deserialize)]
pub(crate) enum TestAlert {
    Asked,
    Answered(Outcomes),
    Abandoned,
}

/// For each target of an alert: its setting, and why it failed if it did.
pub(crate) type Outcomes = Vec<(String, Option<String>)>;

/// What the withdrawals in one coin have cost that were requested after `since`.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct Spending {
    pub since: Timestamp,
    pub sum: Amount,
}

/// A list of the new platform, as it was when it was last read: its length, and the ids at its ends.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct ListCursor {
    pub count: u32,
    pub first: Option<String>,
    pub last: Option<String>,
}

#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct CustomerWallet {
    pub currency_id: String,
    pub label: Option<String>,
    /// Whether CoinPayments says that it was made without permanent addresses.
    pub lacks_permanent_addresses: bool,
    pub addresses: ListCursor,
    /// How many restores the store had noticed when it last read the addresses.
    pub read_after_restores: Option<u64>,
}

/// How far a legacy account's withdrawals have been searched for marks.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct HistoryCursor {
    /// Two readings have covered all before this time.
    pub read_twice: Option<Timestamp>,
    pub read_once: Option<Timestamp>,
}

/// The failures in a row to read the history before a withdrawal.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct HistoryFault {
    pub since: Timestamp,
    pub last: Timestamp,
    /// What the last one was, and whether CoinPayments itself has said no.
    pub problem: String,
    pub is_refusal: bool,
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
