//! The feed of events.

use jiff::Timestamp;

use super::Conditions;
use crate::service::store::{Db, EventRow, PaymentRow, Result, StoredEvent};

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

/// Events in the order of their commits. Positions are given out under the write lock, so none can
/// appear behind a reader's cursor.
pub(crate) fn list(db: &mut Db<'_>, filter: &Filter, limit: u32) -> Result<Vec<StoredEvent>> {
    let mut conditions = Conditions::default();
    conditions.with("e.id > ?", Some(filter.after));
    conditions.with("e.payment = ?", filter.payment);
    conditions.with("e.public_id = ?", filter.id.as_ref());
    conditions.with("e.created_at >= ?", filter.since);
    conditions.with("e.created_at < ?", filter.until);
    db.query(&StoredEvent::select(&conditions.tail("e.id", limit)), &conditions.params)
}

/// The position of the newest event.
pub(crate) fn last_position(db: &mut Db<'_>) -> Result<EventRow> {
    Ok(db.scalar("SELECT max(id) FROM events", &[])?.unwrap_or_default())
}
