//! Orders, and the payments that are bound to them.

use std::collections::HashMap;

use jiff::Timestamp;

use super::{
    BY_ID, Conditions,
    search::{Search, exact_first},
};
use crate::payment::OrderState;
use crate::service::{
    rules::{Binding, OrderRecord},
    store::{
        Db, Result, StoredOrder, Transaction,
        engine::{KeyQuery, Row, read_rows, values},
    },
};

const SELECT: &str =
    "SELECT id, created_at, reference, amount, currency, expires_at, cancelled_at, paid_by, awaits,
    may_have_shipped FROM orders";
const SELECT_BINDINGS: &str = "SELECT reference, payment_id, checkout, email FROM bindings";

#[derive(Debug, Clone, Default)]
pub(crate) struct Filter {
    /// A reference or its number, or a checkout's payment id, address or e-mail; or the start of one.
    pub search: Option<Search>,
    pub state: Option<OrderState>,
    /// The [place](super::search::place) of the last order on the page before.
    pub after: Option<i64>,
}

/// One page, newest first. A search gives its exact matches first, and says which they are.
pub(crate) fn list(
    db: &mut Db<'_>,
    filter: &Filter,
    limit: u32,
) -> Result<Vec<(StoredOrder, Option<bool>)>> {
    if filter.search.is_some() {
        return exact_first(filter.after, limit, |is_exact, before, limit| {
            page(db, filter, is_exact, before, limit)
        });
    }
    Ok(page(db, filter, false, filter.after, limit)?
        .into_iter()
        .map(|order| (order, None))
        .collect())
}

fn page(
    db: &mut Db<'_>,
    filter: &Filter,
    is_exact: bool,
    before: Option<i64>,
    limit: u32,
) -> Result<Vec<StoredOrder>> {
    let mut conditions = Conditions::default();
    let now = Some(Timestamp::now());
    conditions.with("id < ?", before);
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
    if let Some(search) = &filter.search {
        let exact = exact_matches(&mut conditions, search);
        let found = if is_exact {
            exact
        } else {
            format!(
                "{} EXCEPT SELECT id FROM ({exact}) AS exact",
                partial_matches(&mut conditions, search)
            )
        };
        conditions.always(format!("id IN ({found})"));
    }
    let sql = format!("{SELECT} {}", conditions.tail("id DESC", limit));
    let page = db.all(&sql, &conditions.params, read)?;
    let references = page.iter().map(|stored| stored.order.reference.as_str());
    let bindings = db.any(select_bindings_of_orders(references), read_binding)?;
    Ok(with_bindings(page, bindings))
}

const BOUND: &str = "SELECT o.id FROM bindings b JOIN orders o ON o.reference = b.reference";
/// Each query for orders, with a column of it that holds terms.
const TERM_COLUMNS: [(&str, &str); 4] = [
    ("SELECT id FROM orders", "reference"),
    ("SELECT id FROM orders", "term"),
    (BOUND, "b.address"),
    (BOUND, "b.email"),
];

fn exact_matches(conditions: &mut Conditions<'_>, search: &Search) -> String {
    let term = conditions.mark(search.term());
    let mut queries =
        TERM_COLUMNS.map(|(select, column)| format!("{select} WHERE {column} = {term}")).to_vec();
    queries.push(format!("{BOUND} WHERE b.payment_id IN ({})", conditions.list(search.ids())));
    if let Some(number) = search.number() {
        queries.push(format!(
            "SELECT id FROM orders WHERE number = {}",
            conditions.mark(number.to_owned())
        ));
    }
    queries.join(" UNION ")
}

fn partial_matches(conditions: &mut Conditions<'_>, search: &Search) -> String {
    let mut queries = TERM_COLUMNS
        .map(|(select, column)| conditions.starting(select, column, search.term()))
        .to_vec();
    queries
        .extend(search.ids().into_iter().map(|id| conditions.starting(BOUND, "b.payment_id", id)));
    queries.join(" UNION ")
}

/// Erases the e-mails of some checkouts whose orders are older than this. False once none is left.
pub(in crate::service::store) fn erase_emails(
    tx: &mut Transaction<'_>,
    before: Timestamp,
    limit: u32,
) -> Result<bool> {
    let sql = "UPDATE bindings SET email = NULL WHERE id IN (
                   SELECT b.id FROM bindings b JOIN orders o ON o.reference = b.reference
                   WHERE b.email IS NOT NULL AND o.created_at < $1 LIMIT $2
               ) RETURNING id";
    Ok(!tx.all(sql, &values![before, limit], Row::take::<i64>)?.is_empty())
}

pub(crate) fn get(db: &mut Db<'_>, reference: &str) -> Result<Option<StoredOrder>> {
    Ok(by_references(db, &[reference])?.pop())
}

/// The orders that have these distinct references.
pub(crate) fn by_references(db: &mut Db<'_>, references: &[&str]) -> Result<Vec<StoredOrder>> {
    let [orders, bindings] = db.look_up([
        select_by_references(references.iter().copied()),
        select_bindings_of_orders(references.iter().copied()),
    ])?;
    read_with_bindings(orders, bindings)
}

pub(in crate::service::store) fn select_by_references<'a>(
    references: impl Iterator<Item = &'a str>,
) -> KeyQuery<'a> {
    KeyQuery::new(format!("{SELECT} WHERE reference = ANY($1)"), references)
}

pub(in crate::service::store) fn select_bindings_of_orders<'a>(
    references: impl Iterator<Item = &'a str>,
) -> KeyQuery<'a> {
    KeyQuery::new(
        format!("{SELECT_BINDINGS} WHERE reference = ANY($1) ORDER BY {BY_ID}"),
        references,
    )
}

pub(in crate::service::store) fn read_with_bindings(
    orders: Vec<Row>,
    bindings: Vec<Row>,
) -> Result<Vec<StoredOrder>> {
    Ok(with_bindings(read_rows(orders, read)?, read_rows(bindings, read_binding)?))
}

/// The binding of each of these distinct payment ids that has one.
pub(crate) fn bindings_of(
    db: &mut Db<'_>,
    payment_ids: &[impl AsRef<str>],
) -> Result<HashMap<String, Binding>> {
    let [rows] =
        db.look_up([select_bindings_of_payments(payment_ids.iter().map(AsRef::as_ref))])?;
    read_bindings_by_payment(rows)
}

pub(in crate::service::store) fn select_bindings_of_payments<'a>(
    payment_ids: impl Iterator<Item = &'a str>,
) -> KeyQuery<'a> {
    KeyQuery::new(
        format!("{SELECT_BINDINGS} WHERE payment_id = ANY($1) ORDER BY {BY_ID}"),
        payment_ids,
    )
}

/// An earlier release could bind an id twice, and then the first order counts.
pub(in crate::service::store) fn read_bindings_by_payment(
    rows: Vec<Row>,
) -> Result<HashMap<String, Binding>> {
    let newest_first = read_rows(rows, read_binding)?.into_iter().rev();
    Ok(newest_first.map(|binding| (binding.payment_id.clone(), binding)).collect())
}

/// Bindings in the order in which they were made, each with its own number.
pub(crate) fn bindings_after(
    db: &mut Db<'_>,
    after: i64,
    limit: u32,
) -> Result<Vec<(i64, Binding)>> {
    let sql = "SELECT id, reference, payment_id, checkout, email FROM bindings WHERE id > $1 ORDER BY id LIMIT $2";
    db.all(sql, &values![after, limit], |row| Ok((row.take()?, read_binding(row)?)))
}

fn read(row: &mut Row) -> Result<StoredOrder> {
    let id = row.take()?;
    let created_at = row.take()?;
    let order = OrderRecord {
        reference: row.take()?,
        amount: row.parse()?,
        currency: row.take()?,
        expires_at: row.take()?,
        cancelled_at: row.take()?,
        paid_by: row.take()?,
        awaits: row.take()?,
        may_have_shipped: row.take()?,
        bindings: Vec::new(),
    };
    Ok(StoredOrder { id, created_at, order })
}

fn read_binding(row: &mut Row) -> Result<Binding> {
    Ok(Binding {
        reference: row.take()?,
        payment_id: row.take()?,
        checkout: row.take()?,
        email: row.take()?,
    })
}

fn with_bindings(mut orders: Vec<StoredOrder>, bindings: Vec<Binding>) -> Vec<StoredOrder> {
    let mut by_order = HashMap::<_, Vec<_>>::new();
    for binding in bindings {
        by_order.entry(binding.reference.clone()).or_default().push(binding);
    }
    for StoredOrder { order, .. } in &mut orders {
        order.bindings = by_order.remove(&order.reference).unwrap_or_default();
    }
    orders
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::payment::Order;
    use crate::service::store::{Location, OpenMode, Store};

    /// The filter is SQL, so that it can use an index. It must agree with [`OrderRecord::state`].
    #[tokio::test]
    async fn the_filter_by_state_agrees_with_the_rules() {
        let folder = tempfile::tempdir().unwrap();
        let store = Store::open(&Location::Sqlite(folder.path().join("store")), OpenMode::Serve)
            .await
            .unwrap();
        let now = Timestamp::now();
        let hour = std::time::Duration::from_hours(1);
        let order = move |bits: usize| OrderRecord {
            paid_by: (bits & 1 != 0).then(|| "CP1".into()),
            awaits: (bits & 2 != 0).then(|| "CP1".into()),
            cancelled_at: (bits & 4 != 0).then_some(now),
            expires_at: [None, Some(now - hour), Some(now + hour)][bits / 8],
            ..Order::new(bits.to_string(), 1.into(), "USD").into()
        };
        let saving = store
            .update(None, move |ledger| (0..24).try_for_each(|bits| ledger.put_order(order(bits))));
        saving.await.unwrap();
        for &state in OrderState::ALL {
            let filter = Filter { state: Some(state), ..Filter::default() };
            let listed = store.read(move |db| list(db, &filter, 99)).await.unwrap();
            let listed: Vec<_> =
                listed.into_iter().map(|(stored, _)| stored.order.reference).collect();
            let expected = (0..24).rev().map(order).filter(|order| order.state(now) == state);
            assert_eq!(listed, Vec::from_iter(expected.map(|order| order.reference)), "{state}");
        }
    }
}
