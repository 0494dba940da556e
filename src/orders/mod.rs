//! What the merchant expects to be paid, and the checkouts that ask a buyer for it.

pub(crate) mod checkout;
mod platforms;
mod register;
mod request;
mod terms;
mod view;

pub use self::{
    register::Registered,
    request::{Checkout, NewCheckout},
    view::OrderStatus,
};
pub(crate) use self::{register::no_order, view::status};
