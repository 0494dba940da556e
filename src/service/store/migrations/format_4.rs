//! Payments and events as format 4 wrote them.

use serde_json::value::RawValue;

use crate::payment::Payment;
use crate::service::{
    rules::{Key, Snapshot, is_test_coin},
    store::{Result, engine::Row, tables::packed::unpack_payment},
};

pub(super) const SNAPSHOT_COLUMNS: &str = "account, kind, external_id, data";

/// How many places an event has. Those of formats 1 to 3 lack the last ones.
const EVENT_PLACES: usize = 22;

macro_rules! snapshot_layout {
    ($($field:ident),+) => {
        pub(super) fn pack_snapshot(snapshot: &Snapshot) -> Result<String> {
            Ok(serde_json::to_string(&($(&snapshot.$field),+))?)
        }

        /// Reads the [`SNAPSHOT_COLUMNS`].
        pub(super) fn read_snapshot(row: &mut Row) -> Result<Snapshot> {
            let key = Key { account: row.take()?, kind: row.parse()?, id: row.take()? };
            let ($($field),+) = serde_json::from_str(&row.take::<String>()?)?;
            Ok(Snapshot { key, $($field),+, is_sample: false })
        }
    };
}

snapshot_layout!(
    platform, standing, sequence, source, route, closed, facts, bound_to, checkout, oddities, own
);

pub(super) fn unpack_event(data: &str) -> Result<Payment> {
    let mut places: Vec<&RawValue> = serde_json::from_str(data)?;
    places.resize(EVENT_PLACES, RawValue::NULL);
    places.push(RawValue::FALSE);
    let payment = unpack_payment(&serde_json::to_string(&places)?)?;
    let test = is_test_coin(payment.coin.as_deref().or(payment.currency.as_deref()));
    Ok(Payment { test, ..payment })
}
