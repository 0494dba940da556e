//! Signing in and out.

use actix_web::{
    HttpRequest, HttpResponse, ResponseError,
    cookie::Cookie,
    http::{Method, StatusCode},
    web::Data,
};
use maud::html;

use super::{
    ICON, SIGN_IN, layout,
    redirect::{here, redirect},
    visit::{Form, Response},
};
use crate::service::http::admin::{
    Admin,
    auth::{Access, check_role},
    problem::Problem,
};

/// The answer to any page while nobody is signed in. It leads back to that page.
pub(super) fn ask_to_sign_in(http: &HttpRequest) -> HttpResponse {
    let back = (http.method() == Method::GET).then(|| here(http));
    page(StatusCode::UNAUTHORIZED, back, None)
}

pub(super) async fn form() -> HttpResponse {
    page(StatusCode::OK, None, None)
}

pub(super) async fn sign_in(admin: Data<Admin>, http: HttpRequest, mut form: Form) -> Response {
    let token = admin.check_token(&http, &form.take("token").unwrap_or_default()).await;
    let token = match token
        .and_then(|token| check_role(token.role, &Method::GET, "/").map(|()| token))
    {
        Ok(token) => token,
        Err(problem) => return Ok(page(problem.status_code(), Some(&form.back), Some(&problem))),
    };
    let onward = redirect(&form.back, None);
    match admin.session(&http).await {
        // The forms in the browser's other tabs belong to this session.
        Ok(earlier) if earlier.actor.0 == token.name => return Ok(onward),
        // The new cookie replaces this one, which nobody could then sign out of.
        Ok(earlier) => admin.end_session(&earlier).await?,
        Err(_) => {}
    }
    Ok(with_cookie(onward, admin.session_cookie(Some(&token.key), &http)))
}

/// It takes the form for the check against other sites.
pub(super) async fn sign_out(
    admin: Data<Admin>,
    http: HttpRequest,
    access: Access,
    _: Form,
) -> Response {
    admin.end_session(&access).await?;
    Ok(with_cookie(redirect(SIGN_IN, None), admin.session_cookie(None, &http)))
}

fn with_cookie(mut response: HttpResponse, cookie: Cookie<'_>) -> HttpResponse {
    // It holds only digits and hex, so it is a valid header.
    response.add_cookie(&cookie).ok();
    response
}

fn page(status: StatusCode, back: Option<&str>, problem: Option<&Problem>) -> HttpResponse {
    let body = html! {
        main.gate {
            form.card method="post" action=(SIGN_IN) {
                h1.brand { img src=(ICON) alt="" width="28" height="28"; "coinhook" }
                @if let Some(problem) = problem { p.notice.bad.sentence role="alert" { (problem.detail) } }
                label for="token" { "Admin token" }
                input #token type="password" name="token" required autofocus autocomplete="current-password";
                input type="hidden" name="back" value=[back];
                button.primary { "Sign in" }
                p.quiet { "It is the setting " code { "admin.token" } ", or your own under " code { "admin.tokens" } "." }
            }
        }
    };
    layout::document(status, "Sign in", &body)
}
