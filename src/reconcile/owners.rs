//! The payments on the list that are not known to be this shop's.

use std::collections::BTreeMap;

use super::findings::Strangers;
use crate::{
    api::{self, Reason},
    intake::{Intake, Result},
    payment::report::Owner,
    store::asks,
    v2::client::{Client, ListInvoices},
};

/// Stands before the id of another integration, where a legacy payment has its URL.
pub(super) const CLIENT: &str = "client:";
const MAX_URLS: u32 = 20;

/// Whose a payment is that names this URL or client, by today's settings.
pub(super) fn owner(intake: &Intake, url: &str) -> Owner {
    match url.starts_with(CLIENT) {
        true if intake.clients.only_integration => Owner::Ours,
        true => Owner::Foreign,
        false => intake.reader.legacy.owner(url),
    }
}

/// Counts them, together with those that a dry run has not stored.
pub(crate) async fn strangers(
    intake: &Intake,
    unsaved: BTreeMap<String, i64>,
) -> Result<Strangers> {
    let stored = intake.store.read(|mut db| asks::count_by_url(&mut db, MAX_URLS)).await?;
    let mut strangers = Strangers::default();
    for (url, count) in stored.into_iter().chain(unsaved.into_iter().take(MAX_URLS as usize)) {
        let counts = match owner(intake, &url) {
            Owner::Foreign => &mut strangers.left_alone,
            Owner::InDoubt => &mut strangers.in_doubt,
            Owner::Ours | Owner::Payout => continue,
        };
        *counts.entry(url).or_default() += count;
    }
    Ok(strangers)
}

/// Whether the list of invoices is empty for a client that does not exist. The documents disagree
/// on whether the live service knows this filter.
pub(crate) async fn honours_client_filter(client: &Client) -> Result<bool, api::Error> {
    const NOBODY: &str = "00000000000040008000c01400000000";
    match client.invoice_page(ListInvoices::new().client_id(NOBODY).limit(1)).await {
        Ok((invoices, _)) => Ok(invoices.is_empty()),
        // To object to that id, it must have looked at it.
        Err(error)
            if matches!(
                error.reason(),
                Some(Reason::Other | Reason::NotFound | Reason::MissingPermission)
            ) =>
        {
            Ok(true)
        }
        Err(error) => Err(error),
    }
}
