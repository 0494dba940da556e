//! Erasing old bodies and buyers' details. Identities, states and digests stay for good: a signed
//! IPN can be replayed for ever, and must never complete again.
//!
//! A run keeps no cursor. It looks through the tables on a reader, where it holds up no write,
//! so neither a wrong time on one row nor a payment that must wait can hide the rows behind it.
//! What it finds is erased in short steps, each a fixed number of statements.

use std::time::Duration;

use jiff::Timestamp;

use crate::payment::Payment;
use crate::service::store::{
    Db, DeliveryState, NotificationRow, PaymentRow, Queue, Result, Store, StoreError,
    StoredPayment, Transaction,
    deliveries::queues,
    engine::{KeyQuery, Mode, Row, Write, row, values},
    orders,
    payments::by_rows,
    refusals,
    tables::{
        columns::{EVENTS, PAYMENTS, TERMS},
        packed,
        terms::{IndexEntry, payment_terms, term},
    },
};

/// How many rows one query looks through.
const WINDOW: i64 = 5000;
/// How many rows one transaction erases.
const STEP: usize = 100;
/// Cutting SQLite's log holds up writes while it waits for readers, so it is tried briefly and often.
const SCRUB_TRIES: u32 = 25;
const SCRUB_EVERY: Duration = Duration::from_millis(200);

/// A table that holds what expires, and the query for the expired rows between two of its ids.
const PLACES: [(&str, &str); 2] = [
    (
        "notifications",
        "SELECT payment, id FROM notifications
         WHERE id > $1 AND id <= $2 AND received_at < $3 AND body IS NOT NULL AND payment IS NOT NULL",
    ),
    // A replay can be answered long after its payment's bodies have gone.
    (
        "attempts",
        "SELECT (SELECT payment FROM deliveries WHERE id = a.delivery), CAST(NULL AS BIGINT)
         FROM attempts a WHERE id > $1 AND id <= $2 AND started_at < $3
         AND (reply IS NOT NULL OR sent IS NOT NULL)",
    ),
];

#[derive(Clone, Copy)]
struct Expired {
    payment: PaymentRow,
    /// `None` where it is a handler's answer.
    notification: Option<NotificationRow>,
}

/// Erases what arrived before `cutoff`, and counts the bodies.
///
/// A payment that needs a person, or has a waiting or dead delivery, keeps everything until that ends:
/// a handler will still need its `fields`. Unreadable notifications stay too.
pub(crate) async fn erase_before(store: &Store, cutoff: Timestamp) -> Result<usize> {
    // Some terms are only in the bodies.
    store.update_index().await?;
    let mut erased = 0;
    for (table, sql) in PLACES {
        let newest = format!("SELECT max(id) FROM {table}");
        let newest = store.read(move |db| db.scalar::<i64>(&newest, &[])).await?;
        for after in (0..newest.unwrap_or(0)).step_by(WINDOW as usize) {
            let read =
                |row: &mut Row| Ok(Expired { payment: row.take()?, notification: row.take()? });
            let find =
                move |db: &mut Db<'_>| db.all(sql, &values![after, after + WINDOW, cutoff], read);
            for step in store.read(find).await?.chunks(STEP).map(<[_]>::to_vec) {
                erased += store.write(move |tx| erase(tx, &step)).await?;
            }
        }
    }
    let mut next = Some(IndexEntry::default());
    while let Some(after) = next {
        let earlier;
        (earlier, next) = store.read(move |db| earlier_emails(db, &after)).await?;
        for step in earlier.chunks(STEP).map(<[_]>::to_vec) {
            store.write(move |tx| tx.write(&[removal(&step)])).await?;
        }
    }
    while store.write(move |tx| orders::erase_emails(tx, cutoff, STEP as u32)).await? {}
    store.write(move |tx| refusals::remove_before(tx, cutoff)).await?;
    for _ in 0..SCRUB_TRIES {
        if store.0.writer.scrub().await? {
            return Ok(erased);
        }
        tokio::time::sleep(SCRUB_EVERY).await;
    }
    Err(StoreError::Unavailable("a long read keeps erased text in the log".into()))
}

fn erase(tx: &mut Transaction<'_>, expired: &[Expired]) -> Result<usize> {
    let mut payments = by_rows(tx, expired.iter().map(|expired| expired.payment))?;
    let mut deliveries = Vec::new();
    for (id, Queue { deliveries: queue, .. }) in queues(tx, payments.keys().copied())? {
        let open = [DeliveryState::Waiting, DeliveryState::Dead];
        if queue.iter().any(|it| open.contains(&it.state)) || !payments[&id].snapshot.is_settled() {
            payments.remove(&id);
        } else {
            deliveries.extend(queue.iter().map(|delivery| delivery.id));
        }
    }

    let mut data = Vec::new();
    let mut emails = Vec::new();
    let mut with_custom = Vec::new();
    for stored in payments.values_mut() {
        let facts = &mut stored.snapshot.facts;
        let (email, custom) = (facts.email.value.take(), facts.custom.value.take());
        if email.is_some() || custom.is_some() {
            data.push(row![stored.id, stored.data()?]);
        }
        with_custom.extend(custom.map(|_| stored.id));
        let entry = email.map(|email| IndexEntry { term: term(&email), payment: stored.id });
        emails.extend(entry.filter(|entry| !is_current(stored, &entry.term)));
    }
    tx.write(&[
        Write { table: PAYMENTS, mode: Mode::Update(&["data"]), rows: data },
        removal(&emails),
    ])?;
    erase_custom(tx, with_custom)?;
    // A handler's answer can repeat what it was sent.
    let sql = "UPDATE attempts SET reply = NULL, sent = NULL
               WHERE delivery = ANY($1) AND (reply IS NOT NULL OR sent IS NOT NULL)";
    tx.look_up([KeyQuery::new(sql, deliveries)])?;
    let bodies = expired.iter().filter(|expired| payments.contains_key(&expired.payment));
    let bodies = bodies.filter_map(|expired| expired.notification);
    let sql =
        "UPDATE notifications SET body = NULL WHERE id = ANY($1) AND body IS NOT NULL RETURNING id";
    Ok(tx.any(KeyQuery::new(sql, bodies), Row::take::<i64>)?.len())
}

/// Takes `custom`, which can hold a buyer's details, out of these payments' events.
fn erase_custom(tx: &mut Transaction<'_>, payments: Vec<PaymentRow>) -> Result<()> {
    let query = KeyQuery::new("SELECT id, data FROM events WHERE payment = ANY($1)", payments);
    let rows = tx.any(query, |row| {
        let id: i64 = row.take()?;
        let data = Payment { custom: None, ..packed::unpack_payment(&row.take::<String>()?)? };
        Ok(row![id, packed::pack_payment(&data)?])
    })?;
    tx.write(&[Write { table: EVENTS, mode: Mode::Update(&["data"]), rows }])
}

/// In one window of the search index, the addresses that erased payments had before another report
/// replaced them. Also gives the window's end, unless it is the last.
fn earlier_emails(
    db: &mut Db<'_>,
    after: &IndexEntry,
) -> Result<(Vec<IndexEntry>, Option<IndexEntry>)> {
    const REST: &str =
        "SELECT term, payment FROM terms WHERE (term, payment) > ($1, $2) ORDER BY term, payment";
    let params = values![&after.term, after.payment, WINDOW];
    let read = |row: &mut Row| Ok(IndexEntry { term: row.take()?, payment: row.take()? });
    let end =
        db.all(&format!("{REST} LIMIT 1 OFFSET $3 - CAST(1 AS BIGINT)"), &params, read)?.pop();
    let sql = format!(
        "SELECT term, payment FROM ({REST} LIMIT $3) AS t WHERE term LIKE '%@%'
         AND EXISTS (SELECT 1 FROM notifications n WHERE n.payment = t.payment AND body IS NULL)"
    );
    let mut found: Vec<IndexEntry> = db.all(&sql, &params, read)?;
    let payments = by_rows(db, found.iter().map(|entry| entry.payment))?;
    found.retain(|entry| {
        payments.get(&entry.payment).is_some_and(|stored| !is_current(stored, &entry.term))
    });
    Ok((found, end))
}

/// Whether the payment itself still has this term. A reference can be an e-mail address, and stays.
fn is_current(stored: &StoredPayment, term: &str) -> bool {
    payment_terms(&stored.snapshot).iter().any(|current| current == term)
}

fn removal(entries: &[IndexEntry]) -> Write<'_> {
    let rows = entries.iter().map(|entry| row![&entry.term, entry.payment]).collect();
    Write { table: TERMS, mode: Mode::Delete, rows }
}
