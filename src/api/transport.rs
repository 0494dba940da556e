//! Sending a request with bounds on time and size, and retrying only what is safe to repeat.

use std::{net::IpAddr, sync::Arc, time::Duration};

use backon::{ExponentialBuilder, Retryable};
use jiff::{SignedDuration, Timestamp, fmt::rfc2822::DateTimeParser};
use parking_lot::Mutex;
use reqwest::{ClientBuilder, RequestBuilder, Response, Url};

use super::{
    CallEffect, Error, SetupError,
    error::{causes, describe, excerpt},
};
use crate::values::Json;

/// The list of all currencies, the largest real reply, is below 1 MiB.
const MAX_REPLY: usize = 8 << 20;
const MAX_RETRY_AFTER: Duration = Duration::from_secs(30);

/// A client's URL, timeout and number of retries.
#[derive(Debug, Clone)]
#[must_use]
pub struct Options {
    url: Option<String>,
    timeout: Duration,
    retries: usize,
}

impl Default for Options {
    fn default() -> Self {
        Self { url: None, timeout: Duration::from_secs(30), retries: 3 }
    }
}

impl Options {
    /// Replaces the platform's usual URL. Plain HTTP is refused except on loopback.
    pub fn url(self, url: impl Into<String>) -> Self {
        Self { url: Some(url.into()), ..self }
    }

    /// How long one attempt may take, reply included. The default is 30 seconds.
    pub fn timeout(self, timeout: Duration) -> Self {
        Self { timeout, ..self }
    }

    /// How often a failed read is tried again. The default is 3.
    pub fn retries(self, retries: usize) -> Self {
        Self { retries, ..self }
    }
}

/// A reply as it came, of at most 8 MiB.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Reply {
    /// The HTTP status.
    pub status: u16,
    /// The headers, with names in lower case.
    pub headers: Vec<(String, String)>,
    /// The body.
    pub body: Vec<u8>,
}

impl Reply {
    /// The first header of this name.
    pub fn header(&self, name: &str) -> Option<&str> {
        let found = self.headers.iter().find(|(known, _)| known.eq_ignore_ascii_case(name));
        found.map(|(_, value)| value.as_str())
    }

    /// The body as JSON.
    ///
    /// # Errors
    /// [`Error::NotJson`] when it is not.
    pub fn json(&self) -> Result<Json, Error> {
        Json::parse(&self.body)
            .map_err(|_| Error::NotJson { status: self.status, excerpt: excerpt(&self.body) })
    }
}

#[derive(Debug, Clone)]
pub(crate) struct Transport {
    pub http: reqwest::Client,
    pub url: Url,
    pub retries: usize,
    /// The server's time minus ours, as of its latest reply.
    pub clock_offset: Arc<Mutex<Option<SignedDuration>>>,
}

impl Transport {
    pub(crate) fn new(options: Options, usual_url: &str) -> Result<Self, SetupError> {
        let url = Url::parse(options.url.as_deref().unwrap_or(usual_url))
            .map_err(|error| SetupError::InvalidUrl(error.to_string()))?;
        if !(url.scheme() == "https" || url.scheme() == "http" && is_loopback(&url)) {
            return Err(SetupError::InsecureUrl);
        }
        let builder = http_client(&url)
            .timeout(options.timeout)
            // Connecting times out first, so a host that never answers gives "never sent".
            .connect_timeout(options.timeout / 3)
            // An idle connection could close just as we write, and the outcome would be unknown.
            .pool_max_idle_per_host(0);
        let http = builder.build().map_err(|error| SetupError::Tls(causes(&error)))?;
        Ok(Self { http, url, retries: options.retries, clock_offset: Arc::default() })
    }

    /// Makes one attempt for a write, and up to the allowed number for a read.
    pub(crate) async fn run<T, F>(
        &self,
        effect: CallEffect,
        mut attempt: impl FnMut() -> F,
    ) -> Result<T, Error>
    where
        F: Future<Output = Result<T, Error>>,
    {
        if effect != CallEffect::Reads {
            return attempt().await.map_err(Error::after_write);
        }
        let backoff = ExponentialBuilder::new()
            .with_min_delay(Duration::from_millis(200))
            .with_max_delay(MAX_RETRY_AFTER)
            .with_max_times(self.retries)
            .with_jitter();
        let wait = |error: &Error, planned: Option<Duration>| match error {
            Error::Refused(refusal) => planned
                .map(|planned| planned.max(refusal.retry_after.unwrap_or_default()))
                .filter(|wait| *wait <= MAX_RETRY_AFTER),
            _ => planned,
        };
        attempt.retry(backoff).when(Error::is_temporary).adjust(wait).await
    }

    /// Sends one request, and notes the time that its reply gives.
    pub(crate) async fn send(&self, request: RequestBuilder) -> Result<Reply, Error> {
        let reply = Self::exchange(request).await?;
        let date = reply.header("date").map(|date| DateTimeParser::new().parse_timestamp(date));
        if let Some(Ok(date)) = date {
            let offset = date.duration_since(Timestamp::now());
            *self.clock_offset.lock() = Some(offset);
        }
        Ok(reply)
    }

    /// Sends one request.
    pub(crate) async fn exchange(request: RequestBuilder) -> Result<Reply, Error> {
        let failure = |error: reqwest::Error| {
            let unsent = error.is_connect() || error.is_builder();
            let cause = describe(error);
            if unsent { Error::NotSent(cause) } else { Error::NoReply(cause) }
        };
        let response = request.send().await.map_err(failure)?;
        let status = response.status().as_u16();
        let headers = (response.headers().iter())
            .map(|(name, value)| {
                (name.to_string(), String::from_utf8_lossy(value.as_bytes()).into())
            })
            .collect();
        let body = read_up_to(response, MAX_REPLY + 1).await.map_err(failure)?;
        if body.len() > MAX_REPLY {
            return Err(Error::UnexpectedReply(format!("larger than {} MiB", MAX_REPLY >> 20)));
        }
        Ok(Reply { status, headers, body })
    }
}

/// An HTTP client for `url` that sends each request exactly once.
pub(crate) fn http_client(url: &Url) -> ClientBuilder {
    let builder = reqwest::Client::builder()
        .user_agent(concat!("coinhook/", env!("CARGO_PKG_VERSION")))
        .redirect(reqwest::redirect::Policy::none())
        .retry(reqwest::retry::never());
    let builder = if is_loopback(url) { builder.no_proxy() } else { builder };
    // Plain HTTP must work on a machine without CA roots.
    if url.scheme() == "http" { builder.tls_certs_only([]) } else { builder }
}

/// Reads at most `limit` bytes of a body, and does not download the rest.
pub(crate) async fn read_up_to(mut response: Response, limit: usize) -> reqwest::Result<Vec<u8>> {
    let mut body = Vec::new();
    while body.len() < limit
        && let Some(chunk) = response.chunk().await?
    {
        body.extend(chunk.iter().take(limit - body.len()));
    }
    Ok(body)
}

fn is_loopback(url: &Url) -> bool {
    let host = url.host_str().unwrap_or_default().trim_matches(['[', ']']);
    host == "localhost" || host.parse::<IpAddr>().is_ok_and(|address| address.is_loopback())
}
