//! The customers' deposit addresses.

use std::collections::BTreeSet;

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::BY_ID;
use crate::payment::Platform;
use crate::service::{
    rules::plain_address,
    store::{
        Db, Result, Transaction,
        engine::{KeyQuery, Record, Write, columns, values},
    },
};

/// A customer's address for deposits in one coin. It is theirs for good.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[non_exhaustive]
pub struct Address {
    /// The customer. Each deposit to this address has it as its `reference`.
    pub reference: String,
    /// The platform that it is on.
    pub platform: Platform,
    /// The coin's ticker, in capitals.
    pub coin: String,
    /// Where to send the coins.
    pub address: String,
    /// The tag that must go with them, where there is one.
    pub dest_tag: Option<String>,
}

/// One spelling for an address with its tag.
pub(crate) fn place(platform: Platform, address: &str, dest_tag: Option<&str>) -> String {
    format!("{platform} {} {}", plain_address(address), dest_tag.unwrap_or_default().trim())
}

pub(in crate::service::store) struct AddressRecord {
    id: i64,
    /// See [`place`].
    place: String,
    address: Address,
}

columns!(Address { reference, platform, coin, address, dest_tag });
columns!(AddressRecord in addresses { id, place, address });

/// Oldest first.
pub(crate) fn of_customer(db: &mut Db<'_>, reference: &str, coin: &str) -> Result<Vec<Address>> {
    let sql =
        AddressRecord::select(&format!("WHERE reference = $1 AND coin = $2 ORDER BY {BY_ID}"));
    let found = db.query::<AddressRecord>(&sql, &values![reference, coin])?;
    Ok(found.into_iter().map(|record| record.address).collect())
}

/// The addresses at these places, each with its place.
pub(crate) fn at(db: &mut Db<'_>, places: &BTreeSet<String>) -> Result<Vec<(String, Address)>> {
    let query = KeyQuery::new(AddressRecord::select("WHERE place = ANY($1)"), places);
    Ok(db.any::<AddressRecord>(query)?.into_iter().map(|it| (it.place, it.address)).collect())
}

pub(crate) fn has_any(db: &mut Db<'_>, platform: Platform) -> Result<bool> {
    let sql = "SELECT id FROM addresses WHERE place >= $1 AND place < $2 LIMIT 1";
    Ok(db.scalar::<i64>(sql, &values![format!("{platform} "), format!("{platform}!")])?.is_some())
}

/// Adds each address under the spelling that comes with it, unless that place is taken in its coin.
pub(crate) fn add(tx: &mut Transaction<'_>, spelt: &[(String, Address)]) -> Result<()> {
    let last = tx.scalar::<i64>("SELECT max(id) FROM addresses", &[])?.unwrap_or(0);
    let records = (last + 1..).zip(spelt).map(|(id, (spelling, address))| {
        let place = place(address.platform, spelling, address.dest_tag.as_deref());
        AddressRecord { id, place, address: address.clone() }
    });
    tx.write(&[Write::insert_or("DO NOTHING", records)])
}
