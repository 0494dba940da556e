//! A payment's data, without its key, which has columns.

use std::{fmt, marker::PhantomData};

use serde::{
    Deserialize, Deserializer, Serialize, Serializer,
    de::{Error as _, SeqAccess, Visitor},
};

use crate::{
    payment::{
        Hold, Key, Platform, Snapshot, Source, State,
        facts::{Coins, Fact, Facts, Standing, Witness},
        report::{Price, Status},
    },
    store::Result,
};

/// Reads an array as a `T`.
struct Places<T>(PhantomData<T>);

/// Writes and reads each struct as an array of these fields. An earlier format lacks those after
/// the semicolon.
macro_rules! layouts {
    ($($type:ident $(<$value:ident>)? [$($field:ident),+ $(; $($later:ident),+)?];)+) => {$(
        impl$(<$value: Serialize>)? Serialize for $type$(<$value>)? {
            fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
                ($(&self.$field,)+ $($(&self.$later,)+)?).serialize(serializer)
            }
        }

        impl<'de $(, $value: Deserialize<'de>)?> Deserialize<'de> for $type$(<$value>)? {
            fn deserialize<D: Deserializer<'de>>(input: D) -> Result<Self, D::Error> {
                input.deserialize_seq(Places::<Self>(PhantomData))
            }
        }

        impl<'de $(, $value: Deserialize<'de>)?> Visitor<'de> for Places<$type$(<$value>)?> {
            type Value = $type$(<$value>)?;

            fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.write_str("an array")
            }

            fn visit_seq<A: SeqAccess<'de>>(self, mut places: A) -> Result<Self::Value, A::Error> {
                Ok($type {
                    $($field: places
                        .next_element()?
                        .ok_or_else(|| A::Error::missing_field(stringify!($field)))?,)+
                    $($($later: places.next_element()?.unwrap_or_default(),)+)?
                })
            }
        }
    )+};
}

layouts! {
    Facts [status, owner, notified, r#type, reference, email, price, coins; paid_at, restore];
    Fact<T> [value, witness];
    Status [stage, rank, confirmations, code, text];
    Price [amount, currency, fee];
    Coins [coin, standing, due, fee, address, received, confirmations; refunded, in_full_at];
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

/// Declares the layout of a snapshot once, so that writing and reading cannot disagree.
macro_rules! snapshot_layout {
    ($($(#[$meta:meta])* $field:ident: $type:ty,)+) => {
        #[derive(Deserialize)]
        struct Packed($($(#[$meta])* $type),+);

        pub(in crate::store) fn pack_snapshot(snapshot: &Snapshot) -> Result<String> {
            Ok(serde_json::to_string(&($(&snapshot.$field),+))?)
        }

        pub(in crate::store) fn unpack_snapshot(key: Key, data: &str) -> Result<Snapshot> {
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
