//! From format 2 to 3. Payments keep their layouts until the next step, which reads all three.

use super::for_each_page;
use crate::service::{
    rules::{Binding, plain_id},
    store::{
        Result, Transaction,
        engine::{Mode, Row, Write, row},
        tables::{columns::BINDINGS, terms::checkout_address},
    },
};

/// Adds each checkout's address. Format 1 also kept a bound UUID as the shop had spelt it.
pub(super) fn rewrite(tx: &mut Transaction<'_>) -> Result<()> {
    let read = |row: &mut Row| {
        let id: i64 = row.take()?;
        let binding = Binding {
            reference: row.take()?,
            payment_id: row.take()?,
            checkout: row.take()?,
            email: None,
        };
        Ok(row![id, plain_id(&binding.payment_id), checkout_address(&binding)])
    };
    let select = "SELECT id, reference, payment_id, checkout FROM bindings";
    for_each_page(tx, select, read, |tx, rows| {
        tx.write(&[Write { table: BINDINGS, mode: Mode::Update(&["payment_id", "address"]), rows }])
    })
}
