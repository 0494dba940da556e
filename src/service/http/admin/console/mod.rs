//! The console: pages rendered on the server, with no script and nothing from elsewhere.
//! All text passes through `maud`, which escapes it.

mod actions;
mod decisions;
mod layout;
mod notice;
mod pages;
mod parts;
mod question;
mod session;
mod visit;

use actix_web::{
    HttpRequest, HttpResponse, ResponseError,
    http::StatusCode,
    web::{self, ServiceConfig},
};

use self::visit::Visit;
use super::problem::Problem;

const STYLE: &str = "/style.css";
const ICON: &str = "/icon.svg";
const SIGN_IN: &str = "/sign-in";

/// Whether a path is served to someone who has not signed in.
pub(super) fn is_open(path: &str) -> bool {
    [STYLE, ICON, SIGN_IN].contains(&path)
}

/// The answer to a request that the guard has refused.
pub(super) fn refuse(http: &HttpRequest, problem: &Problem) -> HttpResponse {
    if problem.status_code() == StatusCode::UNAUTHORIZED {
        session::ask_to_sign_in(http)
    } else {
        Visit::new(http).trouble(problem, None)
    }
}

pub(super) fn mount(config: &mut ServiceConfig) {
    let file = |media_type: &'static str, text: &'static str| {
        web::get().to(move || async move { HttpResponse::Ok().content_type(media_type).body(text) })
    };
    let no_page = |visit: Visit| async move {
        visit.trouble(&Problem::new(StatusCode::NOT_FOUND, "there is no such page"), None)
    };
    config
        .route(STYLE, file("text/css; charset=utf-8", include_str!("style.css")))
        .route(ICON, file("image/svg+xml", include_str!("icon.svg")))
        .route(SIGN_IN, web::get().to(session::form))
        .route(SIGN_IN, web::post().to(session::sign_in))
        .route("/sign-out", web::post().to(session::sign_out))
        .route("/", web::get().to(pages::overview::show))
        .route("/payments", web::get().to(pages::payments::show))
        .route("/payments.csv", web::get().to(pages::payments::export))
        .route("/payments/{id}", web::get().to(pages::payment::show))
        .route("/payments/{id}/release", web::get().to(pages::release::ask))
        .route("/payments/{id}/release", web::post().to(decisions::release))
        .route("/payments/{id}/close", web::post().to(decisions::close))
        .route("/orders", web::get().to(pages::orders::list))
        .route("/order", web::get().to(pages::order::show))
        .route("/order/cancel", web::get().to(pages::order::ask_to_cancel))
        .route("/order/cancel", web::post().to(decisions::cancel))
        .route("/withdrawals", web::get().to(pages::withdrawals::list))
        .route("/withdrawals/fail", web::post().to(decisions::fail))
        .route("/dismiss", web::post().to(decisions::dismiss))
        .route("/deliveries", web::get().to(pages::deliveries::show))
        .route("/refusals", web::get().to(pages::requests::refusals))
        .route("/unreadable", web::get().to(pages::requests::unreadable))
        .route(
            "/{action:retry|discard|replay|recheck|reread|release_restored}",
            web::post().to(actions::bulk),
        )
        .route("/{rest:.*}", web::to(no_page));
}
