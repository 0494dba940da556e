//! The console: pages rendered on the server, with no script and nothing from elsewhere.
//! All text passes through `maud`, which escapes it.

mod bulk;
mod deliveries;
mod dialog;
mod layout;
mod orders;
mod overview;
mod parts;
mod payment;
mod payments;
mod redirect;
mod render;
mod requests;
mod session;
mod visit;
mod withdrawals;

use actix_web::{
    HttpRequest, HttpResponse, ResponseError,
    http::StatusCode,
    web::{self, ServiceConfig},
};

use self::visit::Response;
use super::problem::Problem;

const STYLE: &str = "/style.css";
const ICON: &str = "/icon.svg";
const SIGN_IN: &str = "/sign-in";

/// Whether a path is served to someone who has not signed in.
pub(super) fn is_open(path: &str) -> bool {
    [STYLE, ICON, SIGN_IN].contains(&path)
}

/// The page for any problem with a request to the console.
pub(super) fn refuse(http: &HttpRequest, problem: &Problem) -> HttpResponse {
    if problem.status_code() == StatusCode::UNAUTHORIZED {
        session::ask_to_sign_in(http)
    } else {
        layout::problem_page(http, problem)
    }
}

pub(super) fn mount(config: &mut ServiceConfig) {
    let file = |media_type: &'static str, text: &'static str| {
        web::get().to(move || async move { HttpResponse::Ok().content_type(media_type).body(text) })
    };
    let no_page =
        async || -> Response { Err(Problem::new(StatusCode::NOT_FOUND, "there is no such page")) };
    config
        .route(STYLE, file("text/css; charset=utf-8", include_str!("style.css")))
        .route(ICON, file("image/svg+xml", include_str!("icon.svg")))
        .route(SIGN_IN, web::get().to(session::form))
        .route(SIGN_IN, web::post().to(session::sign_in))
        .route("/sign-out", web::post().to(session::sign_out))
        .route("/", web::get().to(overview::show))
        .route("/payments", web::get().to(payments::show))
        .route("/payments.csv", web::get().to(payments::export))
        .route("/payments/{id}", web::get().to(payment::show))
        .route("/payments/{id}/release", web::get().to(payment::ask_to_release))
        .route("/payments/{id}/release", web::post().to(payment::release))
        .route("/payments/{id}/close", web::post().to(payment::close))
        .route("/orders", web::get().to(orders::list))
        .route("/order", web::get().to(orders::show))
        .route("/order/cancel", web::get().to(orders::ask_to_cancel))
        .route("/order/cancel", web::post().to(orders::cancel))
        .route("/withdrawals", web::get().to(withdrawals::list))
        .route("/withdrawals/fail", web::get().to(withdrawals::ask_to_fail))
        .route("/withdrawals/fail", web::post().to(withdrawals::fail))
        .route("/withdrawals/sent", web::post().to(withdrawals::identify))
        .route("/dismiss", web::post().to(overview::dismiss))
        .route("/deliveries", web::get().to(deliveries::show))
        .route("/refusals", web::get().to(requests::refusals))
        .route("/unreadable", web::get().to(requests::unreadable))
        .route(
            "/{action:retry|discard|replay|recheck|reread|release_restored}",
            web::post().to(bulk::act),
        )
        .route("/{rest:.*}", web::to(no_page));
}
