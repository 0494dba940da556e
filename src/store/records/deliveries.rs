//! Deliveries and their attempts.

use jiff::Timestamp;
use serde::Serialize;

use crate::{
    store::{Result, value::Row},
    values::words,
};

words! {
    /// Where a delivery stands.
    pub(crate) enum DeliveryState {
        /// Due, under way, waiting for a retry, or behind an earlier event.
        Waiting = "waiting",
        /// Its handler took it.
        Delivered = "delivered",
        /// Its last retry failed.
        Dead = "dead",
        /// A failed `pending` that a newer event has made pointless.
        Superseded = "superseded",
    }
}

/// One event on its way to one handler.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct Delivery {
    pub id: i64,
    pub event: i64,
    pub payment: i64,
    pub handler: String,
    pub group: String,
    pub supersedable: bool,
    pub created_at: Timestamp,
    pub state: DeliveryState,
    /// `None` behind another delivery. While it is leased, the end of the lease.
    pub due_at: Option<Timestamp>,
    /// The worker that has claimed it.
    pub lease: Option<i64>,
    /// Failed attempts since it was made, or last retried by hand.
    pub failures: u32,
}

impl Delivery {
    pub(in crate::store) const COLUMNS: &str =
        "d.id, d.event, d.payment, d.handler, d.handler_group, d.supersedable,
        d.created_at, d.state, d.due_at, d.lease, d.failures";

    pub(in crate::store) fn read(row: &mut Row) -> Result<Self> {
        Ok(Self {
            id: row.take()?,
            event: row.take()?,
            payment: row.take()?,
            handler: row.take()?,
            group: row.take()?,
            supersedable: row.take()?,
            created_at: row.take()?,
            state: row.parse()?,
            due_at: row.take()?,
            lease: row.take()?,
            failures: row.take()?,
        })
    }
}

/// One try at a delivery.
#[derive(Debug, Clone, Serialize, utoipa::ToSchema)]
pub(crate) struct Attempt {
    #[schema(value_type = String, format = DateTime)]
    pub started_at: Timestamp,
    pub duration_ms: u32,
    pub succeeded: bool,
    /// Such as `HTTP 500` or `exit status 1`.
    pub outcome: String,
    /// The start of what the handler answered.
    pub reply: Option<String>,
}
