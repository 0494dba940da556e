//! What the service asks of a selector, beyond whether it matches.

use crate::service::rules::{Snapshot, is_before_payout};
use crate::{
    dispatch::{
        Selector, Subject,
        selector::{StatusMatch, TypeMatch},
    },
    payment::{Action, Kind},
};

impl Selector {
    /// The type that it selects, unless that is a kind or any.
    pub(crate) fn exact_type(&self) -> Option<&str> {
        if let TypeMatch::Exact(name) = &self.r#type { Some(name) } else { None }
    }

    /// The status that it selects, unless that is a state or any.
    pub(crate) fn exact_status(&self) -> Option<&str> {
        if let StatusMatch::Exact(status) = &self.status { Some(status) } else { None }
    }

    /// The status that it selects, if that says "paid" before the payout.
    pub(crate) fn paid_status(&self) -> Option<&str> {
        self.exact_status().filter(|status| is_before_payout(status))
    }

    /// False if it selects another kind.
    pub(crate) fn takes_kind(&self, kind: Kind) -> bool {
        !matches!(self.r#type, TypeMatch::Kind(other) if other != kind)
    }
}

impl Snapshot {
    /// What selectors would see of this event of it.
    pub(crate) fn subject(&self, action: Action) -> Subject {
        let facts = &self.facts;
        Subject {
            kind: self.key.kind,
            r#type: facts.r#type.value.clone(),
            action,
            status: facts.status.code.clone(),
        }
    }
}
