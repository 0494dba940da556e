//! Erasing old bodies and buyers' details. Identities, states and digests stay for good: a signed
//! IPN can be replayed for ever, and must never complete again.
//!
//! A run keeps no cursor. It looks through the tables on a reader, where it holds up no write,
//! so neither a wrong time on one row nor a payment that must wait can hide the rows behind it.
//! What it finds is erased in short steps, each a fixed number of statements.

use std::time::Duration;

use jiff::Timestamp;

use crate::service::store::{
    Db, DeliveryState, EventData, NotificationRow, OrderRow, PaymentData, PaymentRow, Queue,
    Result, Store, StoreError, StoredPayment, Transaction,
    deliveries::queues,
    engine::{Columns, FromRow, KeyQuery, Record, Write, columns},
    payments::by_rows,
    refusals,
    tables::{
        packed,
        scan::Scan,
        terms::{IndexEntry, order_terms, payment_terms, term},
    },
};
use crate::values::Json;

/// How many rows one transaction erases.
const STEP: usize = 100;
/// Cutting SQLite's log holds up writes while it waits for readers, so it is tried briefly and often.
const SCRUB_TRIES: u32 = 25;
const SCRUB_EVERY: Duration = Duration::from_millis(200);

/// A notification's body, or a handler's answer, that is older than the retention period.
#[derive(Clone)]
struct Expired {
    payment: PaymentRow,
    /// `None` for a handler's answer.
    notification: Option<NotificationRow>,
}

/// The e-mail of a checkout whose order is older than the retention period.
#[derive(Clone)]
struct ExpiredEmail {
    binding: i64,
    email: String,
    reference: String,
    order: OrderRow,
}

columns!(Expired { payment, notification });
columns!(ExpiredEmail { binding, email, reference, order });

/// Erases what arrived before `cutoff`, and counts the bodies.
///
/// A payment that needs a person, or has a waiting or dead delivery, keeps everything until that ends:
/// a handler will still need its `fields`. Unreadable notifications stay too.
pub(crate) async fn erase_before(store: &Store, cutoff: Timestamp) -> Result<usize> {
    // Some terms are only in the bodies.
    store.update_index().await?;
    let millis = cutoff.as_millisecond();

    let bodies = Scan::new("notifications", "payment, id")
        .filter(format!("received_at < {millis} AND body IS NOT NULL AND payment IS NOT NULL"));
    let erased = sweep(store, bodies, |_, page| Ok(page), erase_payments).await?;

    // A replay can be answered long after its payment's bodies have gone.
    let columns = "(SELECT payment FROM deliveries WHERE id = delivery), CAST(NULL AS BIGINT)";
    let answers = Scan::new("attempts", columns)
        .filter(format!("started_at < {millis} AND (reply IS NOT NULL OR sent IS NOT NULL)"));
    sweep(store, answers, |_, page| Ok(page), erase_payments).await?;

    // A later report can replace a payment's e-mail, and then only the index has the earlier one.
    // `subject` is left out of the key, or each page would read all of the payments' terms.
    let terms = "(SELECT * FROM terms WHERE subject = 'p') AS terms";
    let is_erased = "EXISTS (SELECT 1 FROM notifications WHERE payment = target AND body IS NULL)";
    let emails = Scan::new(terms, IndexEntry::columns_of("terms"))
        .keyed_by("term, target")
        .filter(format!("term LIKE '%@%' AND {is_erased}"));
    sweep(store, emails, outdated_terms, remove_terms).await?;

    let order = "FROM orders WHERE reference = bindings.reference";
    let checkouts =
        Scan::new("bindings", format!("id, email, reference, (SELECT id {order}) AS o"))
            .filter(format!("email IS NOT NULL AND (SELECT created_at {order}) < {millis}"));
    sweep(store, checkouts, |_, page| Ok(page), erase_checkout_emails).await?;

    store.write(move |tx| refusals::remove_before(tx, cutoff)).await?;
    for _ in 0..SCRUB_TRIES {
        if store.0.writer.scrub().await? {
            return Ok(erased);
        }
        tokio::time::sleep(SCRUB_EVERY).await;
    }
    Err(StoreError::Unavailable("a long read keeps erased text in the log".into()))
}

/// Scans a table on a reader, where `choose` picks rows from each page, and erases those in short
/// transactions. Gives the sum of what `erase` has counted.
async fn sweep<T: FromRow + Clone + Send + 'static>(
    store: &Store,
    mut scan: Scan,
    choose: fn(&mut Db<'_>, Vec<T>) -> Result<Vec<T>>,
    erase: fn(&mut Transaction<'_>, &[T]) -> Result<usize>,
) -> Result<usize> {
    let mut erased = 0;
    loop {
        let reading = store.read(move |db| {
            // A read runs again if its connection has died, so it moves a copy of the scan.
            let mut rest = scan.clone();
            rest.next_page(db)?.map(|page| Ok((choose(db, page)?, rest))).transpose()
        });
        let Some((chosen, rest)) = reading.await? else { return Ok(erased) };
        scan = rest;
        let steps: Vec<_> = chosen.chunks(STEP).map(<[T]>::to_vec).collect();
        for step in steps {
            erased += store.write(move |tx| erase(tx, &step)).await?;
        }
    }
}

/// Erases these bodies, and their payments' buyers and handlers' answers. Counts the bodies.
fn erase_payments(tx: &mut Transaction<'_>, expired: &[Expired]) -> Result<usize> {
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
    for stored in payments.values_mut() {
        let facts = &mut stored.snapshot.facts;
        let (email, custom) = (facts.email.value.take(), facts.custom.value.take());
        if email.is_some() || custom.is_some() {
            data.push(PaymentData {
                id: stored.id,
                data: packed::pack_snapshot(&stored.snapshot)?,
            });
        }
        let email = email.as_deref().map(term).filter(|term| !is_current(stored, term));
        emails.extend(email.map(|term| IndexEntry::of_payment(stored.id, term)));
    }
    let events = events_without_custom(tx, payments.keys().copied())?;
    tx.write(&[Write::update(data), Write::update(events), Write::delete(emails)])?;
    // A handler's answer can repeat what it was sent.
    let sql = "UPDATE attempts SET reply = NULL, sent = NULL
               WHERE delivery = ANY($1) AND (reply IS NOT NULL OR sent IS NOT NULL)";
    tx.look_up([KeyQuery::new(sql, deliveries)])?;
    let bodies = expired.iter().filter(|expired| payments.contains_key(&expired.payment));
    let bodies = bodies.filter_map(|expired| expired.notification);
    let sql =
        "UPDATE notifications SET body = NULL WHERE id = ANY($1) AND body IS NOT NULL RETURNING id";
    Ok(tx.any::<i64>(KeyQuery::new(sql, bodies))?.len())
}

/// The new data of these payments' events that have a `custom`, which can hold a buyer's details.
fn events_without_custom(
    db: &mut Db<'_>,
    payments: impl Iterator<Item = PaymentRow>,
) -> Result<Vec<EventData>> {
    let query = KeyQuery::new(EventData::select("WHERE payment = ANY($1)"), payments);
    let mut changed = Vec::new();
    for EventData { id, data } in db.any(query)? {
        let mut payment = packed::unpack_event(&data, Json::default())?;
        if payment.custom.take().is_some() {
            changed.push(EventData { id, data: packed::pack_event(&payment)? });
        }
    }
    Ok(changed)
}

/// The entries whose payments no longer have their terms.
fn outdated_terms(db: &mut Db<'_>, mut entries: Vec<IndexEntry>) -> Result<Vec<IndexEntry>> {
    let payments = by_rows(db, entries.iter().map(|entry| PaymentRow(entry.target)))?;
    entries.retain(|IndexEntry { term, target, .. }| {
        payments.get(&PaymentRow(*target)).is_some_and(|stored| !is_current(stored, term))
    });
    Ok(entries)
}

fn remove_terms(tx: &mut Transaction<'_>, entries: &[IndexEntry]) -> Result<usize> {
    tx.write(&[Write::delete(entries.to_vec())]).map(|()| entries.len())
}

/// Whether the payment itself still has this term. A reference can be an e-mail address, and stays.
fn is_current(stored: &StoredPayment, term: &str) -> bool {
    payment_terms(&stored.snapshot).iter().any(|current| current == term)
}

fn erase_checkout_emails(tx: &mut Transaction<'_>, expired: &[ExpiredEmail]) -> Result<usize> {
    let sql = "UPDATE bindings SET email = NULL WHERE id = ANY($1)";
    tx.look_up([KeyQuery::new(sql, expired.iter().map(|it| it.binding))])?;
    // An order whose reference is that e-mail address must still be found by it.
    let removed = expired.iter().filter(|it| !order_terms(&it.reference).contains(&it.email));
    let entries = removed.map(|it| IndexEntry::of_order(it.order, it.email.clone()));
    remove_terms(tx, &entries.collect::<Vec<_>>())
}
