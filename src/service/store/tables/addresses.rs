//! The customers' deposit addresses.

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::{BY_ID, Conditions};
use crate::service::{
    observe::v2::currencies::Currencies,
    rules::plain_address,
    store::{
        Db, Result, Transaction,
        engine::{KeyQuery, Record, Write, columns, text_columns, values},
    },
};
use crate::{payment::Platform, values::words};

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

words! {
    /// How the store knows whose an address is.
    pub(crate) enum Origin {
        Made = "made",
        /// The site has said so. Its label at CoinPayments may say anything.
        Registered = "registered",
        /// Its label says so.
        Learnt = "learnt",
        /// It has been listed with two labels, and so is nobody's.
        Shared = "shared",
    }
}

/// An address under one of its spellings.
#[derive(Debug, Clone)]
pub(crate) struct StoredAddress {
    pub id: i64,
    /// See [`place`].
    place: String,
    /// The new platform's id for its coin, in lower case, since two tokens can share a ticker.
    /// Empty on the legacy platform.
    pub currency_id: String,
    pub origin: Origin,
    pub address: Address,
}

columns!(Address { reference, platform, coin, address, dest_tag });
columns!(StoredAddress in addresses { id, place, currency_id, origin, address });
text_columns!(Origin);

impl StoredAddress {
    pub(crate) fn new(address: Address, spelling: &str, currency_id: &str, origin: Origin) -> Self {
        let place = place(address.platform, spelling, address.dest_tag.as_deref());
        Self { id: 0, place, currency_id: currency_id.to_ascii_lowercase(), origin, address }
    }

    /// Whether it is for a coin. A ticker decides only where an id is missing.
    pub(crate) fn is_for(&self, ticker: &str, currency_id: &str, currencies: &Currencies) -> bool {
        let has_ticker = self.address.coin.eq_ignore_ascii_case(ticker);
        match (self.currency_id.is_empty(), currency_id.is_empty()) {
            (false, false) => self.currency_id.eq_ignore_ascii_case(currency_id),
            (true, true) => has_ticker,
            _ => has_ticker && !currencies.is_shared(ticker),
        }
    }
}

/// One spelling for an address with its tag.
fn place(platform: Platform, address: &str, dest_tag: Option<&str>) -> String {
    format!("{platform} {} {}", plain_address(address), dest_tag.unwrap_or_default().trim())
}

/// The condition for an address with any tag. An address is the same on both platforms, since the
/// new one takes over those of the legacy one.
fn with_any_tag(conditions: &mut Conditions<'static>, address: &str) -> String {
    let range = |platform: &Platform| {
        let first = place(*platform, address, None);
        // `!` is the character after the space that `first` ends in.
        let end = format!("{}!", first.strip_suffix(' ').unwrap_or(&first));
        format!("place >= {} AND place < {}", conditions.mark(first), conditions.mark(end))
    };
    Platform::ALL.iter().map(range).collect::<Vec<_>>().join(" OR ")
}

/// Oldest first.
pub(crate) fn of_customer(db: &mut Db<'_>, reference: &str) -> Result<Vec<StoredAddress>> {
    let sql = StoredAddress::select(&format!(
        "WHERE reference = $1 AND origin <> 'shared' ORDER BY {BY_ID}"
    ));
    db.query(&sql, &values![reference])
}

/// Those that a deposit to this address and tag reaches, in any coin. One that has no tag is
/// reached with any.
pub(crate) fn at(
    db: &mut Db<'_>,
    address: &str,
    dest_tag: Option<&str>,
) -> Result<Vec<StoredAddress>> {
    let tags = dest_tag.filter(|tag| !tag.trim().is_empty()).map(Some).into_iter().chain([None]);
    let places = tags.flat_map(|tag| Platform::ALL.iter().map(move |it| place(*it, address, tag)));
    db.any(KeyQuery::new(StoredAddress::select("WHERE place = ANY($1)"), places))
}

/// One of the customers' addresses that is this one, whatever its tag and coin.
pub(crate) fn any_at(db: &mut Db<'_>, address: &str) -> Result<Option<StoredAddress>> {
    let mut conditions = Conditions::default();
    let sql =
        StoredAddress::select(&format!("WHERE {} LIMIT 1", with_any_tag(&mut conditions, address)));
    Ok(db.query(&sql, &conditions.params)?.pop())
}

/// One page, newest first. `search` is a reference, an address, or an address and its tag.
pub(crate) fn list(
    db: &mut Db<'_>,
    search: Option<&str>,
    before: Option<i64>,
    limit: u32,
) -> Result<Vec<StoredAddress>> {
    let mut conditions = Conditions::default();
    if let Some(text) = search {
        let mut matches = Vec::new();
        for text in [text.to_owned(), text.to_lowercase()] {
            matches.push(with_any_tag(&mut conditions, &text));
            for platform in Platform::ALL {
                matches.push(format!("place = {}", conditions.mark(format!("{platform} {text}"))));
            }
            matches.push(format!("reference = {}", conditions.mark(text)));
        }
        conditions.always(format!("({})", matches.join(" OR ")));
    }
    conditions.with("id + 0 < ?", before);
    let order = if search.is_some() { "id + 0 DESC" } else { "id DESC" };
    db.query(&StoredAddress::select(&conditions.tail(order, limit)), &conditions.params)
}

pub(crate) fn has_any(db: &mut Db<'_>) -> Result<bool> {
    Ok(db.scalar::<i64>("SELECT id FROM addresses LIMIT 1", &[])?.is_some())
}

/// Adds addresses by their labels. What the store knows in another way stays.
pub(crate) fn learn(tx: &mut Transaction<'_>, listed: &[StoredAddress]) -> Result<()> {
    add(tx, listed)?;
    let sql = "UPDATE addresses SET origin = 'shared' WHERE place = $1 AND coin = $2
               AND currency_id = $3 AND origin = 'learnt' AND reference <> $4";
    listed.iter().try_for_each(|StoredAddress { place, currency_id, address, .. }| {
        tx.run(sql, &values![place, &address.coin, currency_id, &address.reference])
    })
}

pub(crate) fn remove(tx: &mut Transaction<'_>, id: i64) -> Result<()> {
    tx.run("DELETE FROM addresses WHERE id = $1", &values![id])
}

/// Adds each address, unless its place is taken in its coin.
pub(crate) fn add(tx: &mut Transaction<'_>, new: &[StoredAddress]) -> Result<()> {
    let last = tx.scalar::<i64>("SELECT max(id) FROM addresses", &[])?.unwrap_or(0);
    let records = (last + 1..).zip(new).map(|(id, new)| StoredAddress { id, ..new.clone() });
    tx.write(&[Write::insert_or("DO NOTHING", records)])
}
