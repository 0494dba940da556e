//! Reading stored notifications again, now that more of them can be understood.

use super::{Emitted, Intake, holds::held_as};
use crate::payment::{Hold, Kind};
use crate::service::{
    error::Result,
    store::{NotificationRow, notifications, payments},
};

const STEP: u32 = 50;

impl Intake {
    /// Reads the webhooks of the invoices that are held for lack of a price, with the currency
    /// table as it is now.
    pub(super) async fn reread_prices(&self) -> Result<Vec<Emitted>> {
        let mut events = Vec::new();
        for held in held_as(&self.store, Hold::UnknownCurrency).await? {
            let key = held.key;
            if key.kind != Kind::Payment {
                continue;
            }
            let reading = self.store.read(move |db| payments::get(db, &key));
            let Some(listed) = reading.await? else { continue };
            let report =
                self.reader.stored(&listed.body).and_then(|incoming| incoming.reading.ok());
            let lacked_price = !listed.stored.snapshot.facts.has_price();
            let Some(report) =
                report.filter(|report| lacked_price && report.price.amount.is_some())
            else {
                continue;
            };
            let recorder = self.recorder.clone();
            let id = listed.stored.notification;
            let applied = self
                .store
                .update(None, move |ledger| recorder.reapply(ledger, id, &report))
                .await?;
            events.extend(applied.event.inspect(|event| self.recorder.log_event(event)));
        }
        Ok(events)
    }

    /// Tries the unreadable notifications again, as after an upgrade. Counts those that can be read
    /// now.
    pub(crate) async fn reread(&self, dry_run: bool) -> Result<u64> {
        let mut readable = 0;
        let mut after = NotificationRow::default();
        loop {
            let page =
                self.store.read(move |db| notifications::unreadable_after(db, after, STEP)).await?;
            let Some(last) = page.last() else { return Ok(readable) };
            after = last.id;
            for stored in page {
                let Some(incoming) = self.reader.stored(&stored.body) else { continue };
                let mut incoming = incoming.came_to(stored.route).came_at(stored.received_at);
                self.look_into(&mut incoming).await?;
                let Ok(report) = incoming.reading else { continue };
                readable += 1;
                if dry_run {
                    continue;
                }
                let recorder = self.recorder.clone();
                let applying = self.store.update(None, move |ledger| {
                    if !ledger.is_unreadable(stored.id)? {
                        return Ok(None);
                    }
                    let applied = recorder.reapply(ledger, stored.id, &report)?;
                    ledger.attach_notification(
                        stored.id,
                        &stored.body,
                        applied.payment,
                        &report,
                        applied.effect,
                    )?;
                    Ok(applied.event)
                });
                applying.await?.inspect(|event| self.recorder.log_event(event));
            }
        }
    }
}
