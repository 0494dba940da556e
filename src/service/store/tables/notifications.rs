//! Stored notifications.

use jiff::Timestamp;

use super::{BY_ID, Conditions};
use crate::service::{
    rules::Effect,
    store::{
        Body, Db, NotificationRow, PaymentRow, Result,
        engine::{Record, columns, values},
    },
};

#[derive(Debug, Clone)]
pub(crate) struct Listed {
    pub id: NotificationRow,
    pub received_at: Timestamp,
    pub effect: Effect,
    /// The status that it reports, or why it is unreadable.
    pub note: Option<String>,
    /// How often the same bytes came again.
    pub repeats: i64,
    /// The path and query of its request. It is kept only while the notification is unreadable.
    pub route: Option<String>,
    pub body: Body,
}

columns!(Listed in notifications { id, received_at, effect, note, repeats, route, body });

/// A payment's notifications, or for `None` those that cannot be read; newest first.
pub(crate) fn newest(
    db: &mut Db<'_>,
    payment: Option<PaymentRow>,
    before: Option<i64>,
    limit: u32,
) -> Result<Vec<Listed>> {
    let mut conditions = Conditions::default();
    match payment {
        Some(_) => conditions.with("payment = ?", payment),
        None => conditions.always("payment IS NULL"),
    }
    conditions.with(&format!("{BY_ID} < ?"), before);
    let sql = Listed::select(&conditions.tail(&format!("{BY_ID} DESC"), limit));
    db.query(&sql, &conditions.params)
}

/// Those that cannot be read, oldest first.
pub(crate) fn unreadable_after(
    db: &mut Db<'_>,
    after: NotificationRow,
    limit: u32,
) -> Result<Vec<Listed>> {
    let rest = format!("WHERE payment IS NULL AND {BY_ID} > $1 ORDER BY {BY_ID} LIMIT $2");
    db.query(&Listed::select(&rest), &values![after, limit])
}

pub(crate) fn is_unreadable(db: &mut Db<'_>, id: NotificationRow) -> Result<bool> {
    Ok(db.scalar::<i64>("SELECT payment FROM notifications WHERE id = $1", &[id.into()])?.is_none())
}
