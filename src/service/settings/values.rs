//! Typed values from the sources. An error names the key, its origin and the fix, never the value.

use std::{
    env,
    fmt::Display,
    net::{IpAddr, SocketAddr},
    str::FromStr,
    time::Duration,
};

use ipnet::IpNet;

use super::{
    Result,
    sources::{Entry, Origin, Raw, Sources, read_text},
};

/// Longer waits are surely slips, and would overflow a clock.
const MAX_DURATION: Duration = Duration::from_hours(100 * 366 * 24);

pub(super) const QUOTED: &str =
    "the value has quotes around it, which count as part of it; remove them";

impl Sources {
    /// A text, or `None` if it is unset. A secret may come from a file.
    pub(super) fn text(&self, key: &str) -> Result<Option<String>> {
        match self.entry(key).map(|entry| &entry.raw) {
            None => Ok(None),
            Some(Raw::Text(text)) => Ok(Some(text.clone())),
            Some(Raw::File(path)) => self.secret_file(key, path),
            Some(_) => Err(self.fault(key, "write it as one text in \"quotes\"")),
        }
    }

    fn secret_file(&self, key: &str, path: &str) -> Result<Option<String>> {
        let content = read_text(path.as_ref()).map_err(|problem| {
            // Someone may have put the secret itself where its path belongs.
            let name = if path.starts_with(['/', '.']) || path.contains('.') && !path.contains(':')
            {
                path
            } else {
                "the file"
            };
            self.fault(key, format_args!("cannot read {name}: {problem}"))
        })?;
        match content.trim() {
            secret if secret.contains(['\n', '\0']) => Err(self.fault(
                key,
                "the file has several lines, or is not UTF-8; leave only the value in it",
            )),
            // Falling back on a new SQLite file would complete every payment again.
            "" if key == "database" => {
                Err(self.fault(key, "the file is empty; write the store's URL or path into it"))
            }
            secret => Ok(Some(secret.to_owned()).filter(|secret| !secret.is_empty())),
        }
    }

    pub(super) fn optional<T, E: Display>(
        &self,
        key: &str,
        read: impl Fn(&str) -> Result<T, E>,
    ) -> Result<Option<T>> {
        let Some(text) = self.text(key)? else { return Ok(None) };
        read(text.trim()).map(Some).map_err(|problem| {
            if is_quoted(&text) { self.fault(key, QUOTED) } else { self.fault(key, problem) }
        })
    }

    /// A value that has a default.
    pub(super) fn value<T, E: Display>(
        &self,
        key: &str,
        read: impl Fn(&str) -> Result<T, E>,
    ) -> Result<T> {
        self.optional(key, read)?.ok_or_else(|| self.fault(key, "it must not be empty"))
    }

    /// A list. A variable's text is JSON, or is separated by commas. A text in a file is one item.
    pub(super) fn list<T, E: Display>(
        &self,
        key: &str,
        read: impl Fn(&str) -> Result<T, E>,
    ) -> Result<Vec<T>> {
        let not_a_list = || self.fault(key, r#"write a list of texts, such as ["a", "b"]"#);
        let Some(Entry { raw, origin, .. }) = self.entry(key) else { return Ok(Vec::new()) };
        let items = match raw {
            Raw::List(items) => items.clone(),
            Raw::Text(text) if matches!(origin, Origin::File(_)) => {
                // Any reply is a possible `success_text`. No other item is meant to look like a list.
                if looks_like_a_list(text) && !key.ends_with(".success_text") {
                    return Err(not_a_list());
                }
                vec![text.trim().to_owned()]
            }
            Raw::Text(text) if text.trim_start().starts_with('[') => {
                serde_json::from_str(text).map_err(|_| not_a_list())?
            }
            Raw::Text(text) => text
                .split(',')
                .map(str::trim)
                .filter(|item| !item.is_empty())
                .map(str::to_owned)
                .collect(),
            Raw::File(_) | Raw::Unquoted => return Err(not_a_list()),
        };
        let read = |(item, number): (&String, usize)| {
            read(item).map_err(|problem| self.fault(key, format_args!("item {number}: {problem}")))
        };
        items.iter().zip(1..).map(read).collect()
    }
}

pub(super) fn looks_like_a_list(text: &str) -> bool {
    text.contains(',') || text.trim_start().starts_with('[')
}

type Parsed<T> = std::result::Result<T, &'static str>;

pub(super) fn flag(text: &str) -> Parsed<bool> {
    match text.to_ascii_lowercase().as_str() {
        "true" | "1" => Ok(true),
        "false" | "0" => Ok(false),
        _ => Err("write true or false"),
    }
}

pub(super) fn duration(text: &str) -> Parsed<Duration> {
    // `5M` would be five months.
    let duration = humantime::parse_duration(&text.to_ascii_lowercase())
        .ok()
        .filter(|duration| *duration <= MAX_DURATION);
    duration.ok_or(r#"write a time with its unit, such as "50ms", "30s", "5m", "2h" or "90d""#)
}

pub(super) fn duration_or_off(text: &str) -> Parsed<Option<Duration>> {
    if text.eq_ignore_ascii_case("off") {
        return Ok(None);
    }
    let duration = duration(text).ok().filter(|duration| !duration.is_zero());
    duration
        .map(Some)
        .ok_or(r#"write "off", or a time above zero with its unit, such as "30s", "5m" or "90d""#)
}

/// An address to listen on. Its port can be a variable.
pub(super) fn address(text: &str) -> Result<SocketAddr, String> {
    const PROBLEM: &str =
        r#"write an IP address and a port, such as "127.0.0.1:8080" or "0.0.0.0:8080""#;
    let (host, port) = text.rsplit_once(':').ok_or(PROBLEM)?;
    let host = if host == "localhost" { "127.0.0.1" } else { host };
    or_variable(port, |port| format!("{host}:{port}").parse().map_err(|_| PROBLEM.into()))
}

/// Parses `text`, or the variable that all of it names as `$NAME`, `${NAME}` or `$(NAME)`. Hosting
/// platforms choose their own variables' names.
pub(super) fn or_variable<T>(
    text: &str,
    parse: impl FnOnce(&str) -> Result<T, String>,
) -> Result<T, String> {
    let Some(rest) = text.strip_prefix('$') else { return parse(text) };
    let inside = |open, close| rest.strip_prefix::<char>(open)?.strip_suffix::<char>(close);
    let name = inside('{', '}').or_else(|| inside('(', ')')).unwrap_or(rest);
    if !is_variable_name(name) {
        return Err(
            "no shell expands it; write one whole variable, as $NAME, ${NAME} or $(NAME). \
                    For a file whose name starts with $, put ./ before it"
                .into(),
        );
    }
    match env::var(name).unwrap_or_default().trim() {
        "" => Err(format!("the variable {name} is not set; set it, or write the value itself")),
        // As where one platform variable was meant to refer to another.
        value if value.starts_with('$') => {
            Err(format!("the variable {name} only names another; give it the value itself"))
        }
        value => parse(value).map_err(|problem| format!("in the variable {name}: {problem}")),
    }
}

pub(super) fn is_variable_name(text: &str) -> bool {
    !text.is_empty() && text.chars().all(|c| c.is_ascii_alphanumeric() || c == '_')
}

pub(super) fn range(text: &str) -> Parsed<IpNet> {
    let single = IpAddr::from_str(text.trim()).map(|address| address.to_canonical().into());
    single
        .or_else(|_| text.trim().parse())
        .map_err(|_| r#"write an address or a CIDR range, such as "10.0.0.0/8""#)
}

pub(crate) fn http_url(text: &str) -> Parsed<reqwest::Url> {
    if may_spill_a_password(text) {
        return Err(
            "it seems to have a password with a character that ends the host's name. In a \
                    password write %2F for /, %3F for ?, %23 for # and %5C for \\; after the host write %40 for @",
        );
    }
    let url = reqwest::Url::parse(text).ok().filter(|url| matches!(url.scheme(), "http" | "https"));
    url.ok_or("write a whole URL that starts with http:// or https://")
}

/// `http://shop:4821/rest@host/` is a valid URL: of the host `shop`, with a password for its port
/// and path. Both would be shown, and sent to the wrong place.
fn may_spill_a_password(url: &str) -> bool {
    let url = url.split_once(':').map_or("", |(_, rest)| rest.trim_start_matches(['/', '\\']));
    let Some(end) = url.find(['/', '\\', '?', '#']) else { return false };
    let (authority, rest) = url.split_at(end);
    let host = authority.rsplit('@').next().unwrap_or_default();
    let name = host.split(':').next().unwrap_or_default();
    let is_no_user = host.starts_with('[') || name == "localhost" || name.parse::<IpAddr>().is_ok();
    // As in `/hook?notify=ada@example.com`.
    let in_a_parameter = |before: &str| {
        before.starts_with('/')
            && before.split_once('?').is_some_and(|(_, query)| query.contains('='))
    };
    authority.contains(':')
        && !is_no_user
        && rest.split_once('@').is_some_and(|(before, _)| !in_a_parameter(before))
}

/// `docker run --env-file` and secret files keep the quotes that a shell would take off.
pub(super) fn is_quoted(text: &str) -> bool {
    let inside =
        |&(open, close)| text.trim().strip_prefix::<char>(open)?.strip_suffix::<char>(close);
    [('"', '"'), ('\'', '\''), ('“', '”'), ('‘', '’')].iter().any(|quotes| inside(quotes).is_some())
}
