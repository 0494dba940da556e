//! A payment's data, without its key, which has columns.

use serde::{Deserialize, Deserializer, Serialize, Serializer};

use crate::{
    payment::{
        Key, Snapshot,
        facts::{Coins, Fact, Facts, Standing, Witness},
        report::{Price, Status},
    },
    store::Result,
};

/// Writes and reads each struct as an array of these fields.
macro_rules! layouts {
    ($($type:ident $(<$value:ident>)? [$($field:ident),+];)+) => {$(
        impl$(<$value: Serialize>)? Serialize for $type$(<$value>)? {
            fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
                ($(&self.$field),+).serialize(serializer)
            }
        }

        impl<'de $(, $value: Deserialize<'de>)?> Deserialize<'de> for $type$(<$value>)? {
            fn deserialize<D: Deserializer<'de>>(input: D) -> Result<Self, D::Error> {
                Deserialize::deserialize(input).map(|($($field),+)| Self { $($field),+ })
            }
        }
    )+};
}

layouts! {
    Facts [status, owner, notified, r#type, reference, email, price, coins];
    Fact<T> [value, witness];
    Status [stage, rank, confirmations, code, text];
    Price [amount, currency, fee];
    Coins [coin, standing, due, fee, address, received, confirmations];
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
    Witness [notified = 1, paid = 2];
    Standing [funded = 1, paid = 2, live = 4];
}

pub(in crate::store) fn pack_snapshot(snapshot: &Snapshot) -> Result<String> {
    let Snapshot {
        key: _,
        platform,
        state,
        hold,
        sequence,
        source,
        route,
        needs_attention,
        closed,
        facts,
    } = snapshot;
    let places = (platform, state, hold, sequence, source, route, needs_attention, closed, facts);
    Ok(serde_json::to_string(&places)?)
}

pub(super) fn unpack(key: Key, data: &str) -> Result<Snapshot> {
    let (platform, state, hold, sequence, source, route, needs_attention, closed, facts) =
        serde_json::from_str(data)?;
    Ok(Snapshot {
        key,
        platform,
        facts,
        state,
        hold,
        sequence,
        source,
        route,
        needs_attention,
        closed,
    })
}
