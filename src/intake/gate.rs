//! Deciding whether a request is authentic. Nothing unauthenticated gets past here.

use std::net::IpAddr;

use bytes::Bytes;
use ipnet::IpNet;
use jiff::Timestamp;

use super::{Incoming, Reader};
use crate::{legacy, payment::Platform, v2};

/// The `ipn_type` of the doctor's probe, which is answered and not stored.
pub(crate) const PROBE_TYPE: &str = "coinhook_probe";
/// The same on the new platform: the whole body.
pub(crate) const PROBE_WEBHOOK: &str = r#"{"type": "CoinhookProbe",  "text": "a/b é"}"#;

/// What a notification's authenticity depends on.
#[derive(Debug, Clone)]
pub(crate) struct Request {
    /// The platform whose route it came to.
    pub platform: Platform,
    pub sender: Option<IpAddr>,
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
        let (hmac, v2) = (header(legacy::SIGNATURE_HEADER), v2::Headers::from_fn(&header));
        Self { platform, sender, hmac, v2, body: Bytes::new(), received_at: Timestamp::now() }
    }

    /// The platform whose signature it carries, its own route's first.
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
    #[error("the body was not complete within 10 s")]
    Slow,
    #[error("the body is larger than 256 KiB")]
    TooLarge,
    #[error("the body broke off")]
    Broken,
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
        use legacy::VerifyError as I;
        use v2::VerifyError as W;
        match self {
            Self::Source => (403, "source"),
            Self::Method => (405, "method"),
            Self::Path => (404, "path"),
            Self::Slow => (408, "timeout"),
            Self::TooLarge => (413, "too_large"),
            Self::Broken => (400, "broken"),
            Self::NotSetUp(_) => (401, "not_set_up"),
            Self::Ipn(I::MissingSignature) | Self::Webhook(W::MissingHeader(_)) => {
                (401, "missing_signature")
            }
            Self::Ipn(I::MalformedSignature)
            | Self::Webhook(W::MalformedSignature | W::MalformedTimestamp) => {
                (401, "malformed_signature")
            }
            Self::Ipn(I::Mismatch) | Self::Webhook(W::Mismatch) => (401, "mismatch"),
            Self::Ipn(I::OtherMerchant) | Self::Webhook(W::OtherClient) => (403, "other_account"),
            Self::Webhook(W::UnknownClient) => (401, "unknown_client"),
            Self::Webhook(W::Stale(_)) => (401, "clock"),
            Self::Webhook(W::Obsolete) => (401, "obsolete"),
        }
    }
}

#[derive(Debug)]
pub(crate) enum Admitted {
    Notification(Box<Incoming>),
    Probe,
}

#[derive(Debug, Clone, Default)]
pub(crate) struct Gate {
    allowed_sources: Vec<IpNet>,
    pub(super) legacy: Option<legacy::Verifier>,
    pub(super) v2: Option<v2::Verifier>,
    pub(super) suspects: super::diagnosis::Suspects,
}

impl Gate {
    /// A gate that admits nothing until a platform is set.
    pub(crate) fn new(allowed_sources: Vec<IpNet>) -> Self {
        Self { allowed_sources, ..Self::default() }
    }

    pub(crate) fn serves(&self, platform: Platform) -> bool {
        match platform {
            Platform::Legacy => self.legacy.is_some(),
            Platform::V2 => self.v2.is_some(),
        }
    }

    pub(crate) fn check_sender(&self, sender: Option<IpAddr>) -> Result<(), Denial> {
        let allowed = |range: &IpNet| sender.is_some_and(|sender| range.contains(&sender));
        if self.allowed_sources.is_empty() || self.allowed_sources.iter().any(allowed) {
            Ok(())
        } else {
            Err(Denial::Source)
        }
    }

    /// Verifies first; only then is the body read.
    pub(crate) fn admit(&self, request: &Request, reader: &Reader) -> Result<Admitted, Denial> {
        let (body, not_set_up) = (&request.body, Denial::NotSetUp(request.platform));
        let incoming = match request.platform {
            Platform::Legacy => {
                let verified = self
                    .legacy
                    .as_ref()
                    .ok_or(not_set_up)?
                    .verify(request.hmac.as_deref(), body)?;
                if verified.fields().get("ipn_type") == Some(PROBE_TYPE) {
                    return Ok(Admitted::Probe);
                }
                reader.ipn(body.clone(), verified.into())
            }
            Platform::V2 => {
                self.v2.as_ref().ok_or(not_set_up)?.verify(
                    &request.v2,
                    body,
                    request.received_at,
                )?;
                if body == PROBE_WEBHOOK {
                    return Ok(Admitted::Probe);
                }
                reader.webhook(body.clone())
            }
        };
        Ok(Admitted::Notification(Box::new(incoming)))
    }
}
