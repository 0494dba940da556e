//! Finding payments.

use std::{
    cmp::Reverse,
    collections::{BTreeMap, BTreeSet, HashMap},
    time::Duration,
};

use jiff::Timestamp;

use super::{
    Conditions, MAX_PREFIX_MATCHES, orders, row_list,
    search::{Search, exact_first},
    troubles,
};
use crate::payment::{Hold, Kind, OrderStanding, Payment, State};
use crate::service::{
    rules::Key,
    store::{
        Body, Db, PaymentRow, Result, StoredPayment,
        engine::{KeyQuery, Row, values},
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
    /// The rows that the search finds among what the index does not have yet, each with whether it is exact.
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
        self.body.complete(self.stored.snapshot.payment(self.order.clone()))
    }
}

/// One page, newest first. A search gives its exact matches first.
pub(crate) fn list(db: &mut Db<'_>, filter: &Filter, limit: u32) -> Result<Vec<Listed>> {
    let (page, exact): (Vec<_>, Vec<_>) = matching(db, filter, limit)?.into_iter().unzip();
    Ok(in_full(db, page)?
        .into_iter()
        .zip(exact)
        .map(|(listed, exact)| Listed { exact, ..listed })
        .collect())
}

/// The same, without bodies and orders.
pub(crate) fn matching(
    db: &mut Db<'_>,
    filter: &Filter,
    limit: u32,
) -> Result<Vec<(StoredPayment, Option<bool>)>> {
    if let Some(search) = &filter.search {
        return exact_first(filter.after, limit, |is_exact, before, limit| {
            found(db, filter, search, is_exact, before, limit)
        });
    }
    let page = page(db, "payments p", "p.id", filter.conditions(), filter.after, limit)?;
    Ok(page.into_iter().map(|stored| (stored, None)).collect())
}

fn page(
    db: &mut Db<'_>,
    from: &str,
    order: &str,
    mut conditions: Conditions<'_>,
    before: Option<i64>,
    limit: u32,
) -> Result<Vec<StoredPayment>> {
    conditions.with(&format!("{order} < ?"), before);
    let tail = conditions.tail(&format!("{order} DESC"), limit);
    db.all(
        &format!("SELECT {} FROM {from} {tail}", StoredPayment::COLUMNS),
        &conditions.params,
        StoredPayment::read,
    )
}

/// One page of a search's exact matches, or of its others. `CROSS JOIN` has SQLite start at the
/// matches, and not at all payments of a state.
fn found(
    db: &mut Db<'_>,
    filter: &Filter,
    search: &Search,
    is_exact: bool,
    before: Option<i64>,
    limit: u32,
) -> Result<Vec<StoredPayment>> {
    let unindexed = |exact| {
        let rows = filter
            .unindexed
            .iter()
            .filter(|(_, is_exact)| **is_exact == exact)
            .map(|(row, _)| *row);
        row_list(rows)
    };
    let mut found = Vec::new();
    let mut conditions = filter.conditions();
    let ids = conditions.list(search.ids());
    let mut queries =
        vec![format!("SELECT id FROM payments WHERE id IN ({})", unindexed(is_exact))];
    if is_exact {
        queries.push(format!("SELECT id FROM payments WHERE external_id IN ({ids})"));
        // These come from the index in order, so there can be any number of them.
        for term in search.exact_terms() {
            let mut whole = filter.conditions();
            whole.always("p.id = t.payment");
            whole.with("t.term = ?", Some(term));
            found.extend(page(
                db,
                "terms t CROSS JOIN payments p",
                "t.payment",
                whole,
                before,
                limit,
            )?);
        }
    } else {
        queries.extend(starts(&mut conditions, search));
        let terms = conditions.list(search.exact_terms());
        conditions.always(format!(
            "p.external_id NOT IN ({ids}) AND p.id NOT IN ({})
             AND NOT EXISTS (SELECT 1 FROM terms WHERE term IN ({terms}) AND payment = p.id)",
            unindexed(true)
        ));
    }
    conditions.always("p.id = m.id");
    let from = format!("({}) AS m CROSS JOIN payments p", queries.join(" UNION "));
    found.extend(page(db, &from, "m.id", conditions, before, limit)?);
    found.sort_by_key(|stored| Reverse(stored.id));
    found.dedup_by_key(|stored| stored.id);
    found.truncate(limit as usize);
    Ok(found)
}

/// Whether more begins with this text than a search looks at.
pub(crate) fn is_too_common(db: &mut Db<'_>, search: &Search) -> Result<bool> {
    let mut conditions = Conditions::default();
    let full = starts(&mut conditions, search)
        .into_iter()
        .map(|query| format!("(SELECT count(*) FROM ({query}) AS m) >= {MAX_PREFIX_MATCHES}"));
    let sql = format!("SELECT count(*) WHERE {}", full.collect::<Vec<_>>().join(" OR "));
    Ok(db.scalar::<i64>(&sql, &conditions.params)? > Some(0))
}

/// Queries for the payments that have a term or an id that begins with this text.
fn starts(conditions: &mut Conditions<'_>, search: &Search) -> Vec<String> {
    let mut queries =
        vec![conditions.starting("SELECT payment AS id FROM terms", "term", search.term())];
    queries.extend(
        search
            .ids()
            .into_iter()
            .map(|id| conditions.starting("SELECT id FROM payments", "external_id", id)),
    );
    queries
}

impl Filter {
    fn conditions(&self) -> Conditions<'static> {
        let mut conditions = Conditions::default();
        if self.troubled {
            conditions.always(format!("p.id IN ({})", troubles::troubled_payments()));
        }
        if let Some(state) = self.state {
            conditions.always(format!("p.state = '{state}'"));
        }
        if let Some(hold) = self.hold {
            conditions.always(format!("p.state = 'held' AND p.hold = '{hold}'"));
        }
        match self.kind {
            None if self.search.is_some() || self.troubled => {}
            None => conditions.always("p.state IS NOT NULL"),
            Some(Kind::Payment) => conditions.always("p.kind = 'payment'"),
            // The second half lets SQLite see that the partial index applies.
            Some(kind) => conditions.always(format!("p.kind = '{kind}' AND p.kind <> 'payment'")),
        }
        if self.kind == Some(Kind::Deposit) && self.search.is_none() {
            conditions.always("p.state IS NOT NULL");
        }
        // The row that a merged withdrawal leaves behind is never shown.
        conditions.always("(p.state IS NOT NULL OR p.kind <> 'withdrawal')");
        let time = if self.by_completion { "p.completed_at" } else { "p.created_at" };
        let first_seen_since = self.since.filter(|_| !self.by_completion);
        // Ids rise with time, so a range of times is also a range of ids, which ends the scan.
        // `+ 0` keeps the planner from sorting all that the index of times gives.
        conditions.with(&format!("{time} + 0 >= ?"), self.since);
        conditions.with(
            "p.id > coalesce((SELECT id FROM payments WHERE created_at < ? ORDER BY created_at DESC LIMIT 1), 0)",
            first_seen_since.and_then(|since| since.checked_sub(CLOCK_MARGIN).ok()),
        );
        conditions.with(&format!("{time} + 0 < ?"), self.until);
        conditions.with(
            &format!("p.id < coalesce((SELECT id FROM payments WHERE created_at > ? ORDER BY created_at LIMIT 1), {})", i64::MAX),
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
    db.any(select_by_external_ids(ids.iter().map(AsRef::as_ref)), StoredPayment::read)
}

pub(in crate::service::store) fn select_by_external_ids<'a>(
    ids: impl IntoIterator<Item = &'a str>,
) -> KeyQuery<'a> {
    let columns = StoredPayment::COLUMNS;
    KeyQuery::new(format!("SELECT {columns} FROM payments p WHERE external_id = ANY($1)"), ids)
}

/// The payments in these rows.
pub(crate) fn by_rows(
    db: &mut Db<'_>,
    rows: impl Iterator<Item = PaymentRow>,
) -> Result<BTreeMap<PaymentRow, StoredPayment>> {
    let sql = format!("SELECT {} FROM payments p WHERE id = ANY($1)", StoredPayment::COLUMNS);
    let found = db.any(KeyQuery::new(sql, BTreeSet::from_iter(rows)), StoredPayment::read)?;
    Ok(found.into_iter().map(|stored| (stored.id, stored)).collect())
}

pub(crate) fn get(db: &mut Db<'_>, key: &Key) -> Result<Option<Listed>> {
    let mut found = by_external_ids(db, &[&key.id])?;
    found.retain(|stored| stored.snapshot.key == *key);
    Ok(in_full(db, found)?.pop())
}

/// Payments in the order in which they were first seen.
pub(crate) fn after(db: &mut Db<'_>, row: PaymentRow, limit: u32) -> Result<Vec<StoredPayment>> {
    let sql = format!(
        "SELECT {} FROM payments p WHERE id > $1 ORDER BY id LIMIT $2",
        StoredPayment::COLUMNS
    );
    db.all(&sql, &values![row, limit], StoredPayment::read)
}

/// The payments of the orders with these distinct references, oldest first. Where an order has
/// more than `most`, those that are paid are the ones given.
pub(crate) fn of_orders(
    db: &mut Db<'_>,
    references: &[&str],
    most: u32,
) -> Result<Vec<StoredPayment>> {
    let query = select_of_orders(references.iter().copied(), most);
    let mut found = db.any(query, StoredPayment::read)?;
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
        StoredPayment::COLUMNS
    );
    KeyQuery::new(sql, references)
}

/// Adds each payment's body and order.
pub(crate) fn in_full(db: &mut Db<'_>, payments: Vec<StoredPayment>) -> Result<Vec<Listed>> {
    let sql = "SELECT p.id, p.updated_at,
                   n.format, n.body
               FROM payments p JOIN notifications n ON n.id = p.notification
               WHERE p.id = ANY($1)";
    let query = KeyQuery::new(sql, payments.iter().map(|stored| stored.id));
    let read = |row: &mut Row| Ok((row.take::<PaymentRow>()?, (row.take()?, Body::read(row)?)));
    let mut details: HashMap<_, _> = db.any(query, read)?.into_iter().collect();

    let references: BTreeSet<_> =
        payments.iter().filter_map(|stored| stored.snapshot.order_reference()).collect();
    let now = Timestamp::now();
    let standings: HashMap<_, _> = (orders::by_references(db, &Vec::from_iter(references))?
        .into_iter())
    .map(|stored| (stored.order.reference.clone(), stored.order.standing(now)))
    .collect();
    let listed = |stored: StoredPayment| {
        let (updated_at, body) = details.remove(&stored.id)?;
        let order = stored
            .snapshot
            .order_reference()
            .and_then(|reference| standings.get(reference).cloned());
        Some(Listed { stored, updated_at, body, order, exact: None })
    };
    Ok(payments.into_iter().filter_map(listed).collect())
}
