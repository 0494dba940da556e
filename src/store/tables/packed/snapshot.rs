//! A payment's data, without its key, which has columns.

use serde::{Deserialize, Deserializer, Serialize, Serializer};

use super::array_layouts;
use crate::{
    payment::{Hold, Platform, Source, State},
    rules::{
        CoinEvidence, CoinFacts, Fact, Facts, Key, Provenance, ReportedStatus, ReportedSum,
        Snapshot,
    },
    store::Result,
};

array_layouts! {
    Facts [status, owner, notified, r#type, reference, email, price, coins; paid_at, restore];
    Fact<T> [value, provenance];
    ReportedStatus [stage, rank, confirmations, code, text];
    ReportedSum [amount, currency, fee];
    CoinFacts [coin, evidence, due, fee, address, received, confirmations; refunded, in_full_at];
}

/// Writes and reads each struct of switches as one number, with these values for its bits.
macro_rules! bits {
    ($($type:ident [$($field:ident = $bit:literal),+];)+) => {$(
        impl Serialize for $type {
            fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
                serializer.serialize_u8($(if self.$field { $bit } else { 0 })|+)
            }
        }

        impl<'de> Deserialize<'de> for $type {
            fn deserialize<D: Deserializer<'de>>(input: D) -> Result<Self, D::Error> {
                u8::deserialize(input).map(|bits| Self { $($field: bits & $bit != 0),+ })
            }
        }
    )+};
}

bits! {
    Provenance [notified = 1, paid = 2];
    CoinEvidence [funded = 1, paid = 2, live = 4];
}

/// Declares the layout of a snapshot once, so that writing and reading cannot disagree.
macro_rules! snapshot_layout {
    ($($(#[$meta:meta])* $field:ident: $type:ty,)+) => {
        #[derive(Deserialize)]
        struct Packed($($(#[$meta])* $type),+);

        pub(crate) fn pack_snapshot(snapshot: &Snapshot) -> Result<String> {
            Ok(serde_json::to_string(&($(&snapshot.$field),+))?)
        }

        pub(crate) fn unpack_snapshot(key: Key, data: &str) -> Result<Snapshot> {
            let Packed($($field),+) = serde_json::from_str(data)?;
            Ok(Snapshot { key, $($field),+ })
        }
    };
}

snapshot_layout! {
    platform: Platform,
    state: Option<State>,
    hold: Option<Hold>,
    sequence: u32,
    source: Source,
    route: Option<String>,
    needs_attention: bool,
    closed: Option<String>,
    facts: Facts,
    #[serde(default)] bound_to: Option<String>,
}
