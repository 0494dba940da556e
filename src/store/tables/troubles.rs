//! Finding the cases of each trouble. `operations::troubles` says what they mean.

use std::{collections::HashMap, time::Duration};

use jiff::Timestamp;

use crate::{
    rules::Concern,
    store::{
        Db, PaymentRow, Result,
        engine::{KeyQuery, Row},
    },
    values::words,
};

/// What has gone on for this long is not expected to end by itself.
pub(crate) const LASTING: Duration = Duration::from_mins(15);

/// This many cases of each trouble are read, so that a flood slows no page, scrape or alert.
pub(crate) const MAX_CASES: usize = 1000;

/// A waiting delivery that has failed, or that cannot be sent yet. It is the condition of the
/// index `deliveries_stuck`.
const STUCK: &str = "d.state = 'waiting' AND (d.failures > 0 OR d.reason IS NOT NULL)";

/// When a delivery's trouble began.
const STUCK_SINCE: &str =
    "coalesce((SELECT min(started_at) FROM attempts WHERE delivery = d.id), d.created_at)";

/// One occurrence of a trouble.
#[derive(Debug, Clone)]
pub(crate) struct Case {
    /// It is higher for each later case, and rises when this one gets worse. So an alert or a
    /// dismissal only has to remember one number.
    pub mark: i64,
    pub since: Timestamp,
    /// The payment's id at CoinPayments, where there is one.
    pub payment: Option<String>,
    pub handler: Option<String>,
    /// Whether it is only listed, and never worth an alert.
    pub is_minor: bool,
}

impl Case {
    /// One that is about no payment.
    pub(crate) fn plain(mark: i64, since: Timestamp) -> Self {
        Self { mark, since, payment: None, handler: None, is_minor: false }
    }
}

/// Where the store has the cases of a trouble.
#[derive(Debug, Clone, Copy)]
pub(crate) enum CaseQuery {
    Payments(Concern),
    FailingDeliveries,
    DeadDeliveries,
    Refusals,
    Unreadable,
}

impl CaseQuery {
    /// Oldest first.
    pub(crate) fn run(self, db: &mut Db<'_>) -> Result<Vec<Case>> {
        let mut cases = db.all(&self.sql(), &[], |row: &mut Row| {
            Ok(Case {
                mark: row.take()?,
                since: row.take()?,
                payment: row.take()?,
                handler: row.take()?,
                is_minor: row.take::<i64>()? != 0,
            })
        })?;
        cases.sort_by_key(|case| case.mark);
        Ok(cases)
    }

    fn sql(self) -> String {
        const PAYMENT_ID: &str = "(SELECT external_id FROM payments WHERE id = d.payment)";
        match self {
            Self::Payments(concern) => format!(
                "SELECT concern_mark, concern_mark / 1000, external_id, NULL, CAST(0 AS BIGINT) FROM payments
                 WHERE concern = '{concern}' ORDER BY concern_mark DESC LIMIT {MAX_CASES}"
            ),
            Self::FailingDeliveries => format!(
                "SELECT {STUCK_SINCE}, {STUCK_SINCE}, {PAYMENT_ID}, d.handler, CAST(0 AS BIGINT)
                 FROM ({}) AS d WHERE {}",
                oldest_stuck(),
                failing()
            ),
            Self::DeadDeliveries => format!(
                "SELECT coalesce(max(a.id), 0), d.created_at, {PAYMENT_ID}, d.handler, CAST(0 AS BIGINT)
                 FROM ({}) AS d LEFT JOIN attempts a ON a.delivery = d.id
                 GROUP BY d.id, d.payment, d.handler, d.created_at",
                newest_dead()
            ),
            // Scanners send requests without a signature all day.
            Self::Refusals => format!(
                "SELECT id, received_at, NULL, NULL, 1 - signed FROM refusals
                 ORDER BY id DESC LIMIT {MAX_CASES}"
            ),
            Self::Unreadable => format!(
                "SELECT id, received_at, NULL, NULL, CAST(0 AS BIGINT) FROM notifications
                 WHERE payment IS NULL ORDER BY received_at DESC LIMIT {MAX_CASES}"
            ),
        }
    }
}

/// The oldest, since an alert is due only for one that has lasted.
fn oldest_stuck() -> String {
    format!("SELECT * FROM deliveries d WHERE {STUCK} ORDER BY d.id LIMIT {MAX_CASES}")
}

fn newest_dead() -> String {
    format!("SELECT * FROM deliveries WHERE state = 'dead' ORDER BY id DESC LIMIT {MAX_CASES}")
}

/// A completion that has failed twice, or any delivery that has been stuck for long.
fn failing() -> String {
    let long_ago = Timestamp::now().checked_sub(LASTING).unwrap_or_default();
    format!(
        "{STUCK} AND (d.rung = 'completed' AND d.failures >= 2 OR {STUCK_SINCE} < {})",
        long_ago.as_millisecond()
    )
}

/// A query for the rows of all payments that have a case of any trouble, with repeats.
pub(super) fn troubled_payments() -> String {
    format!(
        "SELECT id FROM payments WHERE concern IS NOT NULL
         UNION ALL SELECT d.payment FROM ({}) AS d
         UNION ALL SELECT d.payment FROM ({}) AS d WHERE {}",
        newest_dead(),
        oldest_stuck(),
        failing()
    )
}

pub(crate) fn count_troubled_payments(db: &mut Db<'_>) -> Result<i64> {
    let sql = format!("SELECT count(DISTINCT id) FROM ({}) AS troubled", troubled_payments());
    Ok(db.scalar(&sql, &[])?.unwrap_or(0))
}

words! {
    /// Why a handler has not taken an event.
    pub(crate) enum Undelivered {
        /// An attempt has failed, which is not yet a trouble.
        Retried = "retried",
        Failing = "failing",
        Dead = "dead",
    }
}

/// The worst that has happened to the deliveries of each of these payments, by its row.
pub(crate) fn undelivered(
    db: &mut Db<'_>,
    payments: &[PaymentRow],
) -> Result<HashMap<PaymentRow, Undelivered>> {
    let sql = format!(
        "SELECT d.payment, CASE WHEN d.state = 'dead' THEN 'dead' WHEN {} THEN 'failing'
                                WHEN {STUCK} THEN 'retried' END
         FROM deliveries d WHERE d.payment = ANY($1)",
        failing()
    );
    let read = |row: &mut Row| Ok((row.take()?, row.take::<Option<String>>()?));
    let mut worst = HashMap::<PaymentRow, Undelivered>::new();
    for (payment, word) in db.any(KeyQuery::new(sql, payments.iter().copied()), read)? {
        if let Some(found) = word.and_then(|word| word.parse::<Undelivered>().ok()) {
            worst.entry(payment).and_modify(|known| *known = found.max(*known)).or_insert(found);
        }
    }
    Ok(worst)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::store::{Location, engine::Purpose, upkeep::migration};

    /// They run every two seconds, so none may read the rows that are in no trouble.
    #[test]
    fn each_query_uses_its_index() {
        let folder = tempfile::tempdir().unwrap();
        let mut store =
            Location::Sqlite(folder.path().join("store")).connect(Purpose::Setup).unwrap();
        migration::migrate(&mut *store).unwrap();
        let mut plan = |sql: String| {
            let step = |row: &mut Row| {
                (0..3).try_for_each(|_| row.take::<i64>().map(drop))?;
                row.take::<String>()
            };
            Db::new(&mut *store)
                .all(&format!("EXPLAIN QUERY PLAN {sql}"), &[], step)
                .unwrap()
                .join("; ")
        };
        for (sql, indexes) in [
            (CaseQuery::Payments(Concern::Held).sql(), &["payments_in_need"][..]),
            (CaseQuery::FailingDeliveries.sql(), &["deliveries_stuck", "attempts_by_delivery"]),
            (CaseQuery::DeadDeliveries.sql(), &["deliveries_dead", "attempts_by_delivery"]),
            (CaseQuery::Unreadable.sql(), &["INDEX notifications_"]),
            (troubled_payments(), &["payments_in_need", "deliveries_dead", "deliveries_stuck"]),
        ] {
            let plan = plan(sql);
            assert!(indexes.iter().all(|index| plan.contains(index)), "{indexes:?}: {plan}");
        }
    }
}
