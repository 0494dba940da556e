//! Sending stored events again under their own ids.

use std::collections::BTreeMap;

use futures_util::future::try_join;

use super::redo::{Redo, STEP, Tally, is_delivery_of};
use crate::service::{
    delivery::Routing,
    error::{Error, Result},
    store::{
        self, Delivery,
        DeliveryState::{Delivered, Discarded, Superseded, Waiting},
        EventRef, EventRow, Ledger, PaymentRow,
        events::{self, Filter, Outline},
    },
};

/// How many events are read at once. A payment's are read again for each page that has one of them.
const PAGE: u32 = 2000;

/// A new delivery of a stored event.
struct Replayed {
    delivery: Delivery,
    /// Whether the retention period has erased the event's `fields`.
    is_erased: bool,
}

type ByPayment = BTreeMap<PaymentRow, Vec<Replayed>>;

/// The new deliveries of some payments.
struct Batch {
    by_payment: ByPayment,
    /// The position of the event that the next batch starts behind.
    last: EventRow,
}

impl Redo {
    /// An event goes only where it would go if it were new, so a replay cannot hand a held payment
    /// to a handler that ships.
    pub(super) async fn replay(&self, filter: Filter, handler: Option<&str>) -> Result<Tally> {
        let end = self.core.store.read(events::last_position).await?;
        let read = |after| self.batch(Filter { after, ..filter.clone() }, end, handler);
        let mut next = read(EventRow::default()).await?;
        if let (None, Some(id)) = (&next, &filter.id) {
            return Err(Error::NotFound(format!("no event has the id {id:?}")));
        }
        let mut tally = Tally::default();
        while let Some(Batch { by_payment, last }) = next {
            let (queued, following) = try_join(self.enqueue_all(by_payment), read(last)).await?;
            tally += queued;
            next = following;
        }
        Ok(tally)
    }

    /// `None` when the filter has no more events, up to the position `end`.
    async fn batch(
        &self,
        filter: Filter,
        end: EventRow,
        handler: Option<&str>,
    ) -> store::Result<Option<Batch>> {
        let (routing, handler) = (self.routing.clone(), handler.map(str::to_owned));
        let reading = self.core.store.read(move |db| {
            let mut page = events::positions(db, &filter, PAGE)?;
            page.retain(|(position, _)| *position <= end);
            let Some(&(last, _)) = page.last() else { return Ok(None) };
            // Whether an event is superseded depends on those behind it, so a payment's events go
            // together, with the page that has the first of them.
            let mut chosen =
                events::outlines(db, &page.iter().map(|(_, payment)| *payment).collect())?;
            chosen.retain(|event| {
                event.position <= end
                    && (filter.id.is_none() || page.contains(&(event.position, event.payment)))
                    && filter.since.is_none_or(|since| event.created_at >= since)
                    && filter.until.is_none_or(|until| event.created_at < until)
            });
            let by_payment = chosen
                .chunk_by(|a, b| a.payment == b.payment)
                .filter(|events| events[0].position > filter.after)
                .map(|events| (events[0].payment, wanted(&routing, events, handler.as_deref())))
                .filter(|(_, replays)| !replays.is_empty());
            Ok(Some(Batch { by_payment: by_payment.collect(), last }))
        });
        reading.await
    }

    async fn enqueue_all(&self, by_payment: ByPayment) -> store::Result<Tally> {
        let (mut rest, mut tally) = (by_payment.into_iter(), Tally::default());
        while rest.len() > 0 {
            // A payment usually has one delivery to make, or two.
            let step = rest.by_ref().take(STEP as usize / 2).collect();
            let (routing, is_dry_run) = (self.routing.clone(), self.core.is_dry_run());
            let queuing = self.core.update(None, move |_, ledger| {
                // The count does not depend on the payments, which take most of the time to read.
                if !is_dry_run {
                    note_handled(ledger, &step)?;
                }
                enqueue(&routing, ledger, &step)
            });
            tally += queuing.await?;
        }
        Ok(tally)
    }
}

/// The deliveries that replay these events.
fn wanted(routing: &Routing, events: &[Outline], handler: Option<&str>) -> Vec<Replayed> {
    let mut wanted = Vec::new();
    for &Outline { position, payment, payment_state, created_at, is_erased, ref subject } in events
    {
        let event = EventRef { position, payment, payment_state };
        for to in routing.recipients(subject) {
            if handler.is_none_or(|handler| handler == to.handler) {
                wanted.push(Replayed { delivery: Delivery::new(event, to, created_at), is_erased });
            }
        }
    }
    wanted
}

/// Ends the trouble "unhandled" of the payments whose present state is replayed.
fn note_handled(ledger: &mut Ledger<'_>, by_payment: &ByPayment) -> store::Result<()> {
    for stored in ledger.payments_in(&by_payment.keys().copied().collect())? {
        let mut replays = by_payment[&stored.id].iter();
        if replays.any(|new| new.delivery.payment_state == stored.snapshot.state()) {
            ledger.note_handled(&stored)?;
        }
    }
    Ok(())
}

fn enqueue(routing: &Routing, ledger: &mut Ledger<'_>, all: &ByPayment) -> store::Result<Tally> {
    ledger.load_queues(all.keys().copied())?;
    let now = ledger.now;
    let mut tally = Tally::default();
    for (&payment, replays) in all {
        // A copy of the queue is tried first, so a delivery that is superseded at once is not stored.
        let mut trial = ledger.queue(payment)?.clone();
        let known = trial.deliveries.len();
        let has = |queue: &[Delivery], new: &Delivery, state| {
            queue.iter().any(|it| is_delivery_of(it, new.event, &new.handler, &[state]))
        };
        let fresh: Vec<_> =
            replays.iter().filter(|new| !has(&trial.deliveries, &new.delivery, Waiting)).collect();
        trial.deliveries.extend(fresh.iter().map(|new| new.delivery.clone()));
        routing.arrange(&mut trial, now);

        for (Replayed { delivery, is_erased }, tried) in
            fresh.into_iter().zip(&trial.deliveries[known..])
        {
            if tried.state == Superseded {
                tally.superseded += 1;
                continue;
            }
            let was = |state| has(&trial.deliveries, delivery, state);
            tally.discarded += u64::from(was(Discarded) && !was(Delivered));
            tally.erased += u64::from(*is_erased);
            tally.add_done(delivery);
            ledger.add_delivery(Delivery { created_at: now, ..delivery.clone() })?;
        }
        routing.arrange(ledger.queue(payment)?, now);
    }
    Ok(tally)
}
