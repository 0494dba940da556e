//! The admin API's routes, and its OpenAPI document.

mod handlers;
mod input;

use actix_web::{
    HttpResponse, ResponseError,
    http::StatusCode,
    web::{self, ServiceConfig},
};
use utoipa::{
    OpenApi,
    openapi::{
        ContentBuilder, Ref, ResponseBuilder,
        security::{Http, HttpAuthScheme, SecurityScheme},
    },
};

pub(super) use self::handlers::OfKind;
use super::problem::Problem;

/// Lists each route once, for the router and the document alike.
macro_rules! routes {
    ($($method:ident $path:literal $handler:ident,)+) => {
        #[derive(OpenApi)]
        #[openapi(
            info(title = "coinhook admin API", version = "1", description = "Served on the admin listener only."),
            paths($(handlers::$handler),+),
            components(schemas(Problem)),
            security(("token" = [])),
        )]
        struct Document;

        pub(super) fn mount(config: &mut ServiceConfig) {
            let no_route = || async {
                Problem::new(StatusCode::NOT_FOUND, "no such route; see /api/v1/openapi.json").error_response()
            };
            let wrong_method = || async {
                Problem::new(StatusCode::METHOD_NOT_ALLOWED, "use the method in /api/v1/openapi.json").error_response()
            };
            config.service(
                web::scope("/api")
                    .route("/v1/openapi.json", web::get().to(document))
                    $(.service(
                        web::resource(concat!("/v1", $path))
                            .route(web::$method().to(handlers::$handler))
                            .default_service(web::to(wrong_method)),
                    ))+
                    .default_service(web::to(no_route)),
            );
        }
    };
}

routes! {
    get "/status" status,
    post "/orders" register_order,
    post "/checkouts" create_checkout,
    get "/payments" list_payments,
    get "/payments/{id}" get_payment,
    post "/payments/{id}/release" release_payment,
    get "/events" list_events,
    post "/events/replay" replay_events,
    post "/events/{id}/replay" replay_event,
    get "/deliveries" list_deliveries,
    post "/deliveries/retry" retry_deliveries,
    post "/deliveries/{id}/retry" retry_delivery,
    post "/reconcile" reconcile,
    get "/refusals" list_refusals,
    post "/refusals/recheck" recheck_refusals,
    get "/unreadable" list_unreadable,
    post "/unreadable/reread" reread_unreadable,
}

async fn document() -> HttpResponse {
    let mut document = Document::openapi();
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
            operation.responses.responses.insert("default".into(), problem.clone().into());
        }
    }
    HttpResponse::Ok()
        .content_type("application/json")
        .body(document.to_pretty_json().unwrap_or_default() + "\n")
}
