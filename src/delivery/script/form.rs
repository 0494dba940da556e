//! Changing a form body field by field, so that the rest keeps its bytes.

use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, percent_encode};

/// What PHP's `http_build_query` escapes. Some scripts encode a form again before they check it.
const ESCAPED: &AsciiSet = &NON_ALPHANUMERIC.remove(b'-').remove(b'_').remove(b'.');

pub(super) type Field = (&'static str, String);

/// Gives the fields in `set` their values, and adds those in `fill` that the body lacks.
pub(super) fn edit(body: &[u8], set: &[Field], fill: &[Field]) -> Vec<u8> {
    let (mut present, mut edited) = (Vec::new(), Vec::new());
    for pair in body.split(|&byte| byte == b'&').filter(|_| !body.is_empty()) {
        let name = name(pair);
        edited.push(set.iter().find(|(set, _)| *set == name).map_or_else(|| pair.to_vec(), spell));
        present.push(name);
    }
    for field in set.iter().chain(fill) {
        if !present.iter().any(|name| name == field.0) {
            edited.push(spell(field));
            present.push(field.0.into());
        }
    }
    edited.join(&b'&')
}

fn spell((name, value): &Field) -> Vec<u8> {
    let value = percent_encode(value.as_bytes(), ESCAPED).to_string().replace("%20", "+");
    format!("{name}={value}").into()
}

pub(super) fn pairs(form: &[u8]) -> impl Iterator<Item = &[u8]> + Clone {
    form.split(|&byte| byte == b'&').filter(|pair| !pair.is_empty())
}

fn name(pair: &[u8]) -> String {
    form_urlencoded::parse(pair).next().map(|(name, _)| name.into()).unwrap_or_default()
}

/// The variable that PHP puts a pair into.
pub(super) fn php_name(pair: &[u8]) -> String {
    let name = name(pair);
    let name = name.split('\0').next().unwrap_or_default().trim_start();
    let array = name.split_once('[').filter(|(_, rest)| rest.contains(']'));
    array.map_or(name, |(base, _)| base).replace([' ', '.', '['], "_")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_edit_touches_only_its_own_fields() {
        let body = b"a=%e9\xff&&status=2&b&st%61tus=2&x_status=2";
        let fill = [("a", "new".into()), ("c", "2*~ é%20".into())];
        assert_eq!(
            edit(body, &[("status", "100".into())], &fill),
            b"a=%e9\xff&&status=100&b&status=100&x_status=2&c=2%2A%7E+%C3%A9%2520"
        );
    }

    #[test]
    fn names_that_php_takes_for_the_same_are_the_same() {
        for pair in ["a_b=1", "a.b", "+a+b=", "a%5Fb[x]=1", "a[b=1", "a_b%00c=1"] {
            assert_eq!(php_name(pair.as_bytes()), "a_b", "{pair}");
        }
    }
}
