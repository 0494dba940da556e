//! The merchant's settings, with all taken out that could reach CoinPayments, a person or the store.

use std::{collections::BTreeMap, fs::File, net::Ipv4Addr, path::Path};

use super::{
    Settings, layers,
    sources::{Layer, Origin, Raw, Sources},
    values::Result,
};

/// Tables that the sandbox goes without.
const LEFT_OUT: [&str; 2] = ["v2.", "alerts."];

impl Settings {
    /// Loads the settings below the TOML text `forced`, for listeners on loopback.
    ///
    /// A secret that the shop shares with coinhook stays the merchant's, so that their handlers
    /// accept what they get. One that is unset or cannot be read is taken from `make_up`, and
    /// returned under its key.
    pub(crate) fn for_sandbox(
        file: Option<&Path>,
        forced: &str,
        make_up: impl Fn(&str) -> String,
    ) -> Result<(Self, BTreeMap<String, String>)> {
        let mut sources = Sources::new(layers(file)?)?;
        let is_unset = |key: &str| !matches!(sources.text(key), Ok(Some(_)));
        let mut needed =
            ["legacy.merchant_id", "legacy.ipn_secret", "admin.token"].map(String::from).to_vec();
        for name in sources.table_names("handlers") {
            let key = |field| format!("handlers.{name}.{field}");
            let takes_ipns = sources.text(&key("format"))?.is_some_and(|word| word.trim() == "ipn");
            needed.extend((!is_unset(&key("url")) && !takes_ipns).then(|| key("secret")));
        }
        let unset = needed.into_iter().filter(|key| is_unset(key));
        let made_up: BTreeMap<_, _> = unset.map(|key| (key.clone(), make_up(&key))).collect();

        for layer in &mut sources.layers {
            if matches!(layer.origin, Origin::Defaults) {
                continue;
            }
            layer.values.retain(|key, value| {
                let is_absent = key.ends_with("_file")
                    && matches!(value, Raw::Text(path) if File::open(&*path).is_err());
                // No made-up value could stand in for it.
                if is_absent && key.contains(".headers.") {
                    sources
                        .warnings
                        .push(format!("`{key}` cannot be read, so that header is left out"));
                }
                !is_absent && !LEFT_OUT.iter().any(|table| key.starts_with(table))
            });
        }
        let mut top = Layer::toml(Origin::File("the sandbox".into()), forced)?;
        top.values.extend(made_up.iter().map(|(key, text)| (key.clone(), Raw::Text(text.clone()))));
        sources.layers.insert(0, top);

        let mut settings = Self::from_sources(sources)?;
        for address in [&mut settings.listen, &mut settings.admin_listen] {
            if !address.ip().is_loopback() {
                address.set_ip(Ipv4Addr::LOCALHOST.into());
            }
        }
        Ok((settings, made_up))
    }
}
