//! The defaults, the file and the environment as one map of keys, with the origin of each value.

use std::{
    collections::BTreeMap,
    env,
    fmt::Display,
    fs::File,
    io::{self, Read},
    path::{Path, PathBuf},
};

use config::{Environment, FileFormat, Source, Value, ValueKind};

use super::{
    Result, SettingsError,
    keys::{correction, is_secret, variable},
};

const DEFAULTS: &str = include_str!("../../../config/default.toml");
pub(crate) const USUAL_FILE: &str = "coinhook.toml";
/// Where the packages' service has its settings.
const SYSTEM_FILE: &str = "/etc/coinhook/coinhook.toml";
/// These are no settings. The command line reads them, or the examples in `handlers/` do.
const OTHER_VARIABLES: [&str; 5] = ["config", "log", "log_format", "copy_to", "api"];

/// What `init` wrote up to release 0.4. The merchant has not chosen it, and it is unsafe.
const UNCHECKED_PRICES: (&str, &str) =
    ("# through coinhook, turn this on, and any other payment is held.", "require_order = false");
const NOT_CHOSEN: &str = "`coinhook init` wrote this line, and it lets a buyer name any price. Remove it. \
    If your handler checks each price itself, as a shop plugin does, remove the comment above it instead";

const MAX_SIZE: u64 = 1 << 20;

/// A value as it was written. Everything is text, so that a secret of digits stays what it is.
/// It has no `Debug`: it may be a secret.
pub(super) enum Raw {
    Text(String),
    List(Vec<String>),
    /// The path of a file that holds a secret.
    File(String),
    /// Something that TOML has already changed, such as `1e5`.
    Unquoted,
}

#[derive(Clone, PartialEq, Eq)]
pub(super) enum Origin {
    Defaults,
    /// TOML, by its name.
    File(String),
    /// Keys and texts from a program.
    Pairs,
    Environment,
}

pub(super) struct Entry {
    /// The key as it was first written. A variable cannot spell capitals or a `-`.
    pub spelling: Option<String>,
    pub raw: Raw,
    pub origin: Origin,
}

pub(super) struct Sources {
    /// By their keys in lower case, with `_` for `-`, and without `_file`. Blank values are left out.
    pub entries: BTreeMap<String, Entry>,
    default_keys: Vec<String>,
    pub file: Option<PathBuf>,
    has_environment: bool,
    pub warnings: Vec<String>,
}

impl Sources {
    pub(super) fn defaults() -> Result<Self> {
        let values = parse_toml("the defaults", DEFAULTS)?;
        let mut sources = Self {
            entries: BTreeMap::new(),
            default_keys: values.keys().cloned().collect(),
            file: None,
            has_environment: false,
            warnings: Vec::new(),
        };
        sources.add(&Origin::Defaults, values).map(|()| sources)
    }

    /// The environment, above `file` or else the one that is named or usual.
    pub(super) fn load(file: Option<&Path>) -> Result<Self> {
        let usual =
            || [USUAL_FILE, SYSTEM_FILE].map(PathBuf::from).into_iter().find(|it| it.exists());
        let file = file.map(Path::to_owned).or_else(named_file).or_else(usual);
        let mut sources = Self { file: file.clone(), has_environment: true, ..Self::defaults()? };
        if let Some(file) = file {
            let name = file.display().to_string();
            let toml = read_text(&file)
                .map_err(|problem| SettingsError(format!("cannot read {name}: {problem}")))?;
            sources.add_toml(&name, &toml)?;
            if toml.lines().zip(toml.lines().skip(1)).any(|lines| lines == UNCHECKED_PRICES) {
                return Err(sources.fault("require_order", NOT_CHOSEN));
            }
        }
        // Compose passes an empty variable for each that `.env` leaves out.
        let variables = Environment::with_prefix("COINHOOK").prefix_separator("_").separator("__");
        // Its error would quote the value.
        let mut variables = (variables.ignore_empty(true).collect())
            .map_err(|_| SettingsError("a COINHOOK_ variable is not UTF-8".into()))?;
        variables.retain(|key, _| !OTHER_VARIABLES.contains(&key.as_str()));
        let texts = variables.into_iter().map(|(key, value)| (key, Raw::Text(value.to_string())));
        sources.add(&Origin::Environment, texts.collect()).map(|()| sources)
    }

    pub(super) fn add_toml(&mut self, name: &str, toml: &str) -> Result<()> {
        self.add(&Origin::File(name.into()), parse_toml(name, toml)?)
    }

    /// Lays these values over those that are there.
    pub(super) fn add(&mut self, origin: &Origin, values: BTreeMap<String, Raw>) -> Result<()> {
        for (written, raw) in values {
            let secret = written.strip_suffix("_file").filter(|key| is_secret(key));
            let key = secret.unwrap_or(&written);
            let right = correction(key, &self.default_keys);
            let raw = match (raw, right) {
                // Only a warning, since Kubernetes injects COINHOOK_PORT and others.
                (_, Some(right)) if *origin == Origin::Environment => {
                    let (wrong, right) = (variable(&written), variable(&right));
                    self.warnings.push(format!(
                        "{wrong} is not a setting and is ignored; the nearest is {right}"
                    ));
                    continue;
                }
                (_, Some(right)) => return Err(unknown_key(&written, origin, &right)),
                (Raw::Text(text), _) if text.trim().is_empty() => continue,
                (Raw::Text(path), _) if secret.is_some() => Raw::File(path),
                (_, None) if secret.is_some() => Raw::Unquoted,
                (raw, None) => raw,
            };
            let below = self.entry(key);
            if below.is_some_and(|below| below.origin == *origin) {
                return Err(self.fault(
                    key,
                    format_args!("it is set twice, also as `{written}`; keep one of the two"),
                ));
            }
            let spelling = below.and_then(|below| below.spelling.clone());
            let spelling = spelling.or((*origin != Origin::Environment).then(|| key.to_owned()));
            self.entries.insert(plain(key), Entry { spelling, raw, origin: origin.clone() });
        }
        Ok(())
    }

    pub(super) fn entry(&self, key: &str) -> Option<&Entry> {
        self.entries.get(&plain(key))
    }

    /// Whether a key, or one below it, has a value.
    pub(super) fn has(&self, key: &str) -> bool {
        self.entry(key).is_some() || !self.keys_below(key).is_empty()
    }

    /// What follows `table` in each key below it, and whether only a variable has spelt that.
    pub(super) fn keys_below(&self, table: &str) -> Vec<(&str, bool)> {
        let prefix = plain(table) + ".";
        let below = self.entries.iter().filter(|(key, _)| key.starts_with(&prefix));
        below
            .map(|(key, entry)| {
                (&entry.spelling.as_ref().unwrap_or(key)[prefix.len()..], entry.spelling.is_none())
            })
            .collect()
    }

    /// The names of the tables below `parent`, such as those of the handlers.
    pub(super) fn table_names(&self, parent: &str) -> Vec<&str> {
        let mut names = BTreeMap::new();
        let mut keys = self.keys_below(parent);
        // The file's spelling of a name comes first, and counts.
        keys.sort_by_key(|(_, is_variable)| *is_variable);
        for (name, _) in keys.into_iter().filter_map(|(key, _)| key.split_once('.')) {
            names.entry(plain(name)).or_insert(name);
        }
        names.into_values().collect()
    }

    /// A variable that is no setting. Settings that ignore the environment ignore these too.
    pub(super) fn other_variable(&self, name: &str) -> Option<String> {
        env::var(name).ok().filter(|_| self.has_environment)
    }

    /// The error for a key whose value is wrong.
    pub(super) fn fault(&self, key: &str, problem: impl Display) -> SettingsError {
        SettingsError(match self.entry(key) {
            Some(Entry { raw, origin, .. }) => {
                let key =
                    format!("{key}{}", if matches!(raw, Raw::File(_)) { "_file" } else { "" });
                format!("`{key}` (from {}): {problem}", origin.place_of(&key))
            }
            None => format!("`{key}`: {problem}"),
        })
    }

    /// The error for a key that `cause` makes necessary.
    pub(super) fn missing(&self, key: &str, cause: &str) -> SettingsError {
        self.fault(
            cause,
            format_args!("it needs `{key}` too; set that in the file, or as {}", variable(key)),
        )
    }
}

impl Origin {
    fn place_of(&self, key: &str) -> String {
        match self {
            Self::Defaults => "the defaults".into(),
            Self::File(name) => name.clone(),
            Self::Pairs => "the pairs".into(),
            Self::Environment => variable(key),
        }
    }
}

/// The file that `COINHOOK_CONFIG` names.
pub(crate) fn named_file() -> Option<PathBuf> {
    env::var_os("COINHOOK_CONFIG").filter(|name| !name.is_empty()).map(PathBuf::from)
}

fn plain(key: &str) -> String {
    key.to_ascii_lowercase().replace('-', "_")
}

fn unknown_key(key: &str, origin: &Origin, right: &str) -> SettingsError {
    let place = origin.place_of(key);
    let mut problem =
        format!("unknown key `{}` in {place}; did you mean `{right}`?", key.escape_debug());
    if let Some(table) = key.strip_suffix(&format!(".{right}")).filter(|_| !right.contains('.')) {
        problem += &format!(
            " It stands below [{}], which makes it part of that table; move it above the first table",
            table.escape_debug()
        );
    }
    SettingsError(problem)
}

/// The values by their dotted keys.
fn parse_toml(name: &str, toml: &str) -> Result<BTreeMap<String, Raw>> {
    let table = config::File::from_str(toml, FileFormat::Toml).collect();
    let table = table.map_err(|error| {
        SettingsError(format!("{name}: {}", syntax_problem(&error.to_string())))
    })?;
    let scalar = |value: Value| match value.kind {
        ValueKind::String(text) => Some(text),
        ValueKind::Boolean(flag) => Some(flag.to_string()),
        // Not `0x1f` or `1_000`, whose spelling is lost.
        ValueKind::I64(number) => Some(number.to_string()).filter(|digits| toml.contains(digits)),
        _ => None,
    };
    let mut values = BTreeMap::new();
    let mut waiting = Vec::from_iter(table);
    while let Some((key, value)) = waiting.pop() {
        let raw = match value.kind {
            ValueKind::Table(table) => {
                waiting.extend(
                    table.into_iter().map(|(name, value)| (format!("{key}.{name}"), value)),
                );
                continue;
            }
            ValueKind::Array(items) => {
                items.into_iter().map(scalar).collect::<Option<_>>().map(Raw::List)
            }
            _ => scalar(value).map(Raw::Text),
        };
        values.insert(key, raw.unwrap_or(Raw::Unquoted));
    }
    Ok(values)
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

pub(crate) fn read_bounded(source: impl Read) -> io::Result<Vec<u8>> {
    let mut bytes = Vec::new();
    match source.take(MAX_SIZE + 1).read_to_end(&mut bytes)? as u64 {
        ..=MAX_SIZE => Ok(bytes),
        _ => Err(io::Error::other("it is larger than 1 MiB")),
    }
}

/// UTF-8, or what a byte-order mark says.
pub(crate) fn decode(bytes: &[u8]) -> io::Result<String> {
    match encoding_rs::UTF_8.decode(bytes) {
        // UTF-16 without a mark is valid UTF-8 that is full of zeros.
        (text, _, false) if !text.contains('\0') => Ok(text.into_owned()),
        _ => Err(io::Error::other("it is not UTF-8; save it as that")),
    }
}

pub(super) fn read_text(path: &Path) -> io::Result<String> {
    decode(&read_bounded(File::open(path)?)?)
}
