//! The `[withdrawals]` table.

use super::{
    sources::{DAILY_LIMIT, Sources},
    values::Result,
};
use crate::service::balances::DailyLimits;
use crate::values::Amount;

pub(super) fn limits(sources: &Sources) -> Result<DailyLimits> {
    if sources.text(DAILY_LIMIT).map_or(true, |text| text.is_some()) {
        return Err(sources.fault(DAILY_LIMIT, r#"write a table, such as { LTC = "50" }"#));
    }
    let prefix = format!("{DAILY_LIMIT}.");
    let mut limits = DailyLimits::new();
    // The layer that wins comes first, however it spells the coin.
    for key in sources.layers.iter().flat_map(|layer| layer.values.keys()) {
        let Some(coin) = key.strip_prefix(&prefix) else { continue };
        let sum = |text: &str| {
            text.parse()
                .ok()
                .filter(|sum| *sum >= Amount::from(0))
                .ok_or(r#"write a sum of coins, such as "0.5""#)
        };
        if let Some(limit) = sources.optional(key, sum)? {
            limits.entry(coin.to_ascii_uppercase()).or_insert(limit);
        }
    }
    Ok(limits)
}
