//! Errors that a program can act on, and their wording for one line of a log.

use std::{fmt, time::Duration};

use crate::values::EmptySecret;

const MAX_EXCERPT: usize = 300;

/// Why a call gave no result.
///
/// After a call that creates something or moves money, only three can occur: it did not happen
/// ([`Refused`](Self::Refused), [`NotSent`](Self::NotSent)), or it may have
/// ([`OutcomeUnknown`](Self::OutcomeUnknown)).
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// CoinPayments answered and said no.
    #[error("CoinPayments refused: {0}")]
    Refused(Refusal),
    /// Nothing left this process, so it is safe to try again.
    #[error("never sent: {0}")]
    NotSent(String),
    /// The call may or may not have taken effect. It holds what went wrong with the reply.
    #[error("outcome unknown ({0}); look it up at CoinPayments before you send it again")]
    OutcomeUnknown(Box<Error>),
    /// The connection broke or timed out before the whole reply came.
    #[error("no reply: {0}")]
    NoReply(String),
    /// The reply is not JSON, as in an outage or behind a captive proxy.
    #[error("the reply is not JSON (HTTP {status}): {excerpt}")]
    #[non_exhaustive]
    NotJson {
        /// The HTTP status.
        status: u16,
        /// The start of the body, with control characters escaped.
        excerpt: String,
    },
    /// The reply is too large, or lacks what the call must return.
    #[error("unexpected reply: {0}")]
    UnexpectedReply(String),
}

/// CoinPayments' own "no".
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Refusal {
    /// The cause, where it is known.
    pub reason: Reason,
    /// CoinPayments' text.
    pub message: String,
    /// The HTTP status, which is 200 on the legacy platform.
    pub status: u16,
    /// How long CoinPayments asks us to wait.
    pub retry_after: Option<Duration>,
}

/// The causes of a refusal that can be told apart.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Reason {
    /// The private key is wrong.
    BadSignature,
    /// The public key is not known.
    BadKey,
    /// The new platform does not accept the credentials, and does not say why.
    Unauthorized,
    /// The key lacks the permission for this call.
    MissingPermission,
    /// There were too many calls, or too many failed ones.
    Throttled,
    /// The balance is too low.
    InsufficientFunds,
    /// The object does not exist.
    NotFound,
    /// CoinPayments has a fault of its own.
    Unavailable,
    /// Anything else; see the message.
    Other,
}

impl Reason {
    /// What to do about it.
    pub const fn hint(self) -> Option<&'static str> {
        Some(match self {
            Self::BadSignature => {
                "check the private API key: it is not the IPN secret, must not be swapped with the \
                 public key, and must have no stray white space around it"
            }
            Self::BadKey => {
                "check the public API key, that the keys are not swapped, and that the account is on the legacy platform"
            }
            Self::Unauthorized => {
                "check the client id and secret, this machine's clock, the integration's allowed \
                 addresses, and that the API URL is your account's instance"
            }
            Self::MissingPermission => "allow this call in the key's permissions at CoinPayments",
            Self::Throttled => "wait a few minutes, and fix any calls that keep failing",
            Self::InsufficientFunds => "add funds or send less; fees count too",
            Self::NotFound | Self::Unavailable | Self::Other => return None,
        })
    }
}

impl fmt::Display for Refusal {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&excerpt(self.message.as_bytes()))?;
        self.reason.hint().map_or(Ok(()), |hint| write!(f, " ({hint})"))
    }
}

impl Error {
    /// The cause, if CoinPayments refused.
    pub fn reason(&self) -> Option<Reason> {
        match self {
            Self::Refused(refusal) => Some(refusal.reason),
            _ => None,
        }
    }

    /// Whether the error is temporary, so that the same read may succeed in a moment.
    pub(super) fn is_temporary(&self) -> bool {
        match self {
            Self::NotSent(_) | Self::NoReply(_) => true,
            Self::NotJson { status, .. } => *status >= 500 || *status == 429,
            // The legacy throttle (a 200) is not retried, since each failed call prolongs it.
            Self::Refused(refusal) => {
                refusal.reason == Reason::Unavailable || refusal.status == 429
            }
            Self::OutcomeUnknown(_) | Self::UnexpectedReply(_) => false,
        }
    }

    /// The error itself, where it is wrapped in advice to the client's caller.
    pub(crate) fn without_advice(&self) -> &Self {
        if let Self::OutcomeUnknown(cause) = self { cause } else { self }
    }

    /// A write's outcome is unknown, unless the call was refused or not sent.
    pub(crate) fn after_write(self) -> Self {
        match self {
            Self::Refused(ref refusal) if refusal.reason != Reason::Unavailable => self,
            Self::NotSent(_) | Self::OutcomeUnknown(_) => self,
            _ => Self::OutcomeUnknown(Box::new(self)),
        }
    }
}

impl From<crate::values::JsonError> for Error {
    fn from(error: crate::values::JsonError) -> Self {
        Self::UnexpectedReply(error.to_string())
    }
}

/// Why a client cannot be made.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum SetupError {
    /// The private key or client secret is empty.
    #[error(transparent)]
    EmptySecret(#[from] EmptySecret),
    /// The API URL is not a URL.
    #[error("the API URL is not valid: {0}")]
    InvalidUrl(String),
    /// The API URL is plain HTTP to another machine.
    #[error("the API URL must start with https://; plain HTTP is allowed on loopback only")]
    InsecureUrl,
    /// TLS cannot be set up.
    #[error("TLS cannot be set up; install the ca-certificates package ({0})")]
    Tls(String),
}

/// The start of outside text, fit for one line of a log or terminal.
pub(crate) fn excerpt(text: &[u8]) -> String {
    let start = String::from_utf8_lossy(&text[..text.len().min(MAX_EXCERPT)]);
    harmless(start.trim()) + if text.len() > MAX_EXCERPT { "…" } else { "" }
}

/// Escapes outside text, so that it cannot move the cursor, start a line or reverse what follows.
pub(crate) fn harmless(text: &str) -> String {
    let mut safe = String::new();
    for c in text.chars() {
        if is_control(c) { safe.extend(c.escape_default()) } else { safe.push(c) }
    }
    safe
}

pub(crate) fn is_control(c: char) -> bool {
    c.is_control() || matches!(c, '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}')
}

/// What went wrong with a request: its root cause, and never its URL, which can be secret.
pub(crate) fn describe(error: reqwest::Error) -> String {
    let stage = if error.is_connect() { "cannot connect: " } else { "" };
    let error = error.without_url();
    let chain =
        std::iter::successors(Some(&error as &dyn std::error::Error), |error| error.source());
    chain.last().map(|root| format!("{stage}{root}")).unwrap_or_default()
}

/// An error with its chain of causes, on one line.
pub(crate) fn causes(error: &dyn std::error::Error) -> String {
    let chain = std::iter::successors(Some(error), |error| error.source());
    let mut texts: Vec<_> = chain.map(ToString::to_string).collect();
    texts.dedup();
    texts.join(": ")
}
