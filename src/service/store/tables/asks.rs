//! The list of things that reconciliation asks about.

use std::collections::BTreeMap;

use derive_more::Display;
use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use super::columns::ASKS;
use crate::service::store::{
    Db, Result, Transaction,
    engine::{KeyQuery, Mode, Row, Write, row, values},
};
use crate::values::words;

const SELECT: &str =
    "SELECT part, name, changed_at, due_at, failures, ipn_url, client_id, data FROM asks";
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
    /// `None` while it is left alone, as another shop's.
    pub due_at: Option<Timestamp>,
    /// Lookups that have failed since the last answer.
    pub failures: u32,
    /// The shop that CoinPayments names for it, kept while that shop is not known to be ours.
    pub origin: Option<Origin>,
    pub memory: Memory,
}

/// What an answer names of the shop that made a payment.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Display)]
pub(crate) enum Origin {
    IpnUrl(String),
    #[display("client:{_0}")]
    Client(String),
}

impl Origin {
    fn read(row: &mut Row) -> Result<Option<Self>> {
        let ipn_url = row.take::<Option<String>>()?.map(Self::IpnUrl);
        let client = row.take::<Option<String>>()?.map(Self::Client);
        Ok(ipn_url.or(client))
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

    /// Makes it due at once, and has the next answer count as news.
    pub(crate) fn renew(self) -> Self {
        let memory = Memory { status: None, ..self.memory };
        Self { due_at: Some(Timestamp::UNIX_EPOCH), memory, ..self }
    }
}

fn name(part: Part, id: &str) -> String {
    format!("{part}:{id}")
}

fn read(row: &mut Row) -> Result<Ask> {
    let part = row.parse()?;
    let name = row.take::<String>()?;
    let (_part, id) = name.split_once(':').unwrap_or_default();
    Ok(Ask {
        part,
        id: id.to_owned(),
        changed_at: row.take()?,
        due_at: row.take()?,
        failures: row.take()?,
        origin: Origin::read(row)?,
        memory: serde_json::from_str(&row.take::<String>()?)?,
    })
}

/// What is due by this time, the longest due first.
pub(crate) fn due(db: &mut Db<'_>, part: Part, by: Timestamp, limit: u32) -> Result<Vec<Ask>> {
    let sql = format!("{SELECT} WHERE part = $1 AND due_at <= $2 ORDER BY due_at LIMIT $3");
    db.all(&sql, &values![part.as_str(), by, limit], read)
}

/// Those of these distinct ids that are on the list.
pub(crate) fn by_ids(db: &mut Db<'_>, part: Part, ids: &[String]) -> Result<Vec<Ask>> {
    let names = ids.iter().map(|id| name(part, id));
    db.any(KeyQuery::new(format!("{SELECT} WHERE name = ANY($1)"), names), read)
}

/// Those whose origin did not make them ours.
pub(crate) fn with_origin(db: &mut Db<'_>, limit: u32) -> Result<Vec<Ask>> {
    db.all(&format!("{SELECT} WHERE {HAS_ORIGIN} LIMIT $1"), &values![limit], read)
}

/// How many payments have each of the commonest origins that are not ours.
pub(crate) fn count_by_origin(db: &mut Db<'_>, limit: u32) -> Result<BTreeMap<Origin, i64>> {
    let sql = format!(
        "SELECT ipn_url, client_id, count(*) FROM asks WHERE {HAS_ORIGIN} GROUP BY 1, 2 ORDER BY 3 DESC LIMIT $1"
    );
    let counts =
        db.all(&sql, &values![limit], |row| Ok(Origin::read(row)?.zip(Some(row.take()?))))?;
    Ok(counts.into_iter().flatten().collect())
}

/// Adds or replaces distinct ones.
pub(crate) fn put(tx: &mut Transaction<'_>, asks: &[Ask]) -> Result<()> {
    let mode = Mode::Insert(
        "ON CONFLICT (name) DO UPDATE SET changed_at = excluded.changed_at, due_at = excluded.due_at,
         failures = excluded.failures, ipn_url = excluded.ipn_url, data = excluded.data,
         client_id = excluded.client_id",
    );
    let mut rows = Vec::new();
    for Ask { part, id, changed_at, due_at, failures, origin, memory } in asks {
        let (ipn_url, client_id) = match origin {
            Some(Origin::IpnUrl(url)) => (Some(url), None),
            Some(Origin::Client(id)) => (None, Some(id)),
            None => (None, None),
        };
        let data = serde_json::to_string(memory)?;
        let mut row = row![name(*part, id), part.as_str(), *changed_at, *due_at, *failures];
        row.extend(values![ipn_url, data, client_id]);
        rows.push(row);
    }
    tx.write(&[Write { table: ASKS, mode, rows }])
}

pub(crate) fn remove(tx: &mut Transaction<'_>, part: Part, ids: &[String]) -> Result<()> {
    let names = ids.iter().map(|id| name(part, id));
    tx.look_up([KeyQuery::new("DELETE FROM asks WHERE name = ANY($1)", names)]).map(drop)
}

/// Forgets some of what has been left alone since before this time.
pub(crate) fn forget(
    tx: &mut Transaction<'_>,
    part: Part,
    before: Timestamp,
    limit: u32,
) -> Result<()> {
    let sql = "DELETE FROM asks WHERE name IN (
                   SELECT name FROM asks WHERE part = $1 AND due_at IS NULL AND changed_at < $2 LIMIT $3
               )";
    tx.run(sql, &values![part.as_str(), before, limit])
}
