//! Telling an invoice's payout from a deposit. To a wallet they look alike, and crediting both
//! would count one sum twice. A completion cannot be taken back, so a receipt is in doubt until the
//! API has shown what it is.

mod lookup;
mod receipt;
mod wallets;

use std::time::Duration;

use super::Core;
use crate::api::{self, Reason};
use crate::service::{
    error::Error,
    rules::Owner,
    store::{
        self,
        state::{INVOICE_SEEN, payout_wallet},
    },
};

pub(crate) use self::{
    lookup::PayoutLookup,
    receipt::WalletReceipt,
    wallets::{FlagCache, named_wallets},
};

/// The new platform is said to give up on a webhook after 5 s.
const WEBHOOK_TIMEOUT: Duration = Duration::from_millis(1500);

/// Whose a receipt is.
pub(crate) struct Verdict {
    pub owner: Owner,
    /// The failed call that has left it in doubt.
    pub failure: Option<api::Error>,
}

impl Core {
    /// Judges the receipt of a webhook. Without credentials to ask with, it is a deposit.
    pub(super) async fn owner_of_webhook(&self, receipt: &WalletReceipt) -> store::Result<Owner> {
        let Some(client) = &self.clients.v2 else { return Ok(Owner::Ours) };
        let mut lookup = PayoutLookup::new(self, client, &receipt.wallet);
        Ok(self.judge(receipt, &mut lookup, WEBHOOK_TIMEOUT).await?.owner)
    }

    /// Looks a receipt up, for as long as `time_limit` allows.
    pub(crate) async fn judge(
        &self,
        receipt: &WalletReceipt,
        lookup: &mut PayoutLookup,
        time_limit: Duration,
    ) -> store::Result<Verdict> {
        let deposit = Verdict { owner: Owner::Ours, failure: None };
        // An internal receipt is looked up anyway, since it may be the payout of the first invoice.
        if !receipt.internal && !self.has_flag(INVOICE_SEEN).await? {
            return Ok(deposit);
        }
        if self.is_named_payout(receipt.names.clone()).await? {
            return Ok(Verdict { owner: Owner::Payout, failure: None });
        }
        let answer = tokio::time::timeout(time_limit, lookup.owner(receipt))
            .await
            .unwrap_or_else(|_| Err(api::Error::NoReply("it took too long".into()).into()));
        let failure = match answer {
            Ok(owner) => return Ok(Verdict { owner, failure: None }),
            Err(Error::Store(error)) => return Err(error),
            Err(Error::Api(error)) => Some(error),
            Err(_) => None,
        };
        // During an outage, a confirmed receipt from a chain is a deposit if no invoice pays out to
        // its wallet. A pending receipt can wait for the next lookup.
        let is_exempt = receipt.is_final
            && !receipt.internal
            && !self.has_flag(payout_wallet(&receipt.wallet)).await?;
        // A shop that has only wallets may never be able to ask. Any other failure is temporary.
        let cannot_ask = failure.as_ref().is_some_and(|error| {
            matches!(error, api::Error::NotSent(_))
                || matches!(error.reason(), Some(Reason::MissingPermission | Reason::Unauthorized))
        });
        if is_exempt || cannot_ask && !self.has_flag(INVOICE_SEEN).await? {
            return Ok(deposit);
        }
        Ok(Verdict { owner: Owner::InDoubt, failure })
    }
}
