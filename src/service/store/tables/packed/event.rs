//! An event's data, without `fields`.

use std::borrow::Cow;

use serde::{Deserialize, Serialize};

use crate::service::store::Result;
use crate::{
    payment::{Hold, Kind, OrderStanding, Payment, Platform, Source, State},
    values::{Amount, Json},
};

/// Declares a layout once, so that writing and reading cannot disagree about its order.
macro_rules! payment_layout {
    ($($field:ident: $type:ty,)+) => {
        #[derive(Serialize, Deserialize)]
        struct PackedPayment<'a>($(Cow<'a, $type>),+);

        impl<'a> From<&'a Payment> for PackedPayment<'a> {
            fn from(payment: &'a Payment) -> Self {
                Self($(Cow::Borrowed(&payment.$field)),+)
            }
        }

        impl From<PackedPayment<'_>> for Payment {
            fn from(PackedPayment($($field),+): PackedPayment<'_>) -> Self {
                Self { $($field: $field.into_owned(),)+ fields: Json::default() }
            }
        }
    };
}

payment_layout! {
    platform: Platform,
    kind: Kind,
    r#type: Option<String>,
    id: String,
    sequence: u32,
    state: Option<State>,
    status: Option<String>,
    status_text: Option<String>,
    hold: Option<Hold>,
    reference: Option<String>,
    amount: Option<Amount>,
    currency: Option<String>,
    coin: Option<String>,
    coin_due: Option<Amount>,
    coin_received: Option<Amount>,
    fee: Option<Amount>,
    source: Source,
    address: Option<String>,
    route: Option<String>,
    order: Option<OrderStanding>,
    dest_tag: Option<String>,
    custom: Option<String>,
    test: bool,
}

pub(crate) fn pack_payment(payment: &Payment) -> Result<String> {
    Ok(serde_json::to_string(&PackedPayment::from(payment))?)
}

pub(crate) fn unpack_payment(data: &str) -> Result<Payment> {
    Ok(serde_json::from_str::<PackedPayment<'_>>(data)?.into())
}
