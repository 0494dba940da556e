//! The two listeners: `public` for CoinPayments, and `admin` for the merchant.

pub(crate) mod admin;
mod connections;
pub(crate) mod public;
mod sender;
pub(crate) mod server;
