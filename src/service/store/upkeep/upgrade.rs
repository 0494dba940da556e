//! The part of a migration that SQL cannot do, since it reads the `data` column.

use std::collections::BTreeSet;

use jiff::Timestamp;

use super::restore;
use crate::service::{
    observe::v2::Observer,
    rules::{Attempt, Binding, Concern, Facts, Key, Policy, Snapshot, Standing, plain_id},
    store::{
        Db, Format, PaymentRow, Result, StoredPayment, Transaction, counts,
        engine::{Mode, Row, Write, row, values},
        notifications, orders, payments, state,
        tables::{
            columns::{BINDINGS, ORDERS, PAYMENTS, TERMS},
            packed,
            terms::{checkout_address, inexact, inner_numbers, order_term, term},
        },
    },
};
use crate::{
    payment::{Kind, Platform, State},
    v2::Webhook,
    values::Json,
};

const STEP: u32 = 2000;

/// Rewrites the rows that the format `found` has written.
pub(super) fn rewrite(tx: &mut Transaction<'_>, found: i64) -> Result<()> {
    if state::RESTORED.get(tx)?.is_some() {
        restore::pause(tx)?;
    }
    if found < 3 {
        rewrite_bindings(tx)?;
    }
    let mut to_review = BTreeSet::new();
    let mut after = PaymentRow(0);
    while let Some(last) = rewrite_payments(tx, found, after, &mut to_review)? {
        after = last;
    }
    name_currencies(tx)?;
    index_orders(tx)?;
    to_review.iter().try_for_each(|reference| review_order(tx, reference))
}

/// Lets a search find each order in any letter case.
fn index_orders(tx: &mut Transaction<'_>) -> Result<()> {
    let mut after = 0;
    loop {
        let sql = "SELECT id, reference FROM orders WHERE id > $1 ORDER BY id LIMIT $2";
        let page = tx.all(sql, &values![after, STEP], |row| {
            Ok((row.take::<i64>()?, row.take::<String>()?))
        })?;
        let Some((last, _)) = page.last() else { return Ok(()) };
        after = *last;
        let rows =
            page.iter().filter_map(|(id, reference)| Some(row![*id, order_term(reference)?]));
        tx.write(&[Write { table: ORDERS, mode: Mode::Update(&["term"]), rows: rows.collect() }])?;
    }
}

/// Gives each payment its checkout's address, and makes the inner numbers of its reference inexact.
fn index_payments(tx: &mut Transaction<'_>, page: &mut [StoredPayment]) -> Result<()> {
    let bound = page.iter().filter(|stored| stored.snapshot.bound_to.is_some());
    let ids: BTreeSet<_> = bound.map(|stored| stored.snapshot.key.id.clone()).collect();
    let bindings = orders::bindings_of(tx, &Vec::from_iter(ids))?;
    let (mut old, mut new) = (Vec::new(), Vec::new());
    for StoredPayment { id, snapshot, .. } in page {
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

/// Adds each checkout's address. Format 1 also kept a bound UUID as the shop had spelt it.
fn rewrite_bindings(tx: &mut Transaction<'_>) -> Result<()> {
    let mut after = 0;
    loop {
        let page = orders::bindings_after(tx, after, STEP)?;
        let Some((last, _)) = page.last() else { return Ok(()) };
        after = *last;
        let rows = page.iter().map(|(id, binding)| {
            row![*id, plain_id(&binding.payment_id), checkout_address(binding)]
        });
        let mode = Mode::Update(&["payment_id", "address"]);
        tx.write(&[Write { table: BINDINGS, mode, rows: rows.collect() }])?;
    }
}

/// Rewrites one page of payments, and gives its last row. `to_review` gains the orders whose state
/// these payments may change.
fn rewrite_payments(
    tx: &mut Transaction<'_>,
    found: i64,
    after: PaymentRow,
    to_review: &mut BTreeSet<String>,
) -> Result<Option<PaymentRow>> {
    let sql = "SELECT id, created_at, notification, updated_at, state,
            (SELECT count(*) FROM notifications WHERE payment = p.id AND format <> 'api'),
            (SELECT max(id) FROM events WHERE payment = p.id),
            (SELECT min(created_at) FROM events WHERE payment = p.id AND action = 'completed'), account, kind, external_id, data
        FROM payments p WHERE id > $1 ORDER BY id LIMIT $2";
    let (mut page, old_states): (Vec<_>, Vec<_>) =
        tx.all(sql, &values![after, STEP], |row| read_payment(row, found))?.into_iter().unzip();
    if found < 3 {
        bind(tx, &mut page, to_review)?;
    }
    index_payments(tx, &mut page)?;
    for (stored, old_state) in page.iter_mut().zip(old_states) {
        let payment = &stored.snapshot;
        if payment.platform == Platform::V2
            && payment.key.kind == Kind::Payment
            && payment.state() < Some(State::Held)
            && payment.facts.attempts.iter().any(Attempt::has_ended)
        {
            reread_attempts(tx, stored)?;
            to_review.extend(stored.snapshot.order_reference().map(str::to_owned));
        }
        if let (Standing::Payout, Some(state)) = (stored.snapshot.standing, old_state) {
            uncount(tx, stored.created_at, state)?;
        }
        if stored.snapshot.concern() == Some(Concern::Restored) {
            to_review.extend(stored.snapshot.order_reference().map(str::to_owned));
        }
        stored.concern_mark = stored.concern_mark.filter(|_| stored.snapshot.concern().is_some());
    }
    let rows = page.iter().map(|stored| Ok([row![stored.id], stored.derived_columns()?].concat()));
    let mode = Mode::Update(StoredPayment::DERIVED);
    tx.write(&[Write { table: PAYMENTS, mode, rows: rows.collect::<Result<_>>()? }])?;
    let payouts = page.iter().filter(|stored| stored.snapshot.standing == Standing::Payout);
    let rows = payouts.map(|stored| row![stored.id, None::<&str>]).collect();
    tx.write(&[Write { table: PAYMENTS, mode: Mode::Update(&["state"]), rows }])?;
    Ok(page.last().map(|last| last.id))
}

/// An invoice's row has mixed up its attempts in one coin, but its bodies tell them apart.
fn reread_attempts(db: &mut Db<'_>, stored: &mut StoredPayment) -> Result<()> {
    let currencies = state::CURRENCIES.get(db)?.unwrap_or_default();
    let observer = Observer { wait_for_payout: true, currencies: &currencies };
    let mut facts = Facts { attempts: Vec::new(), ..stored.snapshot.facts.clone() };
    for listed in notifications::newest(db, Some(stored.id), None, STEP)?.into_iter().rev() {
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
fn bind(
    db: &mut Db<'_>,
    page: &mut [StoredPayment],
    to_review: &mut BTreeSet<String>,
) -> Result<()> {
    let ids: BTreeSet<_> = page.iter().map(|stored| stored.snapshot.key.id.clone()).collect();
    let bindings = orders::bindings_of(db, &Vec::from_iter(ids))?;

    for StoredPayment { snapshot, .. } in page {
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

/// A payment, and the state that it is counted under.
fn read_payment(row: &mut Row, format: i64) -> Result<(StoredPayment, Option<State>)> {
    let id = row.take()?;
    let created_at = row.take()?;
    let notification = row.take()?;
    let updated_at: Timestamp = row.take()?;
    let state = row.take::<Option<String>>()?.and_then(|word| word.parse().ok());
    let notified = row.take()?;
    // Alerts that have been sent are noted under the payment's last event.
    let concern_mark = row.take::<Option<i64>>()?.or(Some(updated_at.as_microsecond()));
    let completed_at = row.take()?;
    let key = Key { account: row.take()?, kind: row.parse()?, id: row.take()? };
    let mut snapshot = packed::unpack_earlier(key, &row.take::<String>()?, notified)?;
    if format < 3 {
        add_new_facts(&mut snapshot, updated_at);
    }
    Ok((
        StoredPayment { id, created_at, notification, concern_mark, completed_at, snapshot },
        state,
    ))
}

/// Earlier formats kept no time of payment. The money was there by the payment's last change.
fn add_new_facts(payment: &mut Snapshot, updated_at: Timestamp) {
    let is_paid = payment.facts.status.is_paid() || payment.awaits_payout();
    payment.facts.paid_at = is_paid.then_some(updated_at);
}

/// The settings are not known here, so the strictest apply until the payment's next report.
fn review_order(tx: &mut Transaction<'_>, reference: &str) -> Result<()> {
    let Some(mut stored) = orders::get(tx, reference)? else { return Ok(()) };
    let own = payments::of_orders(tx, &[reference], payments::MAX_OF_ORDER)?;
    let order = &mut stored.order;
    Policy::default().review(order, own.iter().map(|payment| &payment.snapshot), tx.now);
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
