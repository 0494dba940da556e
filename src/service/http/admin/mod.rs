//! The admin listener: metrics, the REST API and the console. The last two are thin layers over
//! [`operations`](crate::service::operations), as the commands are.

mod auth;
mod console;
mod metrics;
mod problem;
mod rest;

use std::{collections::BTreeMap, sync::Arc, time::Duration};

use actix_web::{
    HttpMessage,
    body::BoxBody,
    dev::{ServiceRequest, ServiceResponse},
    http::StatusCode,
    middleware::{DefaultHeaders, Next, from_fn},
    web::{self, Bytes, Data},
};
use serde::{Deserialize, de::DeserializeOwned};

use self::{auth::check_role, problem::Problem};
use super::connections::{Phase, Socket};
use crate::service::{error::Error, operations::Instance};
use crate::{payment::Kind, values::Json};

/// Admin requests are a few fields each.
const MAX_BODY: usize = 64 * 1024;
const BODY_TIMEOUT: Duration = Duration::from_secs(10);

pub(crate) struct Admin {
    instance: Arc<Instance>,
    guesses: auth::Guesses,
}

impl Admin {
    pub(crate) fn new(instance: Arc<Instance>) -> Data<Self> {
        Data::new(Self { instance, guesses: auth::Guesses::default() })
    }

    pub(crate) fn mount(this: &Data<Self>, config: &mut web::ServiceConfig) {
        let headers = DefaultHeaders::new()
            .add((
                "content-security-policy",
                "default-src 'none'; style-src 'self'; img-src 'self'; form-action 'self'; base-uri 'none'; frame-ancestors 'none'",
            ))
            .add(("x-content-type-options", "nosniff"))
            .add(("referrer-policy", "same-origin"))
            .add(("cache-control", "no-store"));
        config.service(
            web::scope("")
                .app_data(this.clone())
                .app_data(web::PayloadConfig::new(MAX_BODY))
                .wrap(from_fn(guard))
                .wrap(headers)
                .route("/metrics", web::get().to(metrics::scrape))
                .configure(rest::mount)
                .configure(console::mount),
        );
    }
}

#[derive(Deserialize, utoipa::IntoParams)]
#[serde(deny_unknown_fields)]
#[into_params(parameter_in = Query)]
struct OfKind {
    /// Needed only if payments of two kinds have this id.
    kind: Option<Kind>,
}

/// Reads a query or a form. An empty value counts as unset, as HTML forms send it.
fn read_form<T: DeserializeOwned>(form: &[u8]) -> Result<T, Error> {
    let mut fields = BTreeMap::new();
    for (name, value) in form_urlencoded::parse(form).filter(|(_, value)| !value.is_empty()) {
        if fields.insert(name.clone(), value).is_some() {
            return Err(Error::Invalid(format!("{name:?} is given twice")));
        }
    }
    // The reader of JSON names the field whose value is wrong.
    Json::of(&fields).read().map_err(|error| Error::Invalid(error.to_string()))
}

/// Decides which paths need a token, and whether a problem is answered as JSON or as a page.
async fn guard(
    admin: Data<Admin>,
    mut request: ServiceRequest,
    next: Next<BoxBody>,
) -> actix_web::Result<ServiceResponse> {
    // The connection is kept open until the request is answered.
    let socket = request.conn_data::<Arc<Socket>>().cloned();
    let _busy = socket.as_ref().map(|socket| socket.enter(Phase::Storing));

    let path = request.match_info().as_str();
    let for_programs = path == "/metrics" || path.starts_with("/api/");
    let has_tokens = !admin.instance.settings.admin_tokens.is_empty();
    let checked = match path {
        "/metrics" if !has_tokens => Ok(()),
        _ if !has_tokens => Err(Problem::new(
            StatusCode::NOT_FOUND,
            "only /metrics is served until admin.token is set",
        )),
        _ if console::is_open(path) => Ok(()),
        _ => admin.access(request.request(), for_programs).await.and_then(|access| {
            let role = access.role;
            request.extensions_mut().insert(access);
            check_role(role, request.method(), path)
        }),
    };
    let checked = if checked.is_ok() { read_body(&mut request).await } else { checked };
    let response = match checked {
        Ok(()) => next.call(request).await?,
        Err(problem) => request.error_response(problem),
    };
    let problem = response.response().error().and_then(|error| error.as_error::<Problem>());
    match problem.filter(|_| has_tokens && !for_programs) {
        Some(problem) => {
            let page = console::refuse(response.request(), problem);
            Ok(response.into_response(page))
        }
        None => Ok(response),
    }
}

/// Reads the whole body, within its limits of size and time, before any route sees it.
async fn read_body(request: &mut ServiceRequest) -> Result<(), Problem> {
    let reading = tokio::time::timeout(BODY_TIMEOUT, request.extract::<Bytes>()).await;
    let late = format!("the body was not complete within {} s", BODY_TIMEOUT.as_secs());
    let body = reading.map_err(|_| Problem::new(StatusCode::REQUEST_TIMEOUT, late))?;
    let body = body.map_err(|error| {
        let status = error.as_response_error().status_code();
        Problem::new(status, "the body is broken, or larger than 64 KiB")
    })?;
    request.set_payload(body.into());
    Ok(())
}
