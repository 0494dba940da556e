//! From format 4 to 5.

use super::{for_each_page, format_4};
use crate::service::store::{
    Result, Transaction,
    engine::{Mode, Row, Write, row},
    restore,
    state::RESTORED,
    tables::{
        columns::{EVENTS, PAYMENTS},
        packed::{pack_payment, pack_snapshot},
    },
};

pub(super) fn rewrite(tx: &mut Transaction<'_>) -> Result<()> {
    // The backup of an earlier format has only the mark of a pause.
    if RESTORED.get(tx)?.is_some() {
        restore::pause(tx)?;
    }
    rewrite_payments(tx)?;
    rewrite_events(tx)
}

fn rewrite_payments(tx: &mut Transaction<'_>) -> Result<()> {
    let read = |row: &mut Row| {
        let id: i64 = row.take()?;
        Ok(row![id, pack_snapshot(&format_4::read_snapshot(row)?)?])
    };
    let select = format!("SELECT id, {} FROM payments", format_4::SNAPSHOT_COLUMNS);
    for_each_page(tx, &select, read, |tx, rows| {
        tx.write(&[Write { table: PAYMENTS, mode: Mode::Update(&["data"]), rows }])
    })
}

fn rewrite_events(tx: &mut Transaction<'_>) -> Result<()> {
    let read = |row: &mut Row| {
        let id: i64 = row.take()?;
        Ok(row![id, pack_payment(&format_4::unpack_event(&row.take::<String>()?)?)?])
    };
    for_each_page(tx, "SELECT id, data FROM events", read, |tx, rows| {
        tx.write(&[Write { table: EVENTS, mode: Mode::Update(&["data"]), rows }])
    })
}
