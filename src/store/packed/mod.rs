//! The `data` columns. They are part of the store's format, so they have their own layout, which no
//! change to the public types can move.
//!
//! Each is a JSON array: names would more than double what a commit writes. A later release may
//! add places at the end, with `#[serde(default)]`.

mod event;
mod format_1;
mod snapshot;

pub(super) use self::{
    event::{pack_payment, unpack_payment},
    snapshot::pack_snapshot,
};
use super::Result;
use crate::payment::{Key, Snapshot};

/// A payment's data in either format. Only format 1 starts with an array.
pub(super) fn unpack_snapshot(key: Key, data: &str) -> Result<Snapshot> {
    if data.starts_with("[[") { format_1::unpack(key, data) } else { snapshot::unpack(key, data) }
}
