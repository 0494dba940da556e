//! What may need a person. Each has a mark that rises when it happens again, so that an alert or a
//! dismissal only has to remember one number.

use std::collections::HashMap;

use jiff::Timestamp;

use crate::{
    payment::State,
    store::{
        Db, Result,
        value::{Row, Value, values},
    },
    values::words,
};

/// Of each sort. More are a flood, which the ones that are counted have announced.
const MAX_LOOKED_AT: u32 = 10_000;

/// A waiting delivery that has failed, or that cannot be sent yet.
const STUCK: &str = "(failures > 0 OR reason IS NOT NULL)";

/// A wallet's receipt that may be an invoice's payout.
const DOUBTED: &str = "(kind = 'deposit' AND coalesce(hold, '') = 'unknown_owner')";

#[derive(Debug)]
pub(crate) struct Trouble {
    pub mark: i64,
    /// The payment's id at CoinPayments, where there is one.
    pub payment: Option<String>,
    pub handler: Option<String>,
}

/// Payments in this state that wait for a person, and have had an event after the mark.
pub(crate) fn payments(db: &mut Db<'_>, state: State, after: i64) -> Result<Vec<Trouble>> {
    let sql = format!(
        "SELECT (SELECT max(id + 0) FROM events WHERE payment = p.id) AS mark, external_id, NULL AS handler
         FROM payments p WHERE attention = 1 AND state || '' = '{state}' AND NOT {DOUBTED} ORDER BY id DESC"
    );
    later(db, &sql, after)
}

/// The same for the receipts that may be payouts, and have been in doubt since before `time`.
pub(crate) fn doubted_receipts(
    db: &mut Db<'_>,
    time: Timestamp,
    after: i64,
) -> Result<Vec<Trouble>> {
    let sql = format!(
        "SELECT (SELECT max(id + 0) FROM events WHERE payment = p.id) AS mark, external_id, NULL AS handler
         FROM payments p WHERE attention = 1 AND {DOUBTED}
         AND (SELECT max(created_at) FROM events WHERE payment = p.id) < {} ORDER BY id DESC",
        time.as_millisecond()
    );
    later(db, &sql, after)
}

pub(crate) fn dead_deliveries(db: &mut Db<'_>, after: i64) -> Result<Vec<Trouble>> {
    let sql = "SELECT (SELECT max(id + 0) FROM attempts WHERE delivery = d.id) AS mark,
                      (SELECT external_id FROM payments WHERE id = d.payment) AS payment, handler
               FROM deliveries d WHERE state = 'dead' AND state <> 'delivered' ORDER BY state DESC, id DESC";
    later(db, sql, after)
}

/// Waiting deliveries that have failed since before `time`, oldest first.
pub(crate) fn failing_deliveries(db: &mut Db<'_>, time: Timestamp) -> Result<Vec<Trouble>> {
    let sql = format!(
        "SELECT d.id, (SELECT external_id FROM payments WHERE id = d.payment), handler FROM (
             SELECT id, payment, handler, failures, reason, created_at FROM deliveries
             WHERE state = 'waiting' AND state <> 'delivered' ORDER BY state, id LIMIT {MAX_LOOKED_AT}
         ) AS d WHERE {STUCK}
         AND coalesce((SELECT min(started_at) FROM attempts WHERE delivery = d.id), created_at) < $1
         ORDER BY d.id"
    );
    db.all(&sql, &values![time], read)
}

pub(crate) fn refusals(db: &mut Db<'_>, only_signed: bool, after: i64) -> Result<Vec<Trouble>> {
    let signed = u8::from(only_signed);
    let sql = format!(
        "SELECT id AS mark, NULL AS payment, NULL AS handler FROM refusals WHERE signed >= {signed}"
    );
    later(db, &sql, after)
}

pub(crate) fn unreadable(db: &mut Db<'_>, after: i64) -> Result<Vec<Trouble>> {
    let sql = "SELECT id + 0 AS mark, NULL AS payment, NULL AS handler FROM notifications
               WHERE payment IS NULL ORDER BY 1 DESC";
    later(db, sql, after)
}

words! {
    /// Why a handler has not taken an event.
    pub(crate) enum Undelivered {
        Failing = "failing",
        Dead = "dead",
    }
}

/// The worst that has happened to the deliveries of each of these payments, by its row.
pub(crate) fn undelivered(db: &mut Db<'_>, payments: &[i64]) -> Result<HashMap<i64, Undelivered>> {
    let sql = format!("SELECT payment, CASE state WHEN 'dead' THEN 'dead' ELSE 'failing' END FROM deliveries
               WHERE payment = ANY($1) AND (state || '' = 'dead' OR state || '' = 'waiting' AND {STUCK})
               ORDER BY 2 DESC");
    let keys: Vec<_> = payments.iter().copied().map(Value::from).collect();
    Ok(db.any(&sql, &keys, |row| Ok((row.take()?, row.parse()?)))?.into_iter().collect())
}

/// Oldest first.
fn later(db: &mut Db<'_>, select: &str, after: i64) -> Result<Vec<Trouble>> {
    let sql = format!(
        "SELECT * FROM ({select} LIMIT {MAX_LOOKED_AT}) AS troubles WHERE mark > $1 ORDER BY mark"
    );
    db.all(&sql, &values![after], read)
}

fn read(row: &mut Row) -> Result<Trouble> {
    Ok(Trouble { mark: row.take()?, payment: row.take()?, handler: row.take()? })
}
