//! Posting an event to a URL, signed as Standard Webhooks 1.0 describes.

use std::time::Duration;

use base64::{
    Engine,
    prelude::{BASE64_STANDARD, BASE64_STANDARD_NO_PAD},
};
use bytes::Bytes;
use derive_more::Display;
use jiff::Timestamp;
use reqwest::{
    RequestBuilder, Response, Url,
    header::{CONTENT_TYPE, HOST, HeaderMap, HeaderName, HeaderValue, LOCATION, RETRY_AFTER},
};

use super::{
    outcome::{MAX_REPLY, Outcome},
    queue::RetryHint,
    script::{OutgoingIpn, Script},
};
use crate::service::clients::shown_url;
use crate::{
    api::{
        causes, describe, excerpt,
        transport::{http_client, read_up_to},
    },
    legacy::SIGNATURE_HEADER,
    payment::Event,
    values::{Json, Sha256Key},
};

/// Where the status decides an attempt, the body is only for the operator, and is not waited for
/// long.
const REPLY_TIMEOUT: Duration = Duration::from_millis(500);
/// Where the body decides, this much is searched. A script's verdict can follow pages of warnings.
const MAX_SEARCHED: usize = 1 << 20;
/// How scripts refuse, with a 200.
const REFUSAL: &str = "IPN Error";
const MAX_HEADERS: usize = 32;
const MAX_VALUE: usize = 8 << 10;
/// A shorter text is no secret, and is found in too many words.
const MIN_SECRET: usize = 6;

/// Reads `whsec_` and the base64 of 24 to 64 bytes.
pub(crate) fn signing_key(secret: &str) -> Option<Sha256Key> {
    let bytes = BASE64_STANDARD_NO_PAD
        .decode(secret.trim().strip_prefix("whsec_")?.trim_end_matches('='))
        .ok()?;
    Sha256Key::new(&bytes).ok().filter(|_| (24..=64).contains(&bytes.len()))
}

#[derive(Display)]
#[display("{}{}", shown_url(url), if script.is_some() { " as IPNs" } else { "" })]
pub(crate) struct Endpoint {
    pub url: Url,
    pub http: reqwest::Client,
    /// Each key signs the request, so that a receiver can change its secret at its own time.
    pub keys: Vec<Sha256Key>,
    pub headers: ExtraHeaders,
    /// If there are any, a reply must contain one.
    pub success_texts: Vec<String>,
    pub script: Option<Script>,
}

impl Endpoint {
    pub(crate) fn client(url: &Url) -> Result<reqwest::Client, String> {
        // Handlers are the merchant's own, and usually beside us. Below 5 s, a kept connection is
        // dropped before common servers drop it.
        let http = http_client(url).no_proxy().pool_idle_timeout(Duration::from_secs(2)).build();
        http.map_err(|error| causes(&error))
    }

    /// A request that shows whether the URL is reachable, along the way that deliveries take.
    pub(crate) fn head(&self) -> RequestBuilder {
        let request = self.http.head(self.url.clone()).headers(self.headers.0.clone());
        request.timeout(Duration::from_secs(10))
    }

    /// Posts `ipn`, or where there is none, the event as JSON.
    pub(super) async fn post(&self, event: &Event, ipn: Option<&OutgoingIpn>) -> Outcome {
        match self.request(event, ipn).send().await {
            Ok(response) => self.judge(response).await,
            Err(error) => Outcome::failed(unreachable(error)),
        }
    }

    fn request(&self, event: &Event, ipn: Option<&OutgoingIpn>) -> RequestBuilder {
        let passed = self.script.as_ref().zip(ipn.and_then(|ipn| ipn.origin.as_ref()));
        let url = passed.map_or_else(
            || self.url.clone(),
            |(script, origin)| script.passing.url(&self.url, origin),
        );
        let request = self.http.post(url).headers(self.headers.0.clone());
        let (request, body) = match ipn {
            None => (
                request.header(CONTENT_TYPE, "application/json"),
                Bytes::copy_from_slice(Json::of(event).as_str().as_bytes()),
            ),
            Some(OutgoingIpn { body, signature, .. }) => {
                let form = request
                    .header(CONTENT_TYPE, "application/x-www-form-urlencoded; charset=utf-8");
                (form.header(SIGNATURE_HEADER, signature), body.clone())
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
        request.body(body)
    }

    async fn judge(&self, response: Response) -> Outcome {
        let status = response.status();
        let summary = self.summary(&response);
        let retry_after =
            response.headers().get(RETRY_AFTER).and_then(|value| value.to_str().ok()?.parse().ok());
        let has_verdict = self.script.is_some() || !self.success_texts.is_empty();
        let (body, objection) = if status.is_success() && has_verdict {
            match read_up_to(response, MAX_SEARCHED).await {
                Ok(body) => self.verdict(&String::from_utf8_lossy(&body)),
                Err(error) => (String::new(), Some(format!("it broke off: {}", describe(error)))),
            }
        } else {
            // More than is kept, so that no secret is cut in two before it is hidden.
            let body = tokio::time::timeout(REPLY_TIMEOUT, read_up_to(response, 16 * MAX_REPLY));
            let body = body.await.ok().and_then(Result::ok).unwrap_or_default();
            (String::from_utf8_lossy(&body).into_owned(), None)
        };
        let succeeded = status.is_success() && objection.is_none();
        let refused = !succeeded && self.script.is_some() && body.contains(REFUSAL);
        Outcome {
            succeeded,
            summary: objection.map_or(summary.clone(), |why| format!("{summary}, but {why}")),
            reply: self.headers.hide_in(&body).into(),
            retry_hint: RetryHint { retry_after: retry_after.map(Duration::from_secs), refused },
        }
    }

    /// The part of a 2xx reply to keep, and why it is no success if it is not.
    fn verdict(&self, reply: &str) -> (String, Option<String>) {
        let refusal = reply.find(REFUSAL);
        let objection = if self.success_texts.is_empty() {
            refusal.map(|_| format!("the reply says \"{REFUSAL}\""))
        } else {
            let accepted = self.success_texts.iter().any(|text| reply.contains(text));
            (!accepted).then(|| "the reply has no `success_text`".into())
        };
        let start = refusal.filter(|at| *at > MAX_REPLY / 2).unwrap_or(0);
        (reply[start..].to_owned(), objection)
    }

    /// The status, and where a redirect leads.
    pub(crate) fn summary(&self, response: &Response) -> String {
        let status = response.status();
        if !status.is_redirection() {
            return format!("HTTP {}", status.as_u16());
        }
        let location = response.headers().get(LOCATION).and_then(|value| value.to_str().ok());
        let target = location.and_then(|location| self.url.join(location).ok());
        let target = target.map(|url| excerpt(self.headers.hide_in(&shown_url(&url)).as_bytes()));
        format!(
            "HTTP {}{} (redirects are not followed; set the final URL)",
            status.as_u16(),
            target.map(|target| format!(" to {target}")).unwrap_or_default()
        )
    }
}

/// Why a request got no answer, and the fix where that is a certificate.
fn unreachable(error: reqwest::Error) -> String {
    let cause = describe(error);
    match certificate_fix(&cause) {
        Some(fix) => format!("{cause}; {fix}"),
        None => cause,
    }
}

/// What to do about a refused certificate. It goes by rustls's words, since the error is text by now.
pub(crate) fn certificate_fix(error: &str) -> Option<&'static str> {
    let error = error.to_ascii_lowercase();
    let (_, cause) = error.split_once("invalid peer certificate")?;
    Some(if cause.contains("expired") || cause.contains("not valid yet") {
        "its certificate is out of date; renew it, or set this machine's clock"
    } else if cause.contains("not valid for name") || cause.contains("notvalidforname") {
        "its certificate is for another name; use that name in the URL, or get one for this name"
    } else if cause.contains("causedasendentity") {
        "its certificate is not trusted, because it is a CA's own; issue one from that CA with CA:FALSE, \
         and set SSL_CERT_FILE to a PEM file that holds the CA"
    } else {
        "its certificate is not trusted; to trust a private CA, put it into /usr/local/share/ca-certificates \
         and run `update-ca-certificates`, or set SSL_CERT_FILE to a PEM file that holds it and the usual CAs"
    })
}

/// These frame the request, say how it or its reply is encoded, or sign it.
const OURS: [&str; 16] = [
    "accept-encoding",
    "connection",
    "content-encoding",
    "content-length",
    "content-type",
    "expect",
    "hmac",
    "keep-alive",
    "proxy-connection",
    "te",
    "trailer",
    "transfer-encoding",
    "upgrade",
    "webhook-id",
    "webhook-signature",
    "webhook-timestamp",
];

/// The headers that a handler adds to its requests. Their values are secrets.
#[derive(Default)]
pub(crate) struct ExtraHeaders(HeaderMap);

impl ExtraHeaders {
    pub(crate) fn name(text: &str) -> Result<HeaderName, &'static str> {
        text.parse().map_err(
            |_| r#"a header's name has only letters, digits and -; write { X-Name = "value" }"#,
        )
    }

    /// The error does not quote the value.
    pub(crate) fn add(&mut self, name: HeaderName, value: &str) -> Result<(), String> {
        // PHP and other gateways read `_` as `-`.
        if OURS.contains(&name.as_str().replace('_', "-").as_str()) {
            return Err("this header would break the request or its signature; remove it".into());
        }
        if self.0.len() == MAX_HEADERS || value.len() > MAX_VALUE {
            return Err(format!("a handler takes {MAX_HEADERS} headers of up to 8 KiB each"));
        }
        if name == HOST && !is_host(value) {
            return Err(r#"write only a host and perhaps a port, as in "shop.example.com""#.into());
        }
        let mut value = HeaderValue::from_str(value)
            .map_err(|_| "a header's value must be one line without control characters")?;
        value.set_sensitive(true);
        self.0.insert(name, value);
        Ok(())
    }

    /// An answer can repeat a request's headers, as an error page does. A host is left readable.
    fn hide_in(&self, text: &str) -> String {
        let values = self.0.iter().filter(|(name, _)| **name != HOST);
        let values = values.filter_map(|(_, value)| str::from_utf8(value.as_bytes()).ok());
        // The whole, and then the token of `Bearer token` or `name=token`.
        let secrets = values.flat_map(|value| [Some(value), value.split([' ', '=']).nth(1)]);
        let secrets = secrets.flatten().filter(|secret| secret.len() >= MIN_SECRET);
        secrets.fold(text.to_owned(), |text, secret| text.replace(secret, "[hidden]"))
    }
}

fn is_host(text: &str) -> bool {
    text.bytes().all(|byte| byte.is_ascii_alphanumeric() || b".-_:[]".contains(&byte))
        && reqwest::Url::parse(&format!("http://{text}")).is_ok()
}
