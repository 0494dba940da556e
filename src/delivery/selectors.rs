//! What the service asks of a selector, beyond whether it matches.

use crate::{
    dispatch::{
        Selector, Subject,
        selector::{StatusMatch, TypeMatch},
    },
    payment::{Action, Kind},
    rules::{Snapshot, is_before_payout},
};

impl Selector {
    /// The status that it selects, if that says "paid" before the payout.
    pub(crate) fn paid_status(&self) -> Option<&str> {
        let StatusMatch::Exact(status) = &self.status else { return None };
        is_before_payout(status).then_some(status)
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
