//! The rows of the store, as the layers above see them.

mod deliveries;

use bytes::Bytes;
use derive_more::Deref;
use jiff::Timestamp;

use super::packed;
use crate::service::{
    rules::{Binding, Concern, Effect, Key, OrderRecord, Snapshot},
    store::{
        Result,
        engine::{Column, Columns, FromRow, Row, Value, columns, text_columns},
    },
};
use crate::{
    legacy::Fields,
    payment::{Action, Event, Hold, Kind, Platform, State},
    values::{Amount, Json, words},
};

pub(in crate::service::store) use self::deliveries::AttemptRecord;
pub(crate) use self::deliveries::{
    Attempt, Delivery, DeliveryState, EventRef, Queue, Reason, Recipient, SentAs,
};

text_columns!(Action, Amount, Concern, Effect, Format, Hold, Kind, Platform, State);

/// Gives each table's ids a type of their own, so that two cannot be swapped.
macro_rules! row_ids {
    ($($(#[$meta:meta])* $name:ident,)+) => {$(
        $(#[$meta])*
        #[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
        #[derive(serde::Serialize, serde::Deserialize)]
        pub(crate) struct $name(pub i64);

        impl From<$name> for Value<'_> {
            fn from(row: $name) -> Self {
                Self::Int(row.0)
            }
        }

        impl Column for $name {
            const TYPE: &str = i64::TYPE;

            fn read(value: Value<'static>) -> Option<Self> {
                i64::read(value).map(Self)
            }
        }
    )+};
}

row_ids! {
    PaymentRow,
    NotificationRow,
    /// It is also the event's position in the feed.
    EventRow,
    /// Operators know it as the delivery's number.
    DeliveryRow,
    OrderRow,
}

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

columns!(Body { format, bytes as body });

impl Body {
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
    pub id: NotificationRow,
    pub payment: Option<PaymentRow>,
    pub body: Body,
    pub digest: [u8; 32],
    pub effect: Effect,
    pub note: Option<String>,
    /// The path and query of its request, while it is unreadable. Otherwise its payment has them.
    pub route: Option<String>,
}

pub(in crate::service::store) struct NotificationRecord {
    pub notification: Notification,
    pub repeats: i64,
    pub received_at: Timestamp,
}

columns!(Notification { id, payment, body, digest, effect, note, route });
columns!(NotificationRecord in notifications { notification, repeats, received_at });

#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct StoredPayment {
    pub id: PaymentRow,
    pub created_at: Timestamp,
    /// The notification whose body is the payment's `fields`.
    pub notification: NotificationRow,
    /// When its concern began or last got worse, in Unix microseconds. Concerns of one transaction
    /// are a microsecond apart, so that an alert can remember the last one that it has covered.
    pub concern_mark: Option<i64>,
    /// The time under which it is in the books. It never changes.
    pub completed_at: Option<Timestamp>,
    pub snapshot: Snapshot,
}

/// The columns that a [`StoredPayment`] is read from.
pub(in crate::service::store) struct PackedPayment {
    pub id: PaymentRow,
    pub key: Key,
    pub created_at: Timestamp,
    pub notification: NotificationRow,
    pub concern_mark: Option<i64>,
    pub completed_at: Option<Timestamp>,
    pub data: String,
}

/// A payment's whole row. The columns after `updated_at` follow from `data`, and are there for queries.
pub(in crate::service::store) struct PaymentRecord {
    packed: PackedPayment,
    updated_at: Timestamp,
    state: Option<State>,
    order_reference: Option<String>,
    hold: Option<Hold>,
    concern: Option<Concern>,
}

columns!(Key { account, kind, id as external_id });
columns!(PackedPayment in payments {
    id, key, created_at, notification, concern_mark, completed_at, data
});
columns!(PaymentRecord in payments { packed, updated_at, state, order_reference, hold, concern });

impl PaymentRecord {
    /// The columns that an update leaves alone.
    pub(crate) const FIXED: &[&str] = &["account", "kind", "external_id", "created_at"];

    /// `data` is the packed snapshot. A migration packs it in an earlier layout.
    pub(crate) fn new(stored: StoredPayment, data: String, updated_at: Timestamp) -> Self {
        let StoredPayment { id, created_at, notification, concern_mark, completed_at, snapshot } =
            stored;
        // An index entry has a size limit, and no order has a longer reference.
        let fits = |reference: &&str| reference.chars().count() <= OrderRecord::MAX_REFERENCE_CHARS;
        let key = snapshot.key.clone();
        Self {
            packed: PackedPayment {
                id,
                key,
                created_at,
                notification,
                concern_mark,
                completed_at,
                data,
            },
            updated_at,
            state: snapshot.state(),
            order_reference: snapshot.order_reference().filter(fits).map(str::to_owned),
            hold: snapshot.hold(),
            concern: snapshot.concern(),
        }
    }
}

impl PackedPayment {
    /// Reads `data` with the function for its layout.
    pub(crate) fn unpack(
        self,
        read: impl FnOnce(&str, Key) -> serde_json::Result<Snapshot>,
    ) -> Result<StoredPayment> {
        let Self { id, key, created_at, notification, concern_mark, completed_at, data } = self;
        let snapshot = read(&data, key)?;
        Ok(StoredPayment { id, created_at, notification, concern_mark, completed_at, snapshot })
    }
}

impl FromRow for StoredPayment {
    fn from_row(row: &mut Row) -> Result<Self> {
        row.take::<PackedPayment>()?.unpack(packed::unpack_snapshot)
    }
}

/// Only the `data` of a payment, for rewriting it.
pub(in crate::service::store) struct PaymentData {
    pub id: PaymentRow,
    pub data: String,
}

/// When a completed payment was reversed, or closed as refunded.
pub(in crate::service::store) struct RefundRecord {
    pub payment: PaymentRow,
    pub refunded_at: Timestamp,
}

columns!(PaymentData in payments { id, data });
columns!(RefundRecord in refunds { payment, refunded_at });

#[derive(Debug, Clone)]
pub(crate) struct EventRecord {
    /// Its place in the feed of all events.
    pub position: EventRow,
    pub payment: PaymentRow,
    pub notification: NotificationRow,
    pub created_at: Timestamp,
    pub public_id: String,
    pub action: Action,
    pub data: String,
}

/// An event with the body that it came from.
#[derive(Debug, Clone, Deref)]
pub(crate) struct StoredEvent {
    #[deref]
    record: EventRecord,
    pub body: Body,
}

/// Only the `data` of an event, for rewriting it.
pub(in crate::service::store) struct EventData {
    pub id: EventRow,
    pub data: String,
}

columns!(EventRecord in events {
    position as id, payment, notification, created_at, public_id, action, data
});
columns!(StoredEvent { record, body });
columns!(EventData in events { id, data });

impl StoredEvent {
    /// A query that calls the table of events `e`, and goes on with `rest`.
    pub(super) fn select(rest: &str) -> String {
        format!(
            "SELECT {}, {} FROM events e JOIN notifications n ON n.id = e.notification {rest}",
            EventRecord::columns_of("e"),
            Body::columns_of("n")
        )
    }

    /// Kept apart from reading the row, so that the writer's thread does not do it.
    pub(crate) fn decode(&self) -> Result<Event> {
        let whole_second = Timestamp::from_second(self.created_at.as_second());
        Ok(Event {
            id: self.public_id.clone(),
            action: self.action,
            timestamp: whole_second.unwrap_or(self.created_at),
            data: packed::unpack_event(&self.data, self.body.fields())?,
        })
    }
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct StoredOrder {
    pub id: OrderRow,
    pub created_at: Timestamp,
    pub order: OrderRecord,
}

pub(in crate::service::store) struct BindingRecord {
    pub id: i64,
    pub binding: Binding,
}

columns!(OrderRecord {
    reference, amount, currency, expires_at, cancelled_at, paid_by, awaits, may_have_shipped;
    bindings
});
columns!(StoredOrder in orders { id, created_at, order });
columns!(Binding in bindings { reference, payment_id, checkout, email });
columns!(BindingRecord in bindings { id, binding });
