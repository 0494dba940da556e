//! The library as it is with no features: no server, database or HTTP client.

#![allow(clippy::unwrap_used, reason = "a panic is how a test fails")]

mod dispatch;
mod event;
mod ipn;
mod money;
mod properties;
mod signature;
mod webhook;
