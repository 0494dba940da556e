//! One request to the console: who asks, for what, and how to answer.

use std::future::{Ready, ready};

use actix_web::{
    FromRequest, HttpMessage, HttpRequest, HttpResponse, ResponseError,
    cookie::{Cookie, SameSite, time},
    dev::Payload,
    http::{StatusCode, Uri, header},
    web::Data,
};
use maud::{Markup, html};
use serde::de::DeserializeOwned;

use super::{layout, notice::Notice};
use crate::service::{
    http::admin::{
        Admin,
        auth::{Access, CSRF_FIELD},
        problem::Problem,
        read_form,
    },
    settings::tokens::Role,
};

/// A page's title and content, or what kept it from being made.
pub(super) type Content = Result<(String, Markup), Problem>;

pub(super) struct Visit {
    pub http: HttpRequest,
    /// What the action before this page did.
    pub notice: Option<Notice>,
}

impl FromRequest for Visit {
    type Error = actix_web::Error;
    type Future = Ready<actix_web::Result<Self>>;

    fn from_request(http: &HttpRequest, _: &mut Payload) -> Self::Future {
        ready(Ok(Self::new(http)))
    }
}

impl Visit {
    pub(super) fn new(http: &HttpRequest) -> Self {
        Self {
            http: http.clone(),
            notice: http.cookie(Notice::COOKIE).and_then(|cookie| Notice::parse(cookie.value())),
        }
    }

    pub(super) fn query<T: DeserializeOwned>(&self) -> Result<T, Problem> {
        Ok(read_form(self.http.query_string().as_bytes())?)
    }

    /// This page's own address.
    pub(super) fn here(&self) -> String {
        self.http.uri().path_and_query().map_or("/".into(), ToString::to_string)
    }

    /// The hidden field that proves a form to be from this session. `None` without a session.
    pub(super) fn csrf_field(&self) -> Option<Markup> {
        let csrf = self.access()?.csrf?;
        Some(html! { input type="hidden" name=(CSRF_FIELD) value=(csrf); })
    }

    /// Whether to show buttons that change something. The guard refuses them in any case.
    pub(super) fn may_act(&self) -> bool {
        self.access().is_some_and(|access| access.role == Role::Operator)
    }

    fn access(&self) -> Option<Access> {
        self.http.extensions().get().cloned()
    }

    pub(super) async fn show(&self, content: impl Future<Output = Content>) -> HttpResponse {
        match content.await {
            Ok((title, main)) => self.page(StatusCode::OK, &title, &main),
            Err(problem) => self.trouble(&problem, None),
        }
    }

    /// `back` is the page that a form was on. Otherwise the browser may say where the person was.
    pub(super) fn trouble(&self, problem: &Problem, back: Option<&str>) -> HttpResponse {
        let referrer = self
            .http
            .headers()
            .get(header::REFERER)
            .and_then(|url| url.to_str().ok()?.parse::<Uri>().ok());
        let came_from = referrer.as_ref().and_then(Uri::path_and_query).map(|path| path.as_str());
        let back = local(back.or(came_from.filter(|path| *path != self.here())));
        let main = html! {
            h1 { (problem.title) }
            .card.empty {
                p.sentence { (problem.detail) }
                @if back != "/" { a.button href=(back) { "Back" } }
                p { a href="/payments" { "Search payments" } " · " a href="/" { "Overview" } }
            }
        };
        self.page(problem.status_code(), problem.title, &main)
    }

    pub(super) fn page(&self, status: StatusCode, title: &str, main: &Markup) -> HttpResponse {
        let admin = self.http.app_data::<Data<Admin>>();
        let settings = admin.map(|admin| &admin.instance.settings);
        let path = self.http.path();
        let mut response = respond(
            status,
            layout::page(path, settings, self.csrf_field(), self.notice, title, main),
        );
        if self.notice.is_some() {
            response.add_removal_cookie(&notice_cookie("")).ok();
        }
        response
    }
}

pub(super) fn respond(status: StatusCode, page: Markup) -> HttpResponse {
    HttpResponse::build(status).content_type("text/html; charset=utf-8").body(page.into_string())
}

/// The path if it is one of this site, else the overview's.
pub(super) fn local(path: Option<&str>) -> &str {
    // A browser reads `//host` and `/\host` as another site.
    let plain = |byte: u8| byte.is_ascii_graphic() && byte != b'\\';
    path.filter(|path| path.starts_with('/') && !path.starts_with("//") && path.bytes().all(plain))
        .unwrap_or("/")
}

/// Sends the browser on to a page of the console, and nowhere else.
pub(super) fn redirect(to: Option<&str>, notice: Option<Notice>) -> HttpResponse {
    let mut response = HttpResponse::SeeOther();
    if let Some(notice) = notice {
        response.cookie(notice_cookie(&notice.to_string()));
    }
    response.insert_header((header::LOCATION, local(to))).finish()
}

fn notice_cookie(value: &str) -> Cookie<'static> {
    let cookie = Cookie::build(Notice::COOKIE, value.to_owned())
        .path("/")
        .http_only(true)
        .same_site(SameSite::Strict);
    // Long enough for the redirect, which a browser follows at once.
    cookie.max_age(time::Duration::seconds(10)).finish()
}

/// One field of a form, and the form without it.
pub(super) fn take_field(form: &[u8], field: &str) -> (Option<String>, String) {
    let (mut taken, rest): (Vec<_>, Vec<_>) =
        form_urlencoded::parse(form).partition(|(name, _)| name == field);
    let rest = form_urlencoded::Serializer::new(String::new()).extend_pairs(rest).finish();
    (taken.pop().map(|(_, value)| value.into_owned()), rest)
}
