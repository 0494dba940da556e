//! From format 3 to 4.

use std::collections::{BTreeSet, HashMap};

use jiff::Timestamp;

use super::{format_1, format_3};
use crate::service::{
    observe::v2::Observer,
    rules::{Attempt, Binding, Concern, Facts, Policy, Snapshot, Standing},
    store::{
        Db, Format, OrderRow, PackedPayment, PaymentRecord, PaymentRow, Result, StoredPayment,
        Transaction,
        counts::Tally,
        engine::{Columns, KeyQuery, Record, Write, columns, values},
        notifications, orders, state,
        tables::{
            packed::{pack_snapshot, unpack_snapshot},
            scan::Scan,
            terms::{inexact, inner_numbers, term},
        },
    },
};
use crate::{
    payment::{Kind, Platform, State},
    v2::Webhook,
    values::Json,
};

/// How many bodies of one invoice are read again.
const MAX_BODIES: u32 = 2000;

/// A payment's row, and what other tables know of it.
struct Found {
    packed: PackedPayment,
    updated_at: Timestamp,
    /// The state that it is counted under.
    state: Option<State>,
    was_notified: bool,
    last_event: Option<i64>,
    completed_at: Option<Timestamp>,
}

struct PaymentTerm {
    term: String,
    payment: PaymentRow,
}

struct OrderTerm {
    id: OrderRow,
    term: String,
}

columns!(Found { packed, updated_at, state, was_notified, last_event, completed_at });
columns!(PaymentTerm in terms { term, payment });
columns!(OrderTerm in orders { id, term });

pub(super) fn rewrite(tx: &mut Transaction<'_>) -> Result<()> {
    let columns = format!(
        "{}, updated_at, state,
         (SELECT count(*) FROM notifications WHERE payment = payments.id AND format <> 'api'),
         (SELECT max(id) FROM events WHERE payment = payments.id),
         (SELECT min(created_at) FROM events WHERE payment = payments.id AND action = 'completed')",
        PackedPayment::columns_of("payments")
    );
    // The orders whose state the payments may change.
    let mut to_review = BTreeSet::new();
    let mut scan = Scan::new("payments", columns);
    while let Some(page) = scan.next_page(tx)? {
        rewrite_payments(tx, page, &mut to_review)?;
    }
    name_currencies(tx)?;
    index_orders(tx)?;
    to_review.iter().try_for_each(|reference| review_order(tx, reference))
}

fn rewrite_payments(
    tx: &mut Transaction<'_>,
    page: Vec<Found>,
    to_review: &mut BTreeSet<String>,
) -> Result<()> {
    let bindings = first_bindings(tx, &page)?;
    let mut records = Vec::new();
    let (mut old_terms, mut new_terms) = (Vec::new(), Vec::new());
    let mut tally = Tally::default();
    for found in page {
        let Found { updated_at, state: counted_as, .. } = found;
        let predates_format_3 = !format_3::has_written(&found.packed.data);
        let mut stored = found.unpack()?;
        let payment = &mut stored.snapshot;
        let binding = bindings.get(&payment.key.id);
        let mut needs_review =
            predates_format_3 && add_arrival_and_order(payment, updated_at, binding);
        payment.checkout =
            binding.filter(|_| payment.bound_to.is_some()).and_then(Binding::address);

        // Its checkout's address finds it now, and the inner numbers of its reference are inexact.
        let entry = |term| PaymentTerm { term, payment: stored.id };
        new_terms.extend(payment.checkout.as_ref().map(|to| entry(term(&to.address))));
        for number in inner_numbers(payment) {
            old_terms.push(entry(term(number)));
            new_terms.push(entry(inexact(number)));
        }

        if payment.platform == Platform::V2
            && payment.key.kind == Kind::Payment
            && payment.state() < Some(State::Held)
            && payment.facts.attempts.iter().any(Attempt::has_ended)
        {
            reread_attempts(tx, &mut stored)?;
            needs_review = true;
        }
        let payment = &stored.snapshot;
        if payment.standing == Standing::Payout {
            // A payout has no state any more, and so leaves the totals.
            tally.add_payment(stored.created_at, counted_as, -1);
        }
        if needs_review || payment.concern() == Some(Concern::Restored) {
            to_review.extend(payment.order_reference().map(str::to_owned));
        }
        stored.concern_mark = payment.concern().and(stored.concern_mark);
        let data = pack_snapshot(payment)?;
        records.push(PaymentRecord::new(stored, data, updated_at));
    }
    tx.write(&[
        Write::update(records).except(PaymentRecord::FIXED),
        Write::delete(old_terms),
        Write::insert_or("DO NOTHING", new_terms),
        tally.into_write(),
    ])
}

impl Found {
    fn unpack(mut self) -> Result<StoredPayment> {
        // Alerts that have been sent are noted under the payment's last event.
        self.packed.concern_mark = self.last_event.or(Some(self.updated_at.as_microsecond()));
        self.packed.completed_at = self.completed_at;
        // Only format 1 starts with an array.
        if self.packed.data.starts_with("[[") {
            self.packed.unpack(|data, key| format_1::unpack(data, key, self.was_notified))
        } else {
            self.packed.unpack(format_3::unpack)
        }
    }
}

/// By payment id. These formats could bind an id twice, and then the first order counts.
fn first_bindings(db: &mut Db<'_>, page: &[Found]) -> Result<HashMap<String, Binding>> {
    let ids: BTreeSet<_> = page.iter().map(|found| &found.packed.key.id).collect();
    let sql = Binding::select("WHERE payment_id = ANY($1) ORDER BY id + 0 DESC");
    let newest_first = db.any::<Binding>(KeyQuery::new(sql, ids))?.into_iter();
    Ok(newest_first.map(|binding| (binding.payment_id.clone(), binding)).collect())
}

/// Before format 3, a payment knew neither when it was paid nor the order that names its id. Gives
/// whether knowing them may change that order.
fn add_arrival_and_order(
    payment: &mut Snapshot,
    updated_at: Timestamp,
    binding: Option<&Binding>,
) -> bool {
    // The money was there by the payment's last change.
    let is_paid = payment.facts.status.is_paid() || payment.awaits_payout();
    payment.facts.paid_at = is_paid.then_some(updated_at);
    // One that has completed under its own reference has paid that order.
    let has_paid_own = payment.state() >= Some(State::Completed) && payment.reference().is_some();
    let binding = binding.filter(|_| payment.key.kind == Kind::Payment && !has_paid_own);
    if let Some(binding) = binding {
        payment.bind(binding);
    }
    let has_paid_unnoticed = binding.is_some() && payment.is(State::Completed);
    has_paid_unnoticed || payment.is(State::Pending) && payment.facts.arrival().is_some()
}

/// Earlier formats merged an invoice's attempts in one coin. Its bodies still tell them apart.
fn reread_attempts(db: &mut Db<'_>, stored: &mut StoredPayment) -> Result<()> {
    let currencies = state::CURRENCIES.load(db)?;
    let observer = Observer { wait_for_payout: true, currencies: &currencies };
    let mut facts = Facts { attempts: Vec::new(), ..stored.snapshot.facts.clone() };
    for listed in notifications::newest(db, Some(stored.id), None, MAX_BODIES)?.into_iter().rev() {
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

/// Replaces the new platform's id for a currency by its symbol. No payment could pay an order with an id.
fn name_currencies(tx: &mut Transaction<'_>) -> Result<()> {
    let currencies = state::CURRENCIES.load(tx)?;
    let sql = "SELECT DISTINCT currency FROM orders WHERE paid_by IS NULL";
    for id in tx.query::<String>(sql, &[])? {
        if let Some(known) = currencies.by_id(&id) {
            let sql = "UPDATE orders SET currency = $1 WHERE currency = $2 AND paid_by IS NULL";
            tx.run(sql, &values![&known.symbol, &id])?;
        }
    }
    Ok(())
}

/// Lets a search find each order in any letter case.
fn index_orders(tx: &mut Transaction<'_>) -> Result<()> {
    let mut scan = Scan::new("orders", "id, reference");
    while let Some(page) = scan.next_page::<(OrderRow, String)>(tx)? {
        let differing = page.into_iter().filter(|(_, reference)| term(reference) != *reference);
        let terms = differing.map(|(id, reference)| OrderTerm { id, term: term(&reference) });
        tx.write(&[Write::update(terms)])?;
    }
    Ok(())
}

/// The settings are not known here, so the strictest apply until the payment's next report.
fn review_order(tx: &mut Transaction<'_>, reference: &str) -> Result<()> {
    let Some(mut stored) = orders::get(tx, reference)? else { return Ok(()) };
    let sql = PackedPayment::select("WHERE order_reference = $1 ORDER BY id");
    let payments = tx.all(&sql, &values![reference], |row| {
        Ok(row.take::<PackedPayment>()?.unpack(unpack_snapshot)?.snapshot)
    })?;
    Policy::default().review(&mut stored.order, payments.iter(), tx.now);
    tx.write(&[Write::update([stored])])
}
