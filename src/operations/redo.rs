//! An operator's retry and replay.

use crate::{
    delivery::{Routing, line},
    dispatch::Routable,
    intake::{Error, Result},
    store::{
        Store,
        read::{deliveries, events},
        records::DeliveryState,
    },
};

/// Rows for each commit, so that a large job never holds up intake.
const STEP: u32 = 200;

/// Makes dead or waiting deliveries due now, and counts them. A dead one gets all its retries again.
pub(crate) async fn retry(store: &Store, filter: deliveries::Filter, dry_run: bool) -> Result<u64> {
    // Waiting ones first, or those that come back from the dead would be counted twice.
    let states = [DeliveryState::Waiting, DeliveryState::Dead];
    if filter.state.is_some_and(|state| !states.contains(&state)) {
        return Err(Error::Invalid(
            "only dead and waiting deliveries can be retried; replay the others".into(),
        ));
    }
    let mut count = 0;
    for state in
        states.into_iter().filter(|state| filter.state.is_none_or(|wanted| wanted == *state))
    {
        let mut filter = deliveries::Filter { state: Some(state), ..filter.clone() };
        loop {
            let page = filter.clone();
            let page = store.read(move |mut db| deliveries::oldest(&mut db, &page, STEP)).await?;
            let Some(last) = page.last() else { break };
            (filter.after, count) = (Some(last.id), count + page.len() as u64);
            if dry_run {
                continue;
            }
            let revive = store.write(move |ledger| {
                let now = ledger.now;
                ledger.load_lines(page.iter().map(|delivery| delivery.payment))?;
                for chosen in &page {
                    let line = ledger.line(chosen.payment)?;
                    let unchanged = line
                        .iter_mut()
                        .find(|delivery| delivery.id == chosen.id && delivery.state == state);
                    if let Some(delivery) = unchanged.filter(|delivery| delivery.lease.is_none()) {
                        if state == DeliveryState::Dead {
                            delivery.failures = 0;
                        }
                        (delivery.state, delivery.due_at) = (DeliveryState::Waiting, None);
                        line::arrange(line, now);
                    }
                }
                Ok(())
            });
            revive.await?;
        }
    }
    Ok(count)
}

/// Sends stored events again under their own ids, and counts the deliveries.
///
/// An event goes only where it would go if it were new, so a replay cannot hand a held payment to
/// a handler that ships.
pub(crate) async fn replay(
    store: &Store,
    routing: &Routing,
    mut filter: events::Filter,
    handler: Option<&str>,
    dry_run: bool,
) -> Result<u64> {
    if let Some(unknown) = handler.filter(|name| !routing.knows(name)) {
        let known = routing.names().collect::<Vec<_>>().join(", ");
        return Err(Error::NotFound(format!(
            "no handler is called {unknown:?}; the handlers are: {known}"
        )));
    }
    let (mut count, end) = (0, store.read(|mut db| events::last_position(&mut db)).await?);
    loop {
        let page = filter.clone();
        let page = store.read(move |mut db| events::list(&mut db, &page, STEP)).await?;
        if let Some(id) = filter.id.as_ref().filter(|_| page.is_empty()) {
            return Err(Error::NotFound(format!("no event has the id {id:?}")));
        }
        filter.after =
            page.last().filter(|_| page.len() == STEP as usize).map_or(end, |last| last.position);

        let mut wanted = Vec::new();
        for stored in page.iter().filter(|stored| stored.position <= end) {
            let recipients = routing.recipients(&stored.decode()?.subject()).into_iter();
            let recipients =
                recipients.filter(|(name, _)| handler.is_none_or(|wanted| wanted == *name));
            wanted.extend(recipients.map(|(name, group)| {
                (stored.payment, stored.position, name.to_owned(), group.to_owned())
            }));
        }
        let add = store.write(move |ledger| {
            let (now, mut added) = (ledger.now, 0);
            ledger.load_lines(wanted.iter().map(|(payment, ..)| *payment))?;
            for (payment, event, name, group) in &wanted {
                let on_its_way = ledger.line(*payment)?.iter().any(|delivery| {
                    (delivery.event, &delivery.handler, delivery.state)
                        == (*event, name, DeliveryState::Waiting)
                });
                added += u64::from(!on_its_way);
                if !on_its_way && !dry_run {
                    // Not supersedable: the operator asked for this very event.
                    ledger.add_delivery(*payment, *event, (name, group), false)?;
                    line::arrange(ledger.line(*payment)?, now);
                }
            }
            Ok(added)
        });
        count += add.await?;
        if filter.after >= end {
            return Ok(count);
        }
    }
}
