//! Receives CoinPayments notifications, proves them authentic, stores them, and hands each payment
//! to your code: no payment lost, none completed twice, none forged.

#[cfg(feature = "client")]
pub mod api;
pub mod dispatch;
mod json;
pub mod legacy;
mod mac;
mod money;
mod payment;
pub mod v2;
mod words;

pub use self::{
    json::{Json, JsonError},
    mac::EmptySecret,
    money::{Amount, AmountError},
    payment::{Action, Event, Hold, Kind, Payment, Platform, Source, State},
    words::UnknownWord,
};
