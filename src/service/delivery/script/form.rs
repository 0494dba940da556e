//! Form bodies as PHP reads and writes them.

use std::collections::BTreeMap;

use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, percent_decode, percent_encode};

/// What PHP's `http_build_query` escapes. Some scripts encode a form again before they check it.
const ESCAPED: &AsciiSet = &NON_ALPHANUMERIC.remove(b'-').remove(b'_').remove(b'.');

/// A form's fields, sorted by name: some sites sort them before they check the signature. They are
/// bytes, since a buyer's text need not be UTF-8.
#[derive(Default)]
pub(super) struct Form(BTreeMap<Vec<u8>, Vec<u8>>);

impl Form {
    /// Of two fields with one name, the last counts.
    pub(super) fn parse(body: &[u8]) -> Self {
        let field = |pair: &[u8]| {
            let mut halves = pair.splitn(2, |&byte| byte == b'=').map(decode);
            (halves.next().unwrap_or_default(), halves.next().unwrap_or_default())
        };
        Self(pairs(body).map(field).collect())
    }

    pub(super) fn get(&self, name: &str) -> Option<&str> {
        str::from_utf8(self.0.get(name.as_bytes())?).ok().filter(|value| !value.is_empty())
    }

    /// Gives a field this value, if there is one.
    pub(super) fn set(&mut self, name: &str, value: Option<impl ToString>) {
        self.0.extend(value.map(|value| (name.into(), value.to_string().into_bytes())));
    }

    /// The same, unless the field is there.
    pub(super) fn fill(&mut self, name: &str, value: Option<impl ToString>) {
        self.set(name, value.filter(|_| !self.0.contains_key(name.as_bytes())));
    }

    pub(super) fn body(&self) -> String {
        let pairs =
            self.0.iter().map(|(name, value)| format!("{}={}", encode(name), encode(value)));
        pairs.collect::<Vec<_>>().join("&")
    }
}

fn encode(bytes: &[u8]) -> String {
    percent_encode(bytes, ESCAPED).to_string().replace("%20", "+")
}

fn decode(encoded: &[u8]) -> Vec<u8> {
    let spaced: Vec<u8> =
        encoded.iter().map(|&byte| if byte == b'+' { b' ' } else { byte }).collect();
    percent_decode(&spaced).collect()
}

pub(super) fn pairs(form: &[u8]) -> impl Iterator<Item = &[u8]> + Clone {
    form.split(|&byte| byte == b'&').filter(|pair| !pair.is_empty())
}

/// The variable that PHP puts a pair into.
pub(super) fn php_name(pair: &[u8]) -> String {
    let (name, _) = form_urlencoded::parse(pair).next().unwrap_or_default();
    let name = name.split('\0').next().unwrap_or_default().trim_start();
    let array = name.split_once('[').filter(|(_, rest)| rest.contains(']'));
    array.map_or(name, |(base, _)| base).replace([' ', '.', '['], "_")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_form_is_written_sorted_and_as_php_spells_it_with_every_byte_kept() {
        let mut form = Form::parse(b"x=%e9\xff+%2B&&status=2&b&st%61tus=3&a_1=*&a1=%20");
        form.set("status", Some("100"));
        form.fill("x", Some("new"));
        form.fill("c", Some("~ é%20"));
        assert_eq!(form.body(), "a1=+&a_1=%2A&b=&c=%7E+%C3%A9%2520&status=100&x=%E9%FF+%2B");
    }

    #[test]
    fn names_that_php_takes_for_the_same_are_the_same() {
        for pair in ["a_b=1", "a.b", "+a+b=", "a%5Fb[x]=1", "a[b=1", "a_b%00c=1"] {
            assert_eq!(php_name(pair.as_bytes()), "a_b", "{pair}");
        }
    }
}
