//! A payment's data, without its key, which has columns.

use serde::{Deserialize, Deserializer, Serialize, Serializer};

use super::array_layouts;
use crate::service::{
    rules::{
        Attempt, CheckoutAddress, Closure, Fact, Facts, Funds, Key, Milestone, Oddities,
        OwnWithdrawal, Provenance, ReportedStatus, ReportedSum, Snapshot, Terms,
    },
    store::Result,
};

array_layouts! {
    Facts [status, owner, notified, r#type, reference, email, price, attempts, paid_at, custom, dest_tag, hash];
    Fact<T> [value, provenance];
    ReportedStatus [stage, rank, confirmations, code, text];
    ReportedSum [amount, currency, fee];
    Attempt [id, address, coin, phase, funds, due, fee, confirmations, in_full_at];
    Funds [is_final, is_something, sum];
    OwnWithdrawal [store, reference, terms, requested_at, spend, was_never_taken];
    Terms [amount, coin, address, dest_tag];
    CheckoutAddress [coin, address, dest_tag];
    Closure [note, covers];
    Milestone [paid, funds, oddities];
    Oddities [is_unhandled, is_contradicted, unknown_status];
}

impl Serialize for Provenance {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_u8(u8::from(self.notified) | u8::from(self.paid) << 1)
    }
}

impl<'de> Deserialize<'de> for Provenance {
    fn deserialize<D: Deserializer<'de>>(input: D) -> Result<Self, D::Error> {
        u8::deserialize(input).map(|bits| Self { notified: bits & 1 != 0, paid: bits & 2 != 0 })
    }
}

/// Declares the layout of a snapshot once, so that writing and reading cannot disagree.
macro_rules! snapshot_layout {
    ($($field:ident),+) => {
        pub(crate) fn pack_snapshot(snapshot: &Snapshot) -> Result<String> {
            Ok(serde_json::to_string(&($(&snapshot.$field),+))?)
        }

        pub(crate) fn unpack_snapshot(key: Key, data: &str) -> Result<Snapshot> {
            let ($($field),+) = serde_json::from_str(data)?;
            Ok(Snapshot { key, $($field),+ })
        }
    };
}

snapshot_layout!(
    platform, standing, sequence, source, route, closed, facts, bound_to, checkout, oddities, own,
    is_sample
);
