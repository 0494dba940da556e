//! Creating a payment at CoinPayments and registering its order, in one call that is safe to repeat.

use std::time::Duration;

use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use super::{Registered, register::check_order};
use crate::{
    intake::{Clients, Error, Intake, Result, currencies},
    legacy::client::CreateTransaction,
    payment::{Order, Platform},
    store::{StoreError, read::payments},
    v2::{self, client::CreateInvoice},
    values::{Amount, Json},
};

const LEASE: Duration = Duration::from_secs(15);
/// How long a call waits for another one with the same reference: above the API's timeout.
const MAX_WAIT: Duration = Duration::from_secs(35);

/// A request for a checkout.
#[derive(Debug, Clone, Deserialize, utoipa::ToSchema)]
#[serde(deny_unknown_fields)]
#[must_use]
pub struct NewCheckout {
    /// The order's reference. The same one gives the same checkout again.
    reference: String,
    /// The price.
    amount: Amount,
    /// The currency of the price, such as `USD`.
    currency: String,
    /// The coin to pay in. The legacy platform needs it; on the new one the buyer can choose.
    #[serde(alias = "currency2")]
    coin: Option<String>,
    /// Where refund notices go. It is needed together with `coin`.
    #[serde(alias = "email")]
    buyer_email: Option<String>,
    /// What the buyer sees.
    item_name: Option<String>,
    /// Where the buyer goes after paying.
    success_url: Option<String>,
    /// Where the buyer goes after giving up.
    cancel_url: Option<String>,
    /// The default is `legacy` where that has API keys, else `v2`.
    platform: Option<Platform>,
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
        }
    }

    /// The coin to pay in, and where refund notices go. The legacy platform needs them; on the new
    /// one the buyer is asked otherwise.
    pub fn pay_in(self, coin: impl Into<String>, buyer_email: impl Into<String>) -> Self {
        Self { coin: Some(coin.into()), buyer_email: Some(buyer_email.into()), ..self }
    }

    /// What the buyer sees.
    pub fn item_name(self, name: impl Into<String>) -> Self {
        Self { item_name: Some(name.into()), ..self }
    }

    /// Where the buyer goes after paying.
    pub fn success_url(self, url: impl Into<String>) -> Self {
        Self { success_url: Some(url.into()), ..self }
    }

    /// Where the buyer goes after giving up.
    pub fn cancel_url(self, url: impl Into<String>) -> Self {
        Self { cancel_url: Some(url.into()), ..self }
    }

    /// The default is the legacy platform where that has API keys, else the new one.
    pub fn platform(self, platform: Platform) -> Self {
        Self { platform: Some(platform), ..self }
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
    /// The only payment that can complete the order.
    pub payment_id: String,
    /// Where to send the buyer.
    pub checkout_url: Option<String>,
    /// The coin, as it was asked for.
    pub coin: Option<String>,
    /// How much of the coin to send.
    pub coin_due: Option<Amount>,
    /// Where to send it.
    pub address: Option<String>,
    /// The tag that must go with it, where there is one.
    pub dest_tag: Option<String>,
    /// Until when. After that, make a checkout with a new reference.
    #[schema(value_type = Option<String>, format = DateTime)]
    pub expires_at: Option<Timestamp>,
}

pub(crate) async fn create(
    intake: &Intake,
    clients: &Clients,
    mut new: NewCheckout,
) -> Result<(Registered, Checkout)> {
    check_order(&Order::new(&new.reference, new.amount.clone(), &new.currency))?;
    let platform = new.platform.unwrap_or(if clients.legacy.is_some() {
        Platform::Legacy
    } else {
        Platform::V2
    });
    if let (Platform::V2, Some(client)) = (platform, &clients.v2) {
        // Webhooks will name the currency by our table's symbol, so the order must too.
        new.currency = currencies::find(intake, client, &new.currency).await?.symbol;
    }

    // Two calls at once would otherwise make two payments.
    let lease = intake.store.lease(&format!("checkout:{}", new.reference), LEASE);
    let turn = tokio::time::timeout(MAX_WAIT, async {
        while !lease.take().await? {
            tokio::time::sleep(Duration::from_millis(100)).await;
        }
        Ok::<_, StoreError>(())
    });
    let busy = || Error::Conflict("another call is making this checkout; repeat the call".into());
    turn.await.map_err(|_| busy())??;
    let work = async {
        if let Some(known) = existing(intake, &new).await? {
            return Ok((Registered::Same, known));
        }
        // If the reply is lost, no buyer learns that payment's address, so a repeat is harmless.
        let checkout = match (platform, &clients.legacy, &clients.v2) {
            (Platform::Legacy, Some(client), _) => on_legacy(intake, client, &new).await?,
            (Platform::V2, _, Some(client)) => on_v2(intake, client, &new).await?,
            _ => return Err(Clients::missing(new.platform)),
        };
        let order = Order::new(&new.reference, new.amount.clone(), &new.currency)
            .payment_id(&checkout.payment_id);
        Ok((intake.register(order, Some(Json::of(&checkout).to_string())).await?, checkout))
    };
    lease.hold(work).await.ok_or_else(busy)?
}

/// The checkout that this very request has made before.
async fn existing(intake: &Intake, new: &NewCheckout) -> Result<Option<Checkout>> {
    let reference = new.reference.clone();
    let known = intake.store.read(move |mut db| payments::order(&mut db, &reference)).await?;
    let Some(known) = known.filter(|known| !known.is_open_for(&new.amount, &new.currency)) else {
        return Ok(None);
    };
    let checkout = known
        .checkout
        .as_deref()
        .map(serde_json::from_str::<Checkout>)
        .transpose()
        .map_err(StoreError::from)?;
    let ticker = |coin: &Option<String>| coin.as_deref().map(str::to_ascii_uppercase);
    let same = |checkout: &Checkout| {
        known.order.has_price(&new.amount, &new.currency)
            && ticker(&checkout.coin) == ticker(&new.coin)
    };
    checkout.filter(same).map(Some).ok_or_else(|| known.conflict())
}

/// Applies an option to a request, if it is set.
fn set<R>(request: R, option: fn(R, &str) -> R, value: &Option<String>) -> R {
    value.iter().fold(request, |request, value| option(request, value))
}

async fn on_legacy(
    intake: &Intake,
    client: &crate::legacy::client::Client,
    new: &NewCheckout,
) -> Result<Checkout> {
    let (Some(coin), Some(email)) = (&new.coin, &new.buyer_email) else {
        return Err(Error::Invalid("the legacy platform needs `coin` and `buyer_email`".into()));
    };
    let request = CreateTransaction::new(new.amount.clone(), &new.currency, coin, email)
        .param(intake.reader.legacy.reference_field.as_str(), &new.reference);
    let request = set(request, CreateTransaction::item_name, &new.item_name);
    let request = set(request, CreateTransaction::success_url, &new.success_url);
    let request = set(request, CreateTransaction::cancel_url, &new.cancel_url);
    let (now, created) = (Timestamp::now().as_second(), client.send(request).await?);
    Ok(Checkout {
        reference: new.reference.clone(),
        platform: Platform::Legacy,
        payment_id: created.txn_id,
        checkout_url: created.checkout_url.or(created.status_url),
        coin: new.coin.clone(),
        coin_due: created.amount,
        address: created.address,
        dest_tag: created.dest_tag,
        expires_at: created
            .timeout
            .and_then(|seconds| Timestamp::from_second(now + i64::from(seconds)).ok()),
    })
}

async fn on_v2(
    intake: &Intake,
    client: &v2::client::Client,
    new: &NewCheckout,
) -> Result<Checkout> {
    let currency = currencies::find(intake, client, &new.currency).await?;
    let name = new.item_name.as_ref().unwrap_or(&new.reference);
    let mut request =
        CreateInvoice::for_item(&currency.id, name, new.amount.clone()).invoice_id(&new.reference);
    match (&new.coin, &new.buyer_email) {
        (Some(coin), Some(email)) => {
            request = request
                .refund_email(email)
                .payment_currency(&currencies::find(intake, client, coin).await?.id);
        }
        (Some(_), None) => {
            return Err(Error::Invalid("`coin` needs `buyer_email`, for refunds".into()));
        }
        (None, _) => {}
    }
    let request = set(request, CreateInvoice::buyer_email, &new.buyer_email);
    let request = set(request, CreateInvoice::success_url, &new.success_url);
    let request = set(request, CreateInvoice::cancel_url, &new.cancel_url);
    let created = client.send(request).await?.invoices.swap_remove(0);
    let wallet = created.hot_wallet.as_ref();
    Ok(Checkout {
        reference: new.reference.clone(),
        platform: Platform::V2,
        payment_id: v2::observe::plain(&created.id),
        checkout_url: created.checkout_link.or(created.link),
        coin: new.coin.clone(),
        coin_due: wallet.and_then(|wallet| wallet.amount.clone()),
        address: wallet.and_then(|wallet| wallet.addresses.address.clone()),
        dest_tag: None,
        expires_at: wallet.and_then(|wallet| wallet.expires),
    })
}
