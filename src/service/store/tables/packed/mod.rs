//! The `data` columns. They are part of the store's format, so they have their own layout, which no
//! change to the public types can move.
//!
//! Each is a JSON array: names would more than double what a commit writes. A later release may
//! add places at the end, which get a default where they are missing.

mod event;
mod format_1;
mod format_3;
mod snapshot;

pub(crate) use self::{
    event::{pack_payment, unpack_payment},
    snapshot::{pack_snapshot, unpack_snapshot},
};
use crate::service::{
    rules::{Key, Snapshot},
    store::Result,
};

/// Writes and reads each struct as an array of these fields. An earlier format lacks those after
/// the semicolon.
macro_rules! array_layouts {
    ($($type:ident $(<$value:ident>)? [$($field:ident),+ $(; $($later:ident),+)?];)+) => {$(
        #[allow(non_camel_case_types, reason = "each field names its own type")]
        const _: () = {
        use serde::{Deserialize, Deserializer, Serialize, Serializer};

        #[derive(Deserialize)]
        struct Array<$($field,)+ $($($later),+)?>($($field,)+ $($(#[serde(default)] $later),+)?);

        impl$(<$value: Serialize>)? Serialize for $type$(<$value>)? {
            fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
                ($(&self.$field,)+ $($(&self.$later,)+)?).serialize(serializer)
            }
        }

        impl<'de $(, $value: Deserialize<'de>)?> Deserialize<'de> for $type$(<$value>)? {
            fn deserialize<D: Deserializer<'de>>(input: D) -> Result<Self, D::Error> {
                let Array($($field,)+ $($($later),+)?) = Array::deserialize(input)?;
                Ok(Self { $($field,)+ $($($later),+)? })
            }
        }
    };)+};
}
pub(crate) use array_layouts;

/// A payment's data in an earlier format. Only format 1 starts with an array, and does not say whether
/// a notification has reported the payment.
pub(crate) fn unpack_earlier(key: Key, data: &str, notified: bool) -> Result<Snapshot> {
    if data.starts_with("[[") {
        format_1::unpack(key, data, notified)
    } else {
        format_3::unpack(key, data)
    }
}
