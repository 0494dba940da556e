//! A signed, typed client for the new platform's REST API.
//!
//! Each route is a struct: required arguments go to `new`, and options chain.
//!
//! ```no_run
//! use coinhook::v2::client::{Client, CreateInvoice};
//!
//! # async fn example() -> Result<(), Box<dyn std::error::Error>> {
//! let client = Client::new("client id", "client secret")?;
//! let request = CreateInvoice::for_item("5057", "Blue mug", "25.00".parse()?);
//! let created = client.send(request.invoice_id("order-1")).await?;
//! println!("pay at {:?}", created.invoices[0].checkout_link);
//! # Ok(()) }
//! ```

mod call;
mod currencies;
mod invoices;
mod subscriptions;
mod wallets;

use std::{sync::Arc, time::Duration};

use jiff::Timestamp;
use reqwest::header::{ACCEPT, CONTENT_TYPE};
use serde::{Deserialize, Deserializer, de};
use tokio::{sync::Mutex, time::Instant};

pub(crate) use self::call::Endpoint;
use self::call::Prepared;
pub(crate) use self::{call::member_at, subscriptions::missing_events};
pub use self::{
    call::{Call, Method},
    currencies::*,
    invoices::*,
    subscriptions::*,
    wallets::*,
};
use super::Signer;
use crate::{
    api::{
        CallEffect, Error, Options, Reason, Refusal, Reply, SetupError, Transport,
        call::whole,
        excerpt,
        paging::{IdOf, Pager, Position, list_and_cursor},
    },
    values::Json,
};

const USUAL_URL: &str = "https://a-api.coinpayments.net";
/// Keeps a client below the limit of 70 requests a second.
const SPACING: Duration = Duration::from_millis(15);

/// Every route, for the command line.
pub(crate) fn specs() -> impl Iterator<Item = &'static crate::api::Spec> {
    [currencies::SPECS, invoices::SPECS, subscriptions::SPECS, wallets::SPECS].into_iter().flatten()
}

/// A client for one integration. Clones share its rate limit.
#[derive(derive_more::Debug, Clone)]
#[debug("Client {{ client_id: {client_id:?}, .. }}")]
pub struct Client {
    pub(crate) transport: Transport,
    pub(crate) client_id: String,
    signer: Signer,
    next_turn: Arc<Mutex<Instant>>,
}

impl Client {
    /// A client for an account on instance A, with the default [`Options`].
    ///
    /// # Errors
    /// When the secret is empty, or TLS cannot be set up.
    pub fn new(client_id: &str, client_secret: &str) -> Result<Self, SetupError> {
        Self::with_options(client_id, client_secret, Options::default())
    }

    /// A client with another URL, timeout or number of retries.
    ///
    /// # Errors
    /// As for [`new`](Self::new), and when the URL is invalid or insecure.
    pub fn with_options(
        client_id: &str,
        client_secret: &str,
        options: Options,
    ) -> Result<Self, SetupError> {
        Ok(Self {
            signer: Signer::new(client_id, client_secret)?,
            client_id: client_id.to_owned(),
            transport: Transport::new(options, USUAL_URL)?,
            next_turn: Arc::new(Mutex::new(Instant::now())),
        })
    }

    /// Sends a request and reads its result.
    ///
    /// Do not drop a call that spends halfway, as a timeout or a web client that hangs up can: the
    /// coins may go out with nobody to read the reply. Run it in a task of its own.
    ///
    /// # Errors
    /// See [`Error`]. A request that is not a read is sent at most once.
    pub async fn send<T>(&self, request: impl Into<Call<T>>) -> Result<T, Error> {
        let call = request.into();
        let prepared = call.prepare(&self.transport.url, &self.client_id)?;
        let attempt =
            || async { call.decode(&result_of(&self.exchange(&prepared).await?, call.effect)?) };
        self.transport.run(call.effect, attempt).await
    }

    /// Sends a request and returns the reply unread, even if it is a refusal.
    ///
    /// # Errors
    /// When no whole reply came.
    pub async fn send_raw<T>(&self, request: impl Into<Call<T>>) -> Result<Reply, Error> {
        let call = request.into();
        let prepared = call.prepare(&self.transport.url, &self.client_id)?;
        self.transport.run(call.effect, || self.exchange(&prepared)).await
    }

    async fn exchange(&self, prepared: &Prepared) -> Result<Reply, Error> {
        {
            let mut next_turn = self.next_turn.lock().await;
            tokio::time::sleep_until(*next_turn).await;
            *next_turn = Instant::now() + SPACING;
        }
        let Prepared { method, url, body, signed } = prepared;
        let mut request = self.transport.http.request(method.clone(), url.clone());
        if *signed {
            // A signature lasts a minute, so each attempt gets its own.
            let body = body.as_deref().unwrap_or_default().as_bytes();
            let headers = self.signer.sign(method.as_str(), url.as_str(), body, Timestamp::now());
            request =
                headers.iter().fold(request, |request, (name, value)| request.header(name, value));
        }
        if let Some(body) = body {
            request = request.header(CONTENT_TYPE, "application/json").body(body.clone());
        }
        self.transport.send(request.header(ACCEPT, "application/json")).await
    }

    /// Every invoice that `request` selects, each once.
    ///
    /// # Errors
    /// When a page fails, or there are more than 10,000 pages.
    pub async fn all_invoices(&self, request: ListInvoices) -> Result<Vec<Invoice>, Error> {
        let id = |invoice: &Invoice| Some(invoice.id.clone());
        self.pages(request.into(), Position::Cursor(None), id).all().await
    }

    /// Every wallet that this integration made, each once.
    ///
    /// # Errors
    /// When a page fails, or there are more than 10,000 pages.
    pub async fn all_wallets(&self) -> Result<Vec<Wallet>, Error> {
        let id = |wallet: &Wallet| Some(wallet.wallet_id.clone());
        self.pages(ListWallets::new().into(), Position::Offset(0), id).all().await
    }

    /// Every address of a wallet, each once.
    ///
    /// # Errors
    /// When a page fails, or there are more than 10,000 pages.
    pub async fn all_addresses(&self, wallet_id: &str) -> Result<Vec<Address>, Error> {
        let id = |address: &Address| Some(address.address_id.clone());
        self.pages(ListAddresses::new(wallet_id).into(), Position::Offset(0), id).all().await
    }

    /// Every transaction of a wallet, each once.
    ///
    /// # Errors
    /// When a page fails, or there are more than 10,000 pages.
    pub async fn all_transactions(&self, wallet_id: &str) -> Result<Vec<Transaction>, Error> {
        let id = |transaction: &Transaction| Some(transaction.id.clone());
        self.pages(ListTransactions::new(wallet_id).into(), Position::Offset(0), id).all().await
    }

    pub(crate) fn pages<R, T: de::DeserializeOwned>(
        &self,
        call: Call<R>,
        first: Position,
        id: IdOf<T>,
    ) -> Pager<T> {
        let client = self.clone();
        let call = call.read_with(whole);
        Pager::new(first, id, move |at| {
            let client = client.clone();
            let mut call = call.clone();
            at.set_on(&mut call.params, "skip", "take");
            async move { client.send(call).await }
        })
    }
}

fn result_of(reply: &Reply, effect: CallEffect) -> Result<Json, Error> {
    let status = reply.status;
    let reason = match status {
        // Only a write may have an empty reply. For a read it would look like an empty list.
        200..300 if reply.body.trim_ascii().is_empty() && effect != CallEffect::Reads => {
            return Ok(Json::default());
        }
        200..300 => return reply.json(),
        ..=399 => return Err(Error::NotJson { status, excerpt: excerpt(&reply.body) }),
        401 => Reason::Unauthorized,
        403 => Reason::MissingPermission,
        404 => Reason::NotFound,
        429 => Reason::Throttled,
        408 | 500.. => Reason::Unavailable,
        _ => Reason::Other,
    };
    let message = match reply.json() {
        Err(not_json) if reason == Reason::Unavailable => return Err(not_json),
        json => json.ok().and_then(|problem| describe(&problem)),
    };
    let message =
        message.unwrap_or_else(|| format!("HTTP {status} {}", excerpt(&reply.body)).trim().into());
    // No HTTP status is documented for a lack of funds, so the message has to tell.
    let short = reason == Reason::Other && message.to_ascii_lowercase().contains("insufficient");
    let reason = if short { Reason::InsufficientFunds } else { reason };
    let retry_after = reply.header("retry-after").and_then(|seconds| seconds.parse().ok());
    Err(Error::Refused(Refusal {
        reason,
        message,
        status,
        retry_after: retry_after.map(Duration::from_secs),
    }))
}

/// The text of an RFC 7807 problem.
fn describe(problem: &Json) -> Option<String> {
    let errors = problem.get::<Json>("errors").map(|errors| errors.to_string());
    let parts: Vec<String> =
        [problem.get("title"), problem.get("detail"), errors].into_iter().flatten().collect();
    (!parts.is_empty()).then(|| parts.join(": "))
}

/// One page of a list that is paged by cursor.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Page<T> {
    /// The entries.
    pub items: Vec<T>,
    /// The cursor of the next page, if there may be one.
    pub after: Option<String>,
}

impl<'de, T: de::DeserializeOwned> Deserialize<'de> for Page<T> {
    fn deserialize<D: Deserializer<'de>>(input: D) -> Result<Self, D::Error> {
        let reply = Json::deserialize(input)?;
        let (list, after) = list_and_cursor(&reply).map_err(de::Error::custom)?;
        let items: Option<_> = list.read().map_err(de::Error::custom)?;
        Ok(Self { items: items.ok_or(de::Error::missing_field("items"))?, after })
    }
}
