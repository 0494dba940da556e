//! What a search text means, and the order of its results: exact matches first, then the rest.

use std::collections::BTreeSet;

use super::terms::{last_number, term};
use crate::service::{rules::plain_payment_id, store::Result};

/// What is looked for.
#[derive(Debug, Clone)]
pub(crate) struct Search {
    text: String,
}

impl Search {
    /// `None` for a blank text. `Order #25`, `order 25` and `#25` stand for `25`.
    pub(crate) fn new(text: &str) -> Option<Self> {
        let text = text.trim();
        let lower = text.to_ascii_lowercase();
        let rest = lower
            .strip_prefix("order")
            .filter(|rest| rest.starts_with([' ', '#']))
            .unwrap_or(&lower);
        let number = Some(rest.trim_start_matches([' ', '#'])).filter(|rest| is_number(rest));
        (!text.is_empty()).then(|| Self { text: number.unwrap_or(text).to_owned() })
    }

    /// What a term must begin with.
    pub(in crate::service::store) fn term(&self) -> String {
        term(&self.text)
    }

    /// The number that a reference may end in.
    pub(in crate::service::store) fn number(&self) -> Option<&str> {
        last_number(&self.text).filter(|_| is_number(&self.text))
    }

    /// The terms that match exactly.
    pub(in crate::service::store) fn exact_terms(&self) -> BTreeSet<String> {
        [self.term()].into_iter().chain(self.number().map(term)).collect()
    }

    /// The ways in which an id may be spelt.
    pub(super) fn ids(&self) -> BTreeSet<String> {
        [plain_payment_id(&self.text), self.text.to_uppercase(), self.text.to_lowercase()].into()
    }
}

fn is_number(text: &str) -> bool {
    !text.is_empty() && text.bytes().all(|byte| byte.is_ascii_digit())
}

/// A row's place in a list, which is the cursor of the page after it. That of an exact match is negative.
pub(crate) fn place(row: i64, exact: Option<bool>) -> i64 {
    if exact == Some(true) { -row } else { row }
}

/// One page of results, each with whether it is exact. `page` gives exact or other matches before
/// a row, newest first.
pub(super) fn exact_first<T>(
    after: Option<i64>,
    limit: u32,
    mut page: impl FnMut(bool, Option<i64>, u32) -> Result<Vec<T>>,
) -> Result<Vec<(T, Option<bool>)>> {
    let mut found = Vec::new();
    let mut add = |found: &mut Vec<_>, is_exact, before| {
        let room = limit.saturating_sub(found.len().try_into().unwrap_or(limit));
        if room > 0 {
            found.extend(page(is_exact, before, room)?.into_iter().map(|it| (it, Some(is_exact))));
        }
        Ok(())
    };
    if after.is_none_or(i64::is_negative) {
        add(&mut found, true, after.map(i64::saturating_neg))?;
    }
    add(&mut found, false, after.filter(|place| !place.is_negative())).map(|()| found)
}
