//! The customers' deposit addresses.

use std::collections::BTreeSet;

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::{BY_ID, columns::ADDRESSES};
use crate::payment::Platform;
use crate::service::{
    rules::plain_address,
    store::{
        Db, Result, Transaction,
        engine::{KeyQuery, Mode, Row, Write, row, values},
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

const COLUMNS: &str = "reference, platform, coin, address, dest_tag";

fn read(row: &mut Row) -> Result<Address> {
    Ok(Address {
        reference: row.take()?,
        platform: row.parse()?,
        coin: row.take()?,
        address: row.take()?,
        dest_tag: row.take()?,
    })
}

/// Oldest first.
pub(crate) fn of_customer(db: &mut Db<'_>, reference: &str, coin: &str) -> Result<Vec<Address>> {
    let sql = format!(
        "SELECT {COLUMNS} FROM addresses WHERE reference = $1 AND coin = $2 ORDER BY {BY_ID}"
    );
    db.all(&sql, &values![reference, coin], read)
}

/// Those at these places, each with its place.
pub(crate) fn at(db: &mut Db<'_>, places: &BTreeSet<String>) -> Result<Vec<(String, Address)>> {
    let sql = format!("SELECT place, {COLUMNS} FROM addresses WHERE place = ANY($1)");
    db.any(KeyQuery::new(sql, places.iter().map(String::as_str)), |row| {
        Ok((row.take()?, read(row)?))
    })
}

pub(crate) fn has_any(db: &mut Db<'_>, platform: Platform) -> Result<bool> {
    let sql = "SELECT id FROM addresses WHERE place >= $1 AND place < $2 LIMIT 1";
    Ok(db.scalar::<i64>(sql, &values![format!("{platform} "), format!("{platform}!")])?.is_some())
}

/// Adds each under the given spelling, unless that place is taken in its coin.
pub(crate) fn add(tx: &mut Transaction<'_>, spelt: &[(String, Address)]) -> Result<()> {
    let last = tx.scalar::<i64>("SELECT max(id) FROM addresses", &[])?.unwrap_or(0);
    let rows = (last + 1..).zip(spelt).map(|(id, (spelling, new))| {
        let Address { reference, platform, coin, address, dest_tag } = new;
        let place = place(*platform, spelling, dest_tag.as_deref());
        row![id, place, reference, platform.as_str(), coin, address, dest_tag.as_ref()]
    });
    tx.write(&[Write {
        table: ADDRESSES,
        mode: Mode::Insert("ON CONFLICT DO NOTHING"),
        rows: rows.collect(),
    }])
}
