//! Naming the customer whose address a deposit has reached.

use std::collections::BTreeSet;

use crate::payment::{Kind, Platform};
use crate::service::{
    rules::{Owner, Report},
    store::{Address, Result, Store, addresses, state::ADDRESSES_UNREAD},
};

/// A longer text is no address or tag.
const MAX_PLACE: usize = 1024;

/// Credits each of these reports that is about a customer's address to that customer.
pub(crate) async fn recognise(store: &Store, reports: Vec<&mut Report>) -> Result<()> {
    let sought: BTreeSet<_> = reports.iter().flat_map(|report| places(report)).collect();
    if sought.is_empty() {
        return Ok(());
    }
    let reading = store.read(move |db| {
        let is_unread = ADDRESSES_UNREAD.get(db)?.is_some();
        Ok((addresses::at(db, &sought)?, is_unread && addresses::has_any(db, Platform::V2)?))
    });
    let (known, may_have_forgotten) = reading.await?;
    for report in reports {
        let places = places(report);
        match places.iter().find_map(|place| customer_at(&known, place, report)) {
            Some(customer) => report.credit_to(customer),
            // A restore may have erased the address, and a webhook has no label that names the
            // customer.
            None if may_have_forgotten
                && report.platform == Platform::V2
                && report.key.kind == Kind::Deposit
                && !places.is_empty() =>
            {
                report.owner = Owner::InDoubt
            }
            None => {}
        }
    }
    Ok(())
}

/// The keys under which a receipt's customer may be stored: its address with its tag, and then
/// without one.
fn places(report: &Report) -> Vec<String> {
    let address =
        report.address().filter(|_| report.key.kind == Kind::Deposit || report.is_own_receipt);
    let Some(address) = address else { return Vec::new() };
    let places = [report.dest_tag.as_deref(), None]
        .map(|tag| addresses::place(report.platform, address, tag));
    places.into_iter().filter(|place| place.len() <= MAX_PLACE).collect()
}

/// The customer who has this address in the report's coin, or else the only one who has it in any.
/// A token can reach the address of its chain's coin, and two chains can share an address.
fn customer_at(known: &[(String, Address)], place: &str, report: &Report) -> Option<String> {
    let there: Vec<_> = known.iter().filter(|(at, _)| at == place).map(|(_, it)| it).collect();
    let coin = report.price.currency.as_deref().unwrap_or_default();
    let in_coin = there.iter().find(|address| address.coin.eq_ignore_ascii_case(coin));
    let only = there.first().filter(|first| there.iter().all(|it| it.reference == first.reference));
    in_coin.or(only).map(|address| address.reference.clone())
}
