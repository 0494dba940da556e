//! Where the store is, and whose.

use super::{
    Settings,
    sources::{LayerOrigin, Sources},
    values::Result,
};
use crate::store::{Location, Namespace, state::tenants::Accounts};

pub(super) fn schema(sources: &Sources) -> Result<Namespace> {
    sources.value("database_schema", str::parse)
}

pub(super) fn read(sources: &Sources) -> Result<Location> {
    let schema = schema(sources)?;
    // Settings that ignore the environment ignore libpq's variables too.
    let heeded =
        sources.layers.iter().any(|layer| matches!(layer.origin, LayerOrigin::Environment));
    let environment = |name: &str| std::env::var(name).ok().filter(|_| heeded);
    sources.value("database", |text| Location::parse(text, &schema, &environment))
}

impl Settings {
    pub(crate) fn accounts(&self) -> Accounts {
        let client_id = self.v2_client().map_or("", |client| &client.client_id);
        Accounts::default()
            .with("legacy.merchant_id", &self.account.merchant_id)
            .with("v2.client_id", client_id)
    }
}
