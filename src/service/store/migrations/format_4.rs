//! Payments and events as format 4 wrote them. Its arrays lack the last places of today's.

use jiff::Timestamp;
use serde::Deserialize;
use serde_json::{Result, Value, json, value::RawValue};

use crate::service::{
    rules::{Key, Snapshot, is_test_coin},
    store::tables::packed,
};
use crate::{
    payment::Payment,
    values::{Amount, Json},
};

// Places in a payment, and in its facts.
const CLOSED: usize = 5;
const FACTS: usize = 6;
const CHECKOUT: usize = 8;
const OWN: usize = 10;
const ATTEMPTS: usize = 7;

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

/// Leaves `own` out, which [`unpack_own`] reads. The step before writes today's layout, so this
/// reads that too.
pub(super) fn unpack_snapshot(data: &str, key: Key) -> Result<Snapshot> {
    let unknown_fact = || json!([null, 0]);
    let mut payment: Value = serde_json::from_str(data)?;
    replace_end(Some(&mut payment), OWN, [Value::Null, false.into(), Value::Null]);
    replace_end(payment.get_mut(CLOSED), 2, [Value::Null, false.into()]);
    replace_end(payment.get_mut(CHECKOUT), 3, [Value::Null]);
    replace_end(payment.get_mut(FACTS), 12, [unknown_fact()]);
    let attempts = payment.get_mut(FACTS).and_then(|facts| facts.get_mut(ATTEMPTS)?.as_array_mut());
    for attempt in attempts.into_iter().flatten() {
        replace_end(Some(attempt), 9, [unknown_fact(), Value::Null]);
    }
    packed::unpack_snapshot(&payment.to_string(), key)
}

pub(super) fn unpack_own(data: &str) -> Result<Option<OwnWithdrawal>> {
    let places: Vec<&RawValue> = serde_json::from_str(data)?;
    serde_json::from_str(places.get(OWN).unwrap_or(&RawValue::NULL).get())
}

/// It also reads the events of formats 1 to 3, which are shorter still.
pub(super) fn unpack_event(data: &str) -> Result<Payment> {
    let mut places: Vec<&RawValue> = serde_json::from_str(data)?;
    places.resize(22, RawValue::NULL);
    places.push(RawValue::FALSE);
    places.resize(28, RawValue::NULL);
    let payment = packed::unpack_event(&serde_json::to_string(&places)?, Json::default())?;
    let test = is_test_coin(payment.coin.as_deref().or(payment.currency.as_deref()));
    Ok(Payment { test, ..payment })
}

/// Keeps the first places of an array, and adds these behind them.
fn replace_end(array: Option<&mut Value>, kept: usize, end: impl IntoIterator<Item = Value>) {
    if let Some(Value::Array(places)) = array {
        places.resize(kept, Value::Null);
        places.extend(end);
    }
}
