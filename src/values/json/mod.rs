//! JSON as CoinPayments sent it, with every number kept digit for digit.

mod buffered;
mod lenient;
pub(crate) mod record;

use std::{collections::BTreeMap, fmt};

use derive_more::{Debug, Display};
use serde::{Deserialize, Deserializer, Serialize, de};
use serde_json::value::RawValue;

use self::{buffered::MaybeBuffered, lenient::Lenient};

/// Real payloads nest about six levels.
const MAX_DEPTH: usize = 32;

/// Approximate limits on what a JSON text may contain.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Limits {
    pub values: usize,
    pub objects: usize,
}

impl Limits {
    const ANY: Self = Self { values: usize::MAX, objects: usize::MAX };
}

/// A JSON value whose numbers never pass through a float.
///
/// The exception is serde's own: inside a tagged or untagged enum or a flattened struct, it reads a
/// number as a float unless that is a 64-bit integer. Strings, and so [`Amount`](super::Amount)s,
/// stay exact there too.
///
/// ```
/// use coinhook::{Amount, Json};
///
/// let json = Json::parse(br#"{"invoice": {"total": 123456789012345678901234567890}}"#)?;
/// let total: Amount = json.get("invoice.total").expect("it is there");
/// assert_eq!(total.to_string(), "123456789012345678901234567890");
/// # Ok::<(), coinhook::JsonError>(())
/// ```
#[derive(Debug, Display, Clone, Default, Serialize)]
#[debug("{self}")]
#[serde(transparent)]
pub struct Json(Box<RawValue>);

/// Why bytes are not JSON, or JSON is not of the wanted shape. It never quotes the input.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error("{0}")]
pub struct JsonError(String);

impl Json {
    /// Reads JSON that nests at most 32 levels. A byte-order mark is skipped, and bytes that are
    /// not UTF-8 become U+FFFD.
    ///
    /// # Errors
    /// When the bytes are not JSON, or nest deeper.
    pub fn parse(bytes: &[u8]) -> Result<Self, JsonError> {
        Self::parse_within(bytes, Limits::ANY)
    }

    pub(crate) fn parse_within(bytes: &[u8], limits: Limits) -> Result<Self, JsonError> {
        let text = String::from_utf8_lossy(bytes);
        let raw: &RawValue = serde_json::from_str(text.trim_start_matches('\u{feff}'))?;
        Ok(Self(RawValue::from_string(compact(raw.get(), limits)?)?))
    }

    /// The JSON text of one of our own values.
    pub(crate) fn of(value: &impl Serialize) -> Self {
        // Only a map with non-text keys can fail, and we have none.
        Self(serde_json::value::to_raw_value(value).unwrap_or_default())
    }

    /// The JSON text, on one line.
    pub fn as_str(&self) -> &str {
        self.0.get()
    }

    /// Reads the value as `T`, leniently: numbers and strings stand in for each other, `0` and `1`
    /// for booleans, `[]` for an empty object, and `""` for a missing value.
    ///
    /// # Errors
    /// When the value cannot be a `T` even so.
    pub fn read<'a, T: Deserialize<'a>>(&'a self) -> Result<T, JsonError> {
        T::deserialize(Lenient(&self.0))
    }

    /// [Reads](Self::read) the member at a dotted path, if it is there and can be a `T`. A name
    /// matches in any letter case.
    pub fn get<'a, T: Deserialize<'a>>(&'a self, path: &str) -> Option<T> {
        let found = path.split('.').try_fold(&*self.0, |value, name| {
            member(&serde_json::from_str::<BTreeMap<_, &RawValue>>(value.get()).ok()?, name)
                .copied()
        })?;
        Option::deserialize(Lenient(found)).ok()?
    }
}

/// The member of exactly this name, or else one that differs only in letter case.
fn member<'a, T>(members: &'a BTreeMap<String, T>, name: &str) -> Option<&'a T> {
    let any_case = || members.iter().find(|(known, _)| known.eq_ignore_ascii_case(name));
    members.get(name).or_else(|| Some(any_case()?.1))
}

/// Drops the whitespace between the tokens of valid JSON, and bounds its depth and its size.
fn compact(json: &str, limits: Limits) -> Result<String, JsonError> {
    let mut out = String::with_capacity(json.len());
    let mut depth = 0;
    let mut values = 1;
    let mut objects = 0;
    let mut quoted = false;
    let mut escaped = false;
    for c in json.chars() {
        match c {
            _ if escaped => escaped = false,
            '\\' => escaped = true,
            '"' => quoted = !quoted,
            _ if quoted => {}
            '[' | '{' if depth == MAX_DEPTH => {
                return Err(JsonError(format!("nested deeper than {MAX_DEPTH} levels")));
            }
            '{' if objects == limits.objects => {
                return Err(JsonError(format!("more than {objects} objects")));
            }
            '{' => (depth, objects) = (depth + 1, objects + 1),
            '[' => depth += 1,
            ']' | '}' => depth -= 1,
            ',' if values == limits.values => {
                return Err(JsonError(format!("more than {values} values")));
            }
            ',' => values += 1,
            _ if c.is_ascii_whitespace() => continue,
            _ => {}
        }
        out.push(c);
    }
    Ok(out)
}

impl<'de> Deserialize<'de> for Json {
    fn deserialize<D: Deserializer<'de>>(input: D) -> Result<Self, D::Error> {
        let raw = Box::<RawValue>::deserialize(MaybeBuffered(input))?;
        let text = compact(raw.get(), Limits::ANY).map_err(de::Error::custom)?;
        if text.len() == raw.get().len() {
            return Ok(Self(raw));
        }
        RawValue::from_string(text).map(Self).map_err(de::Error::custom)
    }
}

impl PartialEq for Json {
    fn eq(&self, other: &Self) -> bool {
        self.as_str() == other.as_str()
    }
}

impl Eq for Json {}

impl From<serde_json::Error> for JsonError {
    fn from(error: serde_json::Error) -> Self {
        Self(error.to_string())
    }
}

impl de::Error for JsonError {
    fn custom<T: fmt::Display>(message: T) -> Self {
        Self(message.to_string())
    }

    // These two would quote the value, which may be a buyer's text.
    fn invalid_type(_: de::Unexpected<'_>, expected: &dyn de::Expected) -> Self {
        Self(format!("expected {expected}"))
    }

    fn invalid_value(found: de::Unexpected<'_>, expected: &dyn de::Expected) -> Self {
        Self::invalid_type(found, expected)
    }
}
