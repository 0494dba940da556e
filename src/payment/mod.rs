//! Payments, their events, and the rules that lead from one to the other.
//!
//! Nothing here does I/O or reads a clock.

#[cfg(feature = "service")]
pub(crate) mod checks;
mod event;
#[cfg(feature = "service")]
pub(crate) mod facts;
mod order;
#[cfg(feature = "service")]
mod order_record;
#[cfg(feature = "service")]
pub(crate) mod report;
#[cfg(feature = "service")]
pub(crate) mod rules;
#[cfg(feature = "service")]
mod snapshot;
mod vocabulary;

#[cfg(feature = "service")]
pub(crate) use self::order::read_expiry;
pub use self::{
    event::{Event, Payment},
    order::{Order, OrderStanding, OrderState},
    vocabulary::{Action, Hold, Kind, Platform, Source, State},
};
#[cfg(feature = "service")]
pub(crate) use self::{
    order_record::{OrderRecord, Tolerance},
    report::{Key, Report},
    snapshot::{Binding, Decision, Effect, Snapshot},
};
