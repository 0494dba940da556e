//! The public routes in actix-web: reading a request within its limits, and handing it on.

use std::{sync::Arc, time::Duration};

use actix_web::{
    HttpRequest, HttpResponse,
    http::{ConnectionType, Method, StatusCode, header},
    web,
};
use bytes::{Bytes, BytesMut};
use futures_util::StreamExt;
use tokio::{sync::SemaphorePermit, time::timeout};

use super::{Answer, MAX_BODY, Public, Received, WEBHOOK_PATH, parts};
use crate::payment::Platform;
use crate::service::{
    http::connections::{Phase, Socket},
    intake::gate::Denial,
};

const BODY_TIMEOUT: Duration = Duration::from_secs(10);
/// Only this many bodies above [`SMALL_BODY`] are held at once, which bounds memory under a flood.
/// Real notifications are smaller, and never wait for a place.
pub(super) const MAX_LARGE_BODIES: usize = 32;
const SMALL_BODY: usize = 16 * 1024;
/// Well below [`BODY_TIMEOUT`]. Otherwise a flood that times out together would hand the places
/// down the whole queue, and each connection would fill a second buffer.
const PLACE_TIMEOUT: Duration = Duration::from_secs(5);
/// What goes with a request line or with a chunk of a body: separators, and a version or a length.
const FRAMING: usize = 12;

impl Public {
    /// Every route, for our own listener.
    pub(crate) fn mount_all(self: &Arc<Self>, config: &mut web::ServiceConfig) {
        let public = self.clone();
        config.default_service(web::to(move |request: HttpRequest, body| {
            let route = match parts(request.path())[..] {
                ["healthz"] => Route::Health,
                ["readyz"] => Route::Readiness,
                ref path => Route::Notification(public.route(path)),
            };
            public.clone().respond(route, request, body)
        }));
    }

    /// Only the notification routes, for someone else's application.
    pub(crate) fn mount(self: &Arc<Self>, config: &mut web::ServiceConfig) {
        let settings = &self.instance.settings;
        for (platform, path) in
            [(Platform::V2, WEBHOOK_PATH), (Platform::Legacy, settings.ipn_path.as_str())]
        {
            if !settings.gate.serves(platform) {
                continue;
            }
            let public = self.clone();
            let respond = move |request, body| {
                public.clone().respond(Route::Notification(Some(platform)), request, body)
            };
            let below =
                if platform == Platform::Legacy && !path.is_empty() { "{below:.*}" } else { "" };
            config.service(
                web::resource([format!("/{path}"), format!("/{path}/{below}")]).to(respond),
            );
        }
    }

    async fn respond(
        self: Arc<Self>,
        route: Route,
        request: HttpRequest,
        body: web::Payload,
    ) -> HttpResponse {
        // Someone else's server has none.
        let socket = request.conn_data::<Arc<Socket>>();
        let _reading = socket.map(|socket| socket.enter(Phase::Reading));
        let read = timeout(BODY_TIMEOUT, self.read_body(&request, body, socket)).await;
        let (body, _place) = match read.unwrap_or(Err(Denial::Slow)) {
            Ok((body, place)) => (Ok(body), place),
            Err(denial) => (Err(denial), None),
        };
        let is_cut_short = body.is_err();

        let answer = match route {
            Route::Notification(platform) => {
                let received = Received {
                    platform,
                    peer: request.peer_addr().map(|peer| peer.ip()),
                    method: request.method().as_str(),
                    target: request.uri().path_and_query().map_or("", |target| target.as_str()),
                    headers: &headers(&request),
                    body,
                };
                self.receive(received, || socket.map(|socket| socket.enter(Phase::Storing))).await
            }
            _ if ![Method::GET, Method::HEAD].contains(request.method()) => {
                Answer::only_for("GET, HEAD")
            }
            Route::Readiness if !self.instance.store.takes_writes().await => {
                Answer::new(http::StatusCode::SERVICE_UNAVAILABLE, "The store is unavailable")
            }
            Route::Health | Route::Readiness => Answer::new(http::StatusCode::OK, "OK"),
        };

        let mut response = HttpResponse::from(answer);
        if is_cut_short || socket.is_some_and(|it| !it.takes_another_request()) {
            response.head_mut().set_connection_type(ConnectionType::Close);
            socket.inspect(|socket| socket.stop_reading());
        }
        response
    }

    /// The body, and its place among the large ones if it needs one.
    async fn read_body(
        &self,
        request: &HttpRequest,
        mut body: web::Payload,
        socket: Option<&Arc<Socket>>,
    ) -> Result<(Bytes, Option<SemaphorePermit<'_>>), Denial> {
        let note_taken = |bytes| socket.inspect(|socket| socket.note_taken(bytes));
        let declared = request.headers().get(header::CONTENT_LENGTH);
        let declared = declared.and_then(|length| length.to_str().ok()?.parse().ok());
        if declared.is_some_and(|length: u64| length > MAX_BODY as u64) {
            return Err(Denial::TooLarge);
        }
        note_taken(head_size(request));
        let mut bytes = BytesMut::new();
        let mut place = None;
        while let Some(chunk) = body.next().await {
            let chunk = chunk.map_err(|_| Denial::Broken)?;
            match bytes.len() + chunk.len() {
                size if size > MAX_BODY => return Err(Denial::TooLarge),
                size if size > SMALL_BODY && place.is_none() => {
                    let waiting = timeout(PLACE_TIMEOUT, self.large_bodies.acquire());
                    place = waiting.await.map_err(|_| Denial::Slow)?.ok();
                }
                _ => {}
            }
            bytes.extend_from_slice(&chunk);
            note_taken(chunk.len() + FRAMING);
        }
        Ok((bytes.freeze(), place))
    }
}

#[derive(Clone, Copy)]
enum Route {
    Health,
    Readiness,
    /// `None` for a path that is no route.
    Notification(Option<Platform>),
}

/// About how many bytes the request's head was sent as.
fn head_size(request: &HttpRequest) -> usize {
    let target = request.uri().path_and_query().map_or(0, |target| target.as_str().len());
    let lines = request.headers().iter().map(|(name, value)| name.as_str().len() + value.len() + 4);
    request.method().as_str().len() + target + FRAMING + lines.sum::<usize>() + 2
}

/// actix-web has an older version of the `http` crate's types.
fn headers(request: &HttpRequest) -> http::HeaderMap {
    let converted = request.headers().iter().filter_map(|(name, value)| {
        Some((name.as_str().try_into().ok()?, value.as_bytes().try_into().ok()?))
    });
    converted.collect()
}

impl From<Answer> for HttpResponse {
    fn from(answer: Answer) -> Self {
        let status = StatusCode::from_u16(answer.status.as_u16());
        let mut response = Self::build(status.unwrap_or(StatusCode::INTERNAL_SERVER_ERROR));
        for header in answer.headers() {
            response.insert_header(header);
        }
        response.body(answer.text)
    }
}
