//! Storing a struct as a JSON array of its fields.

use std::marker::PhantomData;

/// Reads an array as a `T`.
pub(in crate::store) struct ArrayVisitor<T>(pub PhantomData<T>);

/// Writes and reads each struct as an array of these fields. An earlier format lacks those after
/// the semicolon.
macro_rules! array_layouts {
    ($($type:ident $(<$value:ident>)? [$($field:ident),+ $(; $($later:ident),+)?];)+) => {$(const _: () = {
        use std::{fmt, marker::PhantomData};

        use serde::{
            Deserialize, Deserializer, Serialize, Serializer,
            de::{Error as _, SeqAccess, Visitor},
        };

        use $crate::store::packed::ArrayVisitor;

        impl$(<$value: Serialize>)? Serialize for $type$(<$value>)? {
            fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
                ($(&self.$field,)+ $($(&self.$later,)+)?).serialize(serializer)
            }
        }

        impl<'de $(, $value: Deserialize<'de>)?> Deserialize<'de> for $type$(<$value>)? {
            fn deserialize<D: Deserializer<'de>>(input: D) -> Result<Self, D::Error> {
                input.deserialize_seq(ArrayVisitor::<Self>(PhantomData))
            }
        }

        impl<'de $(, $value: Deserialize<'de>)?> Visitor<'de> for ArrayVisitor<$type$(<$value>)?> {
            type Value = $type$(<$value>)?;

            fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.write_str("an array")
            }

            fn visit_seq<A: SeqAccess<'de>>(self, mut items: A) -> Result<Self::Value, A::Error> {
                Ok($type {
                    $($field: items
                        .next_element()?
                        .ok_or_else(|| A::Error::missing_field(stringify!($field)))?,)+
                    $($($later: items.next_element()?.unwrap_or_default(),)+)?
                })
            }
        }
    };)+};
}
pub(in crate::store) use array_layouts;
