//! What invoices have shown about where they are paid out to.

use std::collections::HashSet;

use parking_lot::Mutex;

use super::receipt::names;
use crate::service::{
    rules::plain_id,
    store::{
        Db, Result, Store,
        state::{INVOICE_SEEN, StateKey, payout, payout_wallet},
    },
};
use crate::values::Json;

/// Of one invoice. A real one has a single wallet.
const MAX_WALLETS: usize = 8;
/// Of the payouts of one invoice. A real one has up to three.
const MAX_NAMES: usize = 8;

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

    /// The same from an invoice's webhook, which may also name a payout that the API does not.
    pub(crate) async fn note_webhook(&self, invoice: &Json) -> Result<()> {
        let wallets = named_wallets(invoice);
        self.note_invoice(&wallets).await?;
        let named =
            |part: &Json| [transactions_in(part), names([part.get("spendRequestId")])].concat();
        let payouts = payout_parts(invoice).into_iter().filter(|_| !wallets.is_empty());
        for name in payouts.flat_map(|part| named(&part)).take(MAX_NAMES).collect::<Vec<_>>() {
            self.store.put(payout(&name), true).await?;
        }
        Ok(())
    }

    /// Whether a webhook has named one of these as its invoice's payout.
    pub(super) async fn is_payout(&self, names: Vec<String>) -> Result<bool> {
        let marks = move |db: &mut Db<'_>| names.iter().map(|name| payout(name).get(db)).collect();
        let marks: Vec<_> = self.store.read(marks).await?;
        Ok(marks.contains(&Some(true)))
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
    let attempts: Vec<Json> = invoice.get("payments").unwrap_or_default();
    let planned =
        attempts.iter().filter_map(|it| it.get::<String>("hotWallet.merchantPayoutWalletId"));
    payout_parts(invoice)
        .iter()
        .flat_map(wallets_in)
        .chain(planned.map(|id| plain_id(&id)))
        .collect()
}

/// The ids and hashes of the transaction that a payout is sent with.
pub(super) fn transactions_in(payout: &Json) -> Vec<String> {
    const MEMBERS: [&str; 4] =
        ["completedTxId", "blockchainTx", "blockchainTransactionId", "transactionId"];
    names(MEMBERS.map(|member| payout.get(member)))
}

/// The members of an invoice that describe its payout.
pub(super) fn payout_parts(invoice: &Json) -> Vec<Json> {
    let attempts: Vec<Json> = invoice.get("payments").unwrap_or_default();
    let of_attempts = attempts.iter().filter_map(|attempt| attempt.get("payout"));
    of_attempts.chain(invoice.get("payoutDetails")).collect()
}

pub(super) fn wallets_in(payout: &Json) -> impl Iterator<Item = String> + use<> {
    let ids = ["destinationWalletId", "walletId", "merchantPayoutWalletId"]
        .map(|name| payout.get::<String>(name));
    ids.into_iter().flatten().map(|id| plain_id(&id))
}
