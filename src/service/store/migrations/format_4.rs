//! Payments and events as format 4 wrote them.

use serde_json::{Result, value::RawValue};

use crate::service::{
    rules::{Key, Snapshot, is_test_coin},
    store::tables::packed::{self, column_layout},
};
use crate::{payment::Payment, values::Json};

/// How many places an event has. Those of formats 1 to 3 lack the last ones.
const EVENT_PLACES: usize = 22;

column_layout!(pack_snapshot, unpack_with(key: Key, is_sample: bool), Snapshot [
    platform, standing, sequence, source, route, closed, facts, bound_to, checkout, oddities, own
]);

pub(super) fn unpack_snapshot(data: &str, key: Key) -> Result<Snapshot> {
    unpack_with(data, key, false)
}

pub(super) fn unpack_event(data: &str) -> Result<Payment> {
    let mut places: Vec<&RawValue> = serde_json::from_str(data)?;
    places.resize(EVENT_PLACES, RawValue::NULL);
    places.push(RawValue::FALSE);
    let payment = packed::unpack_event(&serde_json::to_string(&places)?, Json::default())?;
    let test = is_test_coin(payment.coin.as_deref().or(payment.currency.as_deref()));
    Ok(Payment { test, ..payment })
}
