//! Receives CoinPayments notifications, proves them authentic, stores them, and hands each payment
//! to your code: no payment lost, none completed twice, none forged.
//!
//! | To | Use | Feature |
//! |---|---|---|
//! | Run the whole service with Rust handlers | `service` | `service` |
//! | Call a merchant API | `legacy::client`, `v2::client` | `client` |
//! | Verify and parse a notification | [`legacy`], [`v2`] | none |
//! | Choose a handler by type and status | [`dispatch`] | none |
//!
//! The default feature, `cli`, is all of that and the `coinhook` program. With
//! `default-features = false` there is no server, database or HTTP client:
//!
//! ```
//! use coinhook::legacy::{Verifier, sign};
//!
//! let body = b"merchant=m1&ipn_type=api&txn_id=CP1&status=100&amount1=25&currency1=USD";
//! let header = sign("ipn secret", body)?; // as CoinPayments would
//!
//! let ipn = Verifier::new("m1", "ipn secret")?.verify(Some(header.as_bytes()), body)?.parse()?;
//! assert!(ipn.status.is_completed());
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```
//!
//! That much proves who sent a notification. Completing a payment only once, in order and at the
//! right price takes a store, and is what the service adds.

#![cfg_attr(docsrs, feature(doc_cfg))]
// Each feature has parts that only the next one uses. A build with all of them finds dead code.
#![cfg_attr(not(feature = "cli"), allow(dead_code, unused_imports))]

#[cfg(feature = "client")]
pub mod api;
pub mod dispatch;
pub mod legacy;
mod payment;
pub mod v2;
mod values;

#[cfg(feature = "service")]
pub mod service;

#[cfg(feature = "cli")]
#[doc(hidden)]
pub mod cli;

#[cfg(all(doctest, feature = "client"))]
#[doc = include_str!("../README.md")]
struct Readme;

/// The type of every time in this crate, so that you need not depend on `jiff` yourself.
pub use jiff::Timestamp;

pub use self::{
    payment::{
        Action, Event, Fiat, Hold, Kind, Order, OrderStanding, OrderState, Payment, Platform,
        Source, State,
    },
    values::{Amount, AmountError, EmptySecret, Json, JsonError, UnknownWord},
};
