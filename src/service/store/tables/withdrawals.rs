//! Finding the withdrawals that coinhook has made. Their payments hold all that is known of them.

use std::collections::BTreeMap;

use jiff::Timestamp;

use super::Conditions;
use crate::service::{
    rules::{WithdrawalState, plain_id},
    store::{
        Db, PackedPayment, PaymentRow, Result, StoredPayment,
        engine::{Columns, Write, columns, text_columns, values},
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
    let columns = PackedPayment::columns_of("p");
    let sql = format!("SELECT {columns} FROM withdrawals w CROSS JOIN payments p {tail}");
    db.query(&sql, &conditions.params)
}

/// The sums of those in a coin that were requested after a time and have not failed.
pub(in crate::service::store) fn sums_since(
    db: &mut Db<'_>,
    coin: &str,
    time: Timestamp,
) -> Result<BTreeMap<PaymentRow, Amount>> {
    let sql = "SELECT payment, amount FROM withdrawals
               WHERE coin = $1 AND requested_at > $2 AND state <> 'failed' AND amount IS NOT NULL";
    Ok(db.query(sql, &values![coin, time])?.into_iter().collect())
}

pub(in crate::service::store) struct WithdrawalRecord {
    payment: PaymentRow,
    reference: String,
    state: WithdrawalState,
    coin: Option<String>,
    amount: Option<Amount>,
    requested_at: Timestamp,
    spend_request: Option<String>,
    sought_on: Option<Platform>,
}

text_columns!(WithdrawalState);
columns!(WithdrawalRecord in withdrawals {
    payment, reference, state, coin, amount, requested_at, spend_request, sought_on
});

/// The statement that brings the table up to date with these payments.
pub(in crate::service::store) fn index<'a>(
    payments: impl Iterator<Item = &'a StoredPayment>,
) -> Write {
    let records = payments.filter_map(|StoredPayment { id, snapshot, .. }| {
        let own = snapshot.own.as_deref()?;
        Some(WithdrawalRecord {
            payment: *id,
            reference: own.reference.clone(),
            state: snapshot.withdrawal_state(),
            coin: own.terms.coin.clone(),
            amount: own.terms.amount.clone(),
            requested_at: own.requested_at,
            spend_request: own.spend.as_ref().map(|(_, request)| plain_id(request)),
            sought_on: snapshot.is_sought().then_some(snapshot.platform),
        })
    });
    let update = "(payment) DO UPDATE SET state = excluded.state,
                  spend_request = excluded.spend_request, sought_on = excluded.sought_on";
    Write::insert_or(update, records)
}
