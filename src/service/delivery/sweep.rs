//! Arranging the deliveries that were stored under other settings, or by an earlier release.

use std::{collections::BTreeSet, sync::Arc, time::Duration};

use jiff::Timestamp;

use super::{Roster, Routing};
use crate::service::store::{
    Db, DeliveryRow, DeliveryState, PaymentRow, Result, Store, counts, deliveries,
    state::ARRANGED_FOR,
};

const STEP: u32 = 200;
/// During a rolling update, replicas with the old settings go on making deliveries.
const EVERY: Duration = Duration::from_secs(15);

/// Applies today's rules and handlers to the queues that still have open deliveries.
///
/// A large backlog takes seconds to read. That is needed only after an upgrade, and for a handler
/// that has been added, since it may be one whose deliveries must take their place in a queue
/// again.
pub(super) async fn at_start(store: &Store, roster: &Roster) -> Result<()> {
    let routing = &roster.routing(store).await?;
    let handlers: BTreeSet<String> = routing.names().map(str::to_owned).collect();
    let before = store.get(ARRANGED_FOR).await?;
    if before.as_ref().is_some_and(|before| handlers.is_subset(before)) {
        free(store, roster).await?;
    } else {
        for state in [DeliveryState::Waiting, DeliveryState::Dead] {
            let filter = deliveries::Filter { state: Some(state), ..Default::default() };
            sweep(store, routing, filter).await?;
        }
    }
    if before.as_ref() != Some(&handlers) {
        store.put(ARRANGED_FOR, handlers).await?;
    }
    Ok(())
}

/// Frees what waits behind a handler that is not configured, until it is dropped.
pub(super) async fn keep_freeing(store: &Store, roster: &Roster) {
    loop {
        tokio::time::sleep(EVERY).await;
        // After an error, the next round does the work.
        free(store, roster).await.ok();
    }
}

async fn free(store: &Store, roster: &Roster) -> Result<()> {
    let routing = &roster.routing(store).await?;
    let counts = store.read(counts::read).await?;
    if routing.missing_handlers(&counts).next().is_some() {
        sweep(store, routing, deliveries::Filter { blocked: true, ..Default::default() }).await?;
    }
    Ok(())
}

async fn sweep(
    store: &Store,
    routing: &Arc<Routing>,
    mut filter: deliveries::Filter,
) -> Result<()> {
    loop {
        let page = filter.clone();
        let reading = routing.clone();
        let writing = routing.clone();
        let (last, payments) = store.read(move |db| find_out_of_order(db, &page, &reading)).await?;
        if last.is_none() {
            return Ok(());
        }
        filter.after = last;
        if payments.is_empty() {
            continue;
        }
        let arranging = store.update(None, move |ledger| {
            let now = ledger.now;
            ledger.load_queues(payments.iter().copied())?;
            for &payment in &payments {
                writing.arrange(ledger.queue(payment)?, now);
            }
            Ok(())
        });
        arranging.await?;
    }
}

/// The last delivery of one page, and those of its payments whose queues would change.
fn find_out_of_order(
    db: &mut Db<'_>,
    filter: &deliveries::Filter,
    routing: &Routing,
) -> Result<(Option<DeliveryRow>, Vec<PaymentRow>)> {
    let page = deliveries::oldest(db, filter, STEP)?;
    let mut queues = deliveries::queues(db, page.iter().map(|delivery| delivery.payment))?;
    queues.retain(|_, queue| {
        let before = queue.clone();
        // This is not the store's clock, so no lease is relied on.
        routing.arrange(queue, Timestamp::MAX);
        *queue != before
    });
    Ok((page.last().map(|last| last.id), queues.into_keys().collect()))
}
