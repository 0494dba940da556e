//! What a site asks for, and what it is told of a withdrawal.

use jiff::Timestamp;
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::service::{rules::WithdrawalState, store::StoredPayment};
use crate::{payment::Platform, values::Amount};

/// A request for a customer's address.
#[derive(Debug, Clone, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
#[must_use]
pub struct NewAddress {
    /// Your name for the customer, of up to 100 characters.
    pub(super) reference: String,
    /// The coin's ticker, such as `LTC`.
    pub(super) coin: String,
    /// The default is `legacy` where that has API keys, else `v2`.
    pub(super) platform: Option<Platform>,
}

impl NewAddress {
    /// The address in `coin` of the customer `reference`.
    pub fn new(reference: impl Into<String>, coin: impl Into<String>) -> Self {
        Self { reference: reference.into(), coin: coin.into(), platform: None }
    }

    /// The default is the legacy platform where that has API keys, else the new one.
    pub fn platform(self, platform: Platform) -> Self {
        Self { platform: Some(platform), ..self }
    }
}

/// A request to send coins.
#[derive(Debug, Clone, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
#[must_use]
pub struct NewWithdrawal {
    /// Your name for this withdrawal, of up to 100 characters. It is sent at most once.
    pub(super) reference: String,
    /// What the recipient gets. Fees come on top.
    pub(super) amount: Amount,
    /// The coin's ticker, such as `LTC`.
    pub(super) coin: String,
    /// Where to send it.
    pub(super) address: String,
    /// The tag that must go with it. Only the legacy platform takes one.
    pub(super) dest_tag: Option<String>,
    /// The default is `legacy` where that has API keys, else `v2`.
    pub(super) platform: Option<Platform>,
}

impl NewWithdrawal {
    /// Sends `amount` to `address`, at most once for `reference`. Fees come on top.
    pub fn new(
        reference: impl Into<String>,
        amount: Amount,
        coin: impl Into<String>,
        address: impl Into<String>,
    ) -> Self {
        Self {
            reference: reference.into(),
            amount,
            coin: coin.into(),
            address: address.into(),
            dest_tag: None,
            platform: None,
        }
    }

    /// The tag that must go with the address. Only the legacy platform takes one.
    pub fn dest_tag(self, tag: impl Into<String>) -> Self {
        Self { dest_tag: Some(tag.into()), ..self }
    }

    /// The default is the legacy platform where that has API keys, else the new one.
    pub fn platform(self, platform: Platform) -> Self {
        Self { platform: Some(platform), ..self }
    }
}

/// A withdrawal that coinhook has made. What a restored store has not learnt again is `None`.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[non_exhaustive]
pub struct Withdrawal {
    /// Your name for it.
    pub reference: String,
    /// The platform that it is on.
    pub platform: Platform,
    /// Where it stands.
    pub state: WithdrawalState,
    /// What the recipient gets.
    pub amount: Option<Amount>,
    /// The coin's ticker.
    pub coin: Option<String>,
    /// Where it goes.
    pub address: Option<String>,
    /// The tag that goes with it.
    pub dest_tag: Option<String>,
    /// Its payment's id: one of coinhook's, until CoinPayments gives one.
    pub payment_id: String,
    /// CoinPayments' wording of its status, or why it has failed. It is for display only.
    pub status_text: Option<String>,
    /// When it was asked for.
    #[schema(value_type = String, format = DateTime)]
    pub created_at: Timestamp,
}

impl From<&StoredPayment> for Withdrawal {
    fn from(StoredPayment { snapshot, created_at, .. }: &StoredPayment) -> Self {
        let payment = snapshot.payment(None);
        Self {
            reference: payment.reference.unwrap_or_default(),
            platform: payment.platform,
            state: snapshot.withdrawal_state(),
            amount: payment.amount,
            coin: payment.currency,
            address: payment.address,
            dest_tag: payment.dest_tag,
            payment_id: payment.id,
            status_text: payment.status_text,
            created_at: snapshot.own.as_ref().map_or(*created_at, |own| own.requested_at),
        }
    }
}
