//! Which keys there are, and which of them are secret.

const HANDLER_KEYS: [&str; 5] = ["type", "status", "group", "timeout", "concurrency"];
const TARGET_KEYS: [&str; 5] = ["url", "secret", "previous_secret", "format", "command"];
/// Only a handler with a `url` takes these.
pub(super) const URL_KEYS: [&str; 2] = ["success_text", "headers"];
/// Only a handler with `format = "ipn"` takes these.
pub(super) const SCRIPT_KEYS: [&str; 3] = ["ipn_type", "pass_query", "pass_path"];
const TOKEN_KEYS: [&str; 2] = ["token", "role"];
pub(super) const DAILY_LIMIT: &str = "withdrawals.daily_limit";
pub(super) const WALLETS: &str = "v2.wallets";
/// The tables whose keys are coins.
const BY_COIN: [&str; 2] = [DAILY_LIMIT, WALLETS];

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

/// The nearest right key, if this one is wrong. `defaults` are the keys of the default file.
pub(super) fn correction(key: &str, defaults: &[String]) -> Option<String> {
    // The parent may be what is misspelt, so the names go by their places.
    let name_at = |place| {
        let mut parts = key.split('.');
        parts.nth(place).filter(|_| parts.next().is_some()).unwrap_or("NAME")
    };
    let mut known = defaults.to_vec();
    known.extend(BY_COIN.map(String::from));
    let fields = [&HANDLER_KEYS[..], &TARGET_KEYS, &URL_KEYS, &SCRIPT_KEYS].concat();
    known.extend(fields.iter().map(|field| format!("handlers.{}.{field}", name_at(1))));
    known.extend(TOKEN_KEYS.map(|field| format!("admin.tokens.{}.{field}", name_at(2))));
    let known = known.iter().map(String::as_str);
    if is_header(key)
        || BY_COIN.iter().any(|table| key.starts_with(&format!("{table}.")))
        || known.clone().any(|it| it == key)
    {
        return None;
    }
    // A right name in the wrong table is the commonest slip: a top-level key below a [table].
    let last = |key: &'_ str| key.rsplit('.').next().map(str::to_owned);
    let misplaced =
        known.clone().filter(|known| last(known) == last(key) && !known.contains(".NAME."));
    nearest(key, misplaced).or_else(|| nearest(key, known)).map(str::to_owned)
}
