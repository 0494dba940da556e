//! A signed probe, sent by the same route as notifications. The service answers it and stores
//! nothing.

use anyhow::Result;
use reqwest::Url;

use super::{Finding, Grade, asks_for_password};
use crate::service::{
    clients::shown_url,
    delivery::url::certificate_fix,
    http::public::{PROBE_ANSWER, SANDBOX_PROBE_ANSWER},
    intake::gate::signed_url,
    settings::Settings,
};
use crate::{
    api::Reply,
    cli::post::{Signed, local_url, route, send, with_path},
    payment::Platform,
};

pub(super) async fn probe(settings: &Settings, public: Option<Url>) -> Result<Vec<Finding>> {
    let mut findings = Vec::new();
    for &platform in Platform::ALL.iter().filter(|platform| settings.gate.serves(**platform)) {
        let url = match &public {
            Some(public) => public_url(settings, platform, public),
            None => local_url(settings.listen, route(settings, platform))?,
        };
        let shown = shown_url(&url);
        let (grade, detail) = match Signed::probe(settings, platform, &url)?.post(&url).await {
            Ok(reply) if reply.body == SANDBOX_PROBE_ANSWER.as_bytes() => (
                if settings.policy.sandbox { Grade::Ok } else { Grade::Warn },
                format!("{shown} leads to the sandbox; real payments need `coinhook serve`"),
            ),
            Ok(reply) if reply.body == PROBE_ANSWER.as_bytes() => {
                let next = if public.is_some() { "" } else { "; add --url to test your proxy too" };
                (Grade::Ok, format!("a signed probe reached coinhook intact at {shown}{next}"))
            }
            Ok(reply @ Reply { status, .. }) => {
                let target = redirect_target(&url, &reply);
                (Grade::Fail, format!("{shown} answers {status}{target}: {}", explain(&reply)))
            }
            Err(error) if let Some(fix) = certificate_fix(&error.to_string()) => {
                (Grade::Fail, format!("{error}; {fix}. CoinPayments needs one from a public CA"))
            }
            Err(error) if public.is_some() => (
                Grade::Fail,
                format!("{error}; check DNS, the firewall, the proxy and its certificate"),
            ),
            Err(error) => (Grade::Warn, format!("{error}; start `coinhook serve`, or give --url")),
        };
        findings.push(grade.of(format_args!("way in, {platform}"), detail));
    }
    if let Some(url) = public.and_then(|public| public.join("/api/v1/status").ok())
        && let Ok(reply) = send(&url, |http| http.get(url.clone())).await
        && reply.header("content-type") == Some("application/problem+json")
        && String::from_utf8_lossy(&reply.body).contains("admin")
    {
        let fix = "the admin listener is reachable from outside; point the proxy at `listen` only";
        findings.push(Grade::Fail.of("admin", fix));
    }
    Ok(findings)
}

/// With both platforms on one host, `--url` names one's route and the other's is beside it.
fn public_url(settings: &Settings, platform: Platform, given: &Url) -> Url {
    let mut registered = (settings.webhook_urls.iter())
        .filter_map(|url| signed_url(url, given.query()).parse::<Url>().ok());
    let beside = || given.join(route(settings, platform)).unwrap_or_else(|_| given.clone());
    match platform {
        Platform::V2 if registered.clone().any(|url| url == *given) => given.clone(),
        Platform::V2 if let Some(url) = registered.find(|url| url.origin() == given.origin()) => {
            url
        }
        Platform::V2 if settings.gate.serves(Platform::Legacy) => beside(),
        Platform::Legacy
            if given.path().ends_with("/webhook") || registered.any(|url| url == *given) =>
        {
            beside()
        }
        _ => with_path(given, route(settings, platform)),
    }
}

/// ` to URL`, or nothing if the reply names none.
fn redirect_target(from: &Url, reply: &Reply) -> String {
    let target = reply.header("location").and_then(|location| from.join(location).ok());
    target.map(|url| format!(" to {}", shown_url(&url))).unwrap_or_default()
}

fn explain(reply: &Reply) -> &'static str {
    match reply.status {
        200..=299 => {
            "something other than coinhook took the probe, and would swallow payments; fix the proxy's route"
        }
        300..=399 => "a redirect turns a POST into a GET; give CoinPayments the final URL",
        401 if asks_for_password(reply.header("www-authenticate")) => {
            "the proxy asks for a password, which CoinPayments does not have; exempt this path from it"
        }
        401 => {
            "a header is stripped, the body is changed, or the service has another secret; its refusals page says which"
        }
        403 => {
            "this machine is outside allowed_sources, the service is for another account, or a firewall objects"
        }
        404 | 405 => {
            "the path does not lead to coinhook's route; give the whole URL, or fix the proxy's route"
        }
        502..=504 => "the proxy cannot reach the service; start it, or fix the upstream address",
        _ => "see the proxy's log",
    }
}
