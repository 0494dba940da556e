//! The payments on the list that are not known to be this shop's.

use std::collections::BTreeMap;

use serde::Serialize;
use utoipa::ToSchema;

use crate::service::{
    error::Result,
    intake::Core,
    rules::Owner,
    store::asks::{self, Origin},
};

const MAX_ORIGINS: u32 = 20;

/// The account's payments that are not known to be this shop's, by their 20 commonest `ipn_url`s.
#[derive(Debug, Default, Serialize, ToSchema)]
pub(crate) struct Strangers {
    /// Other shops' payments. Invoices are counted under `client:` and their client id.
    pub left_alone: BTreeMap<String, i64>,
    /// Those that `legacy.ipn_urls` would decide. They are held when they are paid.
    pub in_doubt: BTreeMap<String, i64>,
}

/// Whose a payment of this origin is, by today's settings.
pub(super) fn owner(core: &Core, origin: &Origin) -> Owner {
    match origin {
        Origin::IpnUrl(url) => core.reader.legacy.owner(url),
        Origin::Client(_) if core.clients.only_integration => Owner::Ours,
        Origin::Client(_) => Owner::Foreign,
    }
}

/// Counts them, together with those that a dry run has not stored.
pub(crate) async fn count(core: &Core, unsaved: BTreeMap<Origin, i64>) -> Result<Strangers> {
    let stored = core.store.read(|db| asks::count_by_origin(db, MAX_ORIGINS)).await?;
    let mut strangers = Strangers::default();
    let unsaved = unsaved.into_iter().take(MAX_ORIGINS as usize);
    for (origin, count) in stored.into_iter().chain(unsaved) {
        let counts = match owner(core, &origin) {
            Owner::Foreign => &mut strangers.left_alone,
            Owner::InDoubt => &mut strangers.in_doubt,
            Owner::Ours | Owner::Payout => continue,
        };
        *counts.entry(origin.to_string()).or_default() += count;
    }
    Ok(strangers)
}
