//! What the merchant expects to be paid, and the checkouts that ask a buyer for it.

pub(crate) mod checkout;
mod register;

pub use self::register::Registered;
use crate::{
    payment::{Kind, Order, Payment},
    store::{self, Db, read::payments},
};

/// The order of a payment's reference. Only the kind `payment` has one.
pub(crate) fn of_payment(db: &mut Db<'_>, payment: &Payment) -> store::Result<Option<Order>> {
    let Some(reference) = payment.reference.as_ref().filter(|_| payment.kind == Kind::Payment)
    else {
        return Ok(None);
    };
    Ok(payments::order(db, reference)?.map(|stored| stored.order))
}
