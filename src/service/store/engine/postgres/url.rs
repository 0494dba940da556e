//! A `postgres://` URL, read as libpq reads it.
//!
//! No error quotes a value: a password that was not encoded can spill into any part.

use std::collections::BTreeMap;

use percent_encoding::percent_decode_str;

/// Looks up an environment variable.
pub(crate) type Environment<'a> = &'a dyn Fn(&str) -> Option<String>;

pub(super) const MALFORMED: &str = "not a valid URL; write postgres://user:password@host:5432/name, \
    and percent-encode any @ : / ? % in the password";

/// The variables that stand in for what a URL leaves out.
const VARIABLES: [(&str, &str); 17] = [
    ("host", "PGHOST"),
    ("hostaddr", "PGHOSTADDR"),
    ("port", "PGPORT"),
    ("dbname", "PGDATABASE"),
    ("user", "PGUSER"),
    ("password", "PGPASSWORD"),
    ("passfile", "PGPASSFILE"),
    ("options", "PGOPTIONS"),
    ("application_name", "PGAPPNAME"),
    ("connect_timeout", "PGCONNECT_TIMEOUT"),
    ("channel_binding", "PGCHANNELBINDING"),
    ("sslmode", "PGSSLMODE"),
    ("sslnegotiation", "PGSSLNEGOTIATION"),
    ("sslrootcert", "PGSSLROOTCERT"),
    ("sslcert", "PGSSLCERT"),
    ("sslkey", "PGSSLKEY"),
    ("sslcrl", "PGSSLCRL"),
];

/// Options that are ignored: libpq's own, then those of other drivers and of providers.
const IGNORED: &str = "client_encoding gssdelegation gsslib krbsrvname load_balance_hosts \
    max_protocol_version sslcompression sslsni \
    charset connection_limit default_query_exec_mode max_connection_lifetime \
    max_idle_connection_lifetime pgbouncer pool pool_max_conns pool_min_conns pool_mode \
    pool_timeout prepareThreshold prepared_statements reconnect serverVersion socket_timeout \
    statement_cache_size supa uselibpqcompat workaround";

/// Options that are supported only with these values.
const LIMITED: [(&str, &[&str]); 6] = [
    ("gssencmode", &["disable", "prefer"]),
    ("min_protocol_version", &["3.0"]),
    ("replication", &["0", "false", "off", "no"]),
    ("ssl_max_protocol_version", &["TLSv1.3"]),
    ("sslcertmode", &["allow"]),
    ("target_session_attrs", &["any", "read-write", "primary"]),
];

/// A URL's parts and options, under libpq's names. It has no `Debug`, for the password.
pub(super) struct Parameters {
    values: BTreeMap<String, String>,
    /// Whether a part of the password may have been taken for something else.
    pub spilled: bool,
}

impl Parameters {
    /// Reads what follows `://`.
    pub(super) fn parse(url: &str, environment: Environment<'_>) -> Result<Self, String> {
        let (credentials, rest) = split_credentials(url);
        let (user, password) = credentials.split_once(':').unwrap_or((credentials, ""));
        let (place, query) = rest.split_once('?').unwrap_or((rest, ""));
        let (servers, name) = place.split_once('/').unwrap_or((place, ""));
        let (hosts, ports): (Vec<_>, Vec<_>) = servers.split(',').map(split_port).unzip();
        let ports = if ports.concat().is_empty() { String::new() } else { ports.join(",") };

        let spilled = rest.contains('@') && (credentials.is_empty() || !password.is_empty());
        let mut parameters = Self { values: BTreeMap::new(), spilled };
        parameters.set("user", user)?;
        parameters.set("password", password)?;
        parameters.set("host", &hosts.join(","))?;
        parameters.set("port", &ports)?;
        parameters.set("dbname", name)?;
        for option in query.split('&').filter(|option| !option.is_empty()) {
            match option.split_once('=').ok_or(MALFORMED)? {
                ("ssl", "true" | "1") | ("requiressl", "1") => {
                    parameters.values.entry("sslmode".into()).or_insert("require".into());
                }
                ("ssl" | "requiressl", "false" | "0") => {}
                (name, value) => parameters.set(name, value)?,
            }
        }
        for (name, variable) in VARIABLES {
            if let Some(value) = environment(variable).filter(|value| !value.is_empty()) {
                parameters.values.entry(name.into()).or_insert(value);
            }
        }
        Ok(parameters)
    }

    fn set(&mut self, name: &str, value: &str) -> Result<(), &'static str> {
        let decode = |text| percent_decode_str(text).decode_utf8().map_err(|_| MALFORMED);
        if !value.is_empty() {
            self.values.insert(decode(name)?.into(), decode(value)?.into());
        }
        Ok(())
    }

    pub(super) fn take(&mut self, name: &str) -> Option<String> {
        self.values.remove(name)
    }

    /// Takes an option whose value is one of these words.
    pub(super) fn choice<T: Copy>(
        &mut self,
        name: &str,
        choices: &[(&str, T)],
    ) -> Result<Option<T>, String> {
        let choose = |value: String| {
            let chosen = choices.iter().find(|(word, _)| *word == value).map(|(_, choice)| *choice);
            chosen.ok_or_else(|| must_be(name, choices.iter().map(|(word, _)| *word)))
        };
        self.take(name).map(choose).transpose()
    }

    /// Takes a number. As in libpq, one below 1 asks for the default.
    pub(super) fn number(&mut self, name: &str) -> Result<Option<u32>, String> {
        let number = self.take(name).map(|text| text.trim().parse::<i32>()).transpose();
        let number = number.map_err(|_| format!("{name} must be a whole number"))?;
        Ok(number.filter(|number| *number > 0).map(i32::unsigned_abs))
    }

    /// Refuses any option that nobody has taken, unless ignoring it is harmless. A misspelt
    /// `sslmode` must not turn a check off in silence.
    pub(super) fn finish(self) -> Result<(), String> {
        for (name, value) in &self.values {
            match LIMITED.iter().find(|(known, _)| known == name) {
                Some((_, met)) if met.contains(&value.as_str()) => {}
                Some((_, met)) => return Err(must_be(name, met.iter().copied())),
                None if IGNORED.split_whitespace().any(|ignored| ignored == name) => {}
                None if self.spilled => return Err(MALFORMED.into()),
                None => {
                    let name = name.escape_debug();
                    return Err(format!("coinhook cannot honour the option `{name}`; remove it"));
                }
            }
        }
        Ok(())
    }
}

fn must_be<'a>(name: &str, words: impl Iterator<Item = &'a str>) -> String {
    format!("{name} must be one of: {}", words.collect::<Vec<_>>().join(", "))
}

/// Splits at the `@` before the hosts. A password may hold a bare `@`, `/` or `?` where that leaves
/// no doubt; an `@` in an option's value is not the one.
fn split_credentials(url: &str) -> (&str, &str) {
    let in_option = |before: &str| before.split_once('?').is_some_and(|(_, it)| it.contains('='));
    let Some(first) = url.find('@').filter(|at| !in_option(&url[..*at])) else { return ("", url) };
    let end = url[first..].find(['/', '?']).map_or(url.len(), |length| first + length);
    let at = url[..end].rfind('@').unwrap_or(first);
    (&url[..at], &url[at + 1..])
}

fn split_port(server: &str) -> (&str, &str) {
    match server.strip_prefix('[').and_then(|rest| rest.split_once(']')) {
        Some((address, port)) => (address, port.strip_prefix(':').unwrap_or(port)),
        None => server.split_once(':').unwrap_or((server, "")),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn read(url: &str) -> String {
        let environment = |name: &str| (name == "PGPASSWORD").then(|| "env".to_owned());
        let values = Parameters::parse(url, &environment).expect("it parses").values;
        values.iter().map(|(name, value)| format!("{name}={value}")).collect::<Vec<_>>().join(" ")
    }

    #[test]
    fn urls_are_split_as_libpq_splits_them() {
        for (url, parts) in [
            ("", "password=env"),
            ("u:p%40+@h/d", "dbname=d host=h password=p@+ user=u"),
            ("u:a@b@h:1", "host=h password=a@b port=1 user=u"),
            ("u:a?b/c@h", "host=h password=a?b/c user=u"),
            ("a,[::1]:2,b/d", "dbname=d host=a,::1,b password=env port=,2,"),
            ("%2Ftmp/d?user=a@b", "dbname=d host=/tmp password=env user=a@b"),
            ("h:1?host=/tmp&ssl=true&password=", "host=/tmp password=env port=1 sslmode=require"),
        ] {
            assert_eq!(read(url), parts, "{url}");
        }
    }
}
