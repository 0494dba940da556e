//! Signing in and out.

use actix_web::{
    HttpRequest, HttpResponse, ResponseError,
    cookie::Cookie,
    http::{Method, StatusCode},
    web::{Bytes, Data},
};
use maud::html;

use super::{
    ICON, SIGN_IN, layout,
    visit::{Visit, redirect, respond, take_field},
};
use crate::service::http::admin::{
    Admin,
    auth::{Access, check_form},
    problem::Problem,
    roles::check_role,
};

/// The answer to any page while nobody is signed in. It leads back to that page.
pub(super) fn ask_to_sign_in(http: &HttpRequest) -> HttpResponse {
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
        Ok(key) => {
            with_cookie(redirect(back.as_deref(), None), admin.session_cookie(Some(key), &http))
        }
        Err(problem) => page(problem.status_code(), back.as_deref(), Some(&problem)),
    }
}

pub(super) async fn sign_out(
    admin: Data<Admin>,
    visit: Visit,
    access: Access,
    form: Bytes,
) -> HttpResponse {
    let ending = async {
        check_form(&visit.http, &form)?;
        admin.end_session(&access).await
    };
    match ending.await {
        Ok(()) => {
            with_cookie(redirect(Some(SIGN_IN), None), admin.session_cookie(None, &visit.http))
        }
        Err(problem) => visit.trouble(&problem, None),
    }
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
    respond(status, layout::document("Sign in", &body))
}
