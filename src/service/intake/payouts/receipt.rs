//! Money that has come into a wallet.

use jiff::Timestamp;

use crate::service::rules::plain_id;
use crate::v2::{WalletEvent, client::Transaction};

/// A longer text is no id or hash.
const MAX_NAME: usize = 256;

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
