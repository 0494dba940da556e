//! A signed, typed client for `api.php`.
//!
//! Each command is a struct: required arguments go to `new`, and options chain.
//!
//! ```no_run
//! use coinhook::legacy::client::{Client, CreateTransaction};
//!
//! # async fn example() -> Result<(), Box<dyn std::error::Error>> {
//! let client = Client::new("public key", "private key")?;
//! let request = CreateTransaction::new("25.00".parse()?, "USD", "LTC", "buyer@example.com");
//! let payment = client.send(request.invoice("order-1")).await?;
//! println!("{} is waiting at {:?}", payment.txn_id, payment.checkout_url);
//! # Ok(()) }
//! ```
//!
//! A payout cannot be written without its one recipient:
//!
//! ```compile_fail,E0061
//! # use coinhook::legacy::client::CreateWithdrawal;
//! CreateWithdrawal::new(1.into(), "LTC");
//! ```

mod account;
mod call;
mod pay_by_name;
mod payments;
mod payouts;

use std::{
    sync::Arc,
    time::{SystemTime, UNIX_EPOCH},
};

use reqwest::header::CONTENT_TYPE;
use serde::de::DeserializeOwned;
use tokio::sync::Mutex;

pub(crate) use self::call::Endpoint;
pub use self::{
    account::*,
    call::{Call, PerItem},
    pay_by_name::*,
    payments::*,
    payouts::*,
};
use super::SIGNATURE_HEADER;
use crate::{
    api::{
        Error, Options, Reason, Refusal, Reply, SetupError, Transport,
        call::whole,
        paging::{IdOf, Pager, Position},
    },
    values::{Json, Sha512Key},
};

const USUAL_URL: &str = "https://www.coinpayments.net/api.php";

/// Every command, for the command line.
pub(crate) fn specs() -> impl Iterator<Item = &'static crate::api::Spec> {
    [account::SPECS, payments::SPECS, payouts::SPECS, pay_by_name::SPECS].into_iter().flatten()
}

/// A client for one API key. Clones share its nonce.
#[derive(derive_more::Debug, Clone)]
#[debug("Client {{ nonce: {}, .. }}", nonce.is_some())]
pub struct Client {
    pub(crate) transport: Transport,
    public_key: String,
    private_key: Sha512Key,
    /// The last nonce. Its lock is held for a whole call, so that nonces arrive in rising order.
    nonce: Option<Arc<Mutex<u128>>>,
}

impl Client {
    /// A client with the default [`Options`].
    ///
    /// # Errors
    /// When the private key is empty, or TLS cannot be set up.
    pub fn new(public_key: &str, private_key: &str) -> Result<Self, SetupError> {
        Self::with_options(public_key, private_key, Options::default())
    }

    /// A client with another URL, timeout or number of retries.
    ///
    /// # Errors
    /// As for [`new`](Self::new), and when the URL is invalid or insecure.
    pub fn with_options(
        public_key: &str,
        private_key: &str,
        options: Options,
    ) -> Result<Self, SetupError> {
        Ok(Self {
            private_key: Sha512Key::new(private_key)?,
            public_key: public_key.to_owned(),
            transport: Transport::new(options, USUAL_URL)?,
            nonce: None,
        })
    }

    /// Sends a nonce with each call, and the calls one at a time.
    ///
    /// The nonce is the time in microseconds, so it rises across restarts. Once a key has sent
    /// one it always needs one, and no other process may use that key at the same time.
    #[must_use]
    pub fn with_nonce(self) -> Self {
        Self { nonce: Some(Arc::default()), ..self }
    }

    /// Sends a command and reads its result.
    ///
    /// Do not drop a call that spends halfway, as a timeout or a web client that hangs up can: the
    /// coins may go out with nobody to read the reply. Run it in a task of its own.
    ///
    /// # Errors
    /// See [`Error`]. A command that is not a read is sent at most once.
    pub async fn send<T>(&self, command: impl Into<Call<T>>) -> Result<T, Error> {
        let call = command.into();
        call.check()?;
        let attempt = || async { call.decode(&result_of(&self.exchange(&call).await?)?) };
        self.transport.run(call.effect, attempt).await
    }

    /// Sends a command and returns the reply unread, even if it is a refusal.
    ///
    /// # Errors
    /// When no whole reply came.
    pub async fn send_raw<T>(&self, command: impl Into<Call<T>>) -> Result<Reply, Error> {
        let call = command.into();
        call.check()?;
        self.transport.run(call.effect, || self.exchange(&call)).await
    }

    async fn exchange<T>(&self, call: &Call<T>) -> Result<Reply, Error> {
        let mut turn = None;
        if let Some(last) = &self.nonce {
            let last = turn.insert(last.lock().await);
            let now = SystemTime::now().duration_since(UNIX_EPOCH).unwrap_or_default();
            **last = now.as_micros().max(**last + 1);
        }
        let body = call.encode(&self.public_key, turn.as_deref().copied());
        let request = (self.transport.http.post(self.transport.url.clone()))
            .header(CONTENT_TYPE, "application/x-www-form-urlencoded")
            .header(SIGNATURE_HEADER, hex::encode(self.private_key.sign(&[body.as_bytes()])))
            .body(body);
        self.transport.send(request).await
    }

    /// Every id that `request` selects, newest first and each once.
    ///
    /// # Errors
    /// When a page fails, or there are more than a million ids.
    pub async fn all_tx_ids(&self, request: GetTxIds) -> Result<Vec<TxId>, Error> {
        self.pages(request.into(), |entry: &TxId| Some(entry.txid.clone())).all().await
    }

    /// Every withdrawal that `request` selects, newest first and each once.
    ///
    /// # Errors
    /// When a page fails, or there are more than a million withdrawals.
    pub async fn all_withdrawals(
        &self,
        request: GetWithdrawalHistory,
    ) -> Result<Vec<WithdrawalInfo>, Error> {
        self.pages(request.into(), |entry: &WithdrawalInfo| entry.id.clone()).all().await
    }

    /// Looks up any number of payments, 25 to a call.
    ///
    /// # Errors
    /// When a whole call fails. One unknown id is only that item's error.
    pub async fn tx_infos(&self, ids: &[impl AsRef<str>]) -> Result<PerItem<TxInfo>, Error> {
        let ids: Vec<&str> = ids.iter().map(AsRef::as_ref).collect();
        let mut infos = PerItem::new();
        for chunk in ids.chunks(MAX_LOOKUP) {
            infos.extend(self.send(GetTxInfoMulti::new(chunk)).await?);
        }
        Ok(infos)
    }

    pub(crate) fn pages<R, T: DeserializeOwned>(&self, call: Call<R>, id: IdOf<T>) -> Pager<T> {
        let client = self.clone();
        let call = call.read_with(whole);
        Pager::new(Position::Offset(0), id, move |at| {
            let client = client.clone();
            let mut call = call.clone();
            at.set_on(&mut call.params, "start", "limit");
            async move { client.send(call).await }
        })
    }
}

fn result_of(reply: &Reply) -> Result<Json, Error> {
    let envelope = reply.json()?;
    let result: Json = envelope.get("result").unwrap_or_default();
    // A reply with an id has made something, whatever else it says.
    if result.get::<String>("id").is_none() {
        check_error(&envelope, reply.status)?;
    }
    Ok(result)
}

/// Reads the `error` member of a reply, or of one item in it.
fn check_error(object: &Json, status: u16) -> Result<(), Error> {
    const KNOWN: [(&str, Reason); 5] = [
        ("HMAC signature does not match", Reason::BadSignature),
        ("Invalid API public key", Reason::BadKey),
        ("This API Key does not have permission", Reason::MissingPermission),
        ("Too many errors", Reason::Throttled),
        ("That amount is larger than your balance", Reason::InsufficientFunds),
    ];
    let Some(message) = object.get::<String>("error") else {
        return Err(Error::UnexpectedReply(format!("no `error` member (HTTP {status})")));
    };
    let reason = match KNOWN.iter().find(|(start, _)| message.starts_with(start)) {
        _ if message == "ok" => return Ok(()),
        _ if status == 429 => Reason::Throttled,
        // CoinPayments refuses with a 200. A 5xx is from a gateway, so the command may have run.
        _ if status >= 500 => Reason::Unavailable,
        Some((_, reason)) => *reason,
        None if denies_an_id(&message) => Reason::NotFound,
        None => Reason::Other,
    };
    Err(Error::Refused(Refusal { reason, message, status, retry_after: None }))
}

/// Whether a refusal says that no such id exists. Its exact wording is not established.
fn denies_an_id(message: &str) -> bool {
    let message = message.to_ascii_lowercase();
    let mut words = message.split(|c: char| !c.is_ascii_alphabetic());
    let names_a_thing =
        words.any(|word| ["id", "txid", "payment", "transaction", "withdrawal"].contains(&word));
    let denials = [
        "not found",
        "no such",
        "not exist",
        "unknown id",
        "invalid id",
        "invalid payment id",
        "invalid transaction id",
        "invalid withdrawal id",
        "invalid txid",
    ];
    names_a_thing && denials.iter().any(|denial| message.contains(denial))
}
