//! Errors as `application/problem+json`.

use actix_web::{HttpResponse, ResponseError, http::StatusCode};
use serde::Serialize;

use crate::service::error::Error;
use crate::values::Json;

/// An error, as RFC 9457 describes it.
#[derive(Debug, Serialize, utoipa::ToSchema, thiserror::Error)]
#[error("{detail}")]
pub(super) struct Problem {
    /// Always `about:blank`: the HTTP status gives the type.
    r#type: &'static str,
    pub title: &'static str,
    status: u16,
    /// The cause and the fix.
    pub detail: String,
}

impl Problem {
    pub(super) fn new(status: StatusCode, detail: impl Into<String>) -> Self {
        let title = status.canonical_reason().unwrap_or_default();
        Self { r#type: "about:blank", title, status: status.as_u16(), detail: detail.into() }
    }
}

impl<E: Into<Error>> From<E> for Problem {
    fn from(error: E) -> Self {
        let error = error.into();
        let status = match error {
            Error::Invalid(_) => StatusCode::BAD_REQUEST,
            Error::NotFound(_) => StatusCode::NOT_FOUND,
            Error::Conflict(_) => StatusCode::CONFLICT,
            Error::Refused(_) => StatusCode::UNPROCESSABLE_ENTITY,
            Error::Setup(_) => StatusCode::NOT_IMPLEMENTED,
            Error::Api(_) => StatusCode::BAD_GATEWAY,
            Error::Unavailable(_) | Error::Store(_) | Error::Listen { .. } => {
                StatusCode::SERVICE_UNAVAILABLE
            }
        };
        Self::new(status, error.to_string())
    }
}

impl ResponseError for Problem {
    fn status_code(&self) -> StatusCode {
        StatusCode::from_u16(self.status).unwrap_or(StatusCode::INTERNAL_SERVER_ERROR)
    }

    fn error_response(&self) -> HttpResponse {
        let mut response = HttpResponse::build(self.status_code());
        if self.status_code() == StatusCode::UNAUTHORIZED {
            response.insert_header(("www-authenticate", "Bearer"));
        }
        response.content_type("application/problem+json").body(Json::of(self).to_string())
    }
}
