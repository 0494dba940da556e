//! Posting to a service as CoinPayments would.

use std::{
    net::{Ipv4Addr, Ipv6Addr, SocketAddr},
    time::Duration,
};

use anyhow::{Result, anyhow};
use jiff::Timestamp;
use reqwest::{Client, RequestBuilder, Url, header::CONTENT_TYPE};

use super::usage;
use crate::service::{
    clients::shown_url,
    intake::gate::{PROBE_TYPE, PROBE_WEBHOOK, Request, signed_url},
    settings::{Settings, values::http_url},
};
use crate::{
    api::{self, Reply, Transport, transport::http_client},
    legacy::SIGNATURE_HEADER,
    payment::Platform,
};

const TIMEOUT: Duration = Duration::from_secs(10);

/// A notification with its signature headers.
#[derive(Clone)]
pub(super) struct Signed {
    platform: Platform,
    headers: Vec<(&'static str, String)>,
    pub body: Vec<u8>,
}

impl Signed {
    /// A webhook's signature covers its URL. That is `url` if it is one of `v2.webhook_urls`, and
    /// otherwise the first of them.
    pub(super) fn new(
        settings: &Settings,
        platform: Platform,
        body: impl Into<Vec<u8>>,
        url: Option<&Url>,
    ) -> Result<Self> {
        let body = body.into();
        let query = url.and_then(Url::query);
        let urls = settings.webhook_urls.iter().map(|known| signed_url(known, query));
        let exact = urls.clone().find(|known| url.is_some() && known.parse().ok().as_ref() == url);
        let registered = exact.or_else(|| urls.clone().next());
        let headers =
            match (platform, &settings.ipn_key, settings.v2_signer.as_ref().zip(registered)) {
                (Platform::Legacy, Some(key), _) => {
                    vec![(SIGNATURE_HEADER, hex::encode(key.sign(&[&body])))]
                }
                (Platform::V2, _, Some((signer, url))) => signer
                    .sign("POST", &url, &body, Timestamp::now())
                    .iter()
                    .map(|(name, value)| (name, value.to_owned()))
                    .collect(),
                _ => return Err(not_set_up(platform)),
            };
        Ok(Self { platform, headers, body })
    }

    /// A request that the service answers without storing it. Its form is unsorted and oddly
    /// escaped, so that a proxy which re-encodes it breaks the signature.
    pub(super) fn probe(settings: &Settings, platform: Platform, url: &Url) -> Result<Self> {
        let merchant: String =
            form_urlencoded::byte_serialize(settings.account.merchant_id.as_bytes()).collect();
        let body = match platform {
            Platform::Legacy => format!(
                "merchant={merchant}&ipn_mode=hmac&ipn_type={PROBE_TYPE}&status_text=a%2fb+c%20%C3%A9"
            ),
            Platform::V2 => PROBE_WEBHOOK.to_owned(),
        };
        Self::new(settings, platform, body, Some(url))
    }

    pub(super) async fn post(&self, url: &Url) -> Result<Reply> {
        let media_type = match self.platform {
            Platform::Legacy => "application/x-www-form-urlencoded; charset=utf-8",
            Platform::V2 => "application/json",
        };
        let request = |http: Client| {
            let request =
                http.post(url.clone()).header(CONTENT_TYPE, media_type).body(self.body.clone());
            self.headers.iter().fold(request, |request, (name, value)| request.header(*name, value))
        };
        send(url, request).await
    }

    /// The request as the service would see it at `url`.
    pub(super) fn into_request(self, url: Option<&Url>) -> Request {
        let header = |wanted: &str| {
            self.headers
                .iter()
                .find(|(name, _)| *name == wanted)
                .map(|(_, value)| value.clone().into())
        };
        let request = Request::new(self.platform, None, header);
        let route = url.and_then(|url| Some(format!("{}?{}", url.path(), url.query()?)));
        Request { body: self.body.into(), route, ..request }
    }
}

pub(super) fn not_set_up(platform: Platform) -> anyhow::Error {
    usage(match platform {
        Platform::Legacy => {
            "this needs legacy.merchant_id and legacy.ipn_secret, as the service has them"
        }
        Platform::V2 => {
            "this needs v2.client_id, v2.client_secret and v2.webhook_urls, as the service has them"
        }
    })
}

/// The path of a platform's notifications, without the first slash.
pub(super) fn route(settings: &Settings, platform: Platform) -> &str {
    match platform {
        Platform::Legacy => &settings.ipn_path,
        Platform::V2 => "webhook",
    }
}

/// Where a listener is reached from this machine.
pub(super) fn local_url(mut listen: SocketAddr, path: &str) -> Result<Url> {
    if listen.ip().is_unspecified() {
        listen.set_ip(if listen.is_ipv4() {
            Ipv4Addr::LOCALHOST.into()
        } else {
            Ipv6Addr::LOCALHOST.into()
        });
    }
    Ok(format!("http://{listen}/{path}").parse()?)
}

/// Parses a flag's URL. Clap's own error would repeat the URL, with any password in it.
pub(super) fn url_flag(flag: &str, text: &str) -> Result<Url> {
    http_url(text).map_err(|problem| usage(format!("{flag}: {problem}")))
}

/// `url` itself if it has a path or a query, else the platform's route on its host.
pub(super) fn with_route(url: &Url, settings: &Settings, platform: Platform) -> Url {
    let mut url = url.clone();
    if url.path() == "/" && url.query().is_none() {
        url.set_path(route(settings, platform));
    }
    url
}

/// One request, with no redirect and no retry.
pub(super) async fn send(
    url: &Url,
    request: impl FnOnce(Client) -> RequestBuilder,
) -> Result<Reply> {
    let http = http_client(url).timeout(TIMEOUT).build()?;
    Transport::exchange(request(http)).await.map_err(|error| match error {
        api::Error::NotSent(cause) => anyhow!("{}: {cause}", shown_url(url)),
        error => anyhow!("{}: {error}", shown_url(url)),
    })
}
