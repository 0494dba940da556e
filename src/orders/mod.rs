//! What the merchant expects to be paid, and the checkouts that ask a buyer for it.

pub(crate) mod checkout;
mod register;

pub use self::register::Registered;
