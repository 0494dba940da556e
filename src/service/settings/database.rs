//! Where the store is, and whose.

use std::path::Path;

use super::{Settings, sources::Sources, values::Result, variables};
use crate::service::store::{Location, Namespace, state::tenants::Accounts};

pub(super) fn schema(sources: &Sources) -> Result<Namespace> {
    sources.value("database_schema", str::parse)
}

pub(super) fn read(sources: &Sources) -> Result<Location> {
    let schema = schema(sources)?;
    let for_libpq = |name: &str| sources.other_variable(name);
    let locate = |text: &str| {
        // A file that exists keeps working, whatever its name.
        if variables::is_misspelt(text) && !Path::new(text).exists() {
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
        variables::parse(text, locate)
    })
}

/// A platform that offers a database deletes a file in the container at the next deploy.
pub(super) fn unused_url(sources: &Sources) -> Option<String> {
    let is_offered = sources.other_variable("DATABASE_URL").is_some_and(|url| !url.is_empty());
    (is_offered && sources.is_default("database")).then(|| {
        "DATABASE_URL is set, but payments are stored in the SQLite file coinhook.db. To use that \
         database, set `database` (COINHOOK_DATABASE) to $DATABASE_URL; to keep the file, set it to coinhook.db"
            .into()
    })
}

impl Settings {
    pub(crate) fn accounts(&self) -> Accounts {
        let client_id = self.v2_client().map_or("", |client| &client.client_id);
        Accounts::default()
            .with("legacy.merchant_id", &self.account.merchant_id)
            .with("v2.client_id", client_id)
    }
}
