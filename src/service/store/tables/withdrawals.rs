//! The withdrawals that coinhook has made.

use jiff::Timestamp;

use super::Conditions;
use crate::service::{
    rules::{Failure, Terms, WithdrawalRecord, WithdrawalState},
    store::{
        Db, Result,
        engine::{KeyQuery, Record, columns, text_columns, values},
    },
};
use crate::{payment::Platform, values::Amount};

/// The id that the payment `p` is shown under, in SQL.
pub(super) const SHOWN_ID: &str =
    "coalesce((SELECT their_id FROM withdrawals WHERE own_id = p.external_id), p.external_id)";
/// How many withdrawals that CoinPayments has yet to show or to end are read at once.
const MAX_OPEN: u32 = 10_000;

#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct StoredWithdrawal {
    pub id: i64,
    pub record: WithdrawalRecord,
    /// It follows from the record, and is there for queries.
    sought_until: Option<Timestamp>,
}

text_columns!(Failure, WithdrawalState);
columns!(Terms { amount, coin, currency_id, address, dest_tag, receiver_pays_fee });
columns!(WithdrawalRecord in withdrawals {
    own_id, reference, platform, terms, requested_at, state, failure, status_text, cost,
    call as call_number, wallet, spend_request, their_id, is_shown
});
columns!(StoredWithdrawal in withdrawals { id, record, sought_until });

impl StoredWithdrawal {
    pub(in crate::service::store) fn new(id: i64, record: WithdrawalRecord) -> Self {
        Self { id, sought_until: record.sought_until(), record }
    }
}

/// What a withdrawal is found by.
#[derive(Debug, Clone, Copy)]
pub(crate) enum By {
    OwnId,
    TheirId,
    SpendRequest,
}

impl By {
    pub(in crate::service::store) fn value(self, record: &WithdrawalRecord) -> Option<&str> {
        match self {
            Self::OwnId => Some(&record.own_id),
            Self::TheirId => record.their_id.as_deref(),
            Self::SpendRequest => record.spend_request.as_deref(),
        }
    }
}

/// The withdrawals that have any of these distinct values.
pub(crate) fn find(
    db: &mut Db<'_>,
    by: By,
    values: &[impl AsRef<str>],
) -> Result<Vec<StoredWithdrawal>> {
    let column = match by {
        By::OwnId => "own_id",
        By::TheirId => "their_id",
        By::SpendRequest => "spend_request",
    };
    let sql = StoredWithdrawal::select(&format!("WHERE {column} = ANY($1)"));
    db.any(KeyQuery::new(sql, values.iter().map(AsRef::as_ref)))
}

/// One page of those whose references are known, newest first.
pub(crate) fn list(
    db: &mut Db<'_>,
    state: Option<WithdrawalState>,
    before: Option<i64>,
    limit: u32,
) -> Result<Vec<StoredWithdrawal>> {
    let mut conditions = Conditions::default();
    conditions.always("reference IS NOT NULL");
    conditions.with("state = ?", state.map(WithdrawalState::as_str));
    conditions.with("id < ?", before);
    let sql = StoredWithdrawal::select(&conditions.tail("id DESC", limit));
    db.query(&sql, &conditions.params)
}

/// Those that a platform may have under an id that we do not know.
pub(crate) fn sought(
    db: &mut Db<'_>,
    platform: Platform,
    now: Timestamp,
) -> Result<Vec<WithdrawalRecord>> {
    let sql = WithdrawalRecord::select("WHERE sought_until > $1 AND platform = $2 LIMIT $3");
    db.query(&sql, &values![now, platform.as_str(), MAX_OPEN])
}

/// Those that CoinPayments has accepted and not ended, newest first.
pub(crate) fn pending(db: &mut Db<'_>) -> Result<Vec<WithdrawalRecord>> {
    let sql = WithdrawalRecord::select("WHERE state = 'pending' ORDER BY id DESC LIMIT $1");
    db.query(&sql, &values![MAX_OPEN])
}

/// The costs of those in a coin that have not failed, and were requested after `from` and up to `to`.
pub(in crate::service::store) fn costs(
    db: &mut Db<'_>,
    coin: &str,
    from: Timestamp,
    to: Timestamp,
) -> Result<Vec<Amount>> {
    let sql = "SELECT cost FROM withdrawals
               WHERE coin = $1 AND requested_at > $2 AND requested_at <= $3 AND state <> 'failed'";
    db.query(sql, &values![coin, from, to])
}
