//! Finding the withdrawals that coinhook has made. Their payments hold all that is known of them.

use std::collections::BTreeMap;

use jiff::Timestamp;

use super::{Conditions, columns::WITHDRAWALS};
use crate::service::{
    rules::WithdrawalState,
    rules::{OwnWithdrawal, plain_id},
    store::{
        Db, PaymentRow, Result, StoredPayment,
        engine::{Mode, Write, row, values},
    },
};
use crate::{payment::Platform, values::Amount};

/// Which withdrawals of ours to find.
#[derive(Debug, Clone)]
pub(crate) enum Filter {
    Reference(String),
    SpendRequest(String),
    /// Those that this platform may have under an id that we do not know.
    Sought(Platform),
    /// One page of the list.
    Page {
        state: Option<WithdrawalState>,
        before: Option<PaymentRow>,
    },
}

/// Newest first.
pub(crate) fn list(db: &mut Db<'_>, filter: &Filter, limit: u32) -> Result<Vec<StoredPayment>> {
    let mut conditions = Conditions::default();
    conditions.always("p.id = w.payment");
    match filter {
        Filter::Reference(reference) => conditions.with("w.reference = ?", Some(reference)),
        Filter::SpendRequest(id) => conditions.with("w.spend_request = ?", Some(id)),
        Filter::Sought(platform) => conditions.with("w.sought_on = ?", Some(platform.as_str())),
        Filter::Page { state, before } => {
            conditions.with("w.state = ?", state.map(WithdrawalState::as_str));
            conditions.with("w.payment < ?", *before);
        }
    }
    let tail = conditions.tail("w.payment DESC", limit);
    let sql = format!(
        "SELECT {} FROM withdrawals w CROSS JOIN payments p {tail}",
        StoredPayment::COLUMNS
    );
    db.all(&sql, &conditions.params, StoredPayment::read)
}

/// The sums of those in a coin that were requested after a time and have not failed.
pub(in crate::service::store) fn sums_since(
    db: &mut Db<'_>,
    coin: &str,
    time: Timestamp,
) -> Result<BTreeMap<PaymentRow, Amount>> {
    let sql = "SELECT payment, amount FROM withdrawals
               WHERE coin = $1 AND requested_at > $2 AND state <> 'failed' AND amount IS NOT NULL";
    Ok(db
        .all(sql, &values![coin, time], |row| Ok((row.take()?, row.parse()?)))?
        .into_iter()
        .collect())
}

/// The statement that brings the table up to date with these payments.
pub(in crate::service::store) fn index<'a>(
    payments: impl Iterator<Item = &'a StoredPayment>,
) -> Write<'a> {
    let rows = payments.filter_map(|StoredPayment { id, snapshot, .. }| {
        let OwnWithdrawal { reference, terms, requested_at, spend, .. } =
            snapshot.own.as_deref()?;
        let state = snapshot.withdrawal_state().as_str();
        let amount = terms.amount.as_ref().map(Amount::to_string);
        let spend_request = spend.as_ref().map(|(_, request)| plain_id(request));
        let sought_on = snapshot.is_sought().then_some(snapshot.platform.as_str());
        Some(row![
            *id,
            reference,
            state,
            terms.coin.as_ref(),
            amount,
            *requested_at,
            spend_request,
            sought_on
        ])
    });
    let mode = Mode::Insert(
        "ON CONFLICT (payment) DO UPDATE SET state = excluded.state,
         spend_request = excluded.spend_request, sought_on = excluded.sought_on",
    );
    Write { table: WITHDRAWALS, mode, rows: rows.collect() }
}
