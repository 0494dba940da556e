//! From format 4 to 5.

use serde::Deserialize;

use super::format_4;
use crate::service::store::{
    Body, EventData, PackedPayment, PaymentData, Result, Transaction,
    engine::{Columns, Write},
    restore,
    state::{
        self, HANDLERS, INDEXED_UP_TO, RESTORED, StateKey,
        values::{HandlerSets, RoutedHandler},
    },
    tables::{
        packed::{pack_event, pack_snapshot},
        scan::Scan,
    },
};
use crate::{dispatch::Route, payment::Kind, values::Json};

/// The body of a payment's or an event's notification.
const BODY: &str =
    "coalesce((SELECT format FROM notifications n WHERE n.id = notification), 'api'),
                    (SELECT body FROM notifications n WHERE n.id = notification)";

// Before format 4, these facts were only in the bodies, under one of these paths.
const CUSTOM: &[&str] =
    &["custom", "checkout.custom", "invoice.customData.custom", "customData.custom"];
const DEST_TAG: &[&str] = &["dest_tag", "send_dest_tag"];
const PAYOUT_HASH: &[&str] = &["send_tx", "txHash"];
const OWN_HASH: &[&str] = &["txn_id", "send_txid", "txHash"];

pub(super) fn rewrite(tx: &mut Transaction<'_>) -> Result<()> {
    // The backup of an earlier format has only the mark of a pause.
    if RESTORED.get(tx)?.is_some() {
        restore::pause(tx)?;
    }
    sort_handlers(tx)?;
    join_index_cursors(tx)?;
    rewrite_payments(tx)?;
    rewrite_events(tx)
}

/// Before format 4, a stored handler did not say whether it was from the settings or in Rust. It
/// goes into both sets, so that it misses no event. A service that has it takes it out of the other.
fn sort_handlers(tx: &mut Transaction<'_>) -> Result<()> {
    #[derive(Default, Deserialize, serde::Serialize)]
    #[serde(default)]
    struct Unsorted {
        earlier: Vec<(Route, RoutedHandler)>,
    }
    let Unsorted { earlier } = state::key("handlers").get(tx)?.unwrap_or_default();
    if earlier.is_empty() {
        return Ok(());
    }
    HANDLERS.put(tx, &HandlerSets { settings: earlier.clone(), rust: earlier })
}

/// Format 1's notifications were indexed under a second cursor. If that has not reached its end,
/// indexing goes on from there.
fn join_index_cursors(tx: &mut Transaction<'_>) -> Result<()> {
    const OLD: StateKey<(i64, i64)> = state::key("index:old");
    const NEW: StateKey<(i64, ())> = state::key("index:new");
    let (old, end_of_old) = OLD.get(tx)?.unwrap_or_default();
    let (new, ()) = NEW.get(tx)?.unwrap_or_default();
    OLD.remove(tx)?;
    INDEXED_UP_TO.put(tx, if old < end_of_old { &old } else { &new })
}

fn rewrite_payments(tx: &mut Transaction<'_>) -> Result<()> {
    let mut scan =
        Scan::new("payments", format!("{}, {BODY}", PackedPayment::columns_of("payments")));
    while let Some(page) = scan.next_page::<(PackedPayment, Body)>(tx)? {
        let mut rewritten = Vec::new();
        for (packed, body) in page {
            let id = packed.id;
            let mut payment = packed.unpack(format_4::unpack_snapshot)?.snapshot;
            let is_paid_out = matches!(payment.key.kind, Kind::Payment | Kind::Transfer);
            let fields = body.fields();
            let facts = &mut payment.facts;
            fill(&mut facts.custom.value, &fields, CUSTOM);
            fill(&mut facts.dest_tag.value, &fields, DEST_TAG);
            fill(&mut facts.hash.value, &fields, if is_paid_out { PAYOUT_HASH } else { OWN_HASH });
            rewritten.push(PaymentData { id, data: pack_snapshot(&payment)? });
        }
        tx.write(&[Write::update(rewritten)])?;
    }
    Ok(())
}

fn rewrite_events(tx: &mut Transaction<'_>) -> Result<()> {
    let mut scan = Scan::new("events", format!("id, data, {BODY}"));
    while let Some(page) = scan.next_page::<(EventData, Body)>(tx)? {
        let mut rewritten = Vec::new();
        for (EventData { id, data }, body) in page {
            let mut payment = format_4::unpack_event(&data)?;
            let fields = body.fields();
            fill(&mut payment.custom, &fields, CUSTOM);
            fill(&mut payment.dest_tag, &fields, DEST_TAG);
            rewritten.push(EventData { id, data: pack_event(&payment)? });
        }
        tx.write(&[Write::update(rewritten)])?;
    }
    Ok(())
}

/// Takes a fact that is missing from the first of these paths that a body has.
fn fill(fact: &mut Option<String>, fields: &Json, paths: &[&str]) {
    if fact.is_none() {
        *fact = paths.iter().find_map(|path| fields.get(path));
    }
}
