//! The list of things that reconciliation asks about.

use std::collections::BTreeMap;

use derive_more::Display;
use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use crate::service::store::{
    Db, Result, Transaction,
    engine::{FromRow, KeyQuery, Record, Row, Write, columns, text_columns, values},
};
use crate::values::words;

const HAS_ORIGIN: &str = "(ipn_url IS NOT NULL OR client_id IS NOT NULL)";

words! {
    /// What reconciliation can ask about. Each part has its own list, and its failure stops no
    /// other.
    pub(crate) enum Part {
        Payments = "payments",
        Withdrawals = "withdrawals",
        Invoices = "invoices",
        Transactions = "transactions",
    }
}

/// One thing to ask about.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct Ask {
    pub part: Part,
    pub id: String,
    /// When it last changed at CoinPayments, as far as is known.
    pub changed_at: Timestamp,
    /// `None` while it is taken for another shop's, and so is not looked up.
    pub due_at: Option<Timestamp>,
    /// Lookups that have failed since the last answer.
    pub failures: u32,
    /// The shop that CoinPayments names for it, kept while that shop is not known to be ours.
    pub origin: Option<Origin>,
    pub memory: Memory,
}

/// How CoinPayments' answer identifies the shop that made a payment.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Display)]
pub(crate) enum Origin {
    IpnUrl(String),
    #[display("client:{_0}")]
    Client(String),
}

impl Origin {
    fn from_columns(ipn_url: Option<String>, client_id: Option<String>) -> Option<Self> {
        ipn_url.map(Self::IpnUrl).or(client_id.map(Self::Client))
    }
}

/// What earlier answers have shown.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct Memory {
    pub status: Option<String>,
    pub created_at: Option<Timestamp>,
    /// When it was last seen unpaid.
    pub unpaid_at: Option<Timestamp>,
}

impl Ask {
    /// One that is due at once.
    pub(crate) fn new(part: Part, id: String, changed_at: Timestamp) -> Self {
        let due_at = Some(Timestamp::UNIX_EPOCH);
        let memory = Memory::default();
        Self { part, id, changed_at, due_at, failures: 0, origin: None, memory }
    }

    /// Makes it due at once, and forgets its status, so that the next answer is recorded.
    pub(crate) fn renew(self) -> Self {
        let memory = Memory { status: None, ..self.memory };
        Self { due_at: Some(Timestamp::UNIX_EPOCH), memory, ..self }
    }
}

pub(in crate::service::store) struct AskRecord {
    name: String,
    part: Part,
    changed_at: Timestamp,
    due_at: Option<Timestamp>,
    failures: u32,
    ipn_url: Option<String>,
    client_id: Option<String>,
    data: Memory,
}

text_columns!(Part);
text_columns!(json Memory);
columns!(AskRecord in asks { name, part, changed_at, due_at, failures, ipn_url, client_id, data });

fn name(part: Part, id: &str) -> String {
    format!("{part}:{id}")
}

impl FromRow for Ask {
    fn from_row(row: &mut Row) -> Result<Self> {
        let AskRecord { name, part, changed_at, due_at, failures, ipn_url, client_id, data } =
            row.take()?;
        let id = name.split_once(':').unwrap_or_default().1.to_owned();
        let origin = Origin::from_columns(ipn_url, client_id);
        Ok(Self { part, id, changed_at, due_at, failures, origin, memory: data })
    }
}

/// What is due by this time, the longest due first.
pub(crate) fn due(db: &mut Db<'_>, part: Part, by: Timestamp, limit: u32) -> Result<Vec<Ask>> {
    let sql = AskRecord::select("WHERE part = $1 AND due_at <= $2 ORDER BY due_at LIMIT $3");
    db.query(&sql, &values![part, by, limit])
}

/// The entries for these ids, which must be distinct.
pub(crate) fn by_ids(db: &mut Db<'_>, part: Part, ids: &[String]) -> Result<Vec<Ask>> {
    let names = ids.iter().map(|id| name(part, id));
    db.any(KeyQuery::new(AskRecord::select("WHERE name = ANY($1)"), names))
}

/// The entries that seem to be another shop's.
pub(crate) fn with_origin(db: &mut Db<'_>, limit: u32) -> Result<Vec<Ask>> {
    db.query(&AskRecord::select(&format!("WHERE {HAS_ORIGIN} LIMIT $1")), &values![limit])
}

/// The commonest origins that are not ours, each with its number of payments.
pub(crate) fn count_by_origin(db: &mut Db<'_>, limit: u32) -> Result<BTreeMap<Origin, i64>> {
    let sql = format!(
        "SELECT ipn_url, client_id, count(*) FROM asks WHERE {HAS_ORIGIN} GROUP BY 1, 2 ORDER BY 3 DESC LIMIT $1"
    );
    let entry = |(url, client, count)| Some((Origin::from_columns(url, client)?, count));
    Ok(db.query(&sql, &values![limit])?.into_iter().filter_map(entry).collect())
}

/// Adds or replaces entries, which must be distinct.
pub(crate) fn put(tx: &mut Transaction<'_>, asks: &[Ask]) -> Result<()> {
    let record = |Ask { part, id, changed_at, due_at, failures, origin, memory: data }| {
        let (ipn_url, client_id) = match origin {
            Some(Origin::IpnUrl(url)) => (Some(url), None),
            Some(Origin::Client(id)) => (None, Some(id)),
            None => (None, None),
        };
        let name = name(part, &id);
        AskRecord { name, part, changed_at, due_at, failures, ipn_url, client_id, data }
    };
    tx.write(&[Write::upsert(asks.iter().cloned().map(record))])
}

pub(crate) fn remove(tx: &mut Transaction<'_>, part: Part, ids: &[String]) -> Result<()> {
    let names = ids.iter().map(|id| name(part, id));
    tx.look_up([KeyQuery::new("DELETE FROM asks WHERE name = ANY($1)", names)]).map(drop)
}

/// Removes up to `limit` entries that are never due, and have not changed since this time.
pub(crate) fn forget(
    tx: &mut Transaction<'_>,
    part: Part,
    before: Timestamp,
    limit: u32,
) -> Result<()> {
    let sql = "DELETE FROM asks WHERE name IN (
                   SELECT name FROM asks WHERE part = $1 AND due_at IS NULL AND changed_at < $2 LIMIT $3
               )";
    tx.run(sql, &values![part, before, limit])
}
