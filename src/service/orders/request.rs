//! A request for a checkout, and its answer.

use derive_setters::Setters;
use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use crate::service::{
    rules::{Binding, OrderRecord, Snapshot},
    store::{self, StoreError},
};
use crate::{
    payment::{Order, Platform},
    values::Amount,
};

/// A request for a checkout.
#[derive(Debug, Clone, Deserialize, Setters, utoipa::ToSchema)]
#[serde(deny_unknown_fields)]
#[setters(into, strip_option)]
#[must_use]
pub struct NewCheckout {
    /// The order's reference. Asking again gives its live checkout in this coin, or else a new one.
    #[setters(skip)]
    pub(super) reference: String,
    /// The price.
    #[setters(skip)]
    pub(super) amount: Amount,
    /// The currency of the price, such as `USD`.
    #[setters(skip)]
    pub(super) currency: String,
    /// The coin to pay in. The legacy platform needs it; on the new one the buyer can choose.
    #[setters(skip)]
    pub(super) coin: Option<String>,
    /// Where refund notices go. It is needed together with `coin`.
    #[setters(skip)]
    pub(super) buyer_email: Option<String>,
    /// What the buyer sees.
    pub(super) item_name: Option<String>,
    /// Where the buyer goes after paying.
    pub(super) success_url: Option<String>,
    /// Where the buyer goes after giving up.
    pub(super) cancel_url: Option<String>,
    /// The default is `legacy` where that has API keys, else `v2`.
    #[setters(into = false)]
    pub(super) platform: Option<Platform>,
    /// When the order expires, if it has no such time yet.
    #[serde(default, deserialize_with = "crate::payment::order::read_expiry")]
    #[setters(into = false)]
    pub(super) expires_at: Option<Timestamp>,
    /// Where a legacy payment's IPNs go. The default is the first of `legacy.ipn_urls` without a
    /// `*`.
    pub(super) ipn_url: Option<String>,
    /// Free text that comes back in the notifications.
    pub(super) custom: Option<String>,
    /// The shop's own number for what is bought.
    pub(super) item_number: Option<String>,
    /// The buyer's name.
    pub(super) buyer_name: Option<String>,
}

impl NewCheckout {
    /// A checkout for the order `reference`, at this price.
    pub fn new(reference: impl Into<String>, amount: Amount, currency: impl Into<String>) -> Self {
        Self {
            reference: reference.into(),
            amount,
            currency: currency.into(),
            coin: None,
            buyer_email: None,
            item_name: None,
            success_url: None,
            cancel_url: None,
            platform: None,
            expires_at: None,
            ipn_url: None,
            custom: None,
            item_number: None,
            buyer_name: None,
        }
    }

    /// The coin to pay in, and where refund notices go. The legacy platform needs them; on the new
    /// one the buyer is asked otherwise.
    pub fn pay_in(self, coin: impl Into<String>, buyer_email: impl Into<String>) -> Self {
        Self { coin: Some(coin.into()), buyer_email: Some(buyer_email.into()), ..self }
    }

    pub(super) fn order(&self) -> Order {
        Order {
            expires_at: self.expires_at,
            ..Order::new(&self.reference, self.amount.clone(), &self.currency)
        }
    }
}

/// A payment that waits for its buyer.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize, utoipa::ToSchema)]
#[non_exhaustive]
pub struct Checkout {
    /// The order's reference.
    pub reference: String,
    /// The platform that it is on.
    pub platform: Platform,
    /// The payment's id at CoinPayments. Only an order's checkouts can complete it.
    pub payment_id: String,
    /// Where to send the buyer.
    pub checkout_url: Option<String>,
    /// The coin, as it was asked for.
    pub coin: Option<String>,
    /// How much of the coin to send.
    pub coin_due: Option<Amount>,
    /// Where to send it. Null, as are `dest_tag` and `uri`, once the buyer has paid in full.
    pub address: Option<String>,
    /// The tag that must go with it, where there is one.
    pub dest_tag: Option<String>,
    /// CoinPayments' own payment URI, for a link or a QR code. The legacy platform gives none.
    pub uri: Option<String>,
    /// How many confirmations CoinPayments will wait for. The new platform tells that only later.
    pub confirmations_needed: Option<u32>,
    /// Until when: the earlier of its own end and its order's. While the order is open, the same
    /// request then makes another payment for it.
    pub expires_at: Option<Timestamp>,
}

impl Checkout {
    /// The checkout as it was made. `None` for a payment that the order was registered with.
    pub(super) fn of(binding: &Binding) -> store::Result<Option<Self>> {
        binding.checkout.as_deref().map(serde_json::from_str).transpose().map_err(StoreError::from)
    }

    /// The checkout as its buyer should see it now, given its order and its own payment.
    pub(super) fn shown(self, order: &OrderRecord, payment: Option<&Snapshot>) -> Self {
        let expires_at = self.expires_at.into_iter().chain(order.expires_at).min();
        // A page that is reloaded must not ask for the sum again, in this coin or another.
        let is_paid = order.paid_by.is_some()
            || order.awaits.is_some()
            || payment.is_some_and(|payment| payment.facts.arrival().is_some());
        if is_paid {
            Self { address: None, dest_tag: None, uri: None, expires_at, ..self }
        } else {
            Self { expires_at, ..self }
        }
    }
}
