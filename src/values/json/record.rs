//! Structs for CoinPayments' JSON objects, where an unreadable optional field spoils no other.

use std::collections::BTreeMap;

use jiff::{Timestamp, civil::DateTime, tz::Offset};
use serde::de::{DeserializeOwned, Error as _};

use super::{Json, JsonError, member};
use crate::values::Amount;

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

/// The members of one object, by their names in any letter case.
pub(crate) struct Members(BTreeMap<String, Json>);

impl Members {
    pub(crate) fn of(object: &Json) -> Result<Self, JsonError> {
        object.read().map(Self)
    }

    /// The first readable member with one of these names. If there is none, it reads `null`.
    pub(crate) fn field<T: DeserializeOwned>(&self, names: &[&str]) -> Result<T, JsonError> {
        let mut fault = None;
        for (name, value) in names.iter().filter_map(|name| Some((name, member(&self.0, name)?))) {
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

    /// The legacy API's pair: a decimal under the first name, and 10^-8 units under the second.
    /// A decimal that is sent as a JSON number may have been rounded, so the units come first.
    pub(crate) fn coins(&self, [decimal, units]: &[&str; 2]) -> Option<Amount> {
        let is_text = member(&self.0, decimal).is_some_and(|json| json.as_str().starts_with('"'));
        let decimal = self.field(&[decimal]).ok();
        decimal.clone().filter(|_| is_text).or_else(|| self.units(&[units])).or(decimal)
    }

    /// The new platform's sum in whole coins, or its `Money`: a count of smallest units, which
    /// needs the decimals of the `currency` beside it.
    pub(crate) fn money(&self, names: &[&str]) -> Option<Amount> {
        self.field(names).ok().or_else(|| {
            let units: String = self.field::<Json>(names).ok()?.get("value")?;
            Amount::from_units(&units, member(&self.0, "currency")?.get("decimalPlaces")?).ok()
        })
    }

    /// A count of 10^-8 units.
    pub(crate) fn units(&self, names: &[&str]) -> Option<Amount> {
        Amount::from_units(&self.field::<String>(names).ok()?, 8).ok()
    }
}
