//! What invoices have shown about where they are paid out to.

use std::collections::HashSet;

use parking_lot::Mutex;

use crate::{
    rules::plain_id,
    store::{
        Result, Store,
        state::{INVOICE_SEEN, StateKey, payout_wallet},
    },
    values::Json,
};

/// Of one invoice. A real one has a single wallet.
const MAX_WALLETS: usize = 8;

/// Flags in the store. None is ever cleared, so those that are set are cached in memory.
pub(crate) struct PayoutWallets {
    store: Store,
    /// False in a dry run.
    writes: bool,
    cached: Mutex<HashSet<StateKey<bool>>>,
}

impl PayoutWallets {
    pub(crate) fn new(store: Store) -> Self {
        Self { store, writes: true, cached: Mutex::default() }
    }

    /// One that keeps what it learns to itself.
    pub(crate) fn for_dry_run(store: Store) -> Self {
        Self { writes: false, ..Self::new(store) }
    }

    /// Notes that there is an invoice, which is paid out to these wallets.
    pub(crate) async fn note_invoice(&self, wallets: &[String]) -> Result<()> {
        let marks = wallets.iter().take(MAX_WALLETS).map(|wallet| payout_wallet(wallet));
        for mark in marks.chain([INVOICE_SEEN]).collect::<Vec<_>>() {
            if self.writes && !self.has(mark.clone()).await? {
                self.store.put(mark.clone(), true).await?;
            }
            self.cached.lock().insert(mark);
        }
        Ok(())
    }

    pub(super) async fn has_seen_invoice(&self) -> Result<bool> {
        self.has(INVOICE_SEEN).await
    }

    /// Whether any invoice has ever named this wallet.
    pub(super) async fn takes_payouts(&self, wallet: &str) -> Result<bool> {
        self.has(payout_wallet(wallet)).await
    }

    async fn has(&self, mark: StateKey<bool>) -> Result<bool> {
        let is_cached = self.cached.lock().contains(&mark);
        Ok(is_cached || self.store.get(mark).await?.is_some())
    }
}

/// The wallets that an invoice says it is paid out to.
pub(crate) fn named_wallets(invoice: &Json) -> Vec<String> {
    payout_parts(invoice).iter().flat_map(wallets_in).collect()
}

/// The members of an invoice that describe its payout.
pub(super) fn payout_parts(invoice: &Json) -> Vec<Json> {
    let attempts: Vec<Json> = invoice.get("payments").unwrap_or_default();
    let of_attempts = attempts.iter().filter_map(|attempt| attempt.get("payout"));
    of_attempts.chain(invoice.get("payoutDetails")).collect()
}

pub(super) fn wallets_in(payout: &Json) -> impl Iterator<Item = String> + use<> {
    let ids = ["destinationWalletId", "walletId"].map(|name| payout.get::<String>(name));
    ids.into_iter().flatten().map(|id| plain_id(&id))
}
