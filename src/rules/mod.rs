//! The decisions about payments and orders. Nothing here does I/O or reads a clock.

pub(crate) mod checks;
pub(crate) mod facts;
mod ids;
pub(crate) mod ladder;
mod order;
pub(crate) mod report;
mod snapshot;
mod sums;

pub(crate) use self::{
    ids::{plain_id, plain_payment_id},
    order::{OrderRecord, Tolerance},
    report::{Key, Report},
    snapshot::{Binding, Decision, Effect, Snapshot},
};
