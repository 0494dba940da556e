//! When completed payments were reversed, or closed as refunded.

use std::collections::BTreeMap;

use jiff::Timestamp;

use crate::service::store::{
    PaymentRow,
    engine::{Write, columns},
};

pub(in crate::service::store) struct RefundRecord {
    payment: PaymentRow,
    refunded_at: Timestamp,
}

struct Undone {
    payment: PaymentRow,
}

columns!(RefundRecord in refunds { payment, refunded_at });
columns!(Undone in refunds { payment });

/// The statements for payments that have become refunded, or are no longer: a person may correct
/// the outcome of a close.
pub(in crate::service::store) fn writes(
    changes: BTreeMap<PaymentRow, bool>,
    now: Timestamp,
) -> [Write; 2] {
    let (new, undone): (Vec<_>, Vec<_>) =
        changes.into_iter().partition(|(_, is_refunded)| *is_refunded);
    [
        Write::upsert(
            new.into_iter().map(|(payment, _)| RefundRecord { payment, refunded_at: now }),
        ),
        Write::delete(undone.into_iter().map(|(payment, _)| Undone { payment })),
    ]
}
