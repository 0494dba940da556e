//! Structs for CoinPayments' JSON objects, in which one odd field never costs the rest.

use std::collections::BTreeMap;

use jiff::{Timestamp, civil::DateTime, tz::Offset};
use serde::de::{DeserializeOwned, Error as _};

use super::{Json, JsonError};

/// Defines a struct with the wire names of its fields, as in `id: String = "id" | "Id"`.
///
/// An `Option`, list or map that is missing or unreadable is empty; any other field is required.
/// A word before the names picks another reader of [`Members`], as in `= time "created"`.
macro_rules! record {
    ($($(#[$meta:meta])* pub struct $name:ident {
        $($(#[$field_meta:meta])* $field:ident: $type:ty = $($reader:ident)? $wire:literal $(| $alias:literal)*,)+
    })+) => {$(
        $(#[$meta])*
        #[derive(Debug, Clone, PartialEq, Eq)]
        #[non_exhaustive]
        pub struct $name {
            $($(#[$field_meta])* #[doc = concat!("Sent as `", $wire, "`.")] pub $field: $type,)+
            /// The whole object as it was sent, with the fields that this release does not know.
            pub raw: $crate::values::Json,
        }

        impl<'de> serde::Deserialize<'de> for $name {
            fn deserialize<D: serde::Deserializer<'de>>(input: D) -> Result<Self, D::Error> {
                use serde::de::Error;

                let raw = $crate::values::Json::deserialize(input)?;
                let members = $crate::values::Members::of(&raw).map_err(Error::custom)?;
                Ok(Self {
                    $($field: record!(@read members $($reader)?, &[$wire $(, $alias)*]),)+
                    raw,
                })
            }
        }
    )+};
    (@read $members:ident, $names:expr) => { $members.field($names).map_err(Error::custom)? };
    (@read $members:ident $reader:ident, $names:expr) => { $members.$reader($names) };
}
pub(crate) use record;

/// The members of one object.
pub(crate) struct Members(BTreeMap<String, Json>);

impl Members {
    pub(crate) fn of(object: &Json) -> Result<Self, JsonError> {
        object.read().map(Self)
    }

    /// The first of these spellings that is readable, else whatever `null` reads as.
    pub(crate) fn field<T: DeserializeOwned>(&self, names: &[&str]) -> Result<T, JsonError> {
        let mut fault = None;
        for (name, value) in names.iter().filter_map(|name| self.0.get_key_value(*name)) {
            match value.read() {
                Ok(Some(value)) => return Ok(value),
                Ok(None) => {}
                Err(error) => fault = Some(JsonError::custom(format_args!("`{name}`: {error}"))),
            }
        }
        Json::default().read().map_err(|_| {
            fault.unwrap_or_else(|| {
                JsonError::custom(format_args!("`{}` is missing", names.join("` or `")))
            })
        })
    }

    /// Unix seconds, or ISO 8601, in which no zone means UTC.
    pub(crate) fn time(&self, names: &[&str]) -> Option<Timestamp> {
        let text: String = self.field(names).ok()?;
        match text.parse() {
            Ok(seconds) => Timestamp::from_second(seconds).ok(),
            Err(_) => (text.parse().ok())
                .or_else(|| Offset::UTC.to_timestamp(text.parse::<DateTime>().ok()?).ok()),
        }
    }

    /// The legacy API's pair: a decimal under the first name, else 10^-8 units under the second.
    #[cfg(feature = "client")]
    pub(crate) fn coins(&self, [decimal, units]: &[&str; 2]) -> Option<crate::values::Amount> {
        self.field(&[decimal]).ok().or_else(|| self.units(&[units]))
    }

    /// A count of 10^-8 units.
    #[cfg(feature = "client")]
    pub(crate) fn units(&self, names: &[&str]) -> Option<crate::values::Amount> {
        crate::values::Amount::from_units(&self.field::<String>(names).ok()?, 8).ok()
    }
}
