//! Orders, and the payments that are bound to them.

use std::collections::HashMap;

use jiff::Timestamp;

use super::Conditions;
use crate::{
    payment::{Binding, OrderRecord, OrderState},
    store::{
        Db, Result,
        records::StoredOrder,
        terms,
        value::{Row, Value, values},
    },
    values::plain_id,
};

const SELECT: &str = "SELECT id, created_at, reference, amount, currency, expires_at, cancelled_at, paid_by, awaits FROM orders";

#[derive(Debug, Clone, Default)]
pub(crate) struct Filter {
    /// The start of a reference, of a bound payment's id or of a checkout's address, or the number
    /// that a reference ends in.
    pub search: Option<String>,
    pub state: Option<OrderState>,
    /// The id of the last order on the page before.
    pub before: Option<i64>,
}

/// One page, newest first.
pub(crate) fn list(db: &mut Db<'_>, filter: &Filter, limit: u32) -> Result<Vec<StoredOrder>> {
    let (mut conditions, now) = (Conditions::default(), Some(Timestamp::now()));
    conditions.with("id < ?", filter.before);
    let unpaid = "paid_by IS NULL AND cancelled_at IS NULL";
    let expired = "awaits IS NULL AND expires_at IS NOT NULL AND expires_at <= ?";
    match filter.state {
        None => {}
        Some(OrderState::Paid) => conditions.always("paid_by IS NOT NULL"),
        Some(OrderState::Cancelled) => {
            conditions.always("paid_by IS NULL AND cancelled_at IS NOT NULL")
        }
        Some(OrderState::Expired) => conditions.with(&format!("{unpaid} AND {expired}"), now),
        Some(OrderState::Open) => conditions.with(&format!("{unpaid} AND NOT ({expired})"), now),
    }
    if let Some(search) = filter.search.as_deref().map(str::trim) {
        const BOUND: &str =
            "SELECT o.id FROM bindings b JOIN orders o ON o.reference = b.reference";
        let mut starts = vec![conditions.starting(BOUND, "b.address", terms::term(search))];
        for start in [search.to_owned(), search.to_uppercase(), search.to_lowercase()] {
            starts.push(conditions.starting(BOUND, "b.payment_id", plain_id(&start)));
            starts.push(conditions.starting("SELECT id FROM orders", "reference", start));
        }
        let number = conditions.mark(terms::sought_number(search));
        conditions.always(format!(
            "id IN (SELECT id FROM orders WHERE number = {number} UNION {})",
            starts.join(" UNION ")
        ));
    }
    let sql = format!("{SELECT} {}", conditions.tail("id DESC", limit));
    let page = db.all(&sql, &conditions.params, read)?;
    with_bindings(db, page)
}

pub(crate) fn get(db: &mut Db<'_>, reference: &str) -> Result<Option<StoredOrder>> {
    Ok(by_references(db, &[reference])?.pop())
}

/// The orders that have these distinct references.
pub(crate) fn by_references(db: &mut Db<'_>, references: &[&str]) -> Result<Vec<StoredOrder>> {
    let keys: Vec<_> = references.iter().copied().map(Value::from).collect();
    let found = db.any(&format!("{SELECT} WHERE reference = ANY($1)"), &keys, read)?;
    with_bindings(db, found)
}

/// The binding of each of these distinct payment ids that has one. An earlier release could bind
/// an id twice, and then the first order counts.
pub(crate) fn bindings_of(
    db: &mut Db<'_>,
    payment_ids: &[impl AsRef<str>],
) -> Result<HashMap<String, Binding>> {
    let sql = "SELECT reference, payment_id, checkout FROM bindings WHERE payment_id = ANY($1) ORDER BY id + 0";
    let ids: Vec<_> = payment_ids.iter().map(|id| Value::from(id.as_ref())).collect();
    let newest_first = db.any(sql, &ids, read_binding)?.into_iter().rev();
    Ok(newest_first.map(|binding| (binding.payment_id.clone(), binding)).collect())
}

/// Bindings in the order in which they were made, each with its own number.
pub(crate) fn bindings_after(
    db: &mut Db<'_>,
    after: i64,
    limit: u32,
) -> Result<Vec<(i64, Binding)>> {
    let sql = "SELECT id, reference, payment_id, checkout FROM bindings WHERE id > $1 ORDER BY id LIMIT $2";
    db.all(sql, &values![after, limit], |row| Ok((row.take()?, read_binding(row)?)))
}

fn read(row: &mut Row) -> Result<StoredOrder> {
    let (id, created_at) = (row.take()?, row.take()?);
    let order = OrderRecord {
        reference: row.take()?,
        amount: row.parse()?,
        currency: row.take()?,
        expires_at: row.take()?,
        cancelled_at: row.take()?,
        paid_by: row.take()?,
        awaits: row.take()?,
        bindings: Vec::new(),
    };
    Ok(StoredOrder { id, created_at, order })
}

fn read_binding(row: &mut Row) -> Result<Binding> {
    Ok(Binding { reference: row.take()?, payment_id: row.take()?, checkout: row.take()? })
}

fn with_bindings(db: &mut Db<'_>, mut orders: Vec<StoredOrder>) -> Result<Vec<StoredOrder>> {
    let sql = "SELECT reference, payment_id, checkout FROM bindings WHERE reference = ANY($1) ORDER BY id + 0";
    let keys: Vec<_> = orders.iter().map(|stored| Value::from(&stored.order.reference)).collect();
    let mut bindings = HashMap::<_, Vec<_>>::new();
    for binding in db.any(sql, &keys, read_binding)? {
        bindings.entry(binding.reference.clone()).or_default().push(binding);
    }
    for StoredOrder { order, .. } in &mut orders {
        order.bindings = bindings.remove(&order.reference).unwrap_or_default();
    }
    Ok(orders)
}
