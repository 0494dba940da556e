//! What the merchant expects to be paid, the coins to pay it in, and the checkouts that ask a buyer
//! for it.

mod checkout;
mod coins;
mod platforms;
mod price_list;
mod register;
mod request;
mod view;

pub(crate) use self::coins::{CoinQuery, Coins};
pub(crate) use self::platforms::{MAX_ITEM_TEXT, MAX_NAME};
pub use self::{
    price_list::Coin,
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
