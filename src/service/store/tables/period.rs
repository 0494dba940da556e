//! The payments between two times.

use std::time::Duration;

use jiff::Timestamp;

use super::Conditions;
use crate::service::store::{Db, Result, engine::values};

/// How far replicas' clocks may disagree before a filter by date can miss a payment.
const CLOCK_MARGIN: Duration = Duration::from_hours(1);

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

    pub(super) fn add_to(&self, conditions: &mut Conditions<'_>) {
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
