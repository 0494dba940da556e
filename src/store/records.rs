//! The rows of the store, as the layers above see them.

use bytes::Bytes;
use jiff::Timestamp;
use serde::Serialize;

use super::{Result, packed, value::Row};
use crate::{
    legacy::Fields,
    payment::{Action, Event, Order, Payment, Snapshot, rules::Effect},
    values::{Json, words},
};

words! {
    /// Where a stored body comes from, and so how it is encoded.
    pub(crate) enum Format {
        /// A legacy IPN: a form.
        Ipn = "ipn",
        /// A webhook of the new platform: JSON.
        Webhook = "webhook",
        /// An API answer that changed a payment: JSON.
        Api = "api",
    }
}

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

/// A notification's bytes.
#[derive(Debug, Clone)]
pub(crate) struct Body {
    pub format: Format,
    /// `None` once the retention period has erased them.
    pub bytes: Option<Bytes>,
}

impl Body {
    pub(super) fn read(row: &mut Row) -> Result<Self> {
        Ok(Self { format: row.parse()?, bytes: row.take::<Option<Vec<u8>>>()?.map(Bytes::from) })
    }

    /// The body as an event's `fields`. Decoding it on demand keeps buyers' details in one place.
    pub(crate) fn fields(&self) -> Json {
        let json = match (&self.bytes, self.format) {
            (Some(bytes), Format::Ipn) => Some(Json::of(&Fields::parse(bytes))),
            (Some(bytes), Format::Webhook | Format::Api) => Json::parse(bytes).ok(),
            (None, _) => None,
        };
        json.unwrap_or_else(|| Json::of(&Fields::default()))
    }
}

#[derive(Debug, Clone)]
pub(crate) struct Notification {
    pub id: i64,
    pub payment: Option<i64>,
    pub body: Body,
    pub digest: [u8; 32],
    pub effect: Effect,
    pub note: Option<String>,
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct StoredPayment {
    pub id: i64,
    pub created_at: Timestamp,
    /// The notification whose body is the payment's `fields`.
    pub notification: i64,
    pub snapshot: Snapshot,
}

impl StoredPayment {
    pub(super) const COLUMNS: &str = "p.id, p.created_at, p.notification, p.account, p.data";

    pub(super) fn read(row: &mut Row) -> Result<Self> {
        Ok(Self {
            id: row.take()?,
            created_at: row.take()?,
            notification: row.take()?,
            snapshot: packed::unpack_snapshot(row.take()?, &row.take::<String>()?)?,
        })
    }

    pub(super) fn data(&self) -> Result<String> {
        packed::pack_snapshot(&self.snapshot)
    }
}

/// An event with the body that it came from.
#[derive(Debug, Clone)]
pub(crate) struct StoredEvent {
    /// Its place in the feed of all events.
    pub position: i64,
    pub payment: i64,
    pub notification: i64,
    pub created_at: Timestamp,
    public_id: String,
    action: Action,
    data: String,
    pub body: Body,
}

impl StoredEvent {
    pub(super) const SELECT: &str =
        "SELECT e.id, e.payment, e.notification, e.created_at, e.public_id, e.action, e.data,
        n.format, n.body FROM events e JOIN notifications n ON n.id = e.notification";

    pub(super) fn read(row: &mut Row) -> Result<Self> {
        Ok(Self {
            position: row.take()?,
            payment: row.take()?,
            notification: row.take()?,
            created_at: row.take()?,
            public_id: row.take()?,
            action: row.parse()?,
            data: row.take()?,
            body: Body::read(row)?,
        })
    }

    /// Kept apart from reading the row, so that the writer's thread does not do it.
    pub(crate) fn decode(&self) -> Result<Event> {
        Ok(Event {
            id: self.public_id.clone(),
            action: self.action,
            timestamp: Timestamp::from_second(self.created_at.as_second())
                .unwrap_or(self.created_at),
            data: Payment { fields: self.body.fields(), ..packed::unpack_payment(&self.data)? },
        })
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
    pub(super) const COLUMNS: &str =
        "d.id, d.event, d.payment, d.handler, d.handler_group, d.supersedable,
        d.created_at, d.state, d.due_at, d.lease, d.failures";

    pub(super) fn read(row: &mut Row) -> Result<Self> {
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

#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct StoredOrder {
    pub order: Order,
    /// The payment that completed it.
    pub paid_by: Option<i64>,
    /// The checkout that was made for it, as JSON.
    pub checkout: Option<String>,
}

impl StoredOrder {
    pub(super) const SELECT: &str =
        "SELECT reference, amount, currency, payment_id, paid_by, checkout FROM orders";

    pub(super) fn read(row: &mut Row) -> Result<Self> {
        let order = Order {
            reference: row.take()?,
            amount: row.parse()?,
            currency: row.take()?,
            payment_id: row.take()?,
        };
        Ok(Self { order, paid_by: row.take()?, checkout: row.take()? })
    }
}
