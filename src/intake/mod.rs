//! The one way in: every report of a payment, from any source, passes the same rules here.

pub(crate) mod currencies;

pub(crate) mod gate;
mod holds;
pub(crate) mod payouts;
mod reading;
mod record;
pub(crate) mod refused;
mod reread;

use std::sync::Arc;

use derive_more::Constructor;

use self::{
    gate::{Admitted, Denial, Gate, Request},
    payouts::Payouts,
};
use crate::{
    error::Result,
    rules::Owner,
    store::{self, Rehearsal, Store},
};

pub(crate) use self::{
    holds::{Holds, Note},
    reading::{Incoming, Reader},
    record::{Emitted, Receipt, Recorder},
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
        self.check_for_payout(&mut incoming).await?;
        let is_doubted = incoming.receipt.is_some() && incoming.shows(Owner::InDoubt);
        let recorder = self.recorder.clone();
        let receipt = self
            .store
            .update(incoming.wanted(), move |ledger| recorder.record(ledger, &incoming))
            .await?;
        self.recorder.log(&receipt);
        if is_doubted {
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

    /// What [`accept`](Self::accept) would do with an answer of the API. It writes nothing.
    pub(crate) async fn rehearse(
        &self,
        rehearsal: &Rehearsal,
        answer: Incoming,
    ) -> store::Result<Receipt> {
        let recorder = self.recorder.clone();
        self.store.rehearse(rehearsal, move |ledger| recorder.record(ledger, &answer)).await
    }

    /// Learns from an invoice's webhook where payouts go, and whether a wallet's webhook reports
    /// one.
    async fn check_for_payout(&self, incoming: &mut Incoming) -> store::Result<()> {
        if let Some(invoice) = &incoming.invoice {
            self.payouts.wallets.note_webhook(invoice).await?;
        }
        if let (Some(receipt), Ok(report)) = (&incoming.receipt, &mut incoming.reading) {
            report.owner = self.payouts.owner(receipt).await?.unwrap_or(report.owner);
        }
        Ok(())
    }
}
