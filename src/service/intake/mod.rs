//! The one way in: every report of a payment, from any source, passes the same rules here.

pub(crate) mod currencies;

pub(crate) mod customers;
pub(crate) mod gate;
mod holds;
pub(crate) mod payouts;
mod reading;
mod record;
pub(crate) mod refused;
mod reread;
mod withdrawals;

use std::sync::Arc;

use derive_more::Constructor;

use self::{
    gate::{Admitted, Denial, Gate, Request},
    payouts::Payouts,
};
use crate::payment::Source;
use crate::service::{
    error::Result,
    rules::{Effect, Owner},
    store::{self, Rehearsal, Store},
};

pub(crate) use self::{
    holds::{Holds, Note},
    reading::{Incoming, Reader},
    record::{Emitted, Receipt, Recorder},
    withdrawals::Claims,
};

#[derive(Clone, Constructor)]
pub(crate) struct Intake {
    store: Store,
    reader: Arc<Reader>,
    recorder: Arc<Recorder>,
    payouts: Arc<Payouts>,
}

impl Intake {
    /// Verifies a request, and reads its body.
    pub(crate) fn admit(&self, gate: &Gate, request: &Request) -> Result<Admitted, Denial> {
        gate.admit(request, &self.reader)
    }

    /// Stores an authentic body with all that follows from it, and returns once that is on disk.
    pub(crate) async fn accept(&self, mut incoming: Incoming) -> store::Result<Receipt> {
        self.look_into(&mut incoming).await?;
        let is_doubted = incoming.receipt.is_some()
            && incoming.is_paid_deposit()
            && incoming.shows(Owner::InDoubt);
        let recorder = self.recorder.clone();
        let is_spend = incoming
            .reading
            .as_ref()
            .is_ok_and(|it| it.marks.is_some() && it.source == Source::Notification);
        let receipt = self
            .store
            .update(incoming.wanted(), move |ledger| recorder.record(ledger, &incoming))
            .await?;
        self.recorder.log(&receipt);
        if is_doubted || is_spend && matches!(receipt, Receipt::Quiet { effect: Effect::Kept, .. })
        {
            self.payouts.note_doubt();
        }
        Ok(receipt)
    }

    /// As [`accept`](Self::accept), at another time. It is for the demo's history, while nothing
    /// else writes.
    #[cfg(feature = "cli")]
    pub(crate) async fn accept_as_of(
        &self,
        incoming: Incoming,
        at: jiff::Timestamp,
    ) -> store::Result<Receipt> {
        let recorder = self.recorder.clone();
        let recording = self.store.update(None, move |ledger| {
            ledger.now = at;
            recorder.record(ledger, &incoming)
        });
        recording.await
    }

    /// Takes in the API's answer about a payment that the store does not have, as closed.
    pub(crate) async fn accept_closed(&self, answer: Incoming, note: Note) -> Result<()> {
        self.accept(Incoming { closing: Some(note.0), ..answer }).await?;
        Ok(())
    }

    /// Has reconciliation run soon, since something is in doubt.
    pub(crate) fn look_up_soon(&self) {
        self.payouts.note_doubt();
    }

    /// What [`accept`](Self::accept) would do with an answer of the API. It writes nothing.
    pub(crate) async fn rehearse(
        &self,
        rehearsal: &Rehearsal,
        answer: Incoming,
    ) -> store::Result<Receipt> {
        let recorder = self.recorder.clone();
        self.store.rehearse(rehearsal, move |ledger| recorder.record(ledger, &answer)).await
    }

    /// Adds what a notification cannot say itself: whose address a receipt has reached, and whether
    /// it is a payout. An invoice's webhook shows where payouts go.
    async fn look_into(&self, incoming: &mut Incoming) -> store::Result<()> {
        if let Some(invoice) = &incoming.invoice {
            self.payouts.wallets.note_webhook(invoice).await?;
        }
        if let Some(report) =
            incoming.reading.as_mut().ok().filter(|report| report.source == Source::Notification)
        {
            customers::recognise(&self.store, vec![report]).await?;
        }
        let is_paid_deposit = incoming.is_paid_deposit();
        if let (Some(receipt), Ok(report), true) =
            (&incoming.receipt, &mut incoming.reading, is_paid_deposit)
        {
            let judged = self.payouts.owner(receipt).await?;
            // Only a payout outweighs a doubt about its address.
            report.owner = judged.filter(|&owner| owner != Owner::Ours).unwrap_or(report.owner);
        }
        Ok(())
    }
}
