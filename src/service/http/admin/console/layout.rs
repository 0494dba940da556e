//! What every page has around its content, and the page for an error.

use actix_web::{
    HttpMessage, HttpRequest, HttpResponse, ResponseError,
    http::{StatusCode, Uri, header},
    web::Data,
};
use maud::{DOCTYPE, Markup, html};

use super::{
    ICON, STYLE,
    redirect::{Back, here, local, notice, notice_cookie},
    render::prose,
};
use crate::service::http::admin::{
    Admin,
    auth::{Access, CSRF_FIELD},
    problem::Problem,
};

const SECTIONS: [(&str, &str); 6] = [
    ("/", "Overview"),
    ("/payments", "Payments"),
    ("/orders", "Orders"),
    ("/withdrawals", "Withdrawals"),
    ("/deliveries", "Deliveries"),
    ("/refusals", "Refusals"),
];

pub(super) fn document(status: StatusCode, title: &str, body: &Markup) -> HttpResponse {
    let page = html! {
        (DOCTYPE)
        html lang="en" {
            head {
                meta charset="utf-8";
                meta name="viewport" content="width=device-width, initial-scale=1";
                title { (title) " · coinhook" }
                link rel="stylesheet" href=(STYLE);
                link rel="icon" href=(ICON);
            }
            body { (body) }
        }
    };
    HttpResponse::build(status).content_type("text/html; charset=utf-8").body(page.into_string())
}

pub(super) fn page(
    http: &HttpRequest,
    status: StatusCode,
    title: &str,
    main: &Markup,
) -> HttpResponse {
    let settings = http.app_data::<Data<Admin>>().map(|admin| &admin.instance.settings);
    let notice = notice(http);
    let section = match http.path().split('/').nth(1).unwrap_or_default() {
        "unreadable" => "refusals",
        "order" => "orders",
        section => section,
    };
    let is_sandbox = settings.is_some_and(|settings| settings.policy.sandbox);
    let withdraws =
        section == "withdrawals" || settings.is_some_and(|it| !it.daily_limits.is_empty());
    let sections = SECTIONS.into_iter().filter(|(path, _)| withdraws || *path != "/withdrawals");
    let body = html! {
        a.skip href="#main" { "Skip to the content" }
        header.top {
            a.brand href="/" { img src=(ICON) alt="" width="22" height="22"; "coinhook" }
            nav aria-label="Sections" {
                @for (path, name) in sections {
                    a href=(path) aria-current=[(path[1..] == *section).then_some("page")] { (name) }
                }
            }
            @if let Some(csrf_field) = csrf_field(http) {
                form method="post" action="/sign-out" { (csrf_field) button.plain { "Sign out" } }
            }
        }
        main #main {
            @if is_sandbox {
                p.notice.warn { strong { "Sandbox." } " No money moves, and these payments are deleted when it ends." }
            }
            @if let Some((text, is_warning)) = &notice { p.notice.good[!is_warning].warn[*is_warning] role="status" { (text) } }
            (main)
        }
    };
    let mut response = document(status, title, &body);
    if notice.is_some() {
        response.add_removal_cookie(&notice_cookie("")).ok();
    }
    response
}

/// It leads back to the page that a form was on, or else to where the browser says it came from.
pub(super) fn problem_page(http: &HttpRequest, problem: &Problem) -> HttpResponse {
    let referrer = http.headers().get(header::REFERER);
    let referrer = referrer.and_then(|url| url.to_str().ok()?.parse::<Uri>().ok());
    let came_from = referrer.as_ref().and_then(Uri::path_and_query).map(|path| path.as_str());
    let form_page = http.extensions().get::<Back>().map(|back| back.0.clone());
    let back = local(form_page.as_deref().or(came_from.filter(|path| *path != here(http))));
    let main = html! {
        h1 { (problem.title) }
        .card.empty {
            p.sentence { (prose(&problem.detail)) }
            @if back != "/" { a.button href=(back) { "Back" } }
            p { a href="/payments" { "Search payments" } " · " a href="/" { "Overview" } }
        }
    };
    page(http, problem.status_code(), problem.title, &main)
}

/// The hidden field that proves a form to be from this session. `None` without a session.
pub(super) fn csrf_field(http: &HttpRequest) -> Option<Markup> {
    let csrf = http.extensions().get::<Access>()?.csrf.clone()?;
    Some(html! { input type="hidden" name=(CSRF_FIELD) value=(csrf); })
}
