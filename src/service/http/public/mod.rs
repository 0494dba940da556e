//! The public routes: answering a notification, whichever web framework has read it.

mod actix;

use std::{net::IpAddr, sync::Arc, time::Instant};

use bytes::Bytes;
use http::{HeaderMap, HeaderValue, StatusCode};
use tokio::sync::Semaphore;

use super::{FORWARDED_FOR, sender};
use crate::payment::Platform;
use crate::service::{
    intake::{
        Incoming, Receipt,
        gate::{Admitted, Denial, Request},
        refused::Budget,
    },
    operations::Instance,
};

const WEBHOOK_PATH: &str = "webhook";
const MAX_BODY: usize = 256 * 1024;
/// A longer path and query is not kept: a part of it could name the wrong user.
const MAX_ROUTE: usize = 4096;
/// The answer to the doctor's probe, which tells coinhook from whatever else may say 200.
pub(crate) const PROBE_ANSWER: &str = "coinhook probe OK";
pub(crate) const SANDBOX_PROBE_ANSWER: &str = "coinhook sandbox probe OK";

/// What the public routes share, across all of a server's threads.
pub(crate) struct Public {
    instance: Arc<Instance>,
    refusals: Budget,
    large_bodies: Semaphore,
}

impl Public {
    pub(crate) fn new(instance: Arc<Instance>) -> Arc<Self> {
        let large_bodies = Semaphore::new(actix::MAX_LARGE_BODIES);
        Arc::new(Self { instance, refusals: Budget::new(), large_bodies })
    }

    /// The platform whose route these parts of a path are. Some sites name the user in a path below
    /// the IPN route.
    fn route(&self, path: &[&str]) -> Option<Platform> {
        if path == [WEBHOOK_PATH] {
            return Some(Platform::V2);
        }
        path.starts_with(&parts(&self.instance.settings.ipn_path)).then_some(Platform::Legacy)
    }

    /// The same, behind whatever prefix an application has put the routes.
    fn route_behind_prefix(&self, path: &[&str]) -> Option<Platform> {
        // Every path is below an `ipn_path` of "/".
        if self.instance.settings.ipn_path.is_empty() && path.ends_with(&[WEBHOOK_PATH]) {
            return Some(Platform::V2);
        }
        (0..=path.len()).find_map(|prefix| self.route(&path[prefix..]))
    }

    /// Answers a request that an application has read.
    pub(crate) async fn receive_whole(
        self: &Arc<Self>,
        request: http::Request<Bytes>,
        peer: Option<IpAddr>,
    ) -> http::Response<String> {
        let (head, body) = request.into_parts();
        let received = Received {
            platform: self.route_behind_prefix(&parts(head.uri.path())),
            peer,
            method: head.method.as_str(),
            target: head.uri.path_and_query().map_or("", |target| target.as_str()),
            headers: &head.headers,
            body: if body.len() > MAX_BODY { Err(Denial::TooLarge) } else { Ok(body) },
        };
        let answer = self.receive(received, || ()).await;
        let mut response = http::Response::new(answer.text.to_owned());
        *response.status_mut() = answer.status;
        for (name, value) in answer.headers() {
            response.headers_mut().insert(name, HeaderValue::from_static(value));
        }
        response
    }

    /// What `while_storing` gives is held from a notification's admission to its commit.
    async fn receive<Guard>(
        self: &Arc<Self>,
        received: Received<'_>,
        while_storing: impl FnOnce() -> Guard,
    ) -> Answer {
        let Received { platform, peer, method, target, headers, ref body } = received;
        let settings = &self.instance.settings;
        let forwarded_for = headers.get_all(FORWARDED_FOR).into_iter();
        let mut request = Request::new(
            platform.unwrap_or(Platform::Legacy),
            sender(peer, forwarded_for, &settings.trusted_proxies),
            |name| headers.get(name).map(|value| Bytes::copy_from_slice(value.as_bytes())),
        );
        request.route = (target.len() <= MAX_ROUTE).then(|| target.to_owned());
        // Even a request that is refused anyway is kept whole, for the operator to verify again.
        request.body = body.clone().unwrap_or_default();

        let admitted = match platform {
            None if request.signed_for().is_none() => return Answer::of(StatusCode::NOT_FOUND),
            None => Err(Denial::Path),
            Some(_) if method != "POST" => Err(Denial::Method),
            Some(_) => (settings.gate.check_sender(request.sender).and(body.clone()))
                .and_then(|_| settings.gate.admit(&request, &self.instance.core.reader)),
        };
        match admitted {
            Ok(Admitted::Probe) if settings.policy.sandbox => {
                Answer::new(StatusCode::OK, SANDBOX_PROBE_ANSWER)
            }
            Ok(Admitted::Probe) => Answer::new(StatusCode::OK, PROBE_ANSWER),
            Ok(Admitted::Notification(incoming)) => {
                let _storing = while_storing();
                self.store(*incoming).await
            }
            Err(denial) => self.refuse(request, &received, denial),
        }
    }

    async fn store(&self, incoming: Incoming) -> Answer {
        let telemetry = &self.instance.core.telemetry;
        let started = Instant::now();
        let receipt = self.instance.core.accept(incoming).await;
        telemetry.commit_seconds.observe(started.elapsed().as_secs_f64());
        let outcome = match &receipt {
            Ok(Receipt::Duplicate { .. }) => "duplicate",
            Ok(Receipt::Unreadable { .. }) => "unreadable",
            Ok(Receipt::Quiet { .. } | Receipt::Event(_)) => "stored",
            Err(_) => "unavailable",
        };
        telemetry.notifications.get_or_create(&[("outcome", outcome)]).inc();
        let Err(error) = receipt else { return Answer::new(StatusCode::OK, "IPN OK") };
        if telemetry.may_log("answered 503") {
            tracing::error!(%error, "answered 503, so that CoinPayments sends it again");
        }
        Answer::of(StatusCode::SERVICE_UNAVAILABLE)
    }

    /// The cause is for the operator alone.
    fn refuse(
        self: &Arc<Self>,
        request: Request,
        received: &Received<'_>,
        denial: Denial,
    ) -> Answer {
        let telemetry = &self.instance.core.telemetry;
        let (status, sort) = denial.classify();
        telemetry.refusals.get_or_create(&[("cause", sort)]).inc();
        let log = telemetry.may_log(sort);
        let is_signed = request.signed_for().is_some();
        let keep = self.refusals.spend(is_signed);
        // A diagnosis costs a dozen signatures, so a flood does not get one.
        let hint = (log || keep).then(|| {
            self.instance.settings.gate.diagnose(&request, denial, received.url().as_deref())
        });
        let hint = hint.flatten();
        if log {
            let sender = request.sender.map(tracing::field::display);
            tracing::warn!(sender, cause = sort, hint, "refused with {status}: {denial}");
        }
        if keep {
            let instance = self.instance.clone();
            let method = received.method.to_owned();
            // Best effort, and not waited for: the store's state must not show in this answer.
            tokio::spawn(async move {
                instance.core.keep_refusal(&request, &method, denial, hint).await
            });
        } else if is_signed && self.refusals.note_dropped() {
            let public = self.clone();
            tokio::spawn(async move { public.instance.core.count_dropped(&public.refusals).await });
        }

        match denial {
            Denial::Method => Answer::only_for("POST"),
            _ => Answer::of(StatusCode::from_u16(status).unwrap_or(StatusCode::UNAUTHORIZED)),
        }
    }
}

/// Slashes are not significant and nothing redirects, since a redirected POST arrives as a GET.
fn parts(path: &str) -> Vec<&str> {
    path.split('/').filter(|part| !part.is_empty()).collect()
}

/// A request, as far as it could be read.
struct Received<'a> {
    /// The platform whose route it came to, if any.
    pub platform: Option<Platform>,
    pub peer: Option<IpAddr>,
    pub method: &'a str,
    /// The path and query.
    pub target: &'a str,
    pub headers: &'a HeaderMap,
    pub body: Result<Bytes, Denial>,
}

/// A response in plain text.
struct Answer {
    status: StatusCode,
    text: &'static str,
    allowed_methods: Option<&'static str>,
}

impl Answer {
    fn new(status: StatusCode, text: &'static str) -> Self {
        Self { status, text, allowed_methods: None }
    }

    /// It says no more than its status.
    fn of(status: StatusCode) -> Self {
        Self::new(status, status.canonical_reason().unwrap_or_default())
    }

    fn only_for(methods: &'static str) -> Self {
        Self { allowed_methods: Some(methods), ..Self::of(StatusCode::METHOD_NOT_ALLOWED) }
    }

    fn headers(&self) -> impl Iterator<Item = (&'static str, &'static str)> {
        let allow = self.allowed_methods.map(|methods| ("allow", methods));
        [("content-type", "text/plain")].into_iter().chain(allow)
    }
}

impl Received<'_> {
    /// The URL that the sender seems to have used. It serves only as a hint.
    fn url(&self) -> Option<String> {
        let hosts = self.headers.get("x-forwarded-host").or_else(|| self.headers.get("host"))?;
        let host = hosts.to_str().ok()?.split(',').next()?.trim();
        Some(format!("https://{host}{}", self.target))
    }
}
