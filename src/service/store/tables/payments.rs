//! Finding payments.

use std::{
    collections::{BTreeMap, BTreeSet, HashMap},
    time::Duration,
};

use jiff::Timestamp;

use super::{
    Conditions, orders,
    search::{Listing, Search},
    terms::Subject,
    troubles,
    withdrawals::{self, By},
};
use crate::payment::{Hold, Kind, OrderStanding, Payment, State};
use crate::service::{
    rules::{Key, Standing},
    store::{
        Body, Db, PackedPayment, PaymentRow, Result, StoredPayment,
        engine::{Columns, KeyQuery, Record, values},
    },
};

/// How far replicas' clocks may disagree before a filter by date can miss a payment.
const CLOCK_MARGIN: Duration = Duration::from_hours(1);
/// How many payments of one order the rules look at. Anyone can start one under any reference.
pub(crate) const MAX_OF_ORDER: u32 = 1000;

#[derive(Debug, Clone, Default)]
pub(crate) struct Filter {
    /// An id or a search term, or the start of one.
    pub search: Option<Search>,
    /// The matches that the index does not have yet, each with whether it is exact.
    pub unindexed: BTreeMap<PaymentRow, bool>,
    pub state: Option<State>,
    pub hold: Option<Hold>,
    /// Unset, it leaves out notifications of unknown types. Only a search finds a payout.
    pub kind: Option<Kind>,
    /// Only those that have a trouble.
    pub troubled: bool,
    /// Whether `since` and `until` are about the completion, and not the first report.
    pub by_completion: bool,
    pub since: Option<Timestamp>,
    pub until: Option<Timestamp>,
    /// The [place](super::search::place) of the last payment on the page before.
    pub after: Option<i64>,
}

/// A payment with the body behind its `fields`, and its order as that stands now.
#[derive(Debug, Clone)]
pub(crate) struct Listed {
    pub stored: StoredPayment,
    pub updated_at: Timestamp,
    pub body: Body,
    pub order: Option<OrderStanding>,
    /// In the results of a search: whether it matches exactly.
    pub exact: Option<bool>,
}

impl Listed {
    /// The payment as an event would show it.
    pub(crate) fn payment(&self) -> Payment {
        Payment { fields: self.body.fields(), ..self.stored.snapshot.payment(self.order.clone()) }
    }
}

/// One page, newest first. A search gives its exact matches first.
pub(crate) fn list(db: &mut Db<'_>, filter: &Filter, limit: u32) -> Result<Vec<Listed>> {
    let (page, exact): (Vec<_>, Vec<_>) = matching(db, filter, limit)?.into_iter().unzip();
    let page = in_full(db, page)?.into_iter().zip(exact);
    Ok(page.map(|(listed, exact)| Listed { exact, ..listed }).collect())
}

/// The same, without bodies and orders.
pub(crate) fn matching(
    db: &mut Db<'_>,
    filter: &Filter,
    limit: u32,
) -> Result<Vec<(StoredPayment, Option<bool>)>> {
    let listing = Listing {
        subject: Subject::Payment,
        columns: PackedPayment::columns_of("payments"),
        conditions: filter.conditions(),
        search: filter.search.as_ref(),
        unindexed: &filter.unindexed,
    };
    listing.page(db, filter.after, limit)
}

/// Whether so many payments have a term or an id that begins with this text that a search misses some.
pub(crate) fn is_too_common(db: &mut Db<'_>, search: &Search) -> Result<bool> {
    search.is_too_common(db, Subject::Payment)
}

impl Filter {
    fn conditions(&self) -> Conditions<'static> {
        let mut conditions = Conditions::default();
        if self.troubled {
            conditions.always(format!("id IN ({})", troubles::troubled_payments()));
        }
        if let Some(state) = self.state {
            conditions.always(format!("state = '{state}'"));
        }
        if let Some(hold) = self.hold {
            conditions.always(format!("state = 'held' AND hold = '{hold}'"));
        }
        match self.kind {
            None if self.search.is_some() || self.troubled => {}
            None => conditions.always("state IS NOT NULL"),
            Some(Kind::Payment) => conditions.always("kind = 'payment'"),
            // The second half lets SQLite see that the partial index applies.
            Some(kind) => conditions.always(format!("kind = '{kind}' AND kind <> 'payment'")),
        }
        if self.kind == Some(Kind::Deposit) && self.search.is_none() {
            conditions.always("state IS NOT NULL");
        }
        // The row that a merged withdrawal leaves behind is never shown.
        conditions.always("(state IS NOT NULL OR kind NOT IN ('withdrawal', 'transfer'))");
        let time = if self.by_completion { "completed_at" } else { "created_at" };
        let first_seen_since = self.since.filter(|_| !self.by_completion);
        // Ids rise with time, so a range of times is also a range of ids, which ends the scan.
        // `+ 0` keeps the planner from sorting all that the index of times gives.
        conditions.with(&format!("{time} + 0 >= ?"), self.since);
        conditions.with(
            "id > coalesce((SELECT id FROM payments WHERE created_at < ? ORDER BY created_at DESC LIMIT 1), 0)",
            first_seen_since.and_then(|since| since.checked_sub(CLOCK_MARGIN).ok()),
        );
        conditions.with(&format!("{time} + 0 < ?"), self.until);
        conditions.with(
            &format!("id < coalesce((SELECT id FROM payments WHERE created_at > ? ORDER BY created_at LIMIT 1), {})", i64::MAX),
            self.until.and_then(|until| until.checked_add(CLOCK_MARGIN).ok()),
        );
        conditions
    }
}

/// The payments that have these distinct ids at CoinPayments. Kinds can share an id, though they
/// rarely do.
pub(crate) fn by_external_ids(
    db: &mut Db<'_>,
    ids: &[impl AsRef<str>],
) -> Result<Vec<StoredPayment>> {
    db.any(select_by_external_ids(ids.iter().map(AsRef::as_ref)))
}

/// The same, but CoinPayments' id for a withdrawal of ours finds that withdrawal.
pub(crate) fn by_any_ids(db: &mut Db<'_>, ids: &[String]) -> Result<Vec<StoredPayment>> {
    let ours = withdrawals::find(db, By::TheirId, ids)?.into_iter().map(|it| it.record.own_id);
    let ids = BTreeSet::from_iter(ours.chain(ids.iter().cloned()));
    let mut found = by_external_ids(db, &Vec::from_iter(ids))?;
    found.retain(|stored| stored.snapshot.standing != Standing::Merged);
    Ok(found)
}

pub(in crate::service::store) fn select_by_external_ids<'a>(
    ids: impl IntoIterator<Item = &'a str>,
) -> KeyQuery<'a> {
    KeyQuery::new(PackedPayment::select("WHERE external_id = ANY($1)"), ids)
}

/// The payments in these rows.
pub(crate) fn by_rows(
    db: &mut Db<'_>,
    rows: impl Iterator<Item = PaymentRow>,
) -> Result<BTreeMap<PaymentRow, StoredPayment>> {
    let sql = PackedPayment::select("WHERE id = ANY($1)");
    let found = db.any::<StoredPayment>(KeyQuery::new(sql, BTreeSet::from_iter(rows)))?;
    Ok(found.into_iter().map(|stored| (stored.id, stored)).collect())
}

pub(crate) fn get(db: &mut Db<'_>, key: &Key) -> Result<Option<Listed>> {
    let mut found = by_external_ids(db, &[&key.id])?;
    found.retain(|stored| stored.snapshot.key == *key);
    Ok(in_full(db, found)?.pop())
}

/// Payments in the order in which they were first seen.
pub(crate) fn after(db: &mut Db<'_>, row: PaymentRow, limit: u32) -> Result<Vec<StoredPayment>> {
    db.query(&PackedPayment::select("WHERE id > $1 ORDER BY id LIMIT $2"), &values![row, limit])
}

/// The payments of the orders with these distinct references, oldest first. Of an order that has
/// more than `most`, the pending and failed payments are left out first.
pub(crate) fn of_orders(
    db: &mut Db<'_>,
    references: &[&str],
    most: u32,
) -> Result<Vec<StoredPayment>> {
    let mut found = db.any::<StoredPayment>(select_of_orders(references.iter().copied(), most))?;
    found.sort_by_key(|stored| stored.id);
    Ok(found)
}

pub(in crate::service::store) fn select_of_orders<'a>(
    references: impl IntoIterator<Item = &'a str>,
    most: u32,
) -> KeyQuery<'a> {
    let sql = format!(
        "SELECT {} FROM (
             SELECT *, row_number() OVER (
                 PARTITION BY order_reference
                 ORDER BY state <> 'completed', state IN ('pending', 'failed'), state = 'failed', id
             ) AS place
             FROM payments WHERE order_reference = ANY($1)
         ) AS p WHERE place <= {most}",
        PackedPayment::columns_of("p")
    );
    KeyQuery::new(sql, references)
}

/// Adds each payment's body and order.
pub(crate) fn in_full(db: &mut Db<'_>, payments: Vec<StoredPayment>) -> Result<Vec<Listed>> {
    let sql = "SELECT p.id, p.updated_at, n.format, n.body
               FROM payments p JOIN notifications n ON n.id = p.notification WHERE p.id = ANY($1)";
    let query = KeyQuery::new(sql, payments.iter().map(|stored| stored.id));
    let mut details: HashMap<PaymentRow, (Timestamp, Body)> = db.any(query)?.into_iter().collect();

    let references: BTreeSet<_> =
        payments.iter().filter_map(|stored| stored.snapshot.order_reference()).collect();
    let orders = orders::by_references(db, &Vec::from_iter(references))?;
    let orders: HashMap<_, _> = orders.iter().map(|it| (&*it.order.reference, &it.order)).collect();
    let now = Timestamp::now();
    let listed = |stored: StoredPayment| {
        let (updated_at, body) = details.remove(&stored.id)?;
        let order = stored.snapshot.order_reference().and_then(|reference| orders.get(reference));
        let order = order.map(|order| order.standing(now));
        Some(Listed { stored, updated_at, body, order, exact: None })
    };
    Ok(payments.into_iter().filter_map(listed).collect())
}

/// Whether the store holds any payment.
pub(crate) fn any(db: &mut Db<'_>) -> Result<bool> {
    Ok(db.scalar::<i64>("SELECT id FROM payments LIMIT 1", &[])?.is_some())
}
