//! The latest refused requests. Anyone can cause one, so only a limited number is kept.

use std::net::IpAddr;

use bytes::Bytes;
use jiff::Timestamp;
use serde::{Deserialize, Serialize, Serializer};
use utoipa::ToSchema;

use crate::payment::Platform;
use crate::service::store::{
    Db, Result, Transaction,
    engine::{Record, Write, columns, text_columns, values},
    state::{DROPPED_REFUSALS, values::DroppedRefusals},
};

/// Counted apart, so that scanners and bots cannot push out what may be real payments.
const MAX_SIGNED: u32 = 500;
const MAX_UNSIGNED: u32 = 50;

/// What is kept of a refused request, beside its body.
#[derive(Debug, Clone, Serialize, Deserialize, ToSchema)]
pub(crate) struct Refusal {
    /// The platform whose route it came to.
    pub platform: Platform,
    #[schema(value_type = Option<String>)]
    pub sender: Option<IpAddr>,
    pub method: String,
    /// The path and query that it came to.
    #[serde(default)]
    pub route: Option<String>,
    pub cause: String,
    /// The likely reason, where it can be tested for.
    pub hint: Option<String>,
    /// The signature headers, as names and values.
    // Generators cannot read the schema of a tuple.
    #[schema(value_type = Vec<Vec<String>>)]
    pub headers: Vec<(String, String)>,
    /// Whether the body was cut, so that it cannot be verified again.
    pub truncated: bool,
}

/// A refused request.
#[derive(Debug, Clone, Serialize, ToSchema)]
#[schema(as = RefusedRequest)]
pub(crate) struct StoredRefusal {
    pub id: i64,
    pub received_at: Timestamp,
    #[serde(skip)]
    signed: bool,
    #[serde(flatten)]
    pub refusal: Refusal,
    /// Up to 32 KiB, with U+FFFD for bytes that are not UTF-8.
    #[serde(serialize_with = "as_text")]
    #[schema(value_type = String)]
    pub body: Bytes,
}

text_columns!(json Refusal);
columns!(StoredRefusal in refusals { id, received_at, signed, refusal as data, body });

fn as_text<S: Serializer>(bytes: &[u8], serializer: S) -> Result<S::Ok, S::Error> {
    serializer.serialize_str(&String::from_utf8_lossy(bytes))
}

/// Adds one, and drops the oldest beyond the limit.
pub(crate) fn add(
    tx: &mut Transaction<'_>,
    received_at: Timestamp,
    refusal: Refusal,
    body: Bytes,
) -> Result<()> {
    // Ids follow the clock, so that one is not given out again after the table was emptied.
    let last = tx.scalar::<i64>("SELECT max(id) FROM refusals", &[])?.unwrap_or(0);
    let id = received_at.as_millisecond().max(last + 1);
    let signed = !refusal.headers.is_empty();
    tx.write(&[Write::insert([StoredRefusal { id, received_at, signed, refusal, body }])])?;
    let sql = "SELECT id FROM refusals WHERE signed = $1 ORDER BY id DESC LIMIT 1 OFFSET $2";
    let most = if signed { MAX_SIGNED } else { MAX_UNSIGNED };
    let Some(oldest) = tx.scalar::<i64>(sql, &values![signed, most])? else { return Ok(()) };
    tx.run("DELETE FROM refusals WHERE signed = $1 AND id <= $2", &values![signed, oldest])?;
    if signed { note_dropped(tx, 1) } else { Ok(()) }
}

/// Counts signed requests that are not kept, since they may have been payments.
pub(crate) fn note_dropped(tx: &mut Transaction<'_>, count: u64) -> Result<()> {
    let none = DroppedRefusals { count: 0, first: tx.now, last: tx.now };
    let before = DROPPED_REFUSALS.get(tx)?.unwrap_or(none);
    let count = before.count.saturating_add(count);
    DROPPED_REFUSALS.put(tx, &DroppedRefusals { count, last: tx.now, ..before })
}

/// One page, newest first.
pub(crate) fn list(db: &mut Db<'_>, before: Option<i64>, limit: u32) -> Result<Vec<StoredRefusal>> {
    let sql = StoredRefusal::select("WHERE id < $1 ORDER BY id DESC LIMIT $2");
    db.query(&sql, &values![before.unwrap_or(i64::MAX), limit])
}

pub(crate) fn remove(tx: &mut Transaction<'_>, id: i64) -> Result<()> {
    tx.run("DELETE FROM refusals WHERE id = $1", &values![id])
}

pub(crate) fn remove_before(tx: &mut Transaction<'_>, time: Timestamp) -> Result<()> {
    tx.run("DELETE FROM refusals WHERE received_at < $1", &values![time])
}
