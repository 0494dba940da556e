//! A payment's current state, read just before one of its events is sent.

use jiff::Timestamp;

use crate::payment::State;
use crate::service::{
    rules::{Checks, Policy, Snapshot},
    store::{Db, PaymentRow, Result, deliveries, orders, payments},
};

pub(super) struct CurrentPayment {
    pub payment: Snapshot,
    /// Whether a check holds it, or would if it completed now.
    pub would_be_held: bool,
    /// Whether another payment of its order or reference has completed.
    pub paid_by_another: bool,
}

impl CurrentPayment {
    pub(super) fn read(db: &mut Db<'_>, row: PaymentRow, policy: &Policy) -> Result<Self> {
        let payment = deliveries::payment(db, row)?;
        let mut order = None;
        let mut paid_by_another = false;
        if let Some(reference) = payment.order_reference() {
            order = orders::get(db, reference)?.map(|stored| stored.order);
            // Completed ones come first, and one of two is not this payment.
            let of_same_order = payments::of_orders(db, &[reference], 2)?;
            paid_by_another = of_same_order
                .iter()
                .any(|other| other.id != row && other.snapshot.is(State::Completed));
        }
        let checks = Checks::new(policy, order.as_ref(), Timestamp::now());
        Ok(Self { would_be_held: checks.would_hold(&payment), paid_by_another, payment })
    }
}
