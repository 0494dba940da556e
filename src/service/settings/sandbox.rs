//! The merchant's settings, with all taken out that could reach CoinPayments, a person or the
//! store.

use std::{collections::BTreeMap, fs::File, net::Ipv4Addr, path::Path};

use super::{
    Result, Settings,
    sources::{Origin, Raw, Sources},
    tokens::MAIN_TOKEN,
};

/// What the sandbox goes without.
const LEFT_OUT: [&str; 6] = [
    "alerts.",
    "v2.wallets",
    "withdrawals.public_key",
    "withdrawals.private_key",
    "legacy.public_key",
    "legacy.private_key",
];

impl Settings {
    /// Loads the settings below the TOML text `forced`, for listeners on loopback.
    ///
    /// It has the platforms that the merchant's settings name, or else the legacy one. Each also
    /// accepts `second_secret`. `legacy_keys` is the TOML with the keys for the legacy API.
    ///
    /// A secret that the shop shares with coinhook stays the merchant's, so that their handlers
    /// accept what they get. One that is unset or cannot be read is taken from `make_up`, and
    /// returned under its key.
    pub(crate) fn for_sandbox(
        file: Option<&Path>,
        mut forced: String,
        legacy_keys: &str,
        second_secret: &str,
        make_up: impl Fn(&str) -> String,
    ) -> Result<(Self, BTreeMap<String, String>)> {
        let mut sources = Sources::load(file)?;
        let is_unset = |key: &str| !matches!(sources.text(key), Ok(Some(_)));
        let has_any = |keys: [&str; 2]| keys.iter().any(|key| sources.has(key));
        let v2 = has_any(["v2.client_id", "v2.client_secret"]);
        // With the API, a checkout that names no platform is a legacy one.
        let legacy_api = !v2 || has_any(["legacy.public_key", "legacy.private_key"]);
        let mut legacy = legacy_api || has_any(["legacy.merchant_id", "legacy.ipn_secret"]);
        let mut needed = vec![MAIN_TOKEN.to_owned()];
        let tokens = sources.table_names("admin.tokens");
        needed.extend(tokens.iter().map(|name| format!("admin.tokens.{name}.token")));
        for name in sources.table_names("handlers") {
            let key = |field| format!("handlers.{name}.{field}");
            let takes_ipns = sources
                .text(&key("format"))?
                .is_some_and(|word| word.trim().eq_ignore_ascii_case("ipn"));
            needed.extend((!is_unset(&key("url")) && !takes_ipns).then(|| key("secret")));
            legacy |= takes_ipns;
        }
        if legacy_api {
            forced += legacy_keys;
        }
        if legacy {
            needed.extend(["legacy.merchant_id", "legacy.ipn_secret"].map(String::from));
            forced += &format!("legacy.previous_ipn_secret = '{second_secret}'\n");
        }
        if v2 {
            needed.extend(["v2.client_id", "v2.client_secret"].map(String::from));
            forced += &format!("v2.previous_client_secret = '{second_secret}'\n");
        }
        if v2 && sources.list("v2.webhook_urls", str::parse::<String>)?.is_empty() {
            forced += "v2.webhook_urls = ['https://sandbox.example/webhook']\n";
        }
        let unset = needed.into_iter().filter(|key| is_unset(key));
        let made_up: BTreeMap<_, _> = unset.map(|key| (key.clone(), make_up(&key))).collect();

        sources.entries.retain(|key, entry| {
            let is_absent = matches!(&entry.raw, Raw::File(path) if File::open(path).is_err());
            // No made-up value could stand in for it.
            if is_absent && key.contains(".headers.") {
                let key = entry.spelling.as_ref().unwrap_or(key);
                sources
                    .warnings
                    .push(format!("`{key}_file` cannot be read, so that header is left out"));
            }
            !is_absent && !LEFT_OUT.iter().any(|table| key.starts_with(table))
        });
        sources.add_toml("the sandbox", &forced)?;
        let texts = made_up.iter().map(|(key, text)| (key.clone(), Raw::Text(text.clone())));
        sources.add(&Origin::Pairs, texts.collect())?;

        let mut settings = Self::from_sources(sources)?;
        for address in [&mut settings.listen, &mut settings.admin_listen] {
            if !address.ip().is_loopback() {
                address.set_ip(Ipv4Addr::LOCALHOST.into());
            }
        }
        Ok((settings, made_up))
    }
}
