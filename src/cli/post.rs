//! Posting to a service as CoinPayments would.

use std::{
    net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr},
    time::Duration,
};

use anyhow::{Result, anyhow};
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

const FORM: &str = "application/x-www-form-urlencoded; charset=utf-8";
const TIMEOUT: Duration = Duration::from_secs(10);

/// A notification with its signature headers.
pub(super) struct Signed(pub Request);

impl Signed {
    /// A webhook's signature covers its URL. That is `url` if it is one of `v2.webhook_urls`, and
    /// otherwise the first of them.
    pub(super) fn new(
        settings: &Settings,
        platform: Platform,
        body: impl Into<Vec<u8>>,
        url: Option<&Url>,
    ) -> Result<Self> {
        let mut request = Request::new(platform, None, |_| None);
        request.body = body.into().into();
        request.route = url.and_then(|url| Some(format!("{}?{}", url.path(), url.query()?)));
        let query = url.and_then(Url::query);
        let urls = settings.webhook_urls.iter().map(|known| signed_url(known, query));
        let exact = urls.clone().find(|known| url.is_some() && known.parse().ok().as_ref() == url);
        let registered = exact.or_else(|| urls.clone().next());
        match platform {
            Platform::Legacy if let Some(key) = &settings.ipn_key => {
                request.hmac = Some(hex::encode(key.sign(&[&request.body])).into());
            }
            Platform::V2
                if let Some((signer, url)) = settings.v2_signer.as_ref().zip(registered) =>
            {
                request.v2 = signer.sign("POST", &url, &request.body, request.received_at);
            }
            _ => return Err(not_set_up(platform)),
        }
        Ok(Self(request))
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
        let Request { hmac, v2, body, .. } = &self.0;
        let request = |http: Client| {
            let post = http.post(url.clone()).body(body.clone());
            match hmac {
                Some(hmac) => post.header(CONTENT_TYPE, FORM).header(SIGNATURE_HEADER, &hmac[..]),
                None => {
                    let post = post.header(CONTENT_TYPE, "application/json");
                    v2.iter().fold(post, |post, (name, value)| post.header(name, value))
                }
            }
        };
        send(url, request).await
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
    match listen.ip() {
        IpAddr::V4(Ipv4Addr::UNSPECIFIED) => listen.set_ip(Ipv4Addr::LOCALHOST.into()),
        IpAddr::V6(Ipv6Addr::UNSPECIFIED) => listen.set_ip(Ipv6Addr::LOCALHOST.into()),
        _ => {}
    }
    Ok(format!("http://{listen}/{path}").parse()?)
}

/// Parses a flag's URL. Clap's own error would repeat the URL, with any password in it.
pub(super) fn url_flag(flag: &str, text: &str) -> Result<Url> {
    http_url(text).map_err(|problem| usage(format!("{flag}: {problem}")))
}

/// `url` itself if it has a path or a query, else `path` on its host.
pub(super) fn with_path(url: &Url, path: &str) -> Url {
    let mut url = url.clone();
    if url.path() == "/" && url.query().is_none() {
        url.set_path(path);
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
