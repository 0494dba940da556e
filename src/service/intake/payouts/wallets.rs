//! What invoices have shown about where they are paid out to.

use std::collections::HashSet;

use parking_lot::Mutex;

use super::names;
use crate::service::{
    intake::Core,
    rules::plain_id,
    store::{
        Db, Result,
        state::{INVOICE_SEEN, StateKey, payout, payout_wallet},
    },
};
use crate::values::Json;

/// How many payout wallets are noted for one invoice. A real one has a single wallet.
const MAX_WALLETS: usize = 8;
/// How many ids and hashes are noted for one invoice's payouts. A real one has up to three.
const MAX_NAMES: usize = 8;

/// The flags that are known to be set in the store. None is ever cleared, so the cache cannot go stale.
pub(crate) type FlagCache = Mutex<HashSet<StateKey<bool>>>;

impl Core {
    /// Notes that there is an invoice, which is paid out to these wallets.
    pub(crate) async fn note_invoice(&self, wallets: &[String]) -> Result<()> {
        let flags = wallets.iter().take(MAX_WALLETS).map(|wallet| payout_wallet(wallet));
        for flag in flags.chain([INVOICE_SEEN]).collect::<Vec<_>>() {
            if !self.has_flag(flag.clone()).await? {
                self.set_flag(flag.clone()).await?;
            }
            self.payout_flags.lock().insert(flag);
        }
        Ok(())
    }

    /// Notes an invoice from its webhook, with the payouts that it names. The API may not name
    /// those.
    pub(crate) async fn note_invoice_webhook(&self, invoice: &Json) -> Result<()> {
        let wallets = named_wallets(invoice);
        self.note_invoice(&wallets).await?;
        let named =
            |part: &Json| [transactions_in(part), names([part.get("spendRequestId")])].concat();
        let payouts = payout_parts(invoice).into_iter().filter(|_| !wallets.is_empty());
        for name in payouts.flat_map(|part| named(&part)).take(MAX_NAMES).collect::<Vec<_>>() {
            self.set_flag(payout(&name)).await?;
        }
        Ok(())
    }

    /// Whether a webhook has named one of these as its invoice's payout.
    pub(super) async fn is_named_payout(&self, names: Vec<String>) -> Result<bool> {
        let flags = move |db: &mut Db<'_>| names.iter().map(|name| payout(name).get(db)).collect();
        let flags: Vec<_> = self.store.read(flags).await?;
        Ok(flags.contains(&Some(true)))
    }

    pub(super) async fn has_flag(&self, flag: StateKey<bool>) -> Result<bool> {
        let is_cached = self.payout_flags.lock().contains(&flag);
        Ok(is_cached || self.store.get(flag).await?.is_some())
    }

    async fn set_flag(&self, flag: StateKey<bool>) -> Result<()> {
        self.write(move |tx| flag.put(tx, &true)).await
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
