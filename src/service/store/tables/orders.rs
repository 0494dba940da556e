//! Orders, and the payments that are bound to them.

use std::{collections::HashMap, sync::Arc};

use jiff::Timestamp;

use super::{
    BY_ID, Conditions,
    search::{Listing, Matches},
    terms::Subject,
};
use crate::payment::OrderState;
use crate::service::{
    rules::Binding,
    store::{
        BindingRecord, Db, Result, StoredOrder,
        engine::{Columns, KeyQuery, Record, Row, read_rows, values},
    },
};

#[derive(Debug, Clone, Default)]
pub(crate) struct Filter {
    /// What a search has found.
    pub matches: Option<Arc<Matches>>,
    pub state: Option<OrderState>,
}

/// The page that follows the order `after`, newest first. A search gives its exact matches first,
/// and says which they are.
pub(crate) fn list(
    db: &mut Db<'_>,
    filter: &Filter,
    after: Option<i64>,
    limit: u32,
) -> Result<Vec<(StoredOrder, Option<bool>)>> {
    let mut conditions = Conditions::default();
    let now = Some(Timestamp::now());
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
    let listing = Listing {
        subject: Subject::Order,
        columns: StoredOrder::columns_of("orders"),
        conditions,
        matches: filter.matches.as_deref(),
    };
    let mut page = listing.page::<StoredOrder>(db, after, limit)?;
    let references = page.iter().map(|stored| stored.order.reference.as_str());
    let bindings = db.any(select_bindings_of_orders(references))?;
    add_bindings(page.iter_mut(), bindings);
    let marked = |stored: StoredOrder| {
        let exact = filter.matches.as_ref().map(|matches| matches.is_exact(stored.id.0));
        (stored, exact)
    };
    Ok(page.into_iter().map(marked).collect())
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
    KeyQuery::new(StoredOrder::select("WHERE reference = ANY($1)"), references)
}

pub(in crate::service::store) fn select_bindings_of_orders<'a>(
    references: impl Iterator<Item = &'a str>,
) -> KeyQuery<'a> {
    KeyQuery::new(
        Binding::select(&format!("WHERE reference = ANY($1) ORDER BY {BY_ID}")),
        references,
    )
}

pub(in crate::service::store) fn read_with_bindings(
    orders: Vec<Row>,
    bindings: Vec<Row>,
) -> Result<Vec<StoredOrder>> {
    let mut orders = read_rows(orders)?;
    add_bindings(orders.iter_mut(), read_rows(bindings)?);
    Ok(orders)
}

/// The binding of each of these distinct payment ids that has one.
pub(crate) fn bindings_of(
    db: &mut Db<'_>,
    payment_ids: &[impl AsRef<str>],
) -> Result<HashMap<String, Binding>> {
    let query = select_bindings_of_payments(payment_ids.iter().map(AsRef::as_ref));
    Ok(db.any::<Binding>(query)?.into_iter().map(|it| (it.payment_id.clone(), it)).collect())
}

pub(in crate::service::store) fn select_bindings_of_payments<'a>(
    payment_ids: impl Iterator<Item = &'a str>,
) -> KeyQuery<'a> {
    KeyQuery::new(Binding::select("WHERE payment_id = ANY($1)"), payment_ids)
}

/// Bindings in the order in which they were made, each with its id.
pub(crate) fn bindings_after(
    db: &mut Db<'_>,
    after: i64,
    limit: u32,
) -> Result<Vec<(i64, Binding)>> {
    db.query(&BindingRecord::select("WHERE id > $1 ORDER BY id LIMIT $2"), &values![after, limit])
}

fn add_bindings<'a>(orders: impl Iterator<Item = &'a mut StoredOrder>, bindings: Vec<Binding>) {
    let mut by_order = HashMap::<_, Vec<_>>::new();
    for binding in bindings {
        by_order.entry(binding.reference.clone()).or_default().push(binding);
    }
    for StoredOrder { order, .. } in orders {
        order.bindings = by_order.remove(&order.reference).unwrap_or_default();
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::payment::Order;
    use crate::service::{
        rules::OrderRecord,
        store::{Location, OpenMode, Store},
    };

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
            let listed = store.read(move |db| list(db, &filter, None, 99)).await.unwrap();
            let listed: Vec<_> =
                listed.into_iter().map(|(stored, _)| stored.order.reference).collect();
            let expected = (0..24).rev().map(order).filter(|order| order.state(now) == state);
            assert_eq!(listed, Vec::from_iter(expected.map(|order| order.reference)), "{state}");
        }
    }
}
