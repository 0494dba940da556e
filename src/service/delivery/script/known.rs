//! What the store knows of a payment when an IPN is about to be sent to a script.

use crate::service::{
    delivery::current::CurrentPayment,
    observe::legacy::ipn_url,
    rules::Policy,
    store::{Body, Db, Format, PaymentRow, Result, deliveries, notifications},
};

/// The newest bodies of a payment that are looked through. A real one has a handful.
const MAX_BODIES: u32 = 32;

pub(super) struct Known {
    pub current: CurrentPayment,
    /// Newest first.
    pub bodies: Vec<Body>,
    pub success_was_sent: bool,
}

impl Known {
    /// The `ipn_url` that the API has reported.
    pub(super) fn ipn_url(&self) -> Option<String> {
        let mut answers = self.bodies.iter().filter(|body| body.format == Format::Api);
        answers.find_map(|answer| ipn_url(&answer.fields()))
    }

    pub(super) fn read(db: &mut Db<'_>, row: PaymentRow, policy: &Policy) -> Result<Self> {
        let notifications = notifications::newest(db, Some(row), None, MAX_BODIES)?;
        Ok(Self {
            current: CurrentPayment::read(db, row, policy)?,
            bodies: notifications.into_iter().map(|it| it.body).collect(),
            success_was_sent: deliveries::script_was_sent_success(db, row)?,
        })
    }
}
