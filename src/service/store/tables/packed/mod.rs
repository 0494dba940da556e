//! The `data` columns. They are part of the store's format, so they have their own layout, which no
//! change to the public types can move.
//!
//! Each is a JSON array: names would more than double what a commit writes. A change of layout is a
//! change of format, and its migration rewrites the rows.

mod event;
mod snapshot;

pub(crate) use self::{
    event::{pack_payment, unpack_payment},
    snapshot::{pack_snapshot, unpack_snapshot},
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
