//! The public routes: notifications, and health.

pub(crate) mod connections;

mod receive;

use std::sync::Arc;

use actix_web::{HttpRequest, HttpResponse, http::Method, web};
use tokio::sync::Semaphore;

use self::connections::{Phase, Watch};
use crate::{intake::refused::Budget, operations::Instance, payment::Platform};

#[cfg(feature = "cli")]
pub(crate) use self::receive::{PROBE_ANSWER, SANDBOX_PROBE_ANSWER};

/// What the public routes share, across all of a server's threads.
pub(crate) struct Public {
    instance: Arc<Instance>,

    refusals: Budget,
    large_bodies: Semaphore,
}

impl Public {
    pub(crate) fn new(instance: Arc<Instance>) -> Arc<Self> {
        let large_bodies = Semaphore::new(receive::MAX_LARGE_BODIES);
        Arc::new(Self { instance, refusals: Budget::new(), large_bodies })
    }

    /// The whole listener. Slashes are not significant and nothing redirects, since a redirected
    /// POST arrives as a GET.
    pub(crate) async fn answer(
        self: Arc<Self>,
        http: HttpRequest,
        body: web::Payload,
    ) -> HttpResponse {
        let _reading = http.conn_data::<Watch>().map(|watch| watch.enter(Phase::Reading));
        let is = |route: &str| parts(http.path()).eq(parts(route));
        let reads = [Method::GET, Method::HEAD].contains(http.method());
        if is("webhook") {
            self.receive(Some(Platform::V2), &http, body).await
        } else if !is("healthz") && !is("readyz") {
            // Some sites name the user in a path below the route.
            let mut given = parts(http.path());
            let is_ipn =
                parts(&self.instance.settings.ipn_path).all(|part| given.next() == Some(part));
            self.receive(is_ipn.then_some(Platform::Legacy), &http, body).await
        } else if !reads {
            HttpResponse::MethodNotAllowed().insert_header(("allow", "GET, HEAD")).finish()
        } else if is("healthz") || self.instance.store.takes_writes().await {
            HttpResponse::Ok().content_type("text/plain").body("OK")
        } else {
            HttpResponse::ServiceUnavailable()
                .content_type("text/plain")
                .body("The store is unavailable")
        }
    }

    /// Only the notification routes, for someone else's application.
    pub(crate) fn mount(self: &Arc<Self>, config: &mut web::ServiceConfig) {
        for (platform, path) in [
            (Platform::V2, "webhook"),
            (Platform::Legacy, self.instance.settings.ipn_path.as_str()),
        ] {
            if self.instance.settings.gate.serves(platform) {
                let public = self.clone();
                let receive = move |http: HttpRequest, body| {
                    let public = public.clone();
                    async move { public.receive(Some(platform), &http, body).await }
                };
                let below = if platform == Platform::Legacy && !path.is_empty() {
                    "{below:.*}"
                } else {
                    ""
                };
                config.service(
                    web::resource([format!("/{path}"), format!("/{path}/{below}")]).to(receive),
                );
            }
        }
    }
}

fn parts(path: &str) -> impl Iterator<Item = &str> {
    path.split('/').filter(|part| !part.is_empty())
}
