//! Where a run's results go: into the store, or in a dry run nowhere.

use std::collections::{BTreeMap, HashMap};

use jiff::Timestamp;
use parking_lot::Mutex;

use super::{Reconciler, item::Answer};
use crate::service::{
    error::Result,
    intake::{Emitted, Incoming, Receipt, payouts::PayoutWallets},
    store::{
        self, Rehearsal, Transaction,
        asks::{self, Ask, Origin, Part},
        state::{PROGRESS, progress::Progress},
        wallets::{self, WalletState},
    },
};

/// The most things of one part that a run holds in memory. The rest stay due.
pub(super) const MAX_ASKS: u32 = 100_000;
const MAX_FORGOTTEN: u32 = 5000;

pub(crate) struct Sink<'a> {
    pub(super) reconciler: &'a Reconciler,
    dry_run: Option<DryRunState>,
}

/// What a dry run must remember in place of the store.
struct DryRunState {
    rehearsal: Rehearsal,
    payout_wallets: PayoutWallets,
    enrolled: Mutex<Vec<Ask>>,
    strangers: Mutex<BTreeMap<Origin, i64>>,
}

impl<'a> Sink<'a> {
    pub(super) fn new(reconciler: &'a Reconciler, dry_run: bool) -> Self {
        let dry_run = dry_run.then(|| DryRunState {
            rehearsal: Rehearsal::default(),
            payout_wallets: PayoutWallets::for_dry_run(reconciler.store.clone()),
            enrolled: Mutex::default(),
            strangers: Mutex::default(),
        });
        Self { reconciler, dry_run }
    }

    /// Passes an answer through the rules, and gives the event that it causes.
    pub(super) async fn record(&self, answer: &Answer) -> Result<Option<Emitted>> {
        let answer = Incoming::answer(answer.report.clone(), &answer.body);
        let receipt = match &self.dry_run {
            Some(dry_run) => self.reconciler.intake.rehearse(&dry_run.rehearsal, answer).await?,
            None => self.reconciler.intake.accept(answer).await?,
        };
        Ok(if let Receipt::Event(event) = receipt { Some(event) } else { None })
    }

    pub(super) fn payout_wallets(&self) -> &PayoutWallets {
        self.dry_run.as_ref().map_or(&self.reconciler.payouts.wallets, |dry| &dry.payout_wallets)
    }

    /// Puts distinct things on the list, for [`due`](Self::due) to give in this very run.
    pub(super) async fn enrol(&self, asks: Vec<Ask>) -> Result<()> {
        match &self.dry_run {
            Some(dry_run) => dry_run.enrolled.lock().extend(asks),
            None if asks.is_empty() => {}
            None => self.write(move |tx| asks::put(tx, &asks)).await?,
        }
        Ok(())
    }

    pub(super) async fn due(&self, part: Part, by: Timestamp) -> Result<Vec<Ask>> {
        let reading = self.reconciler.store.read(move |db| asks::due(db, part, by, MAX_ASKS));
        let mut due = reading.await?;
        if let Some(dry_run) = &self.dry_run {
            due.extend(dry_run.enrolled.lock().iter().filter(|ask| ask.part == part).cloned());
        }
        Ok(due)
    }

    /// `None` takes an id off the list.
    pub(super) async fn save_asks(
        &self,
        part: Part,
        changes: HashMap<String, Option<Ask>>,
    ) -> Result<()> {
        if changes.is_empty() {
            return Ok(());
        }
        let gone = changes.iter().filter(|(_, ask)| ask.is_none());
        let gone: Vec<_> = gone.map(|(id, _)| id.clone()).collect();
        let kept: Vec<_> = changes.into_values().flatten().collect();
        self.write(move |tx| asks::put(tx, &kept).and_then(|()| asks::remove(tx, part, &gone)))
            .await
    }

    pub(super) async fn forget(&self, part: Part, before: Timestamp) -> Result<()> {
        self.write(move |tx| asks::forget(tx, part, before, MAX_FORGOTTEN)).await
    }

    pub(super) async fn save_wallet(&self, wallet: WalletState) -> Result<()> {
        self.write(move |tx| wallets::put(tx, &wallet)).await
    }

    pub(super) async fn save_progress(&self, progress: &Progress) -> Result<()> {
        let progress = progress.clone();
        self.write(move |tx| PROGRESS.put(tx, &progress)).await
    }

    /// Counts a payment that has turned out not to be ours. The store counts those that it has.
    pub(super) fn note_stranger(&self, origin: Origin) {
        if let Some(dry_run) = &self.dry_run {
            *dry_run.strangers.lock().entry(origin).or_default() += 1;
        }
    }

    pub(super) fn unsaved_strangers(&self) -> BTreeMap<Origin, i64> {
        self.dry_run.as_ref().map(|dry_run| dry_run.strangers.lock().clone()).unwrap_or_default()
    }

    async fn write(
        &self,
        work: impl Fn(&mut Transaction<'_>) -> store::Result<()> + Send + 'static,
    ) -> Result<()> {
        if self.dry_run.is_none() {
            self.reconciler.store.write(work).await?;
        }
        Ok(())
    }
}
