//! The one way in: every report of a payment, from any source, passes the same rules here.

pub(crate) mod currencies;

pub(crate) mod gate;
mod holds;
pub(crate) mod payouts;
mod reading;
mod record;
pub(crate) mod refused;
mod reread;

use std::{collections::BTreeSet, sync::Arc};

use tokio::sync::Notify;

use self::payouts::{PayoutLookup, PayoutWallets};
use crate::{
    clients::Clients,
    error::{Error, Result},
    payment::{Action, Kind},
    rules::{plain_payment_id, report::Owner},
    store::{
        self, Rehearsal, Store,
        read::payments::{self, Listed},
    },
    telemetry::Telemetry,
};

pub(crate) use self::{
    holds::Note,
    reading::{Incoming, Reader},
    record::{Emitted, Receipt, Rules},
};

pub(crate) struct Intake {
    pub store: Store,
    pub clients: Clients,
    pub reader: Reader,
    pub rules: Arc<Rules>,
    pub telemetry: Arc<Telemetry>,
    pub payout_wallets: PayoutWallets,
    /// Signalled when a wallet's receipt is held in doubt, so that it is soon looked up again.
    pub new_doubt: Notify,
}

impl Intake {
    /// Stores an authentic body with all that follows from it, and returns once that is on disk.
    pub(crate) async fn accept(&self, mut incoming: Incoming) -> store::Result<Receipt> {
        self.check_for_payout(&mut incoming).await?;
        let is_doubted = incoming.receipt.is_some() && incoming.shows(Owner::InDoubt);
        let rules = self.rules.clone();
        let receipt = self
            .store
            .write_to(incoming.wanted(), move |ledger| rules.record(ledger, &incoming))
            .await?;
        self.log(&receipt);
        if is_doubted {
            self.new_doubt.notify_one();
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
        let rules = self.rules.clone();
        let recording = self.store.write(move |ledger| {
            ledger.now = at;
            rules.record(ledger, &incoming)
        });
        recording.await
    }

    /// What [`accept`](Self::accept) would do with an answer of the API. It writes nothing.
    pub(crate) async fn rehearse(
        &self,
        rehearsal: &Rehearsal,
        answer: Incoming,
    ) -> store::Result<Receipt> {
        let rules = self.rules.clone();
        self.store.rehearse(rehearsal, move |ledger| rules.record(ledger, &answer)).await
    }

    /// Learns from an invoice's webhook where payouts go, and whether a wallet's webhook reports
    /// one.
    async fn check_for_payout(&self, incoming: &mut Incoming) -> store::Result<()> {
        if let Some(wallets) = &incoming.payout_wallets {
            self.payout_wallets.note_invoice(wallets).await?;
        }
        if let (Some(receipt), Ok(report), Some(client)) =
            (&incoming.receipt, &mut incoming.reading, &self.clients.v2)
        {
            let mut lookup = PayoutLookup::new(client, &receipt.wallet);
            let time_limit = payouts::WEBHOOK_TIMEOUT;
            report.owner =
                payouts::judge(&mut lookup, &self.payout_wallets, receipt, time_limit).await?.owner;
        }
        Ok(())
    }

    /// The payment with this id at CoinPayments.
    pub(crate) async fn find(&self, id: &str, kind: Option<Kind>) -> Result<Listed> {
        let id = id.trim();
        let ids = Vec::from_iter(BTreeSet::from([id.to_owned(), plain_payment_id(id)]));
        let finding = self.store.read(move |mut db| {
            let mut found = payments::by_external_ids(&mut db, &ids)?;
            found.retain(|stored| kind.is_none_or(|kind| kind == stored.snapshot.key.kind));
            // Where kinds share an id, the plain id means the first of payment, deposit and so on.
            let first =
                found.into_iter().min_by_key(|stored| (stored.snapshot.key.kind, -stored.id));
            Ok(payments::in_full(&mut db, Vec::from_iter(first))?.pop())
        });
        finding.await?.ok_or_else(|| {
            Error::NotFound(format!("no payment has the id {id:?}; to find one by its reference, use `coinhook payments --search` or the console"))
        })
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
