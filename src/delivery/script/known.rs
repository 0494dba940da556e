//! What the store knows of a payment when a script is about to be told of it.

use crate::{
    delivery::outlook::Outlook,
    payment::checks::Policy,
    store::{
        Db, Result,
        read::{deliveries, notifications},
        records::Body,
    },
};

/// The newest bodies of a payment that are looked through. A real one has a handful.
const MAX_BODIES: u32 = 32;

pub(super) struct Known {
    pub outlook: Outlook,
    /// Newest first.
    pub bodies: Vec<Body>,
    pub has_completed: bool,
}

impl Known {
    pub(super) fn read(db: &mut Db<'_>, row: i64, policy: &Policy) -> Result<Self> {
        let notifications = notifications::newest(db, Some(row), None, MAX_BODIES)?;
        Ok(Self {
            outlook: Outlook::read(db, row, policy)?,
            bodies: notifications.into_iter().map(|it| it.body).collect(),
            has_completed: deliveries::has_completed(db, row)?,
        })
    }
}
