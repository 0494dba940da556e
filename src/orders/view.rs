//! An order as a shop reads it.

use std::collections::BTreeMap;

use jiff::Timestamp;
use serde::Serialize;

use crate::{
    payment::{Kind, OrderState, Payment},
    store::{
        self, Db,
        read::payments,
        records::{StoredOrder, StoredPayment},
    },
    values::{Amount, plain_id},
};

/// Anyone can start a payment under any reference, so there may be more.
const MAX_PAYMENTS: u32 = 200;

/// An order with its payments.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, utoipa::ToSchema)]
#[non_exhaustive]
pub struct OrderStatus {
    /// The merchant's reference.
    pub reference: String,
    /// The price.
    pub amount: Amount,
    /// The currency of the price.
    pub currency: String,
    /// Where it stands.
    pub state: OrderState,
    /// The id of the payment that paid it.
    pub paid_by: Option<String>,
    /// When it expires, unless it is paid by then.
    #[schema(value_type = Option<String>, format = DateTime)]
    pub expires_at: Option<Timestamp>,
    /// When it was registered.
    #[schema(value_type = String, format = DateTime)]
    pub created_at: Timestamp,
    /// The only payments that can pay it: its checkouts, and one that it was registered with.
    /// While there is none, any payment with its reference can.
    pub payment_ids: Vec<String>,
    /// The payments that CoinPayments has told of, oldest first.
    pub payments: Vec<Payment>,
    /// The same, as the console needs them.
    #[serde(skip)]
    pub(crate) stored: Vec<StoredPayment>,
}

impl OrderStatus {
    /// The ids that may pay it, and that CoinPayments has not told of yet.
    pub(crate) fn untold(&self) -> impl Iterator<Item = &str> {
        let untold = |id: &&str| self.payments.iter().all(|payment| payment.id != *id);
        self.payment_ids.iter().map(String::as_str).filter(untold)
    }
}

/// The search index must be up to date.
pub(crate) fn status(db: &mut Db<'_>, stored: StoredOrder) -> store::Result<OrderStatus> {
    let StoredOrder { created_at, order, .. } = stored;
    let payment_ids: Vec<_> =
        order.bindings.iter().map(|binding| plain_id(&binding.payment_id)).collect();
    let mut ids: Vec<_> = payment_ids.iter().chain(&order.paid_by).collect();
    ids.sort();
    ids.dedup();
    let mut own = payments::by_external_ids(db, &ids)?;
    own.retain(|stored| stored.snapshot.key.kind == Kind::Payment);
    let all =
        own.into_iter().chain(payments::by_reference(db, &order.reference, None, MAX_PAYMENTS)?);
    let in_order: BTreeMap<_, _> = all.map(|stored| (stored.id, stored)).collect();
    let listed = payments::in_full(db, in_order.into_values().collect())?;
    Ok(OrderStatus {
        state: order.state(Timestamp::now()),
        reference: order.reference,
        amount: order.amount,
        currency: order.currency,
        paid_by: order.paid_by,
        expires_at: order.expires_at,
        created_at,
        payment_ids,
        payments: listed.iter().map(payments::Listed::payment).collect(),
        stored: listed.into_iter().map(|listed| listed.stored).collect(),
    })
}
