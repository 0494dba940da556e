//! A request at the gate, and the reasons for refusing one.

use std::net::IpAddr;

use bytes::Bytes;
use jiff::Timestamp;

use crate::{legacy, payment::Platform, v2};

/// What a notification's authenticity depends on.
#[derive(Debug, Clone)]
pub(crate) struct Request {
    /// The platform whose route it came to.
    pub platform: Platform,
    pub sender: Option<IpAddr>,
    /// The path and query that it came to.
    pub route: Option<String>,
    pub hmac: Option<Bytes>,
    pub v2: v2::Headers,
    pub body: Bytes,
    pub received_at: Timestamp,
}

impl Request {
    pub(crate) fn new(
        platform: Platform,
        sender: Option<IpAddr>,
        header: impl Fn(&str) -> Option<Bytes>,
    ) -> Self {
        let hmac = header(legacy::SIGNATURE_HEADER);
        let v2 = v2::Headers::from_fn(&header);
        Self {
            platform,
            sender,
            route: None,
            hmac,
            v2,
            body: Bytes::new(),
            received_at: Timestamp::now(),
        }
    }

    pub(super) fn query(&self) -> Option<&str> {
        Some(self.route.as_ref()?.split_once('?')?.1)
    }

    /// The platform whose signature it carries. If it carries both, that of its route.
    pub(crate) fn signed_for(&self) -> Option<Platform> {
        let carries = |platform: &Platform| match platform {
            Platform::Legacy => self.hmac.is_some(),
            Platform::V2 => self.v2.iter().next().is_some(),
        };
        [self.platform, Platform::Legacy, Platform::V2].into_iter().find(carries)
    }
}

/// Why a request is refused.
#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
pub(crate) enum Denial {
    #[error("the sender is outside allowed_sources")]
    Source,
    #[error("the method is not POST")]
    Method,
    #[error("it is signed, but went to a path that is no route")]
    Path,
    #[error("the body was not complete within 10 s, or was large and waited 5 s behind others")]
    Slow,
    #[error("the body is larger than 256 KiB")]
    TooLarge,
    #[error("the body broke off")]
    Broken,
    #[error("the body is empty")]
    Empty,
    #[error("the [{0}] settings have no secret")]
    NotSetUp(Platform),
    #[error(transparent)]
    Ipn(#[from] legacy::VerifyError),
    #[error(transparent)]
    Webhook(#[from] v2::VerifyError),
}

impl Denial {
    /// The HTTP status, and a word for logs and metrics.
    pub(crate) fn classify(self) -> (u16, &'static str) {
        use legacy::VerifyError as IpnError;
        use v2::VerifyError as WebhookError;
        match self {
            Self::Source => (403, "source"),
            Self::Method => (405, "method"),
            Self::Path => (404, "path"),
            Self::Slow => (408, "timeout"),
            Self::TooLarge => (413, "too_large"),
            Self::Broken => (400, "broken"),
            Self::Empty => (401, "empty"),
            Self::NotSetUp(_) => (401, "not_set_up"),
            Self::Ipn(IpnError::MissingSignature)
            | Self::Webhook(WebhookError::MissingHeader(_)) => (401, "missing_signature"),
            Self::Ipn(IpnError::MalformedSignature)
            | Self::Webhook(WebhookError::MalformedSignature | WebhookError::MalformedTimestamp) => {
                (401, "malformed_signature")
            }
            Self::Ipn(IpnError::Mismatch) | Self::Webhook(WebhookError::Mismatch) => {
                (401, "mismatch")
            }
            Self::Ipn(IpnError::OtherMerchant) | Self::Webhook(WebhookError::OtherClient) => {
                (403, "other_account")
            }
            Self::Webhook(WebhookError::UnknownClient) => (401, "unknown_client"),
            Self::Webhook(WebhookError::Stale(_)) => (401, "clock"),
            Self::Webhook(WebhookError::Obsolete) => (401, "obsolete"),
        }
    }
}
