//! Stored notifications.

use jiff::Timestamp;

use super::{BY_ID, Conditions};
use crate::service::{
    rules::Effect,
    store::{Body, Db, NotificationRow, PaymentRow, Result},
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
    /// Where it came to, while it is unreadable.
    pub route: Option<String>,
    pub body: Body,
}

/// A payment's notifications, or for `None` those that cannot be read; newest first.
pub(crate) fn newest(
    db: &mut Db<'_>,
    payment: Option<PaymentRow>,
    before: Option<NotificationRow>,
    limit: u32,
) -> Result<Vec<Listed>> {
    let mut conditions = Conditions::default();
    conditions.with(&format!("{BY_ID} < ?"), before);
    list(db, payment, conditions, &format!("{BY_ID} DESC"), limit)
}

/// Those that cannot be read, oldest first.
pub(crate) fn unreadable_after(
    db: &mut Db<'_>,
    after: NotificationRow,
    limit: u32,
) -> Result<Vec<Listed>> {
    let mut conditions = Conditions::default();
    conditions.with(&format!("{BY_ID} > ?"), Some(after));
    list(db, None, conditions, BY_ID, limit)
}

pub(crate) fn is_unreadable(db: &mut Db<'_>, id: NotificationRow) -> Result<bool> {
    Ok(db.scalar::<i64>("SELECT payment FROM notifications WHERE id = $1", &[id.into()])?.is_none())
}

fn list(
    db: &mut Db<'_>,
    payment: Option<PaymentRow>,
    mut conditions: Conditions<'_>,
    order: &str,
    limit: u32,
) -> Result<Vec<Listed>> {
    match payment {
        Some(_) => conditions.with("payment = ?", payment),
        None => conditions.always("payment IS NULL"),
    }
    let tail = conditions.tail(order, limit);
    let sql = format!(
        "SELECT id, received_at, effect, note, repeats, route, format, body FROM notifications {tail}"
    );
    db.all(&sql, &conditions.params, |row| {
        Ok(Listed {
            id: row.take()?,
            received_at: row.take()?,
            effect: row.parse()?,
            note: row.take()?,
            repeats: row.take()?,
            route: row.take()?,
            body: Body::read(row)?,
        })
    })
}
