//! The list of things that reconciliation asks about.

use std::collections::BTreeMap;

use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use super::{
    Db, Result,
    connection::{Mode, Write},
    tables::ASKS,
    value::{Row, Value, row, values},
};
use crate::{payment::report::Owner, values::words};

const SELECT: &str = "SELECT part, name, changed_at, due_at, failures, url, data FROM asks";

words! {
    /// The sorts of thing that can be asked about. Each is listed by itself, and fails alone.
    pub(crate) enum Part {
        Payments = "payments",
        Withdrawals = "withdrawals",
        Invoices = "invoices",
        Wallets = "wallets",
        Transactions = "transactions",
    }
}

/// One thing to ask about.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct Ask {
    pub part: Part,
    pub id: String,
    /// When it was put on the list, or its status last changed.
    pub changed_at: Timestamp,
    /// `None` while it is left alone, as another shop's.
    pub due_at: Option<Timestamp>,
    /// Lookups that have failed since the last answer.
    pub failures: u32,
    /// Its `ipn_url`, while that does not make it ours.
    pub url: Option<String>,
    pub memory: Memory,
}

/// What earlier answers have shown.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct Memory {
    /// Its status; or a wallet's balance.
    pub status: Option<String>,
    pub created_at: Option<Timestamp>,
    pub seen_unpaid: bool,
    pub owner: Option<Owner>,
    /// How many transactions a wallet had when all of them were read.
    pub transactions: Option<u64>,
}

impl Ask {
    /// One that is due at once.
    pub(crate) fn new(part: Part, id: String, changed_at: Timestamp) -> Self {
        let (due_at, memory) = (Some(Timestamp::UNIX_EPOCH), Memory::default());
        Self { part, id, changed_at, due_at, failures: 0, url: None, memory }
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
    let (part, name) = (row.parse()?, row.take::<String>()?);
    Ok(Ask {
        part,
        id: name.split_once(':').unwrap_or_default().1.to_owned(),
        changed_at: row.take()?,
        due_at: row.take()?,
        failures: row.take()?,
        url: row.take()?,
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
    let names: Vec<_> = ids.iter().map(|id| Value::from(name(part, id))).collect();
    db.any(&format!("{SELECT} WHERE name = ANY($1)"), &names, read)
}

/// Those whose URL did not make them ours.
pub(crate) fn with_url(db: &mut Db<'_>, limit: u32) -> Result<Vec<Ask>> {
    db.all(&format!("{SELECT} WHERE url IS NOT NULL LIMIT $1"), &values![limit], read)
}

/// How many payments name each of the commonest URLs that are not ours.
pub(crate) fn count_by_url(db: &mut Db<'_>, limit: u32) -> Result<BTreeMap<String, i64>> {
    let sql = "SELECT url, count(*) FROM asks WHERE url IS NOT NULL GROUP BY url ORDER BY 2 DESC LIMIT $1";
    Ok(db.all(sql, &values![limit], |row| Ok((row.take()?, row.take()?)))?.into_iter().collect())
}

/// Adds or replaces distinct ones.
pub(crate) fn put(db: &mut Db<'_>, asks: &[Ask]) -> Result<()> {
    let mode = Mode::Insert(
        "ON CONFLICT (name) DO UPDATE SET changed_at = excluded.changed_at, due_at = excluded.due_at,
         failures = excluded.failures, url = excluded.url, data = excluded.data",
    );
    let mut rows = Vec::new();
    for Ask { part, id, changed_at, due_at, failures, url, memory } in asks {
        let data = serde_json::to_string(memory)?;
        rows.push(row![
            name(*part, id),
            part.as_str(),
            *changed_at,
            *due_at,
            *failures,
            url.as_ref(),
            data
        ]);
    }
    db.0.write(&[Write { table: ASKS, mode, rows }])
}

pub(crate) fn remove(db: &mut Db<'_>, asks: &[Ask]) -> Result<()> {
    let names: Vec<_> = asks.iter().map(|ask| Value::from(name(ask.part, &ask.id))).collect();
    db.any("DELETE FROM asks WHERE name = ANY($1)", &names, |_| Ok(())).map(drop)
}

/// Forgets some of what has been left alone since before this time, and tells whether there was any.
pub(crate) fn forget(db: &mut Db<'_>, before: Timestamp, limit: u32) -> Result<bool> {
    let sql = "DELETE FROM asks WHERE name IN (
                   SELECT name FROM asks WHERE due_at IS NULL AND changed_at < $1 LIMIT $2
               ) RETURNING failures";
    Ok(!db.all(sql, &values![before, limit], |_| Ok(()))?.is_empty())
}
