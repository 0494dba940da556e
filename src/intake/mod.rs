//! The one way in: every report of a payment, from any source, passes the same rules here.

mod clients;
pub(crate) mod currencies;
mod error;
pub(crate) mod gate;
mod holds;
mod reading;
mod record;
pub(crate) mod refused;

use std::sync::Arc;

use bytes::Bytes;

pub use self::error::Error;
pub(crate) use self::{
    clients::Clients,
    error::Result,
    reading::{Incoming, Reader},
    record::{Emitted, Receipt, Rules},
};
use crate::{
    payment::{Action, Kind},
    store::{
        self, Store,
        read::payments::{self, Listed},
        records::Format,
    },
    telemetry::Telemetry,
};

pub(crate) struct Intake {
    pub store: Store,
    pub reader: Reader,
    pub rules: Arc<Rules>,
    pub telemetry: Arc<Telemetry>,
}

impl Intake {
    /// Stores an authentic body with all that follows from it, and returns once that is on disk.
    pub(crate) async fn accept(&self, incoming: Incoming) -> store::Result<Receipt> {
        let rules = self.rules.clone();
        let receipt = self
            .store
            .write_to(incoming.wanted(), move |ledger| rules.record(ledger, &incoming))
            .await?;
        self.log(&receipt);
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
        let rules = self.rules.clone();
        let recording = self.store.write(move |ledger| {
            ledger.now = at;
            rules.record(ledger, &incoming)
        });
        recording.await
    }

    /// As [`accept`](Self::accept), for an answer of the API.
    pub(crate) async fn accept_answer(
        &self,
        seen: crate::payment::Snapshot,
        answer: &crate::values::Json,
    ) -> store::Result<Receipt> {
        self.accept(Incoming::new(
            Format::Api,
            Bytes::copy_from_slice(answer.as_str().as_bytes()),
            Ok(seen),
        ))
        .await
    }

    /// The payment with this id at CoinPayments.
    pub(crate) async fn find(&self, id: &str, kind: Option<Kind>) -> Result<Listed> {
        find(&self.store, id, kind).await
    }

    /// Ids and our own words only: everything else in a payment can be a buyer's text.
    fn log(&self, receipt: &Receipt) {
        match receipt {
            Receipt::Duplicate { payment } => tracing::info!(payment, "duplicate notification"),
            Receipt::Unreadable { problem } => {
                tracing::error!(problem, "stored a notification that cannot be read")
            }
            Receipt::Quiet { payment, effect } => {
                tracing::info!(payment, effect = effect.as_str(), "no event")
            }
            Receipt::Event(event) => self.log_event(event),
        }
    }

    pub(crate) fn log_event(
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

pub(crate) async fn find(store: &Store, id: &str, kind: Option<Kind>) -> Result<Listed> {
    let ids = [id.trim().to_owned()];
    let mut found = store.read(move |mut db| payments::by_external_ids(&mut db, &ids)).await?;
    let kind_of = |listed: &Listed| listed.stored.snapshot.payment.kind;
    found.retain(|listed| kind.is_none_or(|kind| kind == kind_of(listed)));
    // Where kinds share an id, the plain id means the first of payment, deposit and so on.
    let first = found.into_iter().min_by_key(|listed| (kind_of(listed), -listed.stored.id));
    first.ok_or_else(|| {
        Error::NotFound(format!("no payment has the id {id:?}; a search also finds references"))
    })
}
