//! Payments, their events, and the rules that lead from one to the other.
//!
//! Nothing here does I/O or reads a clock.

#[cfg(feature = "service")]
pub(crate) mod checks;
mod event;
#[cfg(feature = "service")]
mod order;
#[cfg(feature = "service")]
pub(crate) mod rules;
#[cfg(feature = "service")]
mod snapshot;
mod vocabulary;

#[cfg(feature = "service")]
pub use self::order::Order;
#[cfg(feature = "service")]
pub(crate) use self::snapshot::{Key, Snapshot};
pub use self::{
    event::{Event, Payment},
    vocabulary::{Action, Hold, Kind, Platform, Source, State},
};
