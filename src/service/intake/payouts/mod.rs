//! Telling an invoice's payout from a deposit. To a wallet they look alike, and crediting both
//! would count one sum twice. A completion cannot be taken back, so a receipt is in doubt until the
//! API has shown what it is.

mod lookup;
mod receipt;
mod wallets;

use std::time::Duration;

use tokio::sync::Notify;

use crate::service::{
    error::Error,
    rules::Owner,
    store::{self, Store},
};
use crate::{
    api::{self, Reason},
    v2::client::Client,
};

pub(crate) use self::{
    lookup::PayoutLookup,
    receipt::WalletReceipt,
    wallets::{PayoutWallets, named_wallets},
};

/// The new platform is said to give up on a webhook after 5 s.
const WEBHOOK_TIMEOUT: Duration = Duration::from_millis(1500);

/// What one process knows about payouts.
pub(crate) struct Payouts {
    client: Option<Client>,
    pub wallets: PayoutWallets,
    new_doubt: Notify,
}

impl Payouts {
    pub(crate) fn new(store: Store, client: Option<Client>) -> Self {
        Self { client, wallets: PayoutWallets::new(store), new_doubt: Notify::new() }
    }

    /// Whose the receipt of a webhook is, if there are credentials to ask with.
    pub(super) async fn owner(&self, receipt: &WalletReceipt) -> store::Result<Option<Owner>> {
        let Some(client) = &self.client else { return Ok(None) };
        let mut lookup = PayoutLookup::new(client, &receipt.wallet);
        Ok(Some(judge(&mut lookup, &self.wallets, receipt, WEBHOOK_TIMEOUT).await?.owner))
    }

    /// Has a receipt or a withdrawal that is in doubt looked up soon.
    pub(crate) fn note_doubt(&self) {
        self.new_doubt.notify_one();
    }

    pub(crate) async fn next_doubt(&self) {
        self.new_doubt.notified().await;
    }
}

/// Whose a receipt is.
pub(crate) struct Verdict {
    pub owner: Owner,
    /// The failed call that has left it in doubt.
    pub failure: Option<api::Error>,
}

/// Looks a receipt up, for as long as `time_limit` allows.
pub(crate) async fn judge(
    lookup: &mut PayoutLookup,
    wallets: &PayoutWallets,
    receipt: &WalletReceipt,
    time_limit: Duration,
) -> store::Result<Verdict> {
    let deposit = Verdict { owner: Owner::Ours, failure: None };
    // An internal receipt is looked up anyway, since it may be the payout of the first invoice.
    if !receipt.internal && !wallets.has_seen_invoice().await? {
        return Ok(deposit);
    }
    if wallets.is_payout(receipt.names.clone()).await? {
        return Ok(Verdict { owner: Owner::Payout, failure: None });
    }
    let answer = tokio::time::timeout(time_limit, lookup.owner(receipt, wallets))
        .await
        .unwrap_or_else(|_| Err(api::Error::NoReply("it took too long".into()).into()));
    let failure = match answer {
        Ok(owner) => return Ok(Verdict { owner, failure: None }),
        Err(Error::Store(error)) => return Err(error),
        Err(Error::Api(error)) => Some(error),
        Err(_) => None,
    };
    // This keeps deposits flowing in an outage. A pending one loses nothing by waiting.
    let is_exempt =
        receipt.is_final && !receipt.internal && !wallets.takes_payouts(&receipt.wallet).await?;
    // A shop that has only wallets may never be able to ask. Any other failure is temporary.
    let cannot_ask = failure.as_ref().is_some_and(|error| {
        matches!(error, api::Error::NotSent(_))
            || matches!(error.reason(), Some(Reason::MissingPermission | Reason::Unauthorized))
    });
    if is_exempt || cannot_ask && !wallets.has_seen_invoice().await? {
        return Ok(deposit);
    }
    Ok(Verdict { owner: Owner::InDoubt, failure })
}
