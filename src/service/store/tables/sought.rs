//! What a search looks for, in a text as people paste it.

use std::collections::BTreeSet;

use super::terms::{last_number, term};
use crate::service::rules::plain_payment_id;

/// What follows the colon of a payment URI is no shorter. That of `user:7` is not an address.
const MIN_ADDRESS_CHARS: usize = 8;

#[derive(Debug, Clone)]
pub(crate) struct Search {
    /// The text itself, and whatever else it may stand for.
    readings: BTreeSet<String>,
}

impl Search {
    /// `None` for a blank text.
    pub(crate) fn new(text: &str) -> Option<Self> {
        let text = text.trim();
        let bare = without_punctuation(in_angle_brackets(text).unwrap_or(text));
        let readings =
            [text, bare].into_iter().chain(order_number(bare)).chain(addresses_of_uri(bare));
        let readings = readings.filter(|reading| !reading.is_empty());
        (!text.is_empty()).then(|| Self { readings: readings.map(str::to_owned).collect() })
    }

    /// As the index spells them.
    pub(in crate::service::store) fn terms(&self) -> Names {
        let starts: BTreeSet<_> = self.readings.iter().map(|text| term(text)).collect();
        // The index has a number without its leading zeros.
        let numbers = starts.iter().filter(|text| is_number(text)).filter_map(|it| last_number(it));
        let exact = numbers.map(str::to_owned).chain(starts.clone()).collect();
        Names { starts, exact }
    }

    /// In each way in which an id may be spelt.
    pub(super) fn ids(&self) -> Names {
        let spellings = |id: &String| [plain_payment_id(id), id.to_uppercase(), id.to_lowercase()];
        let starts: BTreeSet<_> = self.readings.iter().flat_map(spellings).collect();
        Names { exact: starts.clone(), starts }
    }
}

/// The terms or the ids that match a search.
pub(in crate::service::store) struct Names {
    starts: BTreeSet<String>,
    exact: BTreeSet<String>,
}

impl Names {
    pub(crate) fn is_exact(&self, name: &str) -> bool {
        self.exact.contains(name)
    }

    pub(crate) fn contains(&self, name: &str) -> bool {
        self.is_exact(name) || self.starts.iter().any(|start| name.starts_with(start))
    }

    /// The first and the last name of each range that matches.
    pub(super) fn ranges(&self) -> impl Iterator<Item = (String, String)> {
        let prefixes = self.starts.iter().map(|it| (it.clone(), format!("{it}{}", char::MAX)));
        prefixes.chain(self.exact.difference(&self.starts).map(|it| (it.clone(), it.clone())))
    }
}

/// The address in `Ada <ada@example.com>`.
fn in_angle_brackets(text: &str) -> Option<&str> {
    Some(text.rsplit_once('<')?.1.split_once('>')?.0)
}

fn without_punctuation(text: &str) -> &str {
    text.trim_matches(|c: char| !c.is_alphanumeric())
}

/// The number in `25`, `order25`, `order 25` or `Order #25`. `order-25` is a reference as it stands.
fn order_number(text: &str) -> Option<&str> {
    let number = match text.split_at_checked("order".len()) {
        Some((word, rest)) if word.eq_ignore_ascii_case("order") => rest,
        _ => text,
    };
    Some(number.trim_start_matches(|c: char| c.is_whitespace() || matches!(c, '#' | ':')))
        .filter(|number| is_number(number))
}

/// The address in `litecoin:ADDRESS?amount=1` or `mailto:ADDRESS`, with its scheme and without,
/// since that of Bitcoin Cash is a part of it.
fn addresses_of_uri(text: &str) -> Vec<&str> {
    let uri = text.split_once('?').map_or(text, |(uri, _query)| uri);
    let Some((scheme, path)) = uri.split_once(':') else { return Vec::new() };
    let path = path.trim_start_matches('/');
    // Ethereum names its chain behind the address.
    let chain = path.split_once('@').filter(|(_, chain)| is_number(chain));
    let address = chain.map_or(path, |(address, _)| address);
    let is_uri = scheme.bytes().all(|byte| byte.is_ascii_alphabetic());
    if is_uri && address.len() >= MIN_ADDRESS_CHARS { vec![uri, address] } else { Vec::new() }
}

fn is_number(text: &str) -> bool {
    !text.is_empty() && text.bytes().all(|byte| byte.is_ascii_digit())
}
