//! What the merchant expects to be paid, and the checkouts that ask a buyer for it.

mod checkout;
mod platforms;
mod register;
mod request;
mod terms;
mod view;

#[cfg(feature = "cli")]
pub(crate) use self::platforms::{MAX_ITEM_TEXT, MAX_NAME};
pub use self::{
    register::Registered,
    request::{Checkout, NewCheckout},
    view::OrderStatus,
};
use std::sync::Arc;

use derive_more::Constructor;

use crate::service::{
    clients::Clients,
    error::Error,
    intake::{Recorder, currencies::CurrencyTable, payouts::Payouts},
    observe::legacy::Account,
    store::Store,
};

/// The shop's orders. Where one changes what becomes of a payment, intake's rules decide.
#[derive(Clone, Constructor)]
pub(crate) struct Orders {
    store: Store,
    recorder: Arc<Recorder>,
    clients: Clients,
    account: Account,
    currencies: CurrencyTable,
    payouts: Arc<Payouts>,
}

fn no_order(reference: &str) -> Error {
    Error::NotFound(format!("no order has the reference {reference:?}"))
}
