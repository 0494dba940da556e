//! What the merchant expects to be paid, and the checkouts that ask a buyer for it.

mod checkout;
mod platforms;
mod register;
mod request;
mod view;

#[cfg(feature = "cli")]
pub(crate) use self::platforms::{MAX_ITEM_TEXT, MAX_NAME};
pub use self::{
    register::Registered,
    request::{Checkout, NewCheckout},
    view::OrderStatus,
};

use crate::service::{error::Error, intake::Core};

/// The shop's orders. Where one changes what becomes of a payment, intake's rules decide.
pub(crate) struct Orders {
    pub core: Core,
}

fn no_order(reference: &str) -> Error {
    Error::NotFound(format!("no order has the reference {reference:?}"))
}
