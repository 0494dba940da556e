//! The `data` columns. They are part of the store's format, so they have their own layout, which no
//! change to the public types can move.
//!
//! Each is a JSON array: names would more than double what a commit writes. A later release may
//! add places at the end, which get a default where they are missing.

mod array;
mod event;
mod format_1;
mod snapshot;

pub(super) use self::{
    array::{ArrayVisitor, array_layouts},
    event::{pack_payment, unpack_payment},
    snapshot::{pack_snapshot, unpack_snapshot},
};
use super::Result;
use crate::rules::{Key, Snapshot};

/// A payment's data in format 1 or 2. Only format 1 starts with an array, and does not say whether
/// a notification has reported the payment.
pub(super) fn unpack_earlier(key: Key, data: &str, notified: bool) -> Result<Snapshot> {
    if data.starts_with("[[") {
        format_1::unpack(key, data, notified)
    } else {
        unpack_snapshot(key, data)
    }
}
