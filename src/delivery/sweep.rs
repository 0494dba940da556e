//! Arranging the deliveries that were stored under other settings, or by an earlier release.

use std::{sync::Arc, time::Duration};

use jiff::Timestamp;

use super::Routing;
use crate::store::{
    Db, Result, Store,
    read::{counts, deliveries},
    records::DeliveryState,
};

const STEP: u32 = 200;
/// During a rolling update, replicas with the old settings go on making deliveries.
const EVERY: Duration = Duration::from_secs(15);

/// Applies today's rules to every line that has not ended. It writes only those that change.
pub(super) async fn all(store: &Store, routing: &Arc<Routing>) -> Result<()> {
    for state in [DeliveryState::Waiting, DeliveryState::Dead] {
        sweep(store, routing, deliveries::Filter { state: Some(state), ..Default::default() })
            .await?;
    }
    Ok(())
}

/// Frees what waits behind a handler that is not configured, until it is dropped.
pub(super) async fn keep_freeing(store: &Store, routing: &Arc<Routing>) {
    loop {
        tokio::time::sleep(EVERY).await;
        // After an error, the next round does the work.
        free(store, routing).await.ok();
    }
}

async fn free(store: &Store, routing: &Arc<Routing>) -> Result<()> {
    for (handler, backlog) in store.read(|mut db| counts::read(&mut db)).await?.by_handler {
        if backlog.waiting > 0 && !routing.knows(&handler) {
            let (state, handler) = (Some(DeliveryState::Waiting), Some(handler));
            sweep(store, routing, deliveries::Filter { state, handler, ..Default::default() })
                .await?;
        }
    }
    Ok(())
}

async fn sweep(
    store: &Store,
    routing: &Arc<Routing>,
    mut filter: deliveries::Filter,
) -> Result<()> {
    loop {
        let (page, reading, writing) = (filter.clone(), routing.clone(), routing.clone());
        let (last, payments) = store.read(move |mut db| untidy(&mut db, &page, &reading)).await?;
        if last.is_none() {
            return Ok(());
        }
        filter.after = last;
        if payments.is_empty() {
            continue;
        }
        let arranging = store.write(move |ledger| {
            let now = ledger.now;
            ledger.load_lines(payments.iter().copied())?;
            for &payment in &payments {
                writing.arrange(ledger.line(payment)?, now);
            }
            Ok(())
        });
        arranging.await?;
    }
}

/// The last delivery of one page, and those of its payments whose lines would change.
fn untidy(
    db: &mut Db<'_>,
    filter: &deliveries::Filter,
    routing: &Routing,
) -> Result<(Option<i64>, Vec<i64>)> {
    let page = deliveries::oldest(db, filter, STEP)?;
    let mut lines = deliveries::lines(db, page.iter().map(|delivery| delivery.payment))?;
    lines.retain(|_, line| {
        let before = line.clone();
        // This is not the store's clock, so no lease is relied on.
        routing.arrange(line, Timestamp::MAX);
        *line != before
    });
    Ok((page.last().map(|last| last.id), lines.into_keys().collect()))
}
