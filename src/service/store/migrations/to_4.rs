//! From format 3 to 4.

use std::collections::BTreeSet;

use jiff::Timestamp;

use super::{PAGE, for_each_page, format_1, format_3, format_4};
use crate::service::{
    observe::v2::Observer,
    rules::{Attempt, Binding, Concern, Facts, Key, Policy, Standing},
    store::{
        Db, Format, Result, StoredPayment, Transaction, counts,
        engine::{Mode, Row, Write, row, values},
        notifications, orders, state,
        tables::{
            columns::{ORDERS, PAYMENTS, TERMS},
            terms::{checkout_address, inexact, inner_numbers, order_term, term},
        },
    },
};
use crate::{
    payment::{Hold, Kind, Platform, State},
    v2::Webhook,
    values::Json,
};

/// A payment as it was found.
struct Found {
    stored: StoredPayment,
    /// The state that it is counted under.
    counted_as: Option<State>,
    /// Whether it was written before payments knew their order and their time of payment.
    predates_format_3: bool,
}

pub(super) fn rewrite(tx: &mut Transaction<'_>) -> Result<()> {
    let select = "SELECT id, created_at, notification, updated_at, state,
            (SELECT count(*) FROM notifications WHERE payment = p.id AND format <> 'api'),
            (SELECT max(id) FROM events WHERE payment = p.id),
            (SELECT min(created_at) FROM events WHERE payment = p.id AND action = 'completed'),
            account, kind, external_id, data
        FROM payments p";
    // The orders whose state the payments may change.
    let mut to_review = BTreeSet::new();
    for_each_page(tx, select, read_payment, |tx, page| rewrite_payments(tx, page, &mut to_review))?;
    name_currencies(tx)?;
    index_orders(tx)?;
    to_review.iter().try_for_each(|reference| review_order(tx, reference))
}

/// Lets a search find each order in any letter case.
fn index_orders(tx: &mut Transaction<'_>) -> Result<()> {
    let read = |row: &mut Row| Ok((row.take::<i64>()?, row.take::<String>()?));
    for_each_page(tx, "SELECT id, reference FROM orders", read, |tx, page| {
        let rows =
            page.iter().filter_map(|(id, reference)| Some(row![*id, order_term(reference)?]));
        tx.write(&[Write { table: ORDERS, mode: Mode::Update(&["term"]), rows: rows.collect() }])
    })
}

/// Gives each payment its checkout's address, and makes the inner numbers of its reference inexact.
fn index_payments(tx: &mut Transaction<'_>, page: &mut [Found]) -> Result<()> {
    let bound = page.iter().map(|found| &found.stored.snapshot).filter(|it| it.bound_to.is_some());
    let ids: BTreeSet<_> = bound.map(|payment| payment.key.id.clone()).collect();
    let bindings = orders::bindings_of(tx, &Vec::from_iter(ids))?;
    let (mut old, mut new) = (Vec::new(), Vec::new());
    for Found { stored: StoredPayment { id, snapshot, .. }, .. } in page {
        let binding = bindings.get(&snapshot.key.id).filter(|_| snapshot.bound_to.is_some());
        snapshot.checkout = binding.and_then(Binding::address);
        new.extend(binding.and_then(checkout_address).map(|term| row![term, *id]));
        for number in inner_numbers(snapshot) {
            old.push(row![term(number), *id]);
            new.push(row![inexact(number), *id]);
        }
    }
    tx.write(&[
        Write { table: TERMS, mode: Mode::Delete, rows: old },
        Write { table: TERMS, mode: Mode::Insert("ON CONFLICT DO NOTHING"), rows: new },
    ])
}

/// An order could be registered with the new platform's id for its currency, which no payment met.
fn name_currencies(tx: &mut Transaction<'_>) -> Result<()> {
    let currencies = state::CURRENCIES.get(tx)?.unwrap_or_default();
    let sql = "SELECT DISTINCT currency FROM orders WHERE paid_by IS NULL";
    for id in tx.all(sql, &[], Row::take::<String>)? {
        if let Some(known) = currencies.by_id(&id) {
            tx.run(
                "UPDATE orders SET currency = $1 WHERE currency = $2 AND paid_by IS NULL",
                &values![&known.symbol, &id],
            )?;
        }
    }
    Ok(())
}

fn rewrite_payments(
    tx: &mut Transaction<'_>,
    mut page: Vec<Found>,
    to_review: &mut BTreeSet<String>,
) -> Result<()> {
    bind(tx, &mut page, to_review)?;
    index_payments(tx, &mut page)?;
    let mut rows = Vec::new();
    for Found { stored, counted_as, .. } in &mut page {
        let payment = &stored.snapshot;
        if payment.platform == Platform::V2
            && payment.key.kind == Kind::Payment
            && payment.state() < Some(State::Held)
            && payment.facts.attempts.iter().any(Attempt::has_ended)
        {
            reread_attempts(tx, stored)?;
            to_review.extend(stored.snapshot.order_reference().map(str::to_owned));
        }
        let payment = &stored.snapshot;
        if let (Standing::Payout, Some(state)) = (payment.standing, *counted_as) {
            uncount(tx, stored.created_at, state)?;
        }
        let concern = payment.concern();
        if concern == Some(Concern::Restored) {
            to_review.extend(payment.order_reference().map(str::to_owned));
        }
        rows.push(row![
            stored.id,
            format_4::pack_snapshot(payment)?,
            payment.state().map(State::as_str),
            stored.indexed_reference(),
            payment.hold().map(Hold::as_str),
            concern.map(Concern::as_str),
            concern.and(stored.concern_mark),
            stored.completed_at
        ]);
    }
    let columns =
        &["data", "state", "order_reference", "hold", "concern", "concern_mark", "completed_at"];
    tx.write(&[Write { table: PAYMENTS, mode: Mode::Update(columns), rows }])
}

/// An invoice's row has mixed up its attempts in one coin, but its bodies tell them apart.
fn reread_attempts(db: &mut Db<'_>, stored: &mut StoredPayment) -> Result<()> {
    let currencies = state::CURRENCIES.get(db)?.unwrap_or_default();
    let observer = Observer { wait_for_payout: true, currencies: &currencies };
    let mut facts = Facts { attempts: Vec::new(), ..stored.snapshot.facts.clone() };
    for listed in notifications::newest(db, Some(stored.id), None, PAGE)?.into_iter().rev() {
        let report = listed.body.bytes.and_then(|bytes| match listed.body.format {
            Format::Api => Some(observer.listed_invoice(&Json::parse(&bytes).ok()?.read().ok()?)),
            _ => observer.webhook(Webhook::from_bytes(&bytes).ok()?).ok(),
        });
        // Without all of them, one attempt for each coin is the best that is known.
        let Some(report) = report else { return Ok(()) };
        facts.learn(report, listed.received_at);
    }
    stored.snapshot.facts.attempts = facts.attempts;
    Ok(())
}

/// Takes a payout out of the totals, which had it under a state.
fn uncount(tx: &mut Transaction<'_>, created_at: Timestamp, state: State) -> Result<()> {
    let names =
        values![counts::payments(state), counts::payments_on(counts::day_of(created_at), state)];
    tx.run("UPDATE counters SET value = value - 1 WHERE name IN ($1, $2)", &names)
}

/// Gives each payment to the order that names its id.
fn bind(db: &mut Db<'_>, page: &mut [Found], to_review: &mut BTreeSet<String>) -> Result<()> {
    let unbound = page.iter_mut().filter(|found| found.predates_format_3);
    let unbound: Vec<_> = unbound.map(|found| &mut found.stored.snapshot).collect();
    let ids: BTreeSet<_> = unbound.iter().map(|payment| payment.key.id.clone()).collect();
    let bindings = orders::bindings_of(db, &Vec::from_iter(ids))?;

    for snapshot in unbound {
        // One that has completed under its own reference has paid that order.
        let has_completed =
            snapshot.state() >= Some(State::Completed) && snapshot.reference().is_some();
        let binding = bindings.get(&snapshot.key.id);
        let binding = binding.filter(|_| snapshot.key.kind == Kind::Payment && !has_completed);
        if let Some(binding) = binding {
            snapshot.bind(binding);
        }
        let has_paid_unnoticed = binding.is_some() && snapshot.is(State::Completed);
        if has_paid_unnoticed || snapshot.is(State::Pending) && snapshot.facts.arrival().is_some() {
            to_review.extend(snapshot.order_reference().map(str::to_owned));
        }
    }
    Ok(())
}

fn read_payment(row: &mut Row) -> Result<Found> {
    let id = row.take()?;
    let created_at = row.take()?;
    let notification = row.take()?;
    let updated_at: Timestamp = row.take()?;
    let counted_as = row.take::<Option<String>>()?.and_then(|word| word.parse().ok());
    let notified = row.take()?;
    // Alerts that have been sent are noted under the payment's last event.
    let concern_mark = row.take::<Option<i64>>()?.or(Some(updated_at.as_microsecond()));
    let completed_at = row.take()?;
    let key = Key { account: row.take()?, kind: row.parse()?, id: row.take()? };
    let data: String = row.take()?;
    // Only format 1 starts with an array.
    let mut snapshot = if data.starts_with("[[") {
        format_1::unpack(key, &data, notified)?
    } else {
        format_3::unpack(key, &data)?
    };
    let predates_format_3 = !format_3::has_written(&data);
    if predates_format_3 {
        // The money was there by the payment's last change.
        let is_paid = snapshot.facts.status.is_paid() || snapshot.awaits_payout();
        snapshot.facts.paid_at = is_paid.then_some(updated_at);
    }
    let stored =
        StoredPayment { id, created_at, notification, concern_mark, completed_at, snapshot };
    Ok(Found { stored, counted_as, predates_format_3 })
}

/// The settings are not known here, so the strictest apply until the payment's next report.
fn review_order(tx: &mut Transaction<'_>, reference: &str) -> Result<()> {
    let Some(mut stored) = orders::get(tx, reference)? else { return Ok(()) };
    let columns = format_4::SNAPSHOT_COLUMNS;
    let sql = format!("SELECT {columns} FROM payments WHERE order_reference = $1 ORDER BY id");
    let payments = tx.all(&sql, &values![reference], format_4::read_snapshot)?;
    let order = &mut stored.order;
    Policy::default().review(order, payments.iter(), tx.now);
    let rows = vec![row![
        stored.id,
        order.paid_by.as_ref(),
        order.awaits.as_ref(),
        order.may_have_shipped
    ]];
    tx.write(&[Write {
        table: ORDERS,
        mode: Mode::Update(&["paid_by", "awaits", "may_have_shipped"]),
        rows,
    }])
}
