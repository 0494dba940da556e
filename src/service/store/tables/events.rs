//! The feed of events.

use std::collections::{BTreeMap, BTreeSet};

use jiff::Timestamp;

use super::{Conditions, packed};
use crate::service::store::{
    Db, EventRecord, EventRow, PaymentRow, Result, StoredEvent,
    engine::{Columns, KeyQuery},
};
use crate::{dispatch::Subject, payment::State, values::Json};

#[derive(Debug, Clone, Default)]
pub(crate) struct Filter {
    /// A position in the feed.
    pub after: EventRow,
    pub payment: Option<PaymentRow>,
    /// An event's public id. It has no index: only an operator's replay looks for one.
    pub id: Option<String>,
    pub since: Option<Timestamp>,
    pub until: Option<Timestamp>,
}

impl Filter {
    fn conditions(&self) -> Conditions<'_> {
        let mut conditions = Conditions::default();
        conditions.with("e.id > ?", Some(self.after));
        conditions.with("e.payment = ?", self.payment);
        conditions.with("e.public_id = ?", self.id.as_ref());
        conditions.with("e.created_at >= ?", self.since);
        conditions.with("e.created_at < ?", self.until);
        conditions
    }
}

/// Events in the order of their commits. Positions are given out under the write lock, so none can
/// appear behind a reader's cursor.
pub(crate) fn list(db: &mut Db<'_>, filter: &Filter, limit: u32) -> Result<Vec<StoredEvent>> {
    let mut conditions = filter.conditions();
    db.query(&StoredEvent::select(&conditions.tail("e.id", limit)), &conditions.params)
}

/// The same, with only each event's position and payment.
pub(crate) fn positions(
    db: &mut Db<'_>,
    filter: &Filter,
    limit: u32,
) -> Result<Vec<(EventRow, PaymentRow)>> {
    let mut conditions = filter.conditions();
    let sql = format!("SELECT id, payment FROM events e {}", conditions.tail("e.id", limit));
    db.query(&sql, &conditions.params)
}

/// The events at these positions.
pub(crate) fn at(
    db: &mut Db<'_>,
    positions: BTreeSet<EventRow>,
) -> Result<BTreeMap<EventRow, StoredEvent>> {
    let query = KeyQuery::new(StoredEvent::select("WHERE e.id = ANY($1)"), positions);
    Ok(db.any::<StoredEvent>(query)?.into_iter().map(|it| (it.position, it)).collect())
}

/// What it takes to give an event to its handlers.
pub(crate) struct Outline {
    pub position: EventRow,
    pub payment: PaymentRow,
    pub payment_state: Option<State>,
    pub created_at: Timestamp,
    pub subject: Subject,
    /// Whether the retention period has erased its `fields`.
    pub is_erased: bool,
}

/// All events of these payments: each payment's together, oldest first.
pub(crate) fn outlines(db: &mut Db<'_>, payments: &BTreeSet<PaymentRow>) -> Result<Vec<Outline>> {
    let sql = format!(
        "SELECT {}, (SELECT count(*) FROM notifications n WHERE n.id = e.notification AND body IS NULL)
         FROM events e WHERE payment = ANY($1)",
        EventRecord::columns_of("e")
    );
    let mut events = db.any::<(EventRecord, bool)>(KeyQuery::new(sql, payments.iter().copied()))?;
    events.sort_by_key(|(event, _)| (event.payment, event.position));
    let outline = |(EventRecord { position, payment, created_at, action, data, .. }, is_erased)| {
        let data = packed::unpack_event(&data, Json::default())?;
        let subject = Subject::of(&data, action);
        Ok(Outline { position, payment, payment_state: data.state, created_at, subject, is_erased })
    };
    events.into_iter().map(outline).collect()
}

/// The position of the newest event.
pub(crate) fn last_position(db: &mut Db<'_>) -> Result<EventRow> {
    Ok(db.scalar("SELECT max(id) FROM events", &[])?.unwrap_or_default())
}
