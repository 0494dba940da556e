//! Payments, their orders and their events, as handlers get them.

mod event;
pub(crate) mod order;
mod vocabulary;

pub use self::{
    event::{Event, Fiat, Payment},
    order::{Order, OrderStanding, OrderState},
    vocabulary::{Action, Hold, Kind, Platform, Source, State},
};
