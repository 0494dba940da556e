//! The part of the migration to format 3 that SQL cannot do, since it reads the `data` column.

use std::collections::BTreeSet;

use jiff::Timestamp;

use crate::{
    payment::{Kind, State},
    rules::{Key, Policy, RestoreDoubt, Snapshot, plain_id},
    store::{
        PaymentRow, Result, StoredPayment, Transaction,
        engine::{Mode, Row, Write, row, values},
        orders, payments,
        tables::{
            columns::{BINDINGS, ORDERS, PAYMENTS},
            packed,
            terms::checkout_address,
        },
    },
};

const STEP: u32 = 2000;

pub(super) fn to_format_3(tx: &mut Transaction<'_>) -> Result<()> {
    rewrite_bindings(tx)?;
    let mut to_review = BTreeSet::new();
    let mut after = PaymentRow(0);
    while let Some(last) = rewrite_payments(tx, after, &mut to_review)? {
        after = last;
    }
    to_review.iter().try_for_each(|reference| review_order(tx, reference))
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
    after: PaymentRow,
    to_review: &mut BTreeSet<String>,
) -> Result<Option<PaymentRow>> {
    let sql = "SELECT id, created_at, notification, updated_at,
                   (SELECT count(*) FROM notifications WHERE payment = p.id AND format <> 'api'),
                   account, kind, external_id, data
               FROM payments p WHERE id > $1 ORDER BY id LIMIT $2";
    let mut page = tx.all(sql, &values![after, STEP], read_payment)?;
    let ids: BTreeSet<_> = page.iter().map(|stored| stored.snapshot.key.id.clone()).collect();
    let bindings = orders::bindings_of(tx, &Vec::from_iter(ids))?;

    for StoredPayment { snapshot, .. } in &mut page {
        // One that has completed under its own reference has paid that order.
        let has_completed =
            snapshot.state >= Some(State::Completed) && snapshot.reference().is_some();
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
    let rows = page.iter().map(|stored| Ok([row![stored.id], stored.derived_columns()?].concat()));
    let mode = Mode::Update(&["data", "attention", "order_reference", "hold"]);
    tx.write(&[Write { table: PAYMENTS, mode, rows: rows.collect::<Result<_>>()? }])?;
    Ok(page.last().map(|last| last.id))
}

fn read_payment(row: &mut Row) -> Result<StoredPayment> {
    let id = row.take()?;
    let created_at = row.take()?;
    let notification = row.take()?;
    let updated_at = row.take()?;
    let notified = row.take()?;
    let key = Key { account: row.take()?, kind: row.parse()?, id: row.take()? };
    let mut snapshot = packed::unpack_earlier(key, &row.take::<String>()?, notified)?;
    add_new_facts(&mut snapshot, updated_at);
    // Earlier releases took the sum of a failed deposit for funds.
    snapshot.needs_attention &= !snapshot.is(State::Failed) || snapshot.has_funds();
    Ok(StoredPayment { id, created_at, notification, snapshot })
}

/// Earlier formats kept no time of payment. The money was there by the payment's last change.
fn add_new_facts(payment: &mut Snapshot, updated_at: Timestamp) {
    let is_paid = payment.facts.status.is_paid() || payment.awaits_payout();
    let facts = &mut payment.facts;
    facts.paid_at = is_paid.then_some(updated_at);
    if facts.notified && facts.status.is_paid() {
        facts.restore = RestoreDoubt::Cleared;
    }
}

/// The settings are not known here, so the strictest apply until the payment's next report.
fn review_order(tx: &mut Transaction<'_>, reference: &str) -> Result<()> {
    let Some(mut stored) = orders::get(tx, reference)? else { return Ok(()) };
    let own = payments::of_orders(tx, &[reference], payments::MAX_OF_ORDER)?;
    let order = &mut stored.order;
    Policy::default().review(order, own.iter().map(|payment| &payment.snapshot), tx.now);
    let rows = vec![row![stored.id, order.paid_by.as_ref(), order.awaits.as_ref()]];
    tx.write(&[Write { table: ORDERS, mode: Mode::Update(&["paid_by", "awaits"]), rows }])
}
