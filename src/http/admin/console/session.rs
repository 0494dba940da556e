//! Signing in and out.

use actix_web::{
    HttpRequest, HttpResponse, ResponseError,
    http::{Method, StatusCode},
    web::{Bytes, Data},
};
use maud::html;

use super::{
    ICON, SIGN_IN, layout,
    visit::{Visit, redirect, respond, take_field},
};
use crate::http::admin::{
    Admin,
    auth::{check_form, session_cookie},
    problem::Problem,
    roles::check_role,
};

/// The answer to any page while nobody is signed in. It leads back to that page.
pub(in crate::http::admin) fn ask_to_sign_in(http: &HttpRequest) -> HttpResponse {
    let back = (http.method() == Method::GET).then(|| Visit::new(http).here());
    page(StatusCode::UNAUTHORIZED, back.as_deref(), None)
}

pub(super) async fn form() -> HttpResponse {
    page(StatusCode::OK, None, None)
}

pub(super) async fn sign_in(admin: Data<Admin>, http: HttpRequest, form: Bytes) -> HttpResponse {
    let token = take_field(&form, "token").0;
    let back = take_field(&form, "back").0;
    let checked = async {
        check_form(&http, &form)?;
        let token = admin.check_token(&http, &token.unwrap_or_default()).await?;
        check_role(token.role, &Method::GET, "/").map(|()| &token.key)
    };
    match checked.await {
        Ok(key) => with_cookie(redirect(back.as_deref(), None), Some(key), &http),
        Err(problem) => page(problem.status_code(), back.as_deref(), Some(&problem)),
    }
}

pub(super) async fn sign_out(visit: Visit, form: Bytes) -> HttpResponse {
    match check_form(&visit.http, &form) {
        Ok(()) => with_cookie(redirect(Some(SIGN_IN), None), None, &visit.http),
        Err(problem) => visit.trouble(&problem),
    }
}

fn with_cookie(
    mut response: HttpResponse,
    key: Option<&crate::values::Sha256Key>,
    http: &HttpRequest,
) -> HttpResponse {
    // It holds only digits and hex, so it is a valid header.
    response.add_cookie(&session_cookie(key, http)).ok();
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
    respond(status, layout::document("Sign in", &body))
}
