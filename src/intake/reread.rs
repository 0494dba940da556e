//! Reading stored notifications again, now that more of them can be understood.

use super::{Emitted, Intake};
use crate::{
    error::Result,
    payment::{Hold, Kind},
    store::read::{notifications, payments},
};

const STEP: u32 = 50;

impl Intake {
    /// Reads the webhooks of the invoices that are held for lack of a price, with the currency
    /// table as it is now.
    pub(super) async fn reread_prices(&self) -> Result<Vec<Emitted>> {
        let mut events = Vec::new();
        for held in self.held_as(Hold::UnknownCurrency).await? {
            let key = held.key;
            if key.kind != Kind::Payment {
                continue;
            }
            let reading = self.store.read(move |mut db| payments::get(&mut db, &key));
            let Some(listed) = reading.await? else { continue };
            let report =
                self.reader.stored(&listed.body).and_then(|incoming| incoming.reading.ok());
            let lacked_price = !listed.stored.snapshot.facts.has_price();
            let Some(report) =
                report.filter(|report| lacked_price && report.price.amount.is_some())
            else {
                continue;
            };
            let rules = self.rules.clone();
            let id = listed.stored.notification;
            let applied =
                self.store.write(move |ledger| rules.reapply(ledger, id, &report)).await?;
            events.extend(applied.event.inspect(|event| self.log_event(event)));
        }
        Ok(events)
    }

    /// Tries the unreadable notifications again, as after an upgrade. Counts those that can be read
    /// now.
    pub(crate) async fn reread(&self, dry_run: bool) -> Result<u64> {
        let mut readable = 0;
        let mut after = 0;
        loop {
            let page = self
                .store
                .read(move |mut db| notifications::unreadable_after(&mut db, after, STEP))
                .await?;
            let Some(last) = page.last() else { return Ok(readable) };
            after = last.id;
            for stored in page {
                let Some(incoming) = self.reader.stored(&stored.body) else { continue };
                let mut incoming = incoming.came_to(stored.route).came_at(stored.received_at);
                self.check_for_payout(&mut incoming).await?;
                let Ok(report) = incoming.reading else { continue };
                readable += 1;
                if dry_run {
                    continue;
                }
                let rules = self.rules.clone();
                let applying = self.store.write(move |ledger| {
                    if !notifications::is_unreadable(&mut ledger.db()?, stored.id)? {
                        return Ok(None);
                    }
                    let applied = rules.reapply(ledger, stored.id, &report)?;
                    ledger.attach_notification(
                        stored.id,
                        applied.payment,
                        applied.effect,
                        report.status.code.as_deref(),
                    )?;
                    // The index may have passed it by while it was unreadable.
                    if let Some(known) = ledger.payment(&report.key)?.cloned() {
                        ledger.index(&known, &stored.body)?;
                    }
                    Ok(applied.event)
                });
                applying.await?.inspect(|event| self.log_event(event));
            }
        }
    }
}
