//! The `data` columns. They are part of the store's format, so they have their own layout, which no
//! change to the public types can move.
//!
//! Each is a JSON array: names would more than double what a commit writes. A change of layout is a
//! change of format, and its migration rewrites the rows.

use serde::{Deserialize, Deserializer, Serialize, Serializer};

use crate::service::rules::{
    Attempt, CheckoutAddress, Closure, Fact, Facts, Funds, Key, Milestone, Oddities, OwnWithdrawal,
    Provenance, ReportedStatus, ReportedSum, Snapshot, Terms,
};
use crate::{payment::Payment, values::Json};

/// Defines the two functions that write a column as an array of these fields, and read it back.
/// The reading one takes the struct's other fields as arguments.
macro_rules! column_layout {
    ($pack:ident, $unpack:ident($($other:ident: $other_type:ty),+), $type:ident [$($field:ident),+]) => {
        #[allow(non_camel_case_types, reason = "each field names its own type")]
        pub(crate) fn $pack(value: &$type) -> serde_json::Result<String> {
            #[derive(serde::Serialize)]
            struct Array<$($field),+>($($field),+);

            serde_json::to_string(&Array($(&value.$field),+))
        }

        #[allow(non_camel_case_types, reason = "each field names its own type")]
        pub(crate) fn $unpack(data: &str, $($other: $other_type),+) -> serde_json::Result<$type> {
            #[derive(serde::Deserialize)]
            struct Array<$($field),+>($($field),+);

            let Array($($field),+) = serde_json::from_str(data)?;
            Ok($type { $($field,)+ $($other),+ })
        }
    };
}

// An event's `fields` are decoded from its notification's body.
column_layout!(pack_event, unpack_event(fields: Json), Payment [
    platform, kind, r#type, id, sequence, state, status, status_text, hold, reference, amount,
    currency, coin, coin_due, coin_received, fee, source, address, route, order, dest_tag, custom,
    test, net, fiat, hash, confirmations, confirmations_needed
]);

// A payment's key has columns of its own.
column_layout!(pack_snapshot, unpack_snapshot(key: Key), Snapshot [
    platform, standing, sequence, source, route, closed, facts, bound_to, checkout, oddities, own,
    is_sample, backdated_to
]);

/// Writes and reads each struct as an array of these fields.
macro_rules! array_layouts {
    ($($type:ident $(<$value:ident>)? [$($field:ident),+];)+) => {$(
        impl$(<$value: Serialize>)? Serialize for $type$(<$value>)? {
            fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
                ($(&self.$field,)+).serialize(serializer)
            }
        }

        impl<'de $(, $value: Deserialize<'de>)?> Deserialize<'de> for $type$(<$value>)? {
            fn deserialize<D: Deserializer<'de>>(input: D) -> Result<Self, D::Error> {
                let ($($field,)+) = Deserialize::deserialize(input)?;
                Ok(Self { $($field),+ })
            }
        }
    )+};
}

array_layouts! {
    Facts [status, owner, notified, r#type, reference, email, price, attempts, paid_at, custom, dest_tag, hash, fiat];
    Fact<T> [value, provenance];
    ReportedStatus [stage, rank, confirmations, code, text];
    ReportedSum [amount, currency, fee];
    Attempt [id, address, coin, phase, funds, due, fee, confirmations, in_full_at, net, confirmations_needed];
    Funds [is_final, is_something, sum];
    OwnWithdrawal [their_id, reference, terms, concern];
    Terms [amount, coin, currency_id, address, dest_tag, receiver_pays_fee];
    CheckoutAddress [coin, address, dest_tag, confirmations_needed];
    Closure [note, covers, outcome, stays_open];
    Milestone [paid, funds, oddities];
    Oddities [is_unhandled, is_contradicted, unknown_status];
}

impl Serialize for Provenance {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let Self { notified, paid, paid_out } = *self;
        serializer.serialize_u8(u8::from(notified) | u8::from(paid) << 1 | u8::from(paid_out) << 2)
    }
}

impl<'de> Deserialize<'de> for Provenance {
    fn deserialize<D: Deserializer<'de>>(input: D) -> Result<Self, D::Error> {
        let bits = u8::deserialize(input)?;
        Ok(Self { notified: bits & 1 != 0, paid: bits & 2 != 0, paid_out: bits & 4 != 0 })
    }
}
