//! Where the store is, and whose.

use std::{env, path::Path};

use super::{
    Result, Settings,
    sources::{Origin, Sources},
    values::{is_variable_name, or_variable},
};
use crate::service::store::{Location, Namespace, state::tenants::Accounts};

pub(super) fn schema(sources: &Sources) -> Result<Namespace> {
    sources.value("database_schema", str::parse)
}

pub(super) fn read(sources: &Sources) -> Result<Location> {
    let schema = schema(sources)?;
    let for_libpq = |name: &str| sources.other_variable(name);
    let locate = |text: &str| {
        // It is in quotes, is written as %NAME%, or lacks its $.
        let name = text.trim_matches(|c| " '\"%${}()".contains(c));
        if is_variable_name(name) && (text.contains(['$', '%']) || env::var_os(name).is_some()) {
            return Err("write a variable as $NAME, or a file as ./NAME".into());
        }
        Location::parse(text, &schema, &for_libpq)
    };
    sources.value("database", |text| {
        // Another store would complete that file's payments again.
        if text.starts_with('$') && Path::new(text).exists() {
            return Err("an earlier release has stored payments in a file of this very name. Put ./ \
                        before the name to keep them; `coinhook copy` can then move them to PostgreSQL"
                .into());
        }
        or_variable(text, locate)
    })
}

/// A platform that offers a database deletes a file in the container at the next deploy.
pub(super) fn unused_url(sources: &Sources) -> Option<String> {
    let is_offered = sources.other_variable("DATABASE_URL").is_some_and(|url| !url.is_empty());
    let is_unset = sources.entry("database").is_some_and(|entry| entry.origin == Origin::Defaults);
    (is_offered && is_unset).then(|| {
        "DATABASE_URL is set, but `database` is not, which means the SQLite file coinhook.db. To use that \
         database, write: database = \"$DATABASE_URL\" (as a variable: COINHOOK_DATABASE='$DATABASE_URL'). \
         To use the file, write: database = \"coinhook.db\""
            .into()
    })
}

/// Why the program must make no SQLite store here: another one is probably meant, and a new one
/// would complete its payments again.
pub(super) fn objection_to_new_store(sources: &Sources, location: &Location) -> Option<String> {
    let Location::Sqlite(path) = location else { return None };
    if path.exists() {
        return None;
    }
    // The settings file may be a link.
    let files = sources.file.iter().flat_map(|file| [Some(file.clone()), file.canonicalize().ok()]);
    let beside_settings =
        files.flatten().find_map(|file| file.with_file_name(path).canonicalize().ok());
    match beside_settings.filter(|_| path.is_relative()) {
        Some(store) => Some(format!(
            "there is no {} in the working folder, but there is one beside the settings. To use that \
             store, start in its folder, or write: database = {}",
            path.display(),
            serde_json::Value::from(store.to_string_lossy())
        )),
        None => unused_url(sources),
    }
}

impl Settings {
    pub(crate) fn accounts(&self) -> Accounts {
        let client_id = self.v2_client().map_or("", |client| &client.client_id);
        Accounts::default()
            .with("legacy.merchant_id", &self.account.merchant_id)
            .with("v2.client_id", client_id)
    }
}
