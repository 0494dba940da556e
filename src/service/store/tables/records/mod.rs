//! The rows of the store, as the layers above see them.

mod deliveries;
mod ids;

use bytes::Bytes;
use jiff::Timestamp;

use super::packed;
use crate::service::{
    rules::{Concern, Effect, Key, OrderRecord, Snapshot},
    store::{
        Result,
        engine::{Row, Value, row},
    },
};
use crate::{
    legacy::Fields,
    payment::{Action, Event, Hold, Payment},
    values::{Json, words},
};

pub(crate) use self::{
    deliveries::{Attempt, Delivery, DeliveryState, EventRef, Queue, Reason, Recipient, SentAs},
    ids::{DeliveryRow, EventRow, NotificationRow, OrderRow, PaymentRow},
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

/// A notification's bytes.
#[derive(Debug, Clone)]
pub(crate) struct Body {
    pub format: Format,
    /// `None` once the retention period has erased them.
    pub bytes: Option<Bytes>,
}

impl Body {
    pub(in crate::service::store) fn read(row: &mut Row) -> Result<Self> {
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

    /// A payment with this body as its `fields`. Earlier formats kept `custom` and `dest_tag` only there.
    pub(crate) fn complete(&self, payment: Payment) -> Payment {
        // Each lookup in JSON reads all of it, so an IPN's are made in its form.
        let form = self.bytes.as_deref().filter(|_| self.format == Format::Ipn).map(Fields::parse);
        let fields = form.as_ref().map_or_else(|| self.fields(), Json::of);
        let sent = |paths: &[&str]| {
            paths.iter().find_map(|path| match &form {
                Some(form) => form.text(path),
                None => fields.get(path),
            })
        };

        let custom = payment.custom.or_else(|| {
            sent(&["custom", "checkout.custom", "invoice.customData.custom", "customData.custom"])
        });
        let dest_tag = payment.dest_tag.or_else(|| sent(&["dest_tag", "send_dest_tag"]));
        Payment { custom, dest_tag, fields, ..payment }
    }
}

#[derive(Debug, Clone)]
pub(crate) struct Notification {
    pub id: NotificationRow,
    pub payment: Option<PaymentRow>,
    pub body: Body,
    pub digest: [u8; 32],
    pub effect: Effect,
    pub note: Option<String>,
    /// Only while it has no payment to keep it.
    pub route: Option<String>,
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct StoredPayment {
    pub id: PaymentRow,
    pub created_at: Timestamp,
    /// The notification whose body is the payment's `fields`.
    pub notification: NotificationRow,
    /// It rises whenever the payment gets a concern, or that gets worse. It follows the clock, in
    /// microseconds.
    pub concern_mark: Option<i64>,
    /// When its `completed` event was made.
    pub completed_at: Option<Timestamp>,
    pub snapshot: Snapshot,
}

impl StoredPayment {
    pub(in crate::service::store) const COLUMNS: &str = "p.id, p.created_at, p.notification, p.concern_mark, p.completed_at, p.account, p.kind, p.external_id, p.data";

    pub(in crate::service::store) fn read(row: &mut Row) -> Result<Self> {
        Ok(Self {
            id: row.take()?,
            created_at: row.take()?,
            notification: row.take()?,
            concern_mark: row.take()?,
            completed_at: row.take()?,
            snapshot: packed::unpack_snapshot(
                Key { account: row.take()?, kind: row.parse()?, id: row.take()? },
                &row.take::<String>()?,
            )?,
        })
    }

    pub(in crate::service::store) fn data(&self) -> Result<String> {
        packed::pack_snapshot(&self.snapshot)
    }

    /// Its order's reference. An index entry has a size limit, and no order has a longer one.
    pub(in crate::service::store) fn indexed_reference(&self) -> Option<&str> {
        let fits = |reference: &&str| reference.chars().count() <= OrderRecord::MAX_REFERENCE_CHARS;
        self.snapshot.order_reference().filter(fits)
    }

    pub(in crate::service::store) const DERIVED: &[&str] =
        &["data", "order_reference", "hold", "concern", "concern_mark", "completed_at"];

    /// The values of the columns that are [derived](Self::DERIVED) from the snapshot.
    pub(in crate::service::store) fn derived_columns(&self) -> Result<Vec<Value<'_>>> {
        let payment = &self.snapshot;
        let concern = payment.concern().map(Concern::as_str);
        Ok(row![
            self.data()?,
            self.indexed_reference(),
            payment.hold().map(Hold::as_str),
            concern,
            self.concern_mark,
            self.completed_at
        ])
    }
}

/// An event with the body that it came from.
#[derive(Debug, Clone)]
pub(crate) struct StoredEvent {
    /// Its place in the feed of all events.
    pub position: EventRow,
    pub payment: PaymentRow,
    pub notification: NotificationRow,
    pub created_at: Timestamp,
    public_id: String,
    action: Action,
    data: String,
    pub body: Body,
}

impl StoredEvent {
    pub(in crate::service::store) const SELECT: &str =
        "SELECT e.id, e.payment, e.notification, e.created_at, e.public_id, e.action, e.data,
        n.format, n.body FROM events e JOIN notifications n ON n.id = e.notification";

    pub(in crate::service::store) fn read(row: &mut Row) -> Result<Self> {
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
            data: self.body.complete(packed::unpack_payment(&self.data)?),
        })
    }
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct StoredOrder {
    pub id: OrderRow,
    pub created_at: Timestamp,
    pub order: OrderRecord,
}
