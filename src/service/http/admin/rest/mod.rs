//! The admin API's routes, and its OpenAPI document.

mod balances;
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
        ContentBuilder, Ref, RefOr, ResponseBuilder,
        security::{Http, HttpAuthScheme, SecurityScheme},
    },
};

pub(super) use self::handlers::OfKind;
use super::problem::Problem;

/// Lists each route once, for the router and the document alike.
macro_rules! routes {
    ($($path:literal: $($method:ident $module:ident::$handler:ident),+;)+) => {
        #[derive(OpenApi)]
        #[openapi(
            info(title = "coinhook admin API", version = "1", description = "Served on the admin listener only."),
            paths($($($module::$handler),+),+),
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
                            $(.route(web::$method().to($module::$handler)))+
                            .default_service(web::to(wrong_method)),
                    ))+
                    .default_service(web::to(no_route)),
            );
        }
    };
}

routes! {
    "/status": get handlers::status;
    "/orders": post handlers::register_order, get handlers::list_orders;
    "/orders/{reference:.+}/cancel": post handlers::cancel_order;
    "/orders/{reference:.+}": get handlers::get_order;
    "/checkouts": post handlers::create_checkout;
    "/addresses": post balances::get_address;
    "/withdrawals": post balances::withdraw, get balances::list_withdrawals;
    "/withdrawals/{reference:.+}/fail": post balances::fail_withdrawal;
    "/withdrawals/{reference:.+}": get balances::get_withdrawal;
    "/payments": get handlers::list_payments;
    "/payments/{id}": get handlers::get_payment;
    "/payments/{id}/release": post handlers::release_payment;
    "/payments/{id}/close": post handlers::close_payment;
    "/restored/release": post handlers::release_restored;
    "/totals": get handlers::totals;
    "/events": get handlers::list_events;
    "/events/replay": post handlers::replay_events;
    "/events/{id}/replay": post handlers::replay_event;
    "/deliveries": get handlers::list_deliveries;
    "/deliveries/retry": post handlers::retry_deliveries;
    "/deliveries/{id}/retry": post handlers::retry_delivery;
    "/deliveries/discard": post handlers::discard_deliveries;
    "/deliveries/{id}/discard": post handlers::discard_delivery;
    "/reconcile": post handlers::reconcile;
    "/refusals": get handlers::list_refusals;
    "/refusals/recheck": post handlers::recheck_refusals;
    "/unreadable": get handlers::list_unreadable;
    "/unreadable/reread": post handlers::reread_unreadable;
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
