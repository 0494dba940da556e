//! Which paths of the admin listener need a token, and whether a problem is answered as JSON or as a page.

use std::{sync::Arc, time::Duration};

use actix_web::{
    HttpMessage,
    body::BoxBody,
    dev::{ServiceRequest, ServiceResponse},
    http::StatusCode,
    middleware::Next,
    web::{Bytes, Data},
};

use super::{Admin, auth::check_role, console, problem::Problem};
use crate::service::http::socket::{Phase, Socket};

const BODY_TIMEOUT: Duration = Duration::from_secs(10);

pub(super) async fn guard(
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
