//! Finding the cases of each trouble. `operations::troubles` says what they mean.

use std::{collections::HashMap, time::Duration};

use jiff::{SignedDuration, Timestamp};

use super::{Conditions, withdrawals::SHOWN_ID};
use crate::service::{
    rules::{Concern, Snapshot},
    store::{
        Db, PaymentRow, Result,
        deliveries::next_due,
        engine::{columns, text_columns, values},
    },
};
use crate::values::words;

/// What has gone on for this long is not expected to end by itself.
pub(crate) const LASTING: Duration = Duration::from_mins(15);

/// A running worker claims a due delivery well within this time.
const UNATTENDED: SignedDuration = SignedDuration::from_mins(1);

/// This many cases of each trouble are read, so that a flood slows no page, scrape or alert.
pub(crate) const MAX_CASES: usize = 1000;

/// A handler is down once this many of its attempts at completions have failed in a row.
const FAILURES_IN_A_ROW: u32 = 3;

/// A waiting delivery that has failed, or that cannot be sent yet. It is the condition of the
/// index `deliveries_stuck`.
const STUCK: &str = "d.state = 'waiting' AND (d.failures > 0 OR d.reason IS NOT NULL)";

/// When a delivery's trouble began.
const STUCK_SINCE: &str =
    "coalesce((SELECT min(started_at) FROM attempts WHERE delivery = d.id), d.created_at)";

/// One occurrence of a trouble.
#[derive(Debug, Clone)]
pub(crate) struct Case {
    /// Later cases have higher marks, and a case that gets worse gets a new one. So an alert or a
    /// dismissal only has to remember the highest mark that it has covered.
    pub mark: i64,
    pub since: Timestamp,
    /// The payment's id at CoinPayments, where there is one.
    pub payment: Option<String>,
    pub handler: Option<String>,
    /// Whether it is only listed, and never worth an alert.
    pub is_minor: bool,
}

columns!(Case { mark, since, payment, handler, is_minor });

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
        let mut cases = db.query::<Case>(&self.sql(), &[])?;
        cases.sort_by_key(|case| case.mark);
        Ok(cases)
    }

    fn sql(self) -> String {
        let payment_id = format!("(SELECT {SHOWN_ID} FROM payments p WHERE id = d.payment)");
        match self {
            Self::Payments(concern) => format!(
                "SELECT concern_mark, concern_mark / 1000, {SHOWN_ID}, NULL, CAST(0 AS BIGINT) FROM payments p
                 WHERE concern = '{concern}' AND concern_mark <= {}
                 ORDER BY concern_mark DESC LIMIT {MAX_CASES}", latest_mark(concern)
            ),
            Self::FailingDeliveries => format!(
                "SELECT {STUCK_SINCE}, {STUCK_SINCE}, {payment_id}, d.handler, CAST(0 AS BIGINT)
                 FROM ({}) AS d WHERE {}",
                oldest_waiting(),
                failing()
            ),
            Self::DeadDeliveries => format!(
                "SELECT coalesce(max(a.id), 0), d.created_at, {payment_id}, d.handler, CAST(0 AS BIGINT)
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

/// A query for the oldest stuck deliveries and the oldest waiting ones. Newer ones matter less,
/// since only a trouble that has lasted causes an alert.
fn oldest_waiting() -> String {
    let oldest = |condition| {
        format!(
            "SELECT * FROM (SELECT * FROM deliveries d WHERE {condition} ORDER BY d.id LIMIT {MAX_CASES}) AS d"
        )
    };
    format!("{} UNION {}", oldest(STUCK), oldest("d.state = 'waiting' AND d.state <> 'delivered'"))
}

/// A concern is a trouble once its grace period is over, which is when its mark is at most this.
pub(crate) fn latest_mark(concern: Concern) -> i64 {
    let began = Timestamp::now().checked_sub(concern.grace()).unwrap_or_default();
    if concern.grace().is_zero() { i64::MAX } else { began.as_microsecond() }
}

fn newest_dead() -> String {
    format!("SELECT * FROM deliveries WHERE state = 'dead' ORDER BY id DESC LIMIT {MAX_CASES}")
}

/// A completion that has failed twice or waits for a handler that is down, or any delivery that has
/// been stuck for long.
fn failing() -> String {
    let long_ago = Timestamp::now().checked_sub(LASTING).unwrap_or_default().as_millisecond();
    // Behind a handler that hangs, most completions would wait for minutes before they failed twice.
    let down = format!(
"SELECT handler FROM (
             SELECT tried.handler, a.succeeded, row_number() OVER (PARTITION BY tried.handler ORDER BY a.id DESC) AS place
             FROM (SELECT * FROM attempts ORDER BY id DESC LIMIT {MAX_CASES}) AS a
             JOIN deliveries tried ON tried.id = a.delivery WHERE tried.rung = 'completed'
         ) AS latest WHERE place <= {FAILURES_IN_A_ROW} AND succeeded = 0
         GROUP BY handler HAVING count(*) = {FAILURES_IN_A_ROW}");
    format!(
"d.state = 'waiting' AND d.rung = 'completed' AND (d.failures >= 2 OR d.handler IN ({down}))
         OR {STUCK} AND {STUCK_SINCE} < {long_ago}")
}

/// A query for the rows of all payments that have a case of any trouble, with repeats.
pub(super) fn troubled_payments() -> String {
    let delayed = Concern::ALL.iter().filter(|concern| !concern.grace().is_zero());
    let has_lasted: String = delayed
        .map(|&concern| {
            format!(" AND (concern <> '{concern}' OR concern_mark <= {})", latest_mark(concern))
        })
        .collect();
    format!(
        "SELECT id FROM payments WHERE concern IS NOT NULL{has_lasted}
         UNION ALL SELECT d.payment FROM ({}) AS d
         UNION ALL SELECT d.payment FROM ({}) AS d WHERE {}",
        newest_dead(),
        oldest_waiting(),
        failing()
    )
}

pub(crate) fn count_troubled_payments(db: &mut Db<'_>) -> Result<i64> {
    let sql = format!("SELECT count(DISTINCT id) FROM ({}) AS troubled", troubled_payments());
    Ok(db.scalar(&sql, &[])?.unwrap_or(0))
}

/// Since when this handler's deliveries have been due with no process at work on them.
pub(crate) fn unattended_since(db: &mut Db<'_>, handler: &str) -> Result<Option<Timestamp>> {
    let now = Timestamp::now();
    let Some(due) = next_due(db, handler)?.filter(|due| due.duration_until(now) > UNATTENDED)
    else {
        return Ok(None);
    };
    // No lease ends later than this. The bound keeps the query from reading all later retries.
    let until = now.checked_add(UNATTENDED).unwrap_or(Timestamp::MAX);
    let sql = "SELECT id FROM deliveries WHERE handler = $1 AND due_at > $2 AND due_at < $3
               AND lease IS NOT NULL LIMIT 1";
    Ok(db.scalar::<i64>(sql, &values![handler, now, until])?.is_none().then_some(due))
}

words! {
    /// Why a handler has not taken an event.
    pub(crate) enum Undelivered {
        /// A person has given up its completion.
        Discarded = "discarded",
        /// An attempt has failed, which is not yet a trouble.
        Retried = "retried",
        Failing = "failing",
        Dead = "dead",
    }
}

text_columns!(Undelivered);

impl Undelivered {
    /// A close discards deliveries on purpose.
    pub(crate) fn is_amiss(self, payment: &Snapshot) -> bool {
        self != Self::Discarded || !payment.is_closed()
    }
}

/// The worst that has happened to the deliveries of each of these payments, by its row.
pub(crate) fn undelivered(
    db: &mut Db<'_>,
    payments: &[PaymentRow],
) -> Result<HashMap<PaymentRow, Undelivered>> {
    // SQLite runs a `KeyQuery` once for each key, and would find the handlers that are down each time.
    let mut conditions = Conditions::default();
    conditions.among("d.payment", payments.iter().map(|row| row.0), db.dialect());
    let sql = format!(
        "SELECT d.payment, CASE WHEN d.state = 'dead' THEN 'dead' WHEN {} THEN 'failing'
                                WHEN {STUCK} THEN 'retried'
             WHEN d.state = 'discarded' AND d.rung = 'completed' AND NOT EXISTS (
                 SELECT 1 FROM deliveries again WHERE again.payment = d.payment AND again.event = d.event
                 AND again.id > d.id AND again.state IN ('waiting', 'delivered')
             ) THEN 'discarded' END
         FROM deliveries d {}",
        failing(),
        conditions.clause()
    );
    let mut worst = HashMap::<PaymentRow, Undelivered>::new();
    for (payment, found) in db.query::<(_, Option<Undelivered>)>(&sql, &conditions.params)? {
        if let Some(found) = found {
            worst.entry(payment).and_modify(|known| *known = found.max(*known)).or_insert(found);
        }
    }
    Ok(worst)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::service::store::{Location, OpenMode, engine::Row, opening::open};

    /// They run every two seconds, so none may read the rows that are in no trouble.
    #[test]
    fn each_query_uses_its_index() {
        let folder = tempfile::tempdir().unwrap();
        let location = Location::Sqlite(folder.path().join("store"));
        let mut store = open(&location, OpenMode::Serve).unwrap();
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
