//! The defaults, the file and the environment as layers, and where each value came from.

use std::collections::{BTreeMap, BTreeSet};

use config::{Environment, FileFormat, Source, Value, ValueKind};

use super::SettingsError;

const DEFAULTS: &str = include_str!("../../../config/default.toml");
pub(super) const DAILY_LIMIT: &str = "withdrawals.daily_limit";
const HANDLER_KEYS: [&str; 15] = [
    "type",
    "status",
    "group",
    "url",
    "secret",
    "previous_secret",
    "format",
    "ipn_type",
    "pass_query",
    "pass_path",
    "success_text",
    "headers",
    "command",
    "timeout",
    "concurrency",
];
const TOKEN_KEYS: [&str; 2] = ["token", "role"];
/// Read by the command line, before there are settings.
const OTHER_VARIABLES: [&str; 4] = ["config", "log", "log_format", "copy_to"];

/// A value as it was written. Everything is text, so that a secret of digits stays what it is.
/// It has no `Debug`: it may be a secret.
pub(super) enum Raw {
    Text(String),
    List(Vec<String>),
    /// Something that TOML has already changed, such as `1e5`.
    Unquoted,
}

pub(super) enum LayerOrigin {
    Defaults,
    File(String),
    /// Keys and texts from a program. Its lists are written as those of the environment.
    Pairs,
    Environment,
}

pub(super) struct Layer {
    pub origin: LayerOrigin,
    pub values: BTreeMap<String, Raw>,
}

impl Layer {
    pub(super) fn toml(origin: LayerOrigin, text: &str) -> Result<Self, SettingsError> {
        let mut layer = Self { origin, values: BTreeMap::new() };
        let table = config::File::from_str(text, FileFormat::Toml).collect().map_err(|error| {
            SettingsError(format!("{}: {}", layer.place(""), syntax_problem(&error.to_string())))
        })?;
        layer.flatten("", table, text);
        Ok(layer)
    }

    fn flatten(&mut self, prefix: &str, table: config::Map<String, Value>, source: &str) {
        let scalar = |value: Value| match value.kind {
            ValueKind::String(text) => Some(text),
            ValueKind::Boolean(flag) => Some(flag.to_string()),
            // Not `0x1f` or `1_000`, whose spelling is lost.
            ValueKind::I64(number) => {
                Some(number.to_string()).filter(|digits| source.contains(digits))
            }
            _ => None,
        };
        for (name, value) in table {
            let key = format!("{prefix}{name}");
            let raw = match value.kind {
                ValueKind::Table(table) => {
                    self.flatten(&format!("{key}."), table, source);
                    continue;
                }
                ValueKind::Array(items) => {
                    items.into_iter().map(scalar).collect::<Option<_>>().map(Raw::List)
                }
                _ => scalar(value).map(Raw::Text),
            };
            self.values.insert(key, raw.unwrap_or(Raw::Unquoted));
        }
    }

    /// An empty variable counts as unset: Compose passes one for each that `.env` leaves out.
    pub(super) fn environment(variables: config::Map<String, String>) -> Self {
        let source = Environment::with_prefix("COINHOOK").prefix_separator("_").separator("__");
        let values =
            source.ignore_empty(true).source(Some(variables)).collect().unwrap_or_default();
        let values = values.into_iter().filter(|(key, _)| !OTHER_VARIABLES.contains(&key.as_str()));
        let values = values.map(|(key, value)| (key, Raw::Text(value.to_string()))).collect();
        Self { origin: LayerOrigin::Environment, values }
    }

    /// The name of `key` in this layer. A variable's name has no capitals of its own, and no `-`.
    pub(super) fn spelling(&self, key: &str) -> String {
        match self.origin {
            LayerOrigin::Environment => key.to_ascii_lowercase().replace('-', "_"),
            _ => key.to_owned(),
        }
    }

    pub(super) fn place(&self, key: &str) -> String {
        match &self.origin {
            LayerOrigin::Defaults => "the defaults".into(),
            LayerOrigin::File(name) => name.clone(),
            LayerOrigin::Pairs => "the pairs".into(),
            LayerOrigin::Environment => variable(key),
        }
    }
}

/// The parser's report with a fix. It draws the offending line, which may hold a secret, so only a
/// name is taken from that.
fn syntax_problem(report: &str) -> String {
    fn drawn(line: &str) -> Option<&str> {
        line.trim_start_matches(|c: char| c == ' ' || c.is_ascii_digit()).strip_prefix('|')
    }
    let words = report.lines().filter(|line| drawn(line).is_none() && !line.is_empty());
    let words = words.collect::<Vec<_>>().join(": ");
    if !words.contains("duplicate key") {
        return format!("{words}; text needs plain \"quotes\"");
    }
    let line = report.lines().filter_map(drawn).map(str::trim).find(|line| !line.is_empty());
    let line = line.unwrap_or_default();
    let is_in_name = |c: char| c.is_ascii_alphanumeric() || "_-.".contains(c);
    let name = line.trim_start_matches(['[', ' ']).split(|c| !is_in_name(c)).next();
    let name = name.unwrap_or_default();
    if line.starts_with('[') {
        format!("{words}; the table [{name}] is written twice. Put all its keys under one heading")
    } else {
        format!("{words}; the key `{name}` is written twice. Keep one")
    }
}

/// The environment variable for a key.
pub(super) fn variable(key: &str) -> String {
    format!("COINHOOK_{}", key.to_ascii_uppercase().replace('.', "__").replace('-', "_"))
}

/// Whether a key is kept out of errors, and can be read from a file.
pub(super) fn is_secret(key: &str) -> bool {
    ["secret", "_key", "token", "database", "alerts.url"].iter().any(|end| key.ends_with(end))
        || is_header(key)
}

/// Whether a key is one of a handler's `headers`, which can have any name.
fn is_header(key: &str) -> bool {
    matches!(key.splitn(4, '.').collect::<Vec<_>>()[..], ["handlers", _, "headers", _])
}

pub(crate) fn nearest<'a>(word: &str, known: impl IntoIterator<Item = &'a str>) -> Option<&'a str> {
    known
        .into_iter()
        .min_by_key(|known| strsim::damerau_levenshtein(&word.to_ascii_lowercase(), known))
}

/// The layers, the one that wins first.
pub(super) struct Sources {
    pub layers: Vec<Layer>,
    pub warnings: Vec<String>,
}

impl Sources {
    /// Adds the defaults, and checks every key against them.
    pub(super) fn new(mut layers: Vec<Layer>) -> Result<Self, SettingsError> {
        let defaults = Layer::toml(LayerOrigin::Defaults, DEFAULTS)?;
        let mut warnings = Vec::new();
        for layer in &mut layers {
            let unknown: Vec<_> = layer
                .values
                .keys()
                .filter_map(|key| Some((key.clone(), correction(key, &defaults)?)))
                .collect();
            for (key, right) in unknown {
                if !matches!(layer.origin, LayerOrigin::Environment) {
                    let file = layer.place(&key);
                    let table =
                        key.strip_suffix(&format!(".{right}")).filter(|_| !right.contains('.'));
                    let fix = table.map(|table| {
                        let table = table.escape_debug();
                        format!(" It stands below [{table}], which makes it part of that table; move it above the first table")
                    });
                    return Err(SettingsError(format!(
                        "unknown key `{}` in {file}; did you mean `{right}`?{}",
                        key.escape_debug(),
                        fix.unwrap_or_default()
                    )));
                }
                // Only a warning, since Kubernetes injects COINHOOK_PORT and others.
                warnings.push(format!(
                    "{} is not a setting and is ignored; the nearest is {}",
                    variable(&key),
                    variable(&right)
                ));
                layer.values.remove(&key);
            }
        }
        layers.push(defaults);
        Ok(Self { layers, warnings })
    }

    /// The settings file, if there is one.
    #[cfg(feature = "cli")]
    pub(super) fn file(&self) -> Option<&std::path::Path> {
        self.layers.iter().find_map(|layer| match &layer.origin {
            LayerOrigin::File(name) => Some(name.as_ref()),
            _ => None,
        })
    }

    /// A variable that is no setting. Settings that ignore the environment ignore these too.
    pub(super) fn other_variable(&self, name: &str) -> Option<String> {
        let heeded = self.layers.iter().any(|it| matches!(it.origin, LayerOrigin::Environment));
        std::env::var(name).ok().filter(|_| heeded)
    }

    /// The names of the tables below `parent`, such as those of the handlers.
    pub(super) fn table_names(&self, parent: &str) -> BTreeSet<String> {
        let mut names = BTreeSet::<String>::new();
        // The file first, so that its spelling of a name wins.
        for layer in self.layers.iter().rev() {
            for name in layer.values.keys().filter_map(|key| table_name(key, parent)) {
                if !names.iter().any(|known| layer.spelling(known) == name) {
                    names.insert(name.to_owned());
                }
            }
        }
        names
    }

    /// The names in a handler's table of headers. In a variable, `_` stands for `-`.
    pub(super) fn header_names(&self, table: &str) -> BTreeSet<String> {
        let mut names = BTreeSet::<String>::new();
        for layer in self.layers.iter().rev() {
            let prefix = layer.spelling(&format!("{table}."));
            for name in layer.values.keys().filter_map(|key| key.strip_prefix(&prefix)) {
                let name = name.strip_suffix("_file").unwrap_or(name);
                if !names.iter().any(|known| layer.spelling(known) == name) {
                    let is_variable = matches!(layer.origin, LayerOrigin::Environment);
                    names.insert(if is_variable { name.replace('_', "-") } else { name.into() });
                }
            }
        }
        names
    }

    /// Whether a key, or one below it, is written anywhere.
    pub(super) fn mentions(&self, key: &str) -> bool {
        self.layers.iter().any(|layer| {
            let key = layer.spelling(key);
            let mut rests = layer.values.keys().filter_map(|known| known.strip_prefix(&key));
            rests.any(|rest| rest.is_empty() || rest.starts_with('.'))
        })
    }
}

/// The NAME in a key `parent.NAME.field`.
fn table_name<'k>(key: &'k str, parent: &str) -> Option<&'k str> {
    let (name, _) = key.strip_prefix(parent)?.strip_prefix('.')?.split_once('.')?;
    Some(name)
}

/// The nearest right key, if this one is wrong.
fn correction(key: &str, defaults: &Layer) -> Option<String> {
    // The parent may be what is misspelt, so the names go by their places.
    let name_at = |place| {
        let mut parts = key.split('.');
        parts.nth(place).filter(|_| parts.next().is_some()).unwrap_or("NAME")
    };
    let plain = defaults
        .values
        .keys()
        .cloned()
        .chain([DAILY_LIMIT.to_owned()])
        .chain(HANDLER_KEYS.map(|field| format!("handlers.{}.{field}", name_at(1))))
        .chain(TOKEN_KEYS.map(|field| format!("admin.tokens.{}.{field}", name_at(2))));
    let known: Vec<_> = plain
        .flat_map(|key| [is_secret(&key).then(|| format!("{key}_file")), Some(key)])
        .flatten()
        .collect();
    if is_header(key)
        || key.starts_with(&format!("{DAILY_LIMIT}."))
        || known.iter().any(|known| known == key)
    {
        return None;
    }
    let known = known.iter().map(String::as_str);
    // A right name in the wrong table is the commonest slip: a top-level key below a [table].
    let last = |key: &'_ str| key.rsplit('.').next().map(str::to_owned);
    let misplaced =
        known.clone().filter(|known| last(known) == last(key) && !known.contains(".NAME."));
    nearest(key, misplaced).or_else(|| nearest(key, known)).map(str::to_owned)
}
