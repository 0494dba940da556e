//! Deciding whether a request is authentic. Nothing unauthenticated gets past here.

mod diagnosis;

use std::{net::IpAddr, time::Duration};

use bytes::Bytes;
use ipnet::IpNet;
use jiff::Timestamp;

use self::diagnosis::Suspects;
use super::{Incoming, Reader};
use crate::{legacy, payment::Platform, v2, values::EmptySecret};

/// The `ipn_type` of the doctor's probe, which is answered and not stored.
pub(crate) const PROBE_TYPE: &str = "coinhook_probe";
/// The same on the new platform: the whole body.
pub(crate) const PROBE_WEBHOOK: &str = r#"{"type": "CoinhookProbe",  "text": "a/b é"}"#;

#[derive(Debug)]
pub(crate) enum Admitted {
    Notification(Box<Incoming>),
    Probe,
}

#[derive(Debug, Clone, Default)]
pub(crate) struct Gate {
    allowed_sources: Vec<IpNet>,
    legacy: Option<legacy::Verifier>,
    v2: Option<v2::Verifier>,
    suspects: Suspects,
}

impl Gate {
    /// A gate that admits nothing until a platform is set.
    pub(crate) fn new(allowed_sources: Vec<IpNet>) -> Self {
        Self { allowed_sources, ..Self::default() }
    }

    pub(crate) fn set_legacy(
        &mut self,
        merchant_id: &str,
        secret: &str,
        previous: Option<&str>,
        private_key: Option<&str>,
    ) -> Result<(), EmptySecret> {
        let current = legacy::Verifier::new(merchant_id, secret)?;
        self.legacy =
            Some(previous.into_iter().try_fold(current, legacy::Verifier::previous_secret)?);
        self.suspects.suspect_legacy(merchant_id, secret, private_key)
    }

    pub(crate) fn set_v2(
        &mut self,
        client_id: &str,
        secret: &str,
        previous: Option<&str>,
        urls: &[String],
        max_age: Option<Duration>,
    ) -> Result<(), EmptySecret> {
        let current = v2::Verifier::new(client_id, secret, urls)?.max_age(max_age);
        self.v2 = Some(previous.into_iter().try_fold(current, v2::Verifier::previous_secret)?);
        self.suspects.suspect_v2(client_id, secret, urls)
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
        let body = &request.body;
        let not_set_up = Denial::NotSetUp(request.platform);
        if body.is_empty() {
            return Err(Denial::Empty);
        }
        let incoming = match request.platform {
            Platform::Legacy => {
                let verifier = self.legacy.as_ref().ok_or(not_set_up)?;
                let verified = verifier.verify(request.hmac.as_deref(), body)?;
                if verified.fields().get("ipn_type") == Some(PROBE_TYPE) {
                    return Ok(Admitted::Probe);
                }
                reader.ipn(body.clone(), verified.into())
            }
            Platform::V2 => {
                let verifier = self.v2.as_ref().ok_or(not_set_up)?.for_query(request.query());
                verifier.verify(&request.v2, body, request.received_at)?;
                if body == PROBE_WEBHOOK {
                    return Ok(Admitted::Probe);
                }
                reader.webhook(body.clone())
            }
        };
        Ok(Admitted::Notification(Box::new(incoming.came_to(request.route.clone()))))
    }
}

/// The URL that is signed for a request with this query. In a URL of the settings, a last `?*`
/// stands for the query, or for none.
pub(crate) fn signed_url(configured: &str, query: Option<&str>) -> String {
    match (configured.strip_suffix("?*"), query) {
        (Some(base), Some(query)) => format!("{base}?{query}"),
        (Some(base), None) => base.to_owned(),
        (None, _) => configured.to_owned(),
    }
}

impl v2::Verifier {
    /// The same verifier for a request with this query.
    fn for_query(&self, query: Option<&str>) -> Self {
        let mut verifier = self.clone();
        verifier.urls = self.urls.iter().map(|url| signed_url(url, query)).collect();
        verifier
    }

    /// The same verifier for other URLs, to find out which one was signed.
    fn for_url(&self, url: &str) -> Self {
        let mut verifier = self.clone().max_age(None);
        verifier.urls = vec![url.to_owned()];
        verifier
    }
}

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
