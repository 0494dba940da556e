//! The admin API, and its OpenAPI document.

mod input;
mod routes;

use actix_web::{
    HttpResponse,
    http::StatusCode,
    web::{self, ServiceConfig},
};
use utoipa::{
    OpenApi,
    openapi::{
        ContentBuilder, Ref, RefOr, ResponseBuilder,
        security::{Http, HttpAuthScheme, SecurityScheme},
    },
};

use super::problem::Problem;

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
