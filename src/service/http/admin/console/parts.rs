//! Small pieces that several pages use.

use std::fmt::Display;

use jiff::Timestamp;
use maud::{Markup, html};
use serde::Serialize;

use super::{layout::csrf_field, visit::Visit};
use crate::service::operations::wording::cell::link;

/// One of our own words, in its colour.
pub(super) fn badge(word: &'static str) -> Markup {
    html! { span class={ "badge " (word) } { (word) } }
}

pub(super) fn exact(time: Timestamp) -> Markup {
    html! { time datetime=(format!("{time:.0}")) { (time.strftime("%Y-%m-%d %H:%M:%S UTC")) } }
}

/// How long ago, or how soon; the exact time is its tooltip.
pub(super) fn relative(time: Timestamp) -> Markup {
    let seconds = Timestamp::now().duration_since(time).as_secs();
    let span = match seconds.unsigned_abs() {
        short @ ..90 => format!("{short} s"),
        minutes @ ..5400 => format!("{} min", minutes / 60),
        hours @ ..172_800 => format!("{} h", hours / 3600),
        days => format!("{} days", days / 86_400),
    };
    html! {
        time datetime=(format!("{time:.0}")) title=(time.strftime("%Y-%m-%d %H:%M:%S UTC")) {
            @if seconds < 0 { "in " (span) } @else { (span) " ago" }
        }
    }
}

/// What stands where a list has nothing, and what to do next.
pub(super) fn empty(title: &str, advice: Markup) -> Markup {
    html! { .card.empty { h2 { (title) } p { (advice) } } }
}

/// Links to the first page of this list, unless this is it, and to the page at `next`.
pub(super) fn pager(visit: &Visit, next: Option<String>) -> Markup {
    let query = form_urlencoded::parse(visit.http.query_string().as_bytes());
    let (cursor, filter): (Vec<_>, Vec<_>) = query.partition(|(name, _)| name == "cursor");
    let path = visit.http.path();
    let older =
        next.map(|next| link(path, &[&filter[..], &[("cursor".into(), next.into())]].concat()));
    html! {
        @if !cursor.is_empty() || older.is_some() {
            nav.pager aria-label="Pages" {
                @if !cursor.is_empty() { a.button href=(link(path, &filter)) { "Newest" } }
                @if let Some(older) = older { a.button href=(older) rel="next" { "Older" } }
            }
        }
    }
}

pub(super) fn search_field(text: Option<&str>, placeholder: &str) -> Markup {
    html! {
        .search.wide {
            input type="search" name="q" value=[text] aria-label="Search" placeholder=(placeholder);
            button.primary { "Search" }
        }
    }
}

/// A labelled select, whose first choice is "any".
pub(super) fn choice<T: Display + PartialEq>(
    label: &str,
    name: &str,
    options: impl IntoIterator<Item = T>,
    chosen: Option<T>,
) -> Markup {
    html! {
        label { (label)
            select name=(name) {
                option value="" { "any" }
                @for option in options { option selected[chosen.as_ref() == Some(&option)] { (option) } }
            }
        }
    }
}

/// The hidden fields of an action's form: its request, the CSRF token, and the page to return to.
pub(super) fn hidden(visit: &Visit, request: &impl Serialize, back: &str) -> Markup {
    let form = serde_urlencoded::to_string(request).unwrap_or_default();
    html! {
        @if let Some(csrf_field) = csrf_field(&visit.http) { (csrf_field) }
        input type="hidden" name="back" value=(back);
        @for (name, value) in form_urlencoded::parse(form.as_bytes()) { input type="hidden" name=(name) value=(value); }
    }
}

/// A button that posts `request` and returns to this page.
pub(super) fn action(visit: &Visit, path: &str, request: &impl Serialize, label: &str) -> Markup {
    html! {
        @if visit.may_act() {
            form.action method="post" action=(path) { (hidden(visit, request, visit.here())) button { (label) } }
        }
    }
}

/// A body as it was sent, folded away.
pub(super) fn raw(label: &str, body: &str) -> Markup {
    html! { details { summary { (label) } pre tabindex="0" { (body) } } }
}
