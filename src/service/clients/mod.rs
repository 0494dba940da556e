//! The API clients that the settings allow, and what only the service asks of them.

mod growth;

use jiff::{SignedDuration, Timestamp};
use reqwest::Url;

use crate::service::{error::Error, observe::legacy::Account};
use crate::{
    api::{
        self, Reason, Refusal,
        paging::{IdOf, Pager, Position},
    },
    legacy::client::Client as LegacyClient,
    payment::Platform,
    v2::client::{Call as V2Call, Client as V2Client, ListInvoices},
    values::Json,
};

pub(crate) use self::growth::Growth;

#[derive(Debug, Clone, Default)]
pub(crate) struct Clients {
    pub legacy: Option<LegacyClient>,
    pub v2: Option<V2Client>,
    /// Whether every invoice that `v2` can see is this shop's.
    pub only_integration: bool,
    /// A second legacy key, which is used for withdrawals and for nothing else.
    pub legacy_spender: Option<LegacyClient>,
}

impl Clients {
    pub(crate) fn any(&self) -> bool {
        self.legacy.is_some() || self.v2.is_some()
    }

    /// The platform to use when a request does not name one.
    pub(crate) fn usual_platform(&self) -> Platform {
        if self.legacy.is_some() { Platform::Legacy } else { Platform::V2 }
    }

    pub(crate) fn has(&self, platform: Platform) -> bool {
        match platform {
            Platform::Legacy => self.legacy.is_some(),
            Platform::V2 => self.v2.is_some(),
        }
    }

    pub(crate) fn legacy(&self) -> Result<&LegacyClient, Error> {
        self.legacy.as_ref().ok_or_else(|| Self::missing(Some(Platform::Legacy)))
    }

    pub(crate) fn v2(&self) -> Result<&V2Client, Error> {
        self.v2.as_ref().ok_or_else(|| Self::missing(Some(Platform::V2)))
    }

    /// The client that sends withdrawals on the legacy platform.
    pub(crate) fn spender(&self) -> Result<&LegacyClient, Error> {
        self.legacy().map(|first| self.legacy_spender.as_ref().unwrap_or(first))
    }

    pub(crate) fn check_merchant_id(&self, account: &Account) -> Result<(), Error> {
        if self.legacy.is_some() && account.merchant_id.is_empty() {
            return Err(Error::Setup(
                "the legacy API keys need legacy.merchant_id (COINHOOK_LEGACY__MERCHANT_ID) too: \
                 it is part of each payment's identity"
                    .into(),
            ));
        }
        Ok(())
    }

    /// What to add to our clock to get a platform's, once it has replied.
    pub(crate) fn clock_offset(&self, platform: Platform) -> Option<SignedDuration> {
        let transport = match platform {
            Platform::Legacy => &self.legacy.as_ref()?.transport,
            Platform::V2 => &self.v2.as_ref()?.transport,
        };
        *transport.clock_offset.lock()
    }

    /// A time of our clock, as a platform's clock has it.
    pub(crate) fn in_time_of(&self, platform: Platform, ours: Timestamp) -> Timestamp {
        ours.checked_add(self.clock_offset(platform).unwrap_or_default()).unwrap_or(ours)
    }

    pub(crate) fn missing(platform: Option<Platform>) -> Error {
        let legacy = "legacy.public_key and legacy.private_key";
        let v2 = "v2.client_id and v2.client_secret";
        Error::Setup(match platform {
            Some(Platform::Legacy) => format!("this needs API keys; set {legacy}"),
            Some(Platform::V2) => format!("this needs API credentials; set {v2}"),
            None => format!("this needs API credentials; set {legacy}, or {v2}"),
        })
    }
}

impl LegacyClient {
    /// A client that never retries a read, for callers that have a schedule of their own.
    pub(crate) fn once(&self) -> Self {
        let mut client = self.clone();
        client.transport.retries = 0;
        client
    }
}

impl V2Client {
    /// As [`LegacyClient::once`].
    pub(crate) fn once(&self) -> Self {
        let mut client = self.clone();
        client.transport.retries = 0;
        client
    }

    /// A list of wallets or transactions, whose entries stay JSON.
    pub(crate) fn unread_pages<R>(&self, call: V2Call<R>, id: IdOf<Json>) -> Pager<Json> {
        self.pages(call, Position::Offset(0), id)
    }

    /// Only its count shows that a list is short. So it must not fail, unless the API has no such call.
    pub(crate) async fn needed_count(
        &self,
        call: impl Into<V2Call<u64>>,
    ) -> Result<Option<u64>, api::Error> {
        match self.send(call).await {
            Err(error) if error.reason() == Some(Reason::NotFound) => Ok(None),
            reply => reply.map(Some),
        }
    }

    /// A list of invoices, which stay JSON.
    pub(crate) fn invoice_pages(&self, request: ListInvoices) -> Pager<Json> {
        self.pages(request.into(), Position::Cursor(None), |invoice| invoice.get("id"))
    }

    /// Whether the service filters invoices by client, on which its documents disagree. If it
    /// does, it lists none for a client that does not exist.
    pub(crate) async fn honours_client_filter(&self) -> Result<bool, api::Error> {
        const NOBODY: &str = "00000000000040008000c01400000000";
        let mut pages = self.invoice_pages(ListInvoices::new().client_id(NOBODY).limit(1));
        while let Some(page) = pages.next().await? {
            if !page.is_empty() {
                return Ok(false);
            }
        }
        Ok(true)
    }
}

impl api::Error {
    /// Whether CoinPayments asks us to make fewer calls.
    pub(crate) fn is_throttle(&self) -> bool {
        self.reason() == Some(Reason::Throttled)
            || matches!(self, Self::NotJson { status: 429, .. })
    }

    /// Whether a call has certainly had no effect. A reply that may come from a gateway does not
    /// show that, since the call may have run behind it.
    pub(crate) fn proves_no_effect(&self) -> bool {
        let Self::Refused(Refusal { reason, message, status, .. }) = self else {
            return matches!(self, Self::NotSent(_));
        };
        let message = message.trim().to_ascii_lowercase();
        let is_blank = ["", "ok", "false", "0"].contains(&message.as_str());
        let is_a_fault = ["timeout", "timed out", "internal error", "gateway"]
            .iter()
            .any(|it| message.contains(it));
        let is_a_page = message.starts_with(&format!("http {status} <"));
        *reason != Reason::Unavailable
            && matches!(status, 200 | 400..=404 | 422 | 429)
            && !is_blank
            && !is_a_fault
            && !is_a_page
    }

    /// Whether every other call to the platform would fail in the same way.
    pub(crate) fn stops_platform(&self) -> bool {
        self.is_throttle() || matches!(self.reason(), Some(Reason::BadKey | Reason::BadSignature))
    }
}

impl<T> Pager<T> {
    /// Makes it an error if the list ends with fewer than `count` entries.
    pub(crate) fn expecting(mut self, count: Option<u64>) -> Self {
        self.count = count;
        self
    }
}

/// A URL without its user, password and query, which can be secret.
pub(crate) fn shown_url(url: &Url) -> String {
    format!("{}{}", url.origin().ascii_serialization(), url.path())
}

/// CoinPayments has no error codes. A message with one of these words is about the account or the
/// connection, or will pass, whatever was asked.
const OWNERS_WORDS: &str = "key keys hmac signature nonce permission permissions ip version cmd \
                            kyc verified verification suspended locked \
                            later again rate temporarily temporary maintenance timeout";

/// The error of a call that has passed the caller's terms on.
///
/// A caller repeats a call that has failed, and CoinPayments throttles an account for its errors.
/// So a refusal of the terms must not look like a failure.
pub(crate) fn blame_terms(error: impl Into<Error>) -> Error {
    match error.into() {
        Error::Api(error) => match &error {
            api::Error::Refused(refusal) if error.proves_no_effect() && is_of_terms(refusal) => {
                Error::Refused(refusal.clone())
            }
            _ => error.into(),
        },
        other => other,
    }
}

fn is_of_terms(Refusal { reason, status, message, .. }: &Refusal) -> bool {
    let is_owners = |word: &str| OWNERS_WORDS.split(' ').any(|it| it.eq_ignore_ascii_case(word));
    matches!(reason, Reason::Other | Reason::NotFound)
        && matches!(status, 200 | 400 | 422)
        && !message.to_ascii_lowercase().starts_with("your account")
        && !message.split(|c: char| !c.is_ascii_alphanumeric()).any(is_owners)
}
