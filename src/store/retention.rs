//! Erasing old bodies and buyers' details. Identities, states and digests stay for good: a signed
//! IPN can be replayed for ever, and must never complete again.

use jiff::Timestamp;

use super::{
    Ledger, Result, Store,
    records::{DeliveryState, StoredPayment},
    refusals, state,
    terms::term,
    value::{Row, values},
};
use crate::payment::State;

/// The notification up to which the last pass came.
const CURSOR: &str = "retention:cursor";
/// Payments that could not be erased yet.
const POSTPONED: &str = "retention:postponed";
const STEP: u32 = 200;

/// Erases the bodies that arrived before `cutoff`, and counts them.
///
/// A payment that is held, or has a waiting or dead delivery, keeps everything until that ends:
/// a handler will still need its `fields`. Unreadable notifications stay too.
pub(crate) async fn erase_before(store: &Store, cutoff: Timestamp) -> Result<usize> {
    // The index must not pick a text up after it has been erased there.
    store.update_index().await?;
    let mut erased = 0;
    let postponed: Vec<i64> = store.get(POSTPONED).await?.unwrap_or_default();
    for payments in postponed.chunks(STEP as usize).map(<[i64]>::to_vec) {
        erased += store.write(move |ledger| erase(ledger, &payments, cutoff)).await?;
    }
    while let Some(count) = store.write(move |ledger| advance(ledger, cutoff)).await? {
        erased += count;
    }
    store.write(move |ledger| refusals::remove_before(&mut ledger.db()?, cutoff)).await?;
    Ok(erased)
}

/// Takes the next few notifications that are old enough, if there are any.
fn advance(ledger: &mut Ledger<'_>, cutoff: Timestamp) -> Result<Option<usize>> {
    let mut db = ledger.db()?;
    let cursor: i64 = state::get(&mut db, CURSOR)?.unwrap_or(0);
    let sql =
        "SELECT id, payment, received_at FROM notifications WHERE id > $1 ORDER BY id LIMIT $2";
    let next = db.all(sql, &values![cursor, STEP], |row| {
        Ok((row.take::<i64>()?, row.take::<Option<i64>>()?, row.take::<Timestamp>()?))
    })?;
    let old: Vec<_> =
        next.into_iter().take_while(|(_, _, received_at)| *received_at < cutoff).collect();
    let Some((last, ..)) = old.last() else { return Ok(None) };
    state::put(&mut db, CURSOR, last)?;
    let payments: Vec<_> = old.iter().filter_map(|(_, payment, _)| *payment).collect();
    erase(ledger, &payments, cutoff).map(Some)
}

/// Has a later pass look at a payment again.
pub(crate) fn postpone(ledger: &mut Ledger<'_>, done: &[i64], later: &[i64]) -> Result<()> {
    let mut db = ledger.db()?;
    let mut postponed: std::collections::BTreeSet<i64> =
        state::get(&mut db, POSTPONED)?.unwrap_or_default();
    postponed.retain(|payment| !done.contains(payment));
    postponed.extend(later);
    state::put(&mut db, POSTPONED, &postponed)
}

fn erase(ledger: &mut Ledger<'_>, payments: &[i64], cutoff: Timestamp) -> Result<usize> {
    let (mut erased, mut later) = (0, Vec::new());
    for &id in payments {
        let open = [DeliveryState::Waiting, DeliveryState::Dead];
        let undelivered = ledger.line(id)?.iter().any(|delivery| open.contains(&delivery.state));
        let mut db = ledger.db()?;
        let sql = format!("SELECT {} FROM payments p WHERE id = $1", StoredPayment::COLUMNS);
        let Some(mut stored) = db.all(&sql, &values![id], StoredPayment::read)?.pop() else {
            continue;
        };
        if undelivered || stored.snapshot.is(State::Held) {
            later.push(id);
            continue;
        }
        let sql = "UPDATE notifications SET body = NULL
                   WHERE payment = $1 AND received_at < $2 AND body IS NOT NULL RETURNING id";
        erased += db.all(sql, &values![id, cutoff], Row::take::<i64>)?.len();
        // A handler's answer can repeat what it was sent.
        let sql = "UPDATE attempts SET reply = NULL
                   WHERE reply IS NOT NULL AND delivery IN (SELECT id FROM deliveries WHERE payment = $1)";
        db.run(sql, &values![id])?;
        if let Some(email) = stored.snapshot.facts.email.value.take() {
            db.run(
                "DELETE FROM terms WHERE term = $1 AND payment = $2",
                &values![term(&email), id],
            )?;
            db.run("UPDATE payments SET data = $2 WHERE id = $1", &values![id, stored.data()?])?;
        }
    }
    postpone(ledger, payments, &later)?;
    Ok(erased)
}
