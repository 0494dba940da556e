//! Deciding whether a request is authentic. Nothing unauthenticated gets past here.

mod diagnosis;
mod request;

use std::{net::IpAddr, time::Duration};

use ipnet::IpNet;

use self::diagnosis::Suspects;
pub(crate) use self::request::{Denial, Request};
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
