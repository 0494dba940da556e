//! What the store knows of a payment just before one of its events is sent.

use jiff::Timestamp;

use crate::payment::State;
use crate::service::{
    observe::legacy::ipn_url,
    rules::{Checks, Policy, Snapshot},
    store::{Body, Db, Format, PaymentRow, Result, deliveries, notifications, orders, payments},
};

/// The newest bodies of a payment that are looked through. A real one has a handful.
const MAX_BODIES: u32 = 32;
/// How many payments of its order are looked at, the completed ones first.
const MAX_OF_ORDER: u32 = 100;

/// What an IPN for a script depends on.
pub(super) struct Known {
    pub payment: Snapshot,
    pub would_be_held: bool,
    /// Whether another payment of its order or reference has completed, or was shipped by hand.
    pub paid_by_another: bool,
    /// Newest first.
    pub bodies: Vec<Body>,
    pub success_was_sent: bool,
}

impl Known {
    pub(super) fn read(db: &mut Db<'_>, row: PaymentRow, policy: &Policy) -> Result<Self> {
        let notifications = notifications::newest(db, Some(row), None, MAX_BODIES)?;
        let payment = deliveries::payment(db, row)?;
        let of_same_order = match payment.order_reference() {
            Some(reference) => payments::of_orders(db, &[reference], MAX_OF_ORDER)?,
            None => Vec::new(),
        };
        let mut others =
            of_same_order.iter().filter(|other| other.id != row).map(|other| &other.snapshot);
        Ok(Self {
            would_be_held: would_be_held(db, &payment, policy)?,
            paid_by_another: others
                .any(|other| other.is(State::Completed) || other.was_shipped_by_hand()),
            bodies: notifications.into_iter().map(|it| it.body).collect(),
            success_was_sent: deliveries::script_was_sent_success(db, row)?,
            payment,
        })
    }

    /// The `ipn_url` that the API has reported.
    pub(super) fn ipn_url(&self) -> Option<String> {
        let mut answers = self.bodies.iter().filter(|body| body.format == Format::Api);
        answers.find_map(|answer| ipn_url(&answer.fields()))
    }
}

/// Whether a check holds the payment, or would if it completed now.
pub(super) fn would_be_held(db: &mut Db<'_>, payment: &Snapshot, policy: &Policy) -> Result<bool> {
    let order = match payment.order_reference() {
        Some(reference) => orders::get(db, reference)?.map(|stored| stored.order),
        None => None,
    };
    Ok(Checks::new(policy, order.as_ref(), Timestamp::now()).would_hold(payment))
}
