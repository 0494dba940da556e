//! The daily limit.

use crate::service::{
    rules::{Failure, Outcome, WithdrawalRecord},
    store::{self, CachedRows},
};
use crate::values::Amount;

/// The failure of a withdrawal whose coin has no limit, or whose cost would pass it.
pub(super) fn over_limit(
    rows: &mut CachedRows<'_>,
    limit: Option<&Amount>,
    record: &WithdrawalRecord,
) -> store::Result<Option<Outcome>> {
    let coin = record.terms.coin.as_deref().unwrap_or_default();
    let why = match limit {
        None => format!("withdrawals.daily_limit does not list {coin}"),
        Some(limit) => {
            let left = limit.checked_sub(&rows.spent(coin)?);
            let left = left.filter(Amount::is_positive).unwrap_or(0.into());
            if record.cost <= left {
                return Ok(None);
            }
            format!("withdrawals.daily_limit left {left} {coin}, and it needs {}", record.cost)
        }
    };
    Ok(Some(Outcome::Failed(Failure::OverLimit, why)))
}
