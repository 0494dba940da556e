//! What the merchant expects to be paid, the coins to pay it in, and the checkouts that ask a buyer
//! for it. Where an order changes what becomes of a payment, intake's rules decide.

mod checkout;
mod coins;
mod platforms;
mod price_list;
mod register;
mod request;
mod view;

pub(crate) use self::{
    coins::{CoinQuery, Coins},
    platforms::{MAX_ITEM_TEXT, MAX_NAME},
};
pub use self::{
    price_list::Coin,
    register::Registered,
    request::{Checkout, NewCheckout},
    view::OrderStatus,
};
