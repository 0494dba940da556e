//! What the merchant expects to be paid, and the checkouts that ask a buyer for it.

mod checkout;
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
use crate::{error::Error, intake::Intake};

/// The shop's orders. Where one changes what becomes of a payment, intake's rules decide.
#[derive(Clone, Copy)]
pub(crate) struct Orders<'a> {
    intake: &'a Intake,
}

impl<'a> Orders<'a> {
    pub(crate) fn new(intake: &'a Intake) -> Self {
        Self { intake }
    }
}

fn no_order(reference: &str) -> Error {
    Error::NotFound(format!("no order has the reference {reference:?}"))
}
