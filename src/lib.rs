//! Receives CoinPayments notifications, proves them authentic, stores them, and hands each payment
//! to your code: no payment lost, none completed twice, none forged.

#[cfg(feature = "client")]
pub mod api;
#[cfg(feature = "service")]
mod checkout;
#[cfg(feature = "service")]
mod delivery;
pub mod dispatch;
#[cfg(feature = "service")]
mod error;
#[cfg(feature = "service")]
mod intake;
mod json;
pub mod legacy;
mod mac;
mod money;
mod payment;
#[cfg(feature = "service")]
mod reconcile;
#[cfg(feature = "service")]
mod store;
#[cfg(feature = "service")]
mod telemetry;
pub mod v2;
mod words;

pub use self::{
    json::{Json, JsonError},
    mac::EmptySecret,
    money::{Amount, AmountError},
    payment::{Action, Event, Hold, Kind, Payment, Platform, Source, State},
    words::UnknownWord,
};
