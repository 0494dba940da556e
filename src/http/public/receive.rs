//! Answering one notification.

use std::{
    sync::Arc,
    time::{Duration, Instant},
};

use actix_web::{
    HttpRequest, HttpResponse,
    http::{Method, StatusCode, header},
    web,
};
use bytes::{Bytes, BytesMut};
use futures_util::StreamExt;

use super::{
    Public,
    connections::{Phase, Watch},
};
use crate::{
    http::sender::sender,
    intake::{
        Incoming, Receipt,
        gate::{Admitted, Denial, Request},
    },
    payment::Platform,
};

const MAX_BODY: usize = 256 * 1024;
/// A longer path and query is not kept: a part of it could name the wrong user.
const MAX_ROUTE: usize = 4096;
const BODY_TIMEOUT: Duration = Duration::from_secs(10);
/// Only this many bodies above [`SMALL_BODY`] are held at once, which bounds memory under a flood.
/// Real notifications are smaller, and never wait for a place.
pub(super) const MAX_LARGE_BODIES: usize = 32;
const SMALL_BODY: usize = 16 * 1024;
/// The answer to the doctor's probe, which tells coinhook from whatever else may say 200.
pub(crate) const PROBE_ANSWER: &str = "coinhook probe OK";
pub(crate) const SANDBOX_PROBE_ANSWER: &str = "coinhook sandbox probe OK";

impl Public {
    /// `route` is `None` for a path that is no route.
    pub(super) async fn receive(
        self: &Arc<Self>,
        route: Option<Platform>,
        http: &HttpRequest,
        mut body: web::Payload,
    ) -> HttpResponse {
        let settings = &self.instance.settings;
        let watch = http.conn_data::<Watch>();
        let header = |name: &str| {
            http.headers().get(name).map(|value| Bytes::copy_from_slice(value.as_bytes()))
        };
        let mut request = Request::new(
            route.unwrap_or(Platform::Legacy),
            sender(http, &settings.trusted_proxies),
            header,
        );
        let target = http.uri().path_and_query().map(|target| target.as_str());
        request.route = target.filter(|target| target.len() <= MAX_ROUTE).map(str::to_owned);
        if route.is_none() && request.signed_for().is_none() {
            return plain(StatusCode::NOT_FOUND, "Not Found");
        }

        let mut place = None;
        let read = async {
            let declared = http
                .headers()
                .get(header::CONTENT_LENGTH)
                .and_then(|length| length.to_str().ok()?.parse().ok());
            if declared.is_some_and(|length: u64| length > MAX_BODY as u64) {
                return Err(Denial::TooLarge);
            }
            let mut bytes = BytesMut::new();
            while let Some(chunk) = body.next().await {
                let chunk = chunk.map_err(|_| Denial::Broken)?;
                match bytes.len() + chunk.len() {
                    size if size > MAX_BODY => return Err(Denial::TooLarge),
                    size if size > SMALL_BODY && place.is_none() => {
                        place = self.large_bodies.acquire().await.ok()
                    }
                    _ => {}
                }
                bytes.extend_from_slice(&chunk);
            }
            Ok(bytes.freeze())
        };
        let read = tokio::time::timeout(BODY_TIMEOUT, read).await.unwrap_or(Err(Denial::Slow));
        // Even a request that is refused anyway is kept whole, for the operator to verify again.
        request.body = read.clone().unwrap_or_default();

        let admitted = match route {
            None => Err(Denial::Path),
            Some(_) if http.method() != Method::POST => Err(Denial::Method),
            Some(_) => (settings.gate.check_sender(request.sender).and(read.clone()))
                .and_then(|_| self.instance.intake.admit(&settings.gate, &request)),
        };
        let mut response = match admitted {
            Ok(Admitted::Probe) if settings.sandbox => plain(StatusCode::OK, SANDBOX_PROBE_ANSWER),
            Ok(Admitted::Probe) => plain(StatusCode::OK, PROBE_ANSWER),
            Ok(Admitted::Notification(incoming)) => {
                let _storing = watch.map(|watch| watch.enter(Phase::Storing));
                self.store(*incoming).await
            }
            Err(denial) => self.refuse(request, http, denial),
        };
        if read.is_err() || watch.is_some_and(Watch::is_draining) {
            response.head_mut().set_connection_type(actix_web::http::ConnectionType::Close);
        }
        response
    }

    async fn store(&self, incoming: Incoming) -> HttpResponse {
        let telemetry = &self.instance.telemetry;
        let started = Instant::now();
        let receipt = self.instance.intake.accept(incoming).await;
        telemetry.commit_seconds.observe(started.elapsed().as_secs_f64());
        let outcome = match &receipt {
            Ok(Receipt::Duplicate { .. }) => "duplicate",
            Ok(Receipt::Unreadable { .. }) => "unreadable",
            Ok(Receipt::Quiet { .. } | Receipt::Event(_)) => "stored",
            Err(_) => "unavailable",
        };
        telemetry.notifications.get_or_create(&[("outcome", outcome)]).inc();
        let Err(error) = receipt else { return plain(StatusCode::OK, "IPN OK") };
        if telemetry.may_log("answered 503") {
            tracing::error!(%error, "answered 503, so that CoinPayments sends it again");
        }
        plain(StatusCode::SERVICE_UNAVAILABLE, "Service Unavailable")
    }

    /// The answer says no more than its status. The cause is for the operator.
    fn refuse(
        self: &Arc<Self>,
        request: Request,
        http: &HttpRequest,
        denial: Denial,
    ) -> HttpResponse {
        let telemetry = &self.instance.telemetry;
        let (status, sort) = denial.classify();
        telemetry.refusals.get_or_create(&[("cause", sort)]).inc();
        let log = telemetry.may_log(sort);
        let is_signed = request.signed_for().is_some();
        let keep = self.refusals.spend(is_signed);
        // A diagnosis costs a dozen signatures, so a flood does not get one.
        let hint = (log || keep).then(|| {
            let url = format!("https://{}{}", http.connection_info().host(), http.uri());
            self.instance.settings.gate.diagnose(&request, denial, Some(&url))
        });
        let hint = hint.flatten();
        if log {
            let sender = request.sender.map(tracing::field::display);
            tracing::warn!(sender, cause = sort, hint, "refused with {status}: {denial}");
        }
        if keep {
            let instance = self.instance.clone();
            let method = http.method().clone();
            // Best effort, and not waited for: the store's state must not show in this answer.
            actix_web::rt::spawn(async move {
                instance.intake.keep_refusal(&request, method.as_str(), denial, hint).await
            });
        } else if is_signed && self.refusals.note_dropped() {
            let public = self.clone();
            actix_web::rt::spawn(async move {
                public.instance.intake.count_dropped(&public.refusals).await
            });
        }

        let status = StatusCode::from_u16(status).unwrap_or(StatusCode::UNAUTHORIZED);
        let mut response = plain(status, status.canonical_reason().unwrap_or_default());
        if denial == Denial::Method {
            response.headers_mut().insert(header::ALLOW, header::HeaderValue::from_static("POST"));
        }
        response
    }
}

fn plain(status: StatusCode, text: &'static str) -> HttpResponse {
    HttpResponse::build(status)
        .insert_header((header::CONTENT_TYPE, header::HeaderValue::from_static("text/plain")))
        .body(text)
}
