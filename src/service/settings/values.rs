//! Typed values from the layers. An error names the key, its origin and the fix, never the value.

use std::{fmt::Display, net::IpAddr, str::FromStr, time::Duration};

use ipnet::IpNet;

use super::{
    SettingsError,
    sources::{Layer, LayerOrigin, Raw, Sources, is_secret, variable},
    text,
};

pub(super) type Result<T, E = SettingsError> = std::result::Result<T, E>;

/// Longer waits are surely slips, and would overflow a clock.
const MAX_DURATION: Duration = Duration::from_hours(100 * 366 * 24);

pub(super) const QUOTED: &str =
    "the value has quotes around it, which count as part of it; remove them";

impl Sources {
    fn find(&self, key: &str) -> Option<(&Layer, &Raw)> {
        self.layers.iter().find_map(|layer| Some((layer, layer.values.get(&layer.spelling(key))?)))
    }

    /// The key's value, if that is a text from a file and is not blank.
    pub(super) fn text_in_file(&self, key: &str) -> Option<&str> {
        match self.find(key)? {
            (Layer { origin: LayerOrigin::File(_), .. }, Raw::Text(text)) => {
                Some(text.trim()).filter(|text| !text.is_empty())
            }
            _ => None,
        }
    }

    /// Whether the key has a list, even an empty one, or a text that is not blank.
    pub(super) fn is_set(&self, key: &str) -> bool {
        !matches!(self.text(key), Ok(None))
    }

    /// Whether nothing but the defaults gives the key a text.
    pub(super) fn is_default(&self, key: &str) -> bool {
        let keys = [key.to_owned(), format!("{key}_file")];
        let written = self.layers.iter().filter(|it| !matches!(it.origin, LayerOrigin::Defaults));
        !written
            .flat_map(|layer| keys.iter().filter_map(|key| layer.values.get(&layer.spelling(key))))
            .any(|raw| matches!(raw, Raw::Text(text) if !text.trim().is_empty()))
    }

    /// The error for a key whose value is wrong.
    pub(super) fn fault(&self, key: &str, problem: impl Display) -> SettingsError {
        let file_key = format!("{key}_file");
        let holder = self.layers.iter().find_map(|layer| {
            let key = [&file_key, key]
                .into_iter()
                .find(|key| layer.values.contains_key(&layer.spelling(key)))?;
            Some(format!("`{key}` (from {})", layer.place(key)))
        });
        SettingsError(format!("{}: {problem}", holder.unwrap_or_else(|| format!("`{key}`"))))
    }

    /// The error for a key that `cause` makes necessary.
    pub(super) fn missing(&self, key: &str, cause: &str) -> SettingsError {
        self.fault(
            cause,
            format_args!("it needs `{key}` too; set that in the file, or as {}", variable(key)),
        )
    }

    /// A text, or `None` if it is empty or unset. A secret may come from a file.
    pub(super) fn text(&self, key: &str) -> Result<Option<String>> {
        let file_key = format!("{key}_file");
        for layer in &self.layers {
            let get = |key: &str| match layer.values.get(&layer.spelling(key)) {
                Some(Raw::Text(text)) => Ok(Some(text).filter(|text| !text.trim().is_empty())),
                Some(_) => Err(self.fault(key, "write it as one text in \"quotes\"")),
                None => Ok(None),
            };
            match (get(key)?, get(&file_key)?.filter(|_| is_secret(key))) {
                (Some(_), Some(_)) => {
                    return Err(self
                        .fault(key, format_args!("`{key}` is set as well; keep one of the two")));
                }
                (Some(text), None) => return Ok(Some(text.clone())),
                (None, Some(path)) => return self.secret_file(key, path),
                (None, None) => {}
            }
        }
        Ok(None)
    }

    fn secret_file(&self, key: &str, path: &str) -> Result<Option<String>> {
        let content = text::read(path.as_ref()).map_err(|problem| {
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
            secret if secret.contains('\n') => {
                Err(self.fault(key, "the file has several lines; leave only the value in it"))
            }
            // Falling back on a new SQLite file would complete every payment again.
            "" if key == "database" => {
                Err(self.fault(key, "the file is empty; write the store's URL or path into it"))
            }
            secret => Ok(Some(secret.to_owned()).filter(|secret| !secret.is_empty())),
        }
    }

    /// A warning for each secret that is unset only because its file is empty.
    pub(super) fn empty_files(&self) -> impl Iterator<Item = String> {
        let files = self.layers.iter().flat_map(|layer| &layer.values);
        files
            .filter(|(_, path)| matches!(path, Raw::Text(path) if !path.is_empty()))
            .filter_map(|(key, _)| key.strip_suffix("_file"))
            .filter(|key| matches!(self.text(key), Ok(None)))
            .map(|key| self.fault(key, "the file is empty, so this is not set").to_string())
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
        let is_in_file = self.text_in_file(key).is_some();
        let items = match self.find(key).map(|(_, raw)| raw) {
            None => Vec::new(),
            Some(Raw::List(items)) => items.clone(),
            // Any reply is a possible `success_text`. No other item is meant to look like a list.
            Some(Raw::Text(text))
                if is_in_file && looks_like_a_list(text) && !key.ends_with(".success_text") =>
            {
                return Err(not_a_list());
            }
            Some(Raw::Text(text)) if is_in_file => vec![text.trim().to_owned()],
            Some(Raw::Text(text)) if text.trim_start().starts_with('[') => {
                serde_json::from_str(text).map_err(|_| not_a_list())?
            }
            Some(Raw::Text(text)) => text
                .split(',')
                .map(str::trim)
                .filter(|item| !item.is_empty())
                .map(str::to_owned)
                .collect(),
            Some(Raw::Unquoted) => return Err(not_a_list()),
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

pub(super) fn address(text: &str) -> Parsed<std::net::SocketAddr> {
    let text =
        text.strip_prefix("localhost:").map_or(text.to_owned(), |port| format!("127.0.0.1:{port}"));
    text.parse().map_err(
        |_| r#"write an IP address and a port, such as "127.0.0.1:8080" or "0.0.0.0:8080""#,
    )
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
