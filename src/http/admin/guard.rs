//! Which paths of the admin listener need a token, and the response to a request without one.

use std::time::Duration;

use actix_web::{
    HttpMessage, ResponseError,
    body::BoxBody,
    dev::{ServiceRequest, ServiceResponse},
    http::StatusCode,
    middleware::Next,
    web::{Bytes, Data},
};

use super::{Admin, console, problem::Problem, roles::check_role};

const BODY_TIMEOUT: Duration = Duration::from_secs(10);

pub(super) async fn guard(
    admin: Data<Admin>,
    mut request: ServiceRequest,
    next: Next<BoxBody>,
) -> actix_web::Result<ServiceResponse> {
    let path = request.match_info().as_str();
    let for_programs = path == "/metrics" || path.starts_with("/api/");
    let has_tokens = !admin.instance.settings.admin_tokens.is_empty();
    let checked = match path {
        "/metrics" if !has_tokens => Ok(None),
        _ if !has_tokens => Err(Problem::new(
            StatusCode::NOT_FOUND,
            "only /metrics is served until admin.token is set",
        )),
        _ if console::is_open(path) => Ok(None),
        _ => admin.access(request.request(), for_programs).await.and_then(|access| {
            check_role(access.role, request.method(), path).map(|()| Some(access))
        }),
    };
    match checked {
        Ok(access) => {
            access.map(|access| request.extensions_mut().insert(access));
            match read_body(&mut request).await {
                Ok(()) => next.call(request).await,
                Err(problem) => Ok(request.into_response(problem.error_response())),
            }
        }
        Err(problem) if problem.status_code() == StatusCode::UNAUTHORIZED && !for_programs => {
            let page = console::ask_to_sign_in(request.request());
            Ok(request.into_response(page))
        }
        Err(problem) => Ok(request.into_response(problem.error_response())),
    }
}

/// Has the whole body arrive, within its limits of size and time, before any route sees it.
async fn read_body(request: &mut ServiceRequest) -> Result<(), Problem> {
    let reading = tokio::time::timeout(BODY_TIMEOUT, request.extract::<Bytes>()).await;
    let late = |_| {
        let seconds = BODY_TIMEOUT.as_secs();
        Problem::new(
            StatusCode::REQUEST_TIMEOUT,
            format!("the body was not complete within {seconds} s"),
        )
    };
    let body = reading.map_err(late)?.map_err(|error| {
        let status = error.as_response_error().status_code();
        Problem::new(status, "the body is broken, or larger than 64 KiB")
    })?;
    request.set_payload(body.into());
    Ok(())
}
