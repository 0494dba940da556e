//! The ids of rows, one type for each table, so that two cannot be swapped.

use crate::service::store::engine::{Column, Value};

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
