//! Sending the browser on, with a notice for the next page to show once.

use actix_web::{
    HttpRequest, HttpResponse,
    cookie::{Cookie, SameSite, time},
    http::header,
};

use crate::service::operations::{Outcome, wording::bulk::Bulk};

const NOTICE_COOKIE: &str = "coinhook_notice";

/// The page that a posted form was on. It is kept in the request's extensions, for an error's page.
pub(super) struct Back(pub String);

/// The address that a request has asked for.
pub(super) fn here(http: &HttpRequest) -> &str {
    http.uri().path_and_query().map_or("/", |path| path.as_str())
}

/// The path if it is one of this site, else the overview's.
pub(super) fn local(path: Option<&str>) -> &str {
    // A browser reads `//host` and `/\host` as another site.
    let plain = |byte: u8| byte.is_ascii_graphic() && byte != b'\\';
    path.filter(|path| path.starts_with('/') && !path.starts_with("//") && path.bytes().all(plain))
        .unwrap_or("/")
}

/// Sends the browser on to a page of the console, and nowhere else. `notice` is an [`Outcome`], or
/// a [`Bulk`] with its count, such as `retry-2`.
pub(super) fn redirect(to: &str, notice: Option<&str>) -> HttpResponse {
    let mut response = HttpResponse::SeeOther();
    if let Some(notice) = notice {
        response.cookie(notice_cookie(notice));
    }
    response.insert_header((header::LOCATION, local(Some(to)))).finish()
}

/// The notice that a request brings, and whether it is a warning. The cookie only chooses among our
/// own sentences.
pub(super) fn notice(http: &HttpRequest) -> Option<(String, bool)> {
    let cookie = http.cookie(NOTICE_COOKIE)?;
    Some(match cookie.value().split_once('-') {
        Some((action, count)) => {
            (action.parse::<Bulk>().ok()?.result(count.parse().ok()?, false), false)
        }
        None => cookie.value().parse().ok().map(|it: Outcome| (it.sentence(), it.is_warning()))?,
    })
}

pub(super) fn notice_cookie(value: &str) -> Cookie<'_> {
    let cookie = Cookie::build(NOTICE_COOKIE, value).path("/").http_only(true);
    // Long enough for the redirect, which a browser follows at once.
    cookie.same_site(SameSite::Strict).max_age(time::Duration::seconds(10)).finish()
}
