//! The `data` columns. They are part of the store's format, so they have their own layout, which no
//! change to the public types can move.
//!
//! Each is a JSON array: names would more than double what a commit writes. A later release may
//! add places at the end, with `#[serde(default)]`.

use std::borrow::Cow;

use serde::{Deserialize, Serialize};

use super::Result;
use crate::{
    payment::{Hold, Kind, Payment, Platform, Snapshot, Source, State},
    values::{Amount, Json},
};

type Text<'a> = Option<Cow<'a, str>>;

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
}

/// The payment, its rank, confirmations, address and e-mail.
#[derive(Serialize, Deserialize)]
struct PackedSnapshot<'a>(PackedPayment<'a>, i64, Option<u32>, Text<'a>, Text<'a>);

/// An event's data, without `fields`.
pub(super) fn pack_payment(payment: &Payment) -> Result<String> {
    Ok(serde_json::to_string(&PackedPayment::from(payment))?)
}

pub(super) fn unpack_payment(data: &str) -> Result<Payment> {
    Ok(serde_json::from_str::<PackedPayment<'_>>(data)?.into())
}

/// A payment's data, without its account, which has a column.
pub(super) fn pack_snapshot(snapshot: &Snapshot) -> Result<String> {
    let Snapshot { account: _, payment, rank, confirmations, address, email } = snapshot;
    let [address, email] = [address, email].map(|text| text.as_deref().map(Cow::from));
    let packed = PackedSnapshot(payment.into(), *rank, *confirmations, address, email);
    Ok(serde_json::to_string(&packed)?)
}

pub(super) fn unpack_snapshot(account: String, data: &str) -> Result<Snapshot> {
    let PackedSnapshot(payment, rank, confirmations, address, email) = serde_json::from_str(data)?;
    let [address, email] = [address, email].map(|text| text.map(Cow::into_owned));
    Ok(Snapshot { account, payment: payment.into(), rank, confirmations, address, email })
}
