//! Taking in a report: a new one, or a stored one that could not be read before.

use super::{Core, Incoming, Note, Receipt, may_have_customer, record::Applied};
use crate::payment::{Action, Hold, Source};
use crate::service::{
    rules::{Effect, Owner, Report},
    store::{Emitted, NotificationRow, Result, notifications},
};

const PAGE: u32 = 50;

impl Core {
    /// Stores an authentic body with all that follows from it, and returns once that is on disk.
    pub(crate) async fn accept(&self, mut incoming: Incoming) -> Result<Receipt> {
        self.look_into(&mut incoming).await?;
        let is_doubted_deposit = incoming.receipt.is_some()
            && incoming.is_paid_deposit()
            && incoming.shows(Owner::InDoubt);
        let report = incoming.reading.as_ref();
        let is_spend =
            report.is_ok_and(|it| it.marks.is_some() && it.source == Source::Notification);
        let wanted = incoming.wanted();
        let receipt =
            self.update(wanted, move |recorder, ledger| recorder.record(ledger, &incoming)).await?;
        self.log(&receipt);
        let is_kept = matches!(receipt, Receipt::Quiet { effect: Effect::Kept, .. });
        let lacks_customer =
            matches!(receipt, Receipt::Event(Emitted { hold: Some(Hold::UnknownCustomer), .. }));
        if is_doubted_deposit || is_spend && is_kept || lacks_customer {
            self.new_doubt.notify_one();
        }
        Ok(receipt)
    }

    /// Stores a body as if it had come at the time `at`. Only the demo does so, while nothing else
    /// writes.
    pub(crate) async fn accept_as_of(
        &self,
        incoming: Incoming,
        at: jiff::Timestamp,
    ) -> Result<Receipt> {
        let recording = self.update(None, move |recorder, ledger| {
            ledger.now = at;
            recorder.record(ledger, &incoming)
        });
        recording.await
    }

    /// Stores a payment that only the API knows, and closes it before the checks can complete it.
    pub(crate) async fn accept_closed(&self, answer: Incoming, note: Note) -> Result<Receipt> {
        self.accept(Incoming { closing: Some(note.0), ..answer }).await
    }

    /// Reads the unreadable notifications again, as after an upgrade. Counts those that can be read
    /// now.
    pub(crate) async fn reread(&self, dry_run: bool) -> Result<u64> {
        let core = self.for_run(dry_run);
        // Reversals go first, or their payments would ship.
        let reversals = core.reread_those(Incoming::is_reversal).await?;
        Ok(reversals + core.reread_those(|incoming| !incoming.is_reversal()).await?)
    }

    async fn reread_those(&self, is_chosen: fn(&Incoming) -> bool) -> Result<u64> {
        let mut readable = 0;
        let mut after = NotificationRow::default();
        while let Some(page) =
            self.next_page(notifications::unreadable_after, PAGE, &mut after, |it| it.id).await?
        {
            for stored in page {
                let Some(incoming) = self.reader.stored(&stored.body).filter(is_chosen) else {
                    continue;
                };
                let mut incoming = incoming.came_to(stored.route).came_at(stored.received_at);
                self.look_into(&mut incoming).await?;
                let Ok(report) = incoming.reading else { continue };
                readable += 1;
                let (id, body) = (stored.id, stored.body);
                let applying = self.update(None, move |recorder, ledger| {
                    if !ledger.is_unreadable(id)? {
                        return Ok(());
                    }
                    let Applied { payment, effect, .. } = recorder.reapply(ledger, id, &report)?;
                    ledger.attach_notification(id, &body, payment, &report, effect)
                });
                applying.await?;
            }
        }
        Ok(readable)
    }

    /// Adds what a notification cannot say itself: which customer's address a receipt has reached,
    /// and whether the receipt is a payout. An invoice's webhook shows where payouts go.
    async fn look_into(&self, incoming: &mut Incoming) -> Result<()> {
        if let Some(invoice) = &incoming.invoice {
            self.note_invoice_webhook(invoice).await?;
        }
        if let Ok(report) = &mut incoming.reading
            && report.source == Source::Notification
        {
            self.recognise(vec![report]).await?;
        }
        if incoming.is_paid_deposit()
            && let (Some(receipt), Ok(report)) = (&incoming.receipt, &mut incoming.reading)
        {
            let owner = self.owner_of_webhook(receipt).await?;
            // `Ours` only says that it is no payout. Its customer may still be in doubt.
            if owner != Owner::Ours {
                report.owner = owner;
            }
        }
        Ok(())
    }

    /// Credits each of these reports that is about a customer's address to that customer.
    pub(crate) async fn recognise(&self, mut reports: Vec<&mut Report>) -> Result<()> {
        reports.retain(|report| may_have_customer(report));
        if reports.is_empty() {
            return Ok(());
        }
        let (recorder, receipts) =
            (self.recorder.clone(), Vec::from_iter(reports.iter().map(|it| Report::clone(it))));
        let reading = self.store.read(move |db| {
            let mut receipts = receipts.clone();
            receipts.iter_mut().try_for_each(|it| recorder.name_customer(db, it)).map(|()| receipts)
        });
        reports.into_iter().zip(reading.await?).for_each(|(report, credited)| *report = credited);
        Ok(())
    }

    /// Logs only ids and our own words, since anything else in a payment can be a buyer's text.
    pub(crate) fn log(&self, receipt: &Receipt) {
        match receipt {
            _ if self.is_dry_run() => {}
            Receipt::Duplicate { payment } => tracing::info!(payment, "duplicate notification"),
            Receipt::Unreadable { problem } => {
                tracing::error!(problem, "stored a notification that cannot be read")
            }
            Receipt::Quiet { payment, effect } => {
                tracing::info!(payment, effect = effect.as_str(), "no event")
            }
            Receipt::Event(_) => {}
        }
    }

    pub(super) fn log_event(
        &self,
        Emitted { id, payment, kind, action, hold, handlers }: &Emitted,
    ) {
        let event = id.as_str();
        if let (Action::Held, Some(hold)) = (action, hold) {
            tracing::warn!(payment, event, hold = hold.as_str(), "{kind}.held: {}", hold.advice());
        } else if *handlers == 0 {
            tracing::info!(payment, event, "{kind}.{action} is unhandled");
        } else {
            tracing::info!(payment, event, handlers, "{kind}.{action}");
        }
        self.telemetry.unhandled.inc_by((*handlers == 0).into());
    }
}
