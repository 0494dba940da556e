//! Telling an invoice's payout from a deposit. To a wallet they look alike, and crediting both
//! would count one sum twice. A completion cannot be taken back, so a receipt is in doubt until the
//! API has shown what it is.

mod lookup;
mod wallets;

use std::time::Duration;

use jiff::Timestamp;

use super::Core;
use crate::service::{
    error::Error,
    rules::{Owner, plain_id},
    store::{
        self,
        state::{INVOICE_SEEN, payout_wallet},
    },
};
use crate::{
    api::{self, Reason},
    v2::{WalletEvent, client::Transaction},
};

pub(crate) use self::{
    lookup::PayoutLookup,
    wallets::{FlagCache, named_wallets},
};

/// The new platform is said to give up on a webhook after 5 s.
const WEBHOOK_TIMEOUT: Duration = Duration::from_millis(1500);
/// A longer text is no id or hash.
const MAX_NAME: usize = 256;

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

/// Money that has come into a wallet.
#[derive(Debug)]
pub(crate) struct WalletReceipt {
    pub wallet: String,
    /// Its id, its hashes on a chain and its spend request.
    pub(super) names: Vec<String>,
    pub(super) has_spend_request: bool,
    /// Whether it came from within CoinPayments, and not over a chain.
    pub(super) internal: bool,
    /// Whether the money is in.
    pub(super) is_final: bool,
    /// A time by which it had begun.
    pub(super) seen_at: Timestamp,
}

impl WalletReceipt {
    /// From a webhook that says that the money is in.
    pub(crate) fn notified(event: &WalletEvent) -> Self {
        let id = Some(event.transaction_id.clone());
        Self {
            wallet: plain_id(&event.wallet_id),
            names: names([id, event.tx_hash.clone(), event.spend_request_id.clone()]),
            has_spend_request: event.spend_request_id.is_some(),
            internal: event.transaction_type.is_internal(),
            is_final: true,
            seen_at: Timestamp::MAX,
        }
    }

    pub(crate) fn listed(wallet: &str, listed: &Transaction, is_final: bool) -> Self {
        let id = Some(listed.id.clone());
        let converted = listed.raw.get("convertedTxHash");
        Self {
            wallet: plain_id(wallet),
            names: names([id, listed.tx_hash.clone(), converted, listed.spend_request_id.clone()]),
            has_spend_request: listed.spend_request_id.is_some(),
            internal: listed.transaction_type.is_internal(),
            is_final,
            seen_at: listed.date_created.unwrap_or(Timestamp::MAX),
        }
    }
}

/// One spelling for each of these ids and hashes.
pub(super) fn names(given: impl IntoIterator<Item = Option<String>>) -> Vec<String> {
    let plain = |name: String| plain_id(name.trim().to_ascii_lowercase().trim_start_matches("0x"));
    given
        .into_iter()
        .flatten()
        .map(plain)
        .filter(|name| (1..=MAX_NAME).contains(&name.len()))
        .collect()
}
