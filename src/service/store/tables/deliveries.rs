//! Deliveries and their attempts.

use std::{
    collections::{BTreeMap, BTreeSet},
    time::Duration,
};

use jiff::Timestamp;
use serde::Serialize;
use utoipa::ToSchema;

use super::{BY_ID, Conditions, packed::unpack_event, payments, withdrawals::SHOWN_ID};
use crate::service::{
    rules::Snapshot,
    store::{
        Attempt, AttemptRecord, Db, Delivery, DeliveryRow, DeliveryState, EventRow, PaymentRow,
        Queue, Reason, Result, StoreError, StoredEvent,
        engine::{Columns, KeyQuery, Record, Row, columns, read_rows, values},
        state::RESTORES,
    },
};
use crate::{payment::State, values::Json};

#[derive(Debug, Clone, Default)]
pub(crate) struct Filter {
    pub id: Option<DeliveryRow>,
    pub state: Option<DeliveryState>,
    pub handler: Option<String>,
    pub payment: Option<PaymentRow>,
    /// Only those that wait behind another delivery.
    pub blocked: bool,
    pub since: Option<Timestamp>,
    pub until: Option<Timestamp>,
    /// The id of the last delivery on the page before, for pages that run from the oldest.
    pub after: Option<DeliveryRow>,
}

/// One event on its way to one handler.
#[derive(Debug, Clone, Serialize, ToSchema)]
#[schema(as = Delivery)]
pub(crate) struct Listed {
    #[schema(value_type = i64)]
    pub id: DeliveryRow,
    pub handler: String,
    pub state: DeliveryState,
    /// Why it is withheld from an IPN script, or what it waits for.
    pub reason: Option<Reason>,
    pub event_id: String,
    pub event_type: String,
    pub payment_id: String,
    /// The payment's order, customer or withdrawal.
    pub reference: Option<String>,
    pub created_at: Timestamp,
    /// Null once it has ended, while it is under way, and behind an earlier event.
    pub next_attempt_at: Option<Timestamp>,
    /// Oldest first.
    pub attempts: Vec<Attempt>,
}

impl Filter {
    fn conditions(&self) -> Conditions<'_> {
        let mut conditions = Conditions::default();
        conditions.with("d.id = ?", self.id);
        conditions.with("d.id > ?", self.after);
        conditions.with("d.handler = ?", self.handler.as_ref());
        conditions.with("d.payment = ?", self.payment);
        conditions.with("d.created_at >= ?", self.since);
        conditions.with("d.created_at < ?", self.until);
        if self.blocked {
            conditions.always("d.state = 'waiting' AND d.due_at IS NULL");
        }
        match self.state {
            None => {}
            Some(DeliveryState::Delivered) => conditions.always("d.state = 'delivered'"),
            // The second half lets SQLite see that the partial index applies.
            Some(state) => {
                conditions.always(format!("d.state = '{state}' AND d.state <> 'delivered'"))
            }
        }
        conditions
    }
}

/// One page without events and attempts, oldest first.
pub(crate) fn oldest(db: &mut Db<'_>, filter: &Filter, limit: u32) -> Result<Vec<Delivery>> {
    let mut conditions = filter.conditions();
    let tail = conditions.tail("d.id", limit);
    let sql = format!("SELECT {} FROM deliveries d {tail}", Delivery::columns_of("d"));
    db.query(&sql, &conditions.params)
}

pub(crate) type Queues = BTreeMap<PaymentRow, Queue>;

/// The queue of each of these payments.
pub(crate) fn queues(
    db: &mut Db<'_>,
    payments: impl Iterator<Item = PaymentRow>,
) -> Result<Queues> {
    let mut queues: Queues = payments.map(|row| (row, Queue::default())).collect();
    let sql = "SELECT id, state FROM payments WHERE id = ANY($1)";
    let [state_rows, delivery_rows] = db.look_up([
        KeyQuery::new(sql, queues.keys().copied()),
        select_of_payments(queues.keys().copied()),
    ])?;
    for (payment, state) in read_rows::<(_, Option<State>)>(state_rows)? {
        queues.entry(payment).or_default().reversed = state == Some(State::Reversed);
    }
    fill_queues(&mut queues, delivery_rows)?;
    Ok(queues)
}

pub(in crate::service::store) fn select_of_payments(
    payments: impl Iterator<Item = PaymentRow>,
) -> KeyQuery<'static> {
    KeyQuery::new(Delivery::select("WHERE payment = ANY($1)"), payments)
}

/// Puts the rows of [`select_of_payments`] into their empty queues.
pub(in crate::service::store) fn fill_queues(queues: &mut Queues, rows: Vec<Row>) -> Result<()> {
    let mut found = read_rows::<Delivery>(rows)?;
    found.sort_by_key(|delivery| delivery.id);
    for delivery in found {
        queues.entry(delivery.payment).or_default().deliveries.push(delivery);
    }
    Ok(())
}

/// The payment that a delivery is about, as it is now.
pub(crate) fn payment(db: &mut Db<'_>, row: PaymentRow) -> Result<Snapshot> {
    let found = payments::by_rows(db, [row].into_iter())?.remove(&row);
    let missing = || StoreError::Statement("a delivery's payment is missing".into());
    found.map(|stored| stored.snapshot).ok_or_else(missing)
}

/// Whether an IPN script has been sent a payment's completion. A failed attempt counts too, since
/// the script may have acted on it.
pub(crate) fn script_was_sent_success(db: &mut Db<'_>, payment: PaymentRow) -> Result<bool> {
    let sql = "SELECT a.id FROM deliveries d JOIN attempts a ON a.delivery = d.id
               WHERE d.payment = $1 AND d.rung = 'completed'
               AND coalesce(a.sent_as, '') <> 'event' LIMIT 1";
    Ok(db.scalar::<i64>(sql, &values![payment])?.is_some())
}

/// The handlers that may be acting on an event of another payment of the same order: an attempt is
/// under way, or has just timed out. Completions do not count.
pub(crate) fn hearing_of_other_payments(
    db: &mut Db<'_>,
    payment: PaymentRow,
    now: Timestamp,
) -> Result<Vec<String>> {
    /// A timeout ends our wait, and not the script.
    const RUNS_ON: Duration = Duration::from_secs(10);
    let sql = "SELECT d.handler FROM payments p JOIN deliveries d ON d.payment = p.id
               WHERE p.order_reference = (SELECT order_reference FROM payments WHERE id = $1)
               AND p.id <> $1 AND d.rung <> 'completed'
               AND (d.lease IS NOT NULL AND d.due_at > $2 OR EXISTS (
                   SELECT 1 FROM attempts a WHERE a.delivery = d.id
                   AND a.outcome LIKE 'timed out %' AND a.started_at + a.duration_ms > $3
               ))";
    db.query(sql, &values![payment, now, now.checked_sub(RUNS_ON).unwrap_or(Timestamp::MIN)])
}

/// The completions for one handler among the newest `among` deliveries.
pub(crate) fn recent_completions(
    db: &mut Db<'_>,
    handler: &str,
    among: u32,
) -> Result<Vec<StoredEvent>> {
    let sql = StoredEvent::select(
        "WHERE e.action = 'completed' AND e.id IN (
             SELECT event FROM (SELECT event, handler FROM deliveries ORDER BY id DESC LIMIT $2) AS d WHERE handler = $1
         )",
    );
    db.query(&sql, &values![handler, among])
}

/// One page with events and attempts, newest first.
pub(crate) fn list(
    db: &mut Db<'_>,
    filter: &Filter,
    before: Option<i64>,
    limit: u32,
) -> Result<Vec<Listed>> {
    let mut conditions = filter.conditions();
    conditions.with("d.id < ?", before);
    let sql = format!(
        "SELECT {}, e.data, e.public_id, p.kind || '.' || e.action, {SHOWN_ID}
         FROM deliveries d JOIN events e ON e.id = d.event JOIN payments p ON p.id = d.payment {}",
        Delivery::columns_of("d"),
        conditions.tail("d.id DESC", limit)
    );
    let mut page = db.all(&sql, &conditions.params, |row| {
        let Delivery { id, handler, state, created_at, due_at, lease, reason, .. } = row.take()?;
        Ok(Listed {
            id,
            handler,
            state,
            reason,
            reference: unpack_event(&row.take::<String>()?, Json::default())?.reference,
            event_id: row.take()?,
            event_type: row.take()?,
            payment_id: row.take()?,
            created_at,
            next_attempt_at: due_at.filter(|_| lease.is_none()),
            attempts: Vec::new(),
        })
    })?;

    let sql = AttemptRecord::select(&format!("WHERE delivery = ANY($1) ORDER BY {BY_ID}"));
    let query = KeyQuery::new(sql, page.iter().map(|listed| listed.id));
    for AttemptRecord { delivery, attempt, .. } in db.any(query)? {
        if let Ok(at) = page.binary_search_by(|listed| delivery.cmp(&listed.id)) {
            page[at].attempts.push(attempt);
        }
    }
    Ok(page)
}

/// When a handler next has something to do. In a paused store, that is never.
pub(crate) fn next_due(db: &mut Db<'_>, handler: &str) -> Result<Option<Timestamp>> {
    if RESTORES.load(db)?.is_paused { Ok(None) } else { due_after(db, handler, Timestamp::MIN) }
}

/// The first time after `after` at which one of a handler's deliveries is due.
pub(crate) fn due_after(
    db: &mut Db<'_>,
    handler: &str,
    after: Timestamp,
) -> Result<Option<Timestamp>> {
    let sql = "SELECT due_at FROM deliveries WHERE handler = $1 AND due_at > $2
               ORDER BY due_at LIMIT 1";
    db.scalar(sql, &values![handler, after])
}

/// A delivery that a worker could claim. They sort by age.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Due {
    pub id: DeliveryRow,
    pub payment: PaymentRow,
    pub event: EventRow,
}

columns!(Due in deliveries { id, payment, event });

/// Those of a handler's deliveries that have been due for longest. A lease that has run out counts
/// as due, which is how a dead replica's work is taken over.
pub(crate) fn due(db: &mut Db<'_>, handler: &str, now: Timestamp, limit: u32) -> Result<Vec<Due>> {
    let sql = Due::select("WHERE handler = $1 AND due_at <= $2 ORDER BY due_at LIMIT $3");
    db.query(&sql, &values![handler, now, limit])
}

/// Which of these deliveries a worker may still send. A delivery that has ended has no lease.
pub(crate) fn still_leased(
    db: &mut Db<'_>,
    handler: &str,
    worker: i64,
    rows: &[DeliveryRow],
) -> Result<BTreeSet<DeliveryRow>> {
    let query = KeyQuery::new(Delivery::select("WHERE id = ANY($1)"), rows.iter().copied());
    let mut found = db.any::<Delivery>(query)?;
    let is_paused = RESTORES.load(db)?.is_paused;
    found.retain(|it| !is_paused && it.lease == Some(worker) && it.handler == handler);
    Ok(found.iter().map(|delivery| delivery.id).collect())
}
