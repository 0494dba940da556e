//! The fields of a form body.

use std::{fmt, str::FromStr};

use serde::{Serialize, Serializer};

use crate::values::{Amount, AmountError};

/// Why fields are no IPN. It names the field and never quotes a value.
#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum ParseError {
    /// A field that identifies or prices the payment is missing or empty.
    #[error("the field `{field}` is missing")]
    Missing {
        /// Its name.
        field: &'static str,
    },
    /// The status is no integer.
    #[error("the field `status` is not an integer")]
    Status,
    /// The price or sum is no number.
    #[error("the field `{field}` is {source}")]
    Amount {
        /// Its name.
        field: &'static str,
        /// What is wrong with it.
        source: AmountError,
    },
}

/// Everything that an IPN carries, decoded. Of a repeated name the last value counts, as in PHP.
#[derive(Clone, Default)]
pub struct Fields {
    /// All names and values in one buffer: an IPN has some twenty, and intake is a hot path.
    text: String,
    /// Sorted by name.
    spans: Vec<Span>,
}

/// Where one field is in the buffer. Its value follows its name.
#[derive(Clone, Copy)]
struct Span {
    name_start: usize,
    value_start: usize,
    end: usize,
}

impl Span {
    fn name(self, text: &str) -> &str {
        &text[self.name_start..self.value_start]
    }

    fn value(self, text: &str) -> &str {
        &text[self.value_start..self.end]
    }
}

impl Fields {
    /// Decodes a form body. Bytes that are not UTF-8 become U+FFFD.
    pub fn parse(body: &[u8]) -> Self {
        form_urlencoded::parse(body).collect()
    }

    /// A field's value. An empty one counts as unset, as CoinPayments uses it.
    pub fn get(&self, name: &str) -> Option<&str> {
        let at = self.spans.binary_search_by(|span| span.name(&self.text).cmp(name)).ok()?;
        Some(self.spans[at].value(&self.text)).filter(|value| !value.is_empty())
    }

    /// Every name and value, empty ones included, sorted by name.
    pub fn iter(&self) -> impl Iterator<Item = (&str, &str)> {
        self.spans.iter().map(|span| (span.name(&self.text), span.value(&self.text)))
    }

    /// The fields as a form body, ready to [sign](super::sign).
    pub fn to_body(&self) -> String {
        serde_urlencoded::to_string(self).unwrap_or_default()
    }

    pub(crate) fn text(&self, name: &str) -> Option<String> {
        self.get(name).map(str::to_owned)
    }

    /// An optional number; one that cannot be read counts as unset.
    pub(super) fn number<T: FromStr>(&self, name: &str) -> Option<T> {
        self.get(name)?.trim().parse().ok()
    }

    pub(super) fn required(&self, field: &'static str) -> Result<&str, ParseError> {
        let value = self.get(field).map(str::trim).filter(|value| !value.is_empty());
        value.ok_or(ParseError::Missing { field })
    }

    pub(super) fn required_amount(&self, field: &'static str) -> Result<Amount, ParseError> {
        self.required(field)?.parse().map_err(|source| ParseError::Amount { field, source })
    }

    fn push(&mut self, name: &str, value: &str) {
        let start = self.text.len();
        self.text.push_str(name);
        self.text.push_str(value);
        self.spans.push(Span {
            name_start: start,
            value_start: start + name.len(),
            end: self.text.len(),
        });
    }

    fn sorted(mut self) -> Self {
        let name = |span: &Span| span.name(&self.text);
        // Reversed before the stable sort, so that the last of equal names survives.
        self.spans.reverse();
        self.spans.sort_by(|a, b| name(a).cmp(name(b)));
        self.spans.dedup_by(|a, b| name(a) == name(b));
        self
    }
}

impl<K: AsRef<str>, V: AsRef<str>> FromIterator<(K, V)> for Fields {
    fn from_iter<I: IntoIterator<Item = (K, V)>>(pairs: I) -> Self {
        let mut fields = Self { text: String::with_capacity(512), spans: Vec::with_capacity(32) };
        let mut tidy_at = 1024;
        for (name, value) in pairs {
            // Repeated names are dropped now and then, so that they cannot fill the memory.
            if fields.spans.len() == tidy_at {
                fields = fields.sorted();
                tidy_at = tidy_at.max(fields.spans.len() * 2);
            }
            fields.push(name.as_ref(), value.as_ref());
        }
        fields.sorted()
    }
}

impl Serialize for Fields {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_map(self.iter())
    }
}

impl PartialEq for Fields {
    fn eq(&self, other: &Self) -> bool {
        self.iter().eq(other.iter())
    }
}

impl Eq for Fields {}

impl fmt::Debug for Fields {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_map().entries(self.iter()).finish()
    }
}
