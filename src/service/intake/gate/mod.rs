//! Deciding whether a request is authentic. Nothing unauthenticated gets past here.

mod diagnosis;
mod request;
mod urls;

use std::{net::IpAddr, time::Duration};

use ipnet::IpNet;

use self::diagnosis::{Suspects, Verifiers};
pub(crate) use self::{
    request::{Denial, Request},
    urls::signed_url,
};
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
    verifiers: Verifiers,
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
        self.verifiers.legacy =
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
        self.verifiers.v2 =
            Some(previous.into_iter().try_fold(current, v2::Verifier::previous_secret)?);
        self.suspects.suspect_v2(client_id, secret, urls)
    }

    /// The likely cause of a refusal, and its fix.
    pub(crate) fn diagnose(
        &self,
        request: &Request,
        denial: Denial,
        seen_url: Option<&str>,
    ) -> Option<String> {
        self.suspects.diagnose(&self.verifiers, request, denial, seen_url)
    }

    pub(crate) fn serves(&self, platform: Platform) -> bool {
        match platform {
            Platform::Legacy => self.verifiers.legacy.is_some(),
            Platform::V2 => self.verifiers.v2.is_some(),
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
                let verified = self
                    .verifiers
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
                self.verifiers.v2.as_ref().ok_or(not_set_up)?.for_query(request.query()).verify(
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
        Ok(Admitted::Notification(Box::new(incoming.came_to(request.route.clone()))))
    }
}
