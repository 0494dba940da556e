//! The two listeners: `public` for CoinPayments, and `admin` for the merchant.

pub(crate) mod admin;
pub(crate) mod public;
mod sender;
