//! How one attempt ended.

use std::collections::HashSet;

use serde_json::Value;

use super::queue::RetryHint;
use crate::api::excerpt;

/// How much of a handler's answer is kept with an attempt.
pub(super) const MAX_REPLY: usize = 1024;
/// A shorter word is not looked for inside other words.
const MIN_TELLING: usize = 3;

#[derive(Debug, Default)]
pub(crate) struct Outcome {
    pub succeeded: bool,
    /// Our own words, fit for the log.
    pub summary: String,
    /// The handler's words, which may repeat a buyer's.
    pub reply: Vec<u8>,
    pub(super) retry_hint: RetryHint,
}

impl Outcome {
    pub(super) fn failed(summary: impl Into<String>) -> Self {
        Self { summary: summary.into(), ..Self::default() }
    }
}

/// The start of a reply, on one line, with `*` for each word that repeats one of `sent`. The
/// retention period cannot erase a log, so a buyer's details must not get there.
pub(super) fn for_the_log(reply: &str, sent: &Value) -> String {
    let mut known = HashSet::new();
    collect_words(sent, &mut known);
    // Also in the middle of a word, where an escape such as %20 stands before it.
    let repeats = |word: &str| {
        let word = word.to_lowercase();
        known.contains(&word)
            || known.iter().any(|known| known.len() >= MIN_TELLING && word.contains(known))
    };
    let mut line = String::new();
    for piece in reply.split_inclusive(is_gap) {
        let (word, gap) = piece.split_at(piece.trim_end_matches(is_gap).len());
        line.extend([if repeats(word) { "*" } else { word }, gap]);
    }
    excerpt(line.as_bytes())
}

fn is_gap(c: char) -> bool {
    !c.is_alphanumeric()
}

fn collect_words(value: &Value, known: &mut HashSet<String>) {
    match value {
        Value::String(text) => {
            // An encoding keeps the plain letters of a word, and changes those between them.
            let words = text.split(is_gap).chain(text.split(|c: char| !c.is_ascii_alphanumeric()));
            known.extend(words.filter(|word| !word.is_empty()).map(str::to_lowercase));
        }
        Value::Array(items) => items.iter().for_each(|item| collect_words(item, known)),
        Value::Object(members) => members.values().for_each(|item| collect_words(item, known)),
        Value::Null | Value::Bool(_) | Value::Number(_) => {}
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_log_gets_one_line_without_what_the_buyer_wrote() {
        let sent = serde_json::json!({"buyer": [{"name": "Renée Lovelace", "mail": "rl@x.org"}]});
        let logged = |reply| for_the_log(reply, &sent);
        assert_eq!(
            logged("no stock\nERROR for RENÉE <rl@x.org>"),
            r"no stock\nERROR for * <*@*.*>"
        );
        assert_eq!(logged("name=Ren%C3%A9e%20Lovelace"), "name=*%C3%A9e%*");
    }
}
