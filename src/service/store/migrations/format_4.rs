//! Payments and events as format 4 wrote them.

use jiff::Timestamp;
use serde::Deserialize;
use serde_json::{Result, value::RawValue};

use crate::service::{
    rules::{Key, Snapshot, is_test_coin},
    store::tables::packed::{self, column_layout},
};
use crate::{
    payment::Payment,
    values::{Amount, Json},
};

/// How many places an event has. Those of formats 1 to 3 lack the last ones.
const EVENT_PLACES: usize = 22;

column_layout!(pack_snapshot, unpack_with(key: Key, is_sample: bool), Snapshot [
    platform, standing, sequence, source, route, closed, facts, bound_to, checkout, oddities, own
]);

/// The place of `own` in a payment.
const OWN_PLACE: usize = 10;

/// What made a payment a withdrawal of this store. It is read from an array.
#[derive(Deserialize)]
pub(super) struct OwnWithdrawal {
    _store_name: String,
    pub reference: String,
    /// The amount, the coin, the address and the tag.
    pub terms: (Option<Amount>, Option<String>, Option<String>, Option<String>),
    pub requested_at: Timestamp,
    /// The wallet and the spend request.
    pub spend: Option<(String, String)>,
    pub was_never_taken: bool,
}

/// Leaves `own` out, which [`unpack_own`] reads.
pub(super) fn unpack_snapshot(data: &str, key: Key) -> Result<Snapshot> {
    let mut places: Vec<&RawValue> = serde_json::from_str(data)?;
    places.truncate(OWN_PLACE);
    places.push(RawValue::NULL);
    unpack_with(&serde_json::to_string(&places)?, key, false)
}

pub(super) fn unpack_own(data: &str) -> Result<Option<OwnWithdrawal>> {
    let places: Vec<&RawValue> = serde_json::from_str(data)?;
    serde_json::from_str(places.get(OWN_PLACE).unwrap_or(&RawValue::NULL).get())
}

pub(super) fn unpack_event(data: &str) -> Result<Payment> {
    let mut places: Vec<&RawValue> = serde_json::from_str(data)?;
    places.resize(EVENT_PLACES, RawValue::NULL);
    places.push(RawValue::FALSE);
    let payment = packed::unpack_event(&serde_json::to_string(&places)?, Json::default())?;
    let test = is_test_coin(payment.coin.as_deref().or(payment.currency.as_deref()));
    Ok(Payment { test, ..payment })
}
