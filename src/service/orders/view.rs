//! An order as a shop reads it.

use std::collections::HashMap;

use jiff::Timestamp;
use serde::Serialize;

use super::Checkout;
use crate::service::{
    error::{Error, Result},
    intake::Core,
    rules::OrderProgress,
    store::{
        self, Db, StoredOrder, StoredPayment, interventions, orders,
        payments::{self, Listed},
    },
};
use crate::{
    payment::{OrderState, Payment},
    values::Amount,
};

/// The most payments shown for an order. Anyone can start one under any reference.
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
    /// Its state.
    pub state: OrderState,
    /// What to tell its buyer.
    pub progress: OrderProgress,
    /// The id of the payment that paid it.
    pub paid_by: Option<String>,
    /// Who cancelled it: a token's name, `admin.token`, `the command line` or `the Rust library`.
    pub cancelled_by: Option<String>,
    /// When it expires, unless it is paid by then.
    pub expires_at: Option<Timestamp>,
    /// When it was registered.
    pub created_at: Timestamp,
    /// The only payments that can pay it: its checkouts, and one that it was registered with.
    /// While there is none, any payment with its reference can.
    pub payment_ids: Vec<String>,
    /// Its checkouts, oldest first.
    pub checkouts: Vec<Checkout>,
    /// The payments that CoinPayments has reported, oldest first.
    pub payments: Vec<Payment>,
    /// Only in the results of a search: whether it matches exactly.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) exact: Option<bool>,
    /// `payments` as they are stored, for the console.
    #[serde(skip)]
    pub(crate) stored: Vec<StoredPayment>,
}

impl OrderStatus {
    fn new(
        stored: StoredOrder,
        payments: Vec<Listed>,
        cancelled_by: Option<String>,
    ) -> store::Result<Self> {
        let StoredOrder { created_at, order, .. } = stored;
        let now = Timestamp::now();
        let snapshots: Vec<_> = payments.iter().map(|listed| &listed.stored.snapshot).collect();
        let mut checkouts = Vec::new();
        for binding in &order.bindings {
            let payment = snapshots.iter().find(|payment| payment.key.id == binding.payment_id);
            checkouts
                .extend(Checkout::of(binding)?.map(|made| made.shown(&order, payment.copied())));
        }
        Ok(Self {
            state: order.state(now),
            progress: OrderProgress::of(&order, &snapshots, now),
            checkouts,
            reference: order.reference,
            amount: order.amount,
            currency: order.currency,
            paid_by: order.paid_by,
            cancelled_by,
            expires_at: order.expires_at,
            created_at,
            payment_ids: order.bindings.into_iter().map(|binding| binding.payment_id).collect(),
            payments: payments.iter().map(Listed::payment).collect(),
            stored: payments.into_iter().map(|listed| listed.stored).collect(),
            exact: None,
        })
    }

    /// The ids that may pay it, and that CoinPayments has not reported yet.
    pub(crate) fn unreported(&self) -> impl Iterator<Item = &str> {
        let unreported = |id: &&str| self.payments.iter().all(|payment| payment.id != *id);
        self.payment_ids.iter().map(String::as_str).filter(unreported)
    }
}

impl Core {
    pub(crate) async fn order(&self, reference: &str) -> Result<OrderStatus> {
        let wanted = reference.to_owned();
        let reading = self.store.read(move |db| {
            let found = orders::by_references(db, &[&wanted])?;
            with_payments(db, found)
        });
        reading.await?.pop().ok_or_else(|| no_order(reference))
    }

    /// Adds their payments to a page of [`orders::list`].
    pub(crate) async fn orders_in_full(
        &self,
        page: Vec<(StoredOrder, Option<bool>)>,
    ) -> Result<Vec<OrderStatus>> {
        let (page, exact): (Vec<_>, Vec<_>) = page.into_iter().unzip();
        let page = self.store.read(move |db| with_payments(db, page.clone())).await?;
        Ok(page
            .into_iter()
            .zip(exact)
            .map(|(order, exact)| OrderStatus { exact, ..order })
            .collect())
    }
}

fn with_payments(db: &mut Db<'_>, orders: Vec<StoredOrder>) -> store::Result<Vec<OrderStatus>> {
    let references: Vec<_> = orders.iter().map(|stored| stored.order.reference.as_str()).collect();
    let stored = payments::of_orders(db, &references, MAX_PAYMENTS)?;
    let mut by_order = HashMap::<String, Vec<Listed>>::new();
    for listed in payments::with_bodies(db, stored, &orders)? {
        let reference = listed.stored.snapshot.order_reference().unwrap_or_default();
        by_order.entry(reference.to_owned()).or_default().push(listed);
    }
    let cancelled = orders.iter().filter(|stored| stored.order.cancelled_at.is_some());
    let cancelled: Vec<_> = cancelled.map(|stored| stored.order.reference.as_str()).collect();
    let mut cancellers = interventions::cancellers(db, &cancelled)?;
    let status = |stored: StoredOrder| {
        let own = by_order.remove(&stored.order.reference).unwrap_or_default();
        let cancelled_by = cancellers.remove(&stored.order.reference);
        OrderStatus::new(stored, own, cancelled_by)
    };
    orders.into_iter().map(status).collect()
}

pub(super) fn no_order(reference: &str) -> Error {
    Error::NotFound(format!("no order has the reference {reference:?}"))
}
