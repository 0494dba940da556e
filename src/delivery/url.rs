//! Posting an event to a URL, signed as Standard Webhooks 1.0 describes.

use std::{fmt, time::Duration};

use base64::{
    Engine,
    prelude::{BASE64_STANDARD, BASE64_STANDARD_NO_PAD},
};
use jiff::Timestamp;
use reqwest::{
    Url,
    header::{CONTENT_TYPE, RETRY_AFTER},
};

use super::{
    ipn_format::IpnFormat,
    outcome::{MAX_REPLY, Outcome},
};
use crate::{
    api::{causes, describe, http_client, read_up_to, shown_url},
    legacy::SIGNATURE_HEADER,
    payment::Event,
    store::records::Body,
    values::{Json, Sha256Key},
};

/// The status decides an attempt. The body is only for the operator, and is not waited for long.
const REPLY_PATIENCE: Duration = Duration::from_millis(500);

/// Reads `whsec_` and the base64 of 24 to 64 bytes.
pub(crate) fn signing_key(secret: &str) -> Option<Sha256Key> {
    let bytes = BASE64_STANDARD_NO_PAD
        .decode(secret.trim().strip_prefix("whsec_")?.trim_end_matches('='))
        .ok()?;
    Sha256Key::new(&bytes).ok().filter(|_| (24..=64).contains(&bytes.len()))
}

pub(crate) struct Endpoint {
    pub url: Url,
    http: reqwest::Client,
    /// Each one signs, so that a receiver can change its secret at its own time.
    keys: Vec<Sha256Key>,
    ipn_format: Option<IpnFormat>,
}

impl Endpoint {
    pub(crate) fn new(
        url: Url,
        keys: Vec<Sha256Key>,
        ipn_format: Option<IpnFormat>,
    ) -> Result<Self, String> {
        // Handlers are the merchant's own, and usually beside us. Below 5 s, a kept connection is
        // dropped before common servers drop it.
        let http = http_client(&url).no_proxy().pool_idle_timeout(Duration::from_secs(2)).build();
        Ok(Self { url, keys, ipn_format, http: http.map_err(|error| causes(&error))? })
    }

    pub(super) fn takes_ipns(&self) -> bool {
        self.ipn_format.is_some()
    }

    /// A request that shows whether the URL is reachable, along the way that deliveries take.
    #[cfg(feature = "cli")]
    pub(crate) fn head(&self) -> reqwest::RequestBuilder {
        self.http.head(self.url.clone()).timeout(Duration::from_secs(10))
    }

    pub(super) async fn post(&self, event: &Event, origin: &Body) -> Outcome {
        let request = self.http.post(self.url.clone());
        let (request, body) = match &self.ipn_format {
            None => {
                (request.header(CONTENT_TYPE, "application/json"), Json::of(event).as_str().into())
            }
            Some(format) => {
                let body = format.body(event, origin);
                let form = request
                    .header(CONTENT_TYPE, "application/x-www-form-urlencoded; charset=utf-8");
                (form.header(SIGNATURE_HEADER, format.sign(&body)), body)
            }
        };
        let now = Timestamp::now().as_second();
        let mut request = request.header("webhook-id", &event.id).header("webhook-timestamp", now);
        if !self.keys.is_empty() {
            let prefix = format!("{}.{now}.", event.id);
            let sign = |key: &Sha256Key| {
                format!("v1,{}", BASE64_STANDARD.encode(key.sign(&[prefix.as_bytes(), &body])))
            };
            request = request.header(
                "webhook-signature",
                self.keys.iter().map(sign).collect::<Vec<_>>().join(" "),
            );
        }

        let response = match request.body(body).send().await {
            Ok(response) => response,
            Err(error) => return Outcome::failed(describe(error)),
        };
        let status = response.status();
        let retry_after =
            response.headers().get(RETRY_AFTER).and_then(|value| value.to_str().ok()?.parse().ok());
        let reply = tokio::time::timeout(REPLY_PATIENCE, read_up_to(response, MAX_REPLY)).await;
        let note = if status.is_redirection() {
            " (redirects are not followed; set the final URL)"
        } else {
            ""
        };
        Outcome {
            succeeded: status.is_success(),
            summary: format!("HTTP {}{note}", status.as_u16()),
            reply: reply.ok().and_then(Result::ok).unwrap_or_default(),
            retry_after: retry_after.map(Duration::from_secs),
        }
    }
}

impl fmt::Display for Endpoint {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let format = if self.takes_ipns() { " as IPNs" } else { "" };
        write!(f, "{}{format}", shown_url(&self.url))
    }
}
