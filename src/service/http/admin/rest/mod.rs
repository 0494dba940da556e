//! The admin API, and its OpenAPI document.

mod routes;

use std::{future::Ready, pin::Pin};

use actix_web::{
    FromRequest, HttpRequest, HttpResponse,
    dev::Payload,
    http::StatusCode,
    web::{self, Bytes, ServiceConfig},
};
use derive_more::Deref;
use serde::de::DeserializeOwned;
use utoipa::{
    OpenApi,
    openapi::{
        ContentBuilder, Ref, RefOr, ResponseBuilder,
        security::{Http, HttpAuthScheme, SecurityScheme},
    },
};

use super::{problem::Problem, read_form};
use crate::service::error::Error;
use crate::values::Json;

pub(super) fn mount(config: &mut ServiceConfig) {
    let refuse = |status, why| {
        web::to(move || async move { Err::<HttpResponse, _>(Problem::new(status, why)) })
    };
    let mut api = web::scope("/api").route("/v1/openapi.json", web::get().to(document));
    for resource in routes::resources() {
        let other =
            refuse(StatusCode::METHOD_NOT_ALLOWED, "use the method in /api/v1/openapi.json");
        api = api.service(resource.default_service(other));
    }
    let other = refuse(StatusCode::NOT_FOUND, "no such route; see /api/v1/openapi.json");
    config.service(api.default_service(other));
}

async fn document() -> HttpResponse {
    let mut document = routes::Document::openapi();
    document.info.license = None;
    let bearer = SecurityScheme::Http(Http::new(HttpAuthScheme::Bearer));
    document.components.get_or_insert_default().add_security_scheme("token", bearer);
    let content = ContentBuilder::new().schema(Some(Ref::from_schema_name("Problem"))).build();
    let problem = ResponseBuilder::new()
        .description("What went wrong")
        .content("application/problem+json", content)
        .build();
    for path in document.paths.paths.values_mut() {
        for operation in [&mut path.get, &mut path.post].into_iter().flatten() {
            operation.tags = None;
            // OpenAPI wants a description of each response.
            for response in operation.responses.responses.values_mut() {
                if let RefOr::T(response) = response
                    && response.description.is_empty()
                {
                    response.description = "Done".into();
                }
            }
            operation.responses.responses.insert("default".into(), problem.clone().into());
        }
    }
    HttpResponse::Ok()
        .content_type("application/json")
        .body(document.to_pretty_json().unwrap_or_default() + "\n")
}

/// A query string.
#[derive(Deref)]
pub(super) struct Query<T>(pub T);

impl<T: DeserializeOwned> FromRequest for Query<T> {
    type Error = actix_web::Error;
    type Future = Ready<actix_web::Result<Self>>;

    fn from_request(http: &HttpRequest, _: &mut Payload) -> Self::Future {
        let query = read_form(http.query_string().as_bytes()).map_err(Problem::from);
        std::future::ready(query.map(Self).map_err(Into::into))
    }
}

/// A JSON body, in which an amount may be a number and is still read exactly. No body is `{}`.
#[derive(Deref)]
pub(super) struct Body<T>(pub T);

impl<T: DeserializeOwned> FromRequest for Body<T> {
    type Error = actix_web::Error;
    type Future = Pin<Box<dyn Future<Output = actix_web::Result<Self>>>>;

    fn from_request(http: &HttpRequest, payload: &mut Payload) -> Self::Future {
        let bytes = Bytes::from_request(http, payload);
        let has_query = !http.query_string().is_empty();
        Box::pin(async move {
            let invalid = |why: String| Problem::from(Error::Invalid(why)).into();
            // Ignoring `?dry_run=true` would do for real what the caller meant to try.
            if has_query {
                return Err(invalid("this route takes a JSON body, and no query".into()));
            }
            read(&bytes.await?).map(Self).map_err(invalid)
        })
    }
}

fn read<T: DeserializeOwned>(body: &[u8]) -> Result<T, String> {
    // The first character of JSON is ASCII, so only a wider encoding has a zero this early.
    if body.iter().take(4).any(|&byte| byte == 0) {
        return Err(
            "the body is in UTF-16 or UTF-32, as PowerShell saves files; send it as UTF-8".into()
        );
    }
    // Lossy decoding would put U+FFFD into a reference, and then no payment would match it.
    let text = str::from_utf8(body).map_err(|error| {
        format!("byte {} of the body is not UTF-8; send it as UTF-8", error.valid_up_to() + 1)
    })?;
    let json = if text.is_empty() { Ok(Json::default()) } else { Json::parse(body) };
    let json = json.map_err(|error| {
        format!(r#"the body is not JSON ({error}); send one object, such as {{"name": "value"}}"#)
    })?;
    json.read().map_err(|error| format!("in the body: {error}"))
}
