//! Finding payments.

use std::{
    collections::{BTreeMap, BTreeSet, HashMap},
    sync::Arc,
    time::Duration,
};

use jiff::Timestamp;

use super::{
    Conditions, orders,
    packed::unpack_snapshot,
    search::{Listing, Matches},
    terms::Subject,
    troubles,
    withdrawals::{self, By},
};
use crate::payment::{Hold, Kind, OrderStanding, Payment, State};
use crate::service::{
    rules::{Key, Standing},
    store::{
        Body, Db, NotificationRow, PackedPayment, PaymentRow, Result, StoredOrder, StoredPayment,
        engine::{Columns, FromRow, KeyQuery, Record, columns, values},
    },
};

/// How many payments of one order the rules look at. Anyone can start one under any reference.
pub(crate) const MAX_OF_ORDER: u32 = 1000;
/// How far replicas' clocks may disagree before a filter by date can miss a payment.
const CLOCK_MARGIN: Duration = Duration::from_hours(1);

#[derive(Debug, Clone, Default)]
pub(crate) struct Filter {
    /// What a search has found.
    pub matches: Option<Arc<Matches>>,
    pub state: Option<State>,
    pub hold: Option<Hold>,
    /// Unset, it leaves out notifications of unknown types. Only a search finds a payout.
    pub kind: Option<Kind>,
    /// Only those that have a trouble.
    pub troubled: bool,
    pub period: Period,
}

/// A payment as it is stored, with the times that its books need. Decoding it elsewhere frees the
/// connection for the next page.
pub(crate) struct Dated {
    packed: PackedPayment,
    pub updated_at: Timestamp,
    pub refunded_at: Option<Timestamp>,
}

columns!(Dated { packed, updated_at, refunded_at });

impl Dated {
    pub(crate) fn id(&self) -> PaymentRow {
        self.packed.id
    }

    pub(crate) fn decode(self) -> Result<StoredPayment> {
        self.packed.unpack(unpack_snapshot)
    }
}

/// A payment with the body behind its `fields`, and its order as that stands now.
#[derive(Debug, Clone)]
pub(crate) struct Listed {
    pub stored: StoredPayment,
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

/// The page that follows the payment `after`, newest first. A search gives its exact matches first.
pub(crate) fn list(
    db: &mut Db<'_>,
    filter: &Filter,
    after: Option<i64>,
    limit: u32,
) -> Result<Vec<Listed>> {
    let page = filter.stored(db, after, limit)?;
    let mut page = in_full(db, page)?;
    for Listed { stored, exact, .. } in &mut page {
        *exact = filter.matches.as_ref().map(|matches| matches.is_exact(stored.id.0));
    }
    Ok(page)
}

impl Filter {
    /// As [`list`], without bodies and orders.
    pub(crate) fn stored(
        &self,
        db: &mut Db<'_>,
        after: Option<i64>,
        limit: u32,
    ) -> Result<Vec<StoredPayment>> {
        self.page(db, PackedPayment::columns_of("payments"), after, limit)
    }

    /// The same, for the books. It costs a lookup in `refunds` for each payment.
    pub(crate) fn dated(
        &self,
        db: &mut Db<'_>,
        after: Option<i64>,
        limit: u32,
    ) -> Result<Vec<Dated>> {
        let refunded_at = "(SELECT refunded_at FROM refunds WHERE payment = payments.id)";
        let columns =
            format!("{}, updated_at, {refunded_at}", PackedPayment::columns_of("payments"));
        self.page(db, columns, after, limit)
    }

    fn page<T: FromRow>(
        &self,
        db: &mut Db<'_>,
        columns: String,
        after: Option<i64>,
        limit: u32,
    ) -> Result<Vec<T>> {
        let matches = self.matches.as_deref();
        // Given two upper bounds, SQLite would start each page at the first.
        let end = self.period.ids.1.filter(|_| matches.is_none()).map(|last| last + 1);
        let listing =
            Listing { subject: Subject::Payment, columns, conditions: self.conditions(), matches };
        listing.page(db, after.or(end), limit)
    }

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
            None if self.matches.is_some() || self.troubled => {}
            None => conditions.always("state IS NOT NULL"),
            Some(Kind::Payment) => conditions.always("kind = 'payment'"),
            // The second half lets SQLite see that the partial index applies.
            Some(kind) => conditions.always(format!("kind = '{kind}' AND kind <> 'payment'")),
        }
        if self.kind == Some(Kind::Deposit) && self.matches.is_none() {
            conditions.always("state IS NOT NULL");
        }
        // The row that a merged withdrawal leaves behind is never shown.
        conditions.always("(state IS NOT NULL OR kind NOT IN ('withdrawal', 'transfer'))");
        self.period.add_to(&mut conditions);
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
    let references: BTreeSet<_> =
        payments.iter().filter_map(|stored| stored.snapshot.order_reference()).collect();
    let orders = orders::by_references(db, &Vec::from_iter(references))?;
    with_bodies(db, payments, &orders)
}

/// The same, where their orders have been read already.
pub(crate) fn with_bodies(
    db: &mut Db<'_>,
    payments: Vec<StoredPayment>,
    orders: &[StoredOrder],
) -> Result<Vec<Listed>> {
    let sql = "SELECT id, format, body FROM notifications WHERE id = ANY($1)";
    let rows: BTreeSet<_> = payments.iter().map(|stored| stored.notification).collect();
    let bodies: HashMap<NotificationRow, Body> =
        db.any(KeyQuery::new(sql, rows))?.into_iter().collect();

    let orders: HashMap<_, _> = orders.iter().map(|it| (&*it.order.reference, &it.order)).collect();
    let now = Timestamp::now();
    let listed = |stored: StoredPayment| {
        let body = bodies.get(&stored.notification)?.clone();
        let order = stored.snapshot.order_reference().and_then(|reference| orders.get(reference));
        let order = order.map(|order| order.standing(now));
        Some(Listed { stored, body, order, exact: None })
    };
    Ok(payments.into_iter().filter_map(listed).collect())
}

/// Whether the store holds any payment.
pub(crate) fn any(db: &mut Db<'_>) -> Result<bool> {
    Ok(db.scalar::<i64>("SELECT id FROM payments LIMIT 1", &[])?.is_some())
}

/// Which time of a payment a [`Period`] is about.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub(crate) enum Date {
    #[default]
    FirstSeen,
    Completed,
    /// Of a payment that has completed before the period.
    Refunded,
}

#[derive(Debug, Clone, Copy, Default)]
pub(crate) struct Period {
    pub date: Date,
    pub since: Option<Timestamp>,
    pub until: Option<Timestamp>,
    /// No payment of the period has a lower id, and none a higher. They end the scan of a list.
    pub(super) ids: (Option<i64>, Option<i64>),
}

impl Period {
    pub(crate) fn new(
        db: &mut Db<'_>,
        date: Date,
        since: Option<Timestamp>,
        until: Option<Timestamp>,
    ) -> Result<Self> {
        let ids = match date {
            // Ids rise with the time at which payments are first seen.
            Date::FirstSeen => {
                let mut nearest = |rest: &str, time: Option<Timestamp>| match time {
                    Some(time) => db.scalar(
                        &format!("SELECT id FROM payments WHERE {rest} LIMIT 1"),
                        &values![time],
                    ),
                    None => Ok(None),
                };
                let start = since.and_then(|since| since.checked_sub(CLOCK_MARGIN).ok());
                let end = until.and_then(|until| until.checked_add(CLOCK_MARGIN).ok());
                (
                    nearest("created_at < $1 ORDER BY created_at DESC", start)?,
                    nearest("created_at > $1 ORDER BY created_at", end)?,
                )
            }
            Date::Completed if since.or(until).is_some() => {
                // `+ 0` keeps the planner from looking for the two ends among all ids.
                let sql = "SELECT coalesce(min(id + 0), 1), coalesce(max(id + 0), 0) FROM payments
                           WHERE completed_at >= $1 AND completed_at < $2";
                let range =
                    values![since.unwrap_or(Timestamp::MIN), until.unwrap_or(Timestamp::MAX)];
                db.query(sql, &range)?.pop().unwrap_or_default()
            }
            Date::Completed | Date::Refunded => (None, None),
        };
        Ok(Self { date, since, until, ids })
    }

    /// What a period of completion leaves out of its books: the refunds of earlier payments.
    pub(crate) fn refunds_of_earlier(self) -> Option<Self> {
        let has_earlier = self.date == Date::Completed && self.since.is_some();
        has_earlier.then_some(Self { date: Date::Refunded, ids: (None, None), ..self })
    }

    pub(crate) fn contains(&self, time: Timestamp) -> bool {
        self.since.is_none_or(|since| since <= time) && self.until.is_none_or(|until| time < until)
    }

    fn add_to(&self, conditions: &mut Conditions<'_>) {
        let time = match self.date {
            Date::FirstSeen => "created_at",
            Date::Completed => "completed_at",
            Date::Refunded => {
                let since = conditions.mark(self.since.unwrap_or(Timestamp::MIN));
                let until = conditions.mark(self.until.unwrap_or(Timestamp::MAX));
                return conditions.always(format!(
                    "completed_at + 0 < {since} AND id IN (
                         SELECT payment FROM refunds WHERE refunded_at >= {since} AND refunded_at < {until}
                     )"
                ));
            }
        };
        // `+ 0` keeps the planner from sorting all that the index of times gives.
        conditions.with(&format!("{time} + 0 >= ?"), self.since);
        conditions.with(&format!("{time} + 0 < ?"), self.until);
        conditions.with("id >= ?", self.ids.0);
    }
}
