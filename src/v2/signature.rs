//! The signature of webhooks and API requests.

use std::time::Duration;

use base64::{Engine, prelude::BASE64_STANDARD};
use jiff::{Timestamp, civil::DateTime, tz::Offset};

use super::Webhook;
use crate::values::{EmptySecret, JsonError, Sha256Key};

const TIME_FORMAT: &str = "%Y-%m-%dT%H:%M:%S";

/// The three signature headers, exactly as they were sent.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct Headers {
    client: Option<String>,
    timestamp: Option<String>,
    signature: Option<String>,
}

impl Headers {
    /// The names of the headers: client id, timestamp and signature.
    pub const NAMES: [&str; 3] =
        ["X-CoinPayments-Client", "X-CoinPayments-Timestamp", "X-CoinPayments-Signature"];

    /// Picks the headers out of a request, given a way to look one up by name.
    pub fn from_fn<T: AsRef<[u8]>>(mut header: impl FnMut(&str) -> Option<T>) -> Self {
        let [client, timestamp, signature] = Self::NAMES
            .map(|name| Some(String::from_utf8_lossy(header(name)?.as_ref()).into_owned()));
        Self { client, timestamp, signature }
    }

    /// The name and value of each header that is there.
    pub fn iter(&self) -> impl Iterator<Item = (&'static str, &str)> {
        let values = [&self.client, &self.timestamp, &self.signature];
        Self::NAMES
            .into_iter()
            .zip(values)
            .filter_map(|(name, value)| Some((name, value.as_deref()?)))
    }
}

/// What is signed before the body: a byte-order mark and these parts, with nothing between them.
fn preamble(method: &str, url: &str, client: &str, time: &str) -> Vec<u8> {
    format!("\u{feff}{method}{url}{client}{time}").into_bytes()
}

/// Signs as CoinPayments does. The API client uses it; so can tests of a webhook receiver.
#[derive(Debug, Clone)]
pub struct Signer {
    client_id: String,
    key: Sha256Key,
}

impl Signer {
    /// A signer for one integration. The secret is used as text, although it looks like base64.
    ///
    /// # Errors
    /// When the secret is empty.
    pub fn new(client_id: &str, client_secret: &str) -> Result<Self, EmptySecret> {
        Ok(Self { client_id: client_id.to_owned(), key: Sha256Key::new(client_secret)? })
    }

    pub(crate) fn client_id(&self) -> &str {
        &self.client_id
    }

    /// The headers for a request that is sent at `now`.
    pub fn sign(&self, method: &str, url: &str, body: &[u8], now: Timestamp) -> Headers {
        let time = now.strftime(TIME_FORMAT).to_string();
        let mac = self.key.sign(&[&preamble(method, url, &self.client_id, &time), body]);
        Headers {
            client: Some(self.client_id.clone()),
            timestamp: Some(time),
            signature: Some(BASE64_STANDARD.encode(mac)),
        }
    }
}

/// Checks webhooks against one integration's secret and its registered URLs.
#[derive(Debug, Clone)]
pub struct Verifier {
    client_id: String,
    keys: Vec<Sha256Key>,
    pub(crate) urls: Vec<String>,
    max_age: Option<Duration>,
}

/// Why a webhook is refused.
#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum VerifyError {
    /// One of the three headers is not there.
    #[error("the {0} header is missing")]
    MissingHeader(&'static str),
    /// The signature is not a base64 SHA-256 MAC.
    #[error("the signature is not 44 characters of base64")]
    MalformedSignature,
    /// The signature is right, but the timestamp is no time.
    #[error("the timestamp is not of the form 2026-01-02T03:04:05")]
    MalformedTimestamp,
    /// The secret or the URL is wrong, or the body changed on the way.
    #[error("the signature matches no webhook URL with the client secret")]
    Mismatch,
    /// The signature is wrong, and the webhook names another integration.
    #[error("the webhook names another client id, and the signature does not match")]
    UnknownClient,
    /// The signature is right, but the webhook is for another integration.
    #[error("the webhook is signed correctly, but for another client id")]
    OtherClient,
    /// The signature is right, but it is a replay, or a clock is wrong.
    #[error("the timestamp is {} s away from this machine's clock", .0.as_secs())]
    Stale(Duration),
    /// The signature follows the old recipe, which has no timestamp and so allows replays.
    #[error("the signature is of the obsolete kind, without a timestamp")]
    Obsolete,
}

/// A webhook body that is proven to come from CoinPayments, for this integration.
#[derive(Debug, Clone, Copy)]
pub struct Verified<'a> {
    body: &'a [u8],
}

impl Verifier {
    /// A verifier that allows a timestamp to be five minutes off.
    ///
    /// Give the URLs exactly as they are registered at CoinPayments. Those strings are what is
    /// signed; a URL that is rebuilt from the request is wrong behind a proxy.
    ///
    /// # Errors
    /// When the secret is empty.
    pub fn new(
        client_id: &str,
        client_secret: &str,
        urls: impl IntoIterator<Item = impl Into<String>>,
    ) -> Result<Self, EmptySecret> {
        Ok(Self {
            client_id: plain_id(client_id),
            keys: vec![Sha256Key::new(client_secret)?],
            urls: urls.into_iter().map(Into::into).collect(),
            max_age: Some(Duration::from_mins(5)),
        })
    }

    /// Also accepts an earlier secret, during a rotation.
    ///
    /// # Errors
    /// When the secret is empty.
    pub fn previous_secret(mut self, client_secret: &str) -> Result<Self, EmptySecret> {
        self.keys.push(Sha256Key::new(client_secret)?);
        Ok(self)
    }

    /// How far a timestamp may be from the clock, in either direction. `None` allows any.
    #[must_use]
    pub fn max_age(self, max_age: Option<Duration>) -> Self {
        Self { max_age, ..self }
    }

    /// Checks the signature over the body, exactly as received; then the client id and the age.
    ///
    /// # Errors
    /// When the webhook is not authentic, not for this integration, or too old.
    pub fn verify<'a>(
        &self,
        headers: &Headers,
        body: &'a [u8],
        now: Timestamp,
    ) -> Result<Verified<'a>, VerifyError> {
        let [client_name, time_name, signature_name] = Headers::NAMES;
        let signature =
            headers.signature.as_deref().ok_or(VerifyError::MissingHeader(signature_name))?;
        let mac = (BASE64_STANDARD.decode(signature.trim()).ok())
            .filter(|mac| mac.len() == 32)
            .ok_or(VerifyError::MalformedSignature)?;
        let signed = |check: &dyn Fn(&Sha256Key, &str) -> bool| {
            self.keys.iter().any(|key| self.urls.iter().any(|url| check(key, url)))
        };
        let unless_obsolete = |error| {
            let obsolete = signed(&|key, url| key.verifies(&[url.as_bytes(), body], &mac));
            if obsolete { VerifyError::Obsolete } else { error }
        };
        let missing = |name| unless_obsolete(VerifyError::MissingHeader(name));
        let client = headers.client.as_deref().ok_or_else(|| missing(client_name))?;
        let time = headers.timestamp.as_deref().ok_or_else(|| missing(time_name))?;

        let authentic =
            signed(&|key, url| key.verifies(&[&preamble("POST", url, client, time), body], &mac));
        match (authentic, plain_id(client) == self.client_id) {
            (true, true) => self.check_age(time, now).map(|()| Verified { body }),
            (true, false) => Err(VerifyError::OtherClient),
            (false, true) => Err(unless_obsolete(VerifyError::Mismatch)),
            (false, false) => Err(VerifyError::UnknownClient),
        }
    }

    fn check_age(&self, time: &str, now: Timestamp) -> Result<(), VerifyError> {
        let Some(max_age) = self.max_age else { return Ok(()) };
        let sent = (time.parse::<Timestamp>())
            .or_else(|_| Offset::UTC.to_timestamp(DateTime::strptime(TIME_FORMAT, time)?))
            .map_err(|_| VerifyError::MalformedTimestamp)?;
        let age = now.duration_since(sent).unsigned_abs();
        if age > max_age { Err(VerifyError::Stale(age)) } else { Ok(()) }
    }
}

impl Verified<'_> {
    /// Reads the body as a typed webhook.
    ///
    /// # Errors
    /// As for [`Webhook::from_bytes`].
    pub fn parse(self) -> Result<Webhook, JsonError> {
        Webhook::from_bytes(self.body)
    }
}

/// CoinPayments writes a client id with and without dashes.
fn plain_id(id: &str) -> String {
    id.trim().replace('-', "").to_ascii_lowercase()
}
