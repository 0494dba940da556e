//! Small pieces that several pages use.

use jiff::Timestamp;
use maud::{Markup, html};
use serde::Serialize;

use super::visit::Visit;
use crate::service::{operations::state_word, store::troubles::Undelivered};
use crate::{
    payment::{Kind, Payment},
    values::Amount,
};

/// A path with a query, from a struct whose unset fields are left out.
pub(super) fn link(path: &str, query: &impl Serialize) -> String {
    match serde_urlencoded::to_string(query).unwrap_or_default() {
        query if query.is_empty() => path.to_owned(),
        query => format!("{path}?{query}"),
    }
}

pub(super) fn payment_path(id: &str) -> String {
    format!(
        "/payments/{}",
        form_urlencoded::byte_serialize(id.as_bytes()).collect::<String>().replace('+', "%20")
    )
}

pub(super) fn payment_link(id: &str, kind: Kind) -> String {
    link(&payment_path(id), &[("kind", Some(kind).filter(|kind| *kind != Kind::Payment))])
}

pub(super) fn order_link(reference: &str) -> String {
    link("/order", &[("reference", reference)])
}

/// One of our own words, in its colour.
pub(super) fn badge(word: &'static str) -> Markup {
    html! { span class={ "badge " (word) } { (word) } }
}

/// A completed payment is green only if its handlers have no trouble with it.
pub(super) fn state(payment: &Payment, undelivered: Option<Undelivered>) -> Markup {
    let word = state_word(payment);
    let Some(trouble) = undelivered else { return badge(word) };
    let (tone, what) = match trouble {
        Undelivered::Dead => ("bad", "dead"),
        Undelivered::Discarded => ("discarded", "discarded"),
        Undelivered::Retried | Undelivered::Failing => ("warn", "failing"),
    };
    html! { span class={ "badge " (tone) } { (word) } small.alarm { "delivery " (what) } }
}

pub(super) fn money(amount: Option<&Amount>, currency: Option<&str>) -> Markup {
    html! {
        @match amount {
            Some(amount) => span.money { (amount.display_in(currency.unwrap_or_default())) " " bdi.quiet { (currency.unwrap_or_default()) } },
            None => (nothing()),
        }
    }
}

/// Outside text. `bdi` keeps a right-to-left mark in it from reordering what stands around it.
pub(super) fn text(text: Option<&str>) -> Markup {
    text.map_or_else(nothing, |text| html! { bdi { (text) } })
}

fn nothing() -> Markup {
    html! { span.quiet { "—" } }
}

pub(super) fn exact(time: Timestamp) -> Markup {
    html! { time datetime=(format!("{time:.0}")) { (time.strftime("%Y-%m-%d %H:%M:%S UTC")) } }
}

/// For a list: the day, over the time of day.
pub(super) fn date(time: Timestamp) -> Markup {
    html! { time datetime=(format!("{time:.0}")) { (time.strftime("%Y-%m-%d")) " " small { (time.strftime("%H:%M UTC")) } } }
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

/// Links to the first page, unless this is it, and to the next, if there is one.
pub(super) fn pager(first: Option<String>, next: Option<String>) -> Markup {
    html! {
        @if first.is_some() || next.is_some() {
            nav.pager aria-label="Pages" {
                @if let Some(first) = first { a.button href=(first) { "Newest" } }
                @if let Some(next) = next { a.button href=(next) rel="next" { "Older" } }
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

/// A select that is labelled, and whose first choice is "any".
pub(super) fn choice<'a>(
    label: &str,
    name: &str,
    words: impl IntoIterator<Item = &'a str>,
    chosen: Option<&str>,
) -> Markup {
    html! {
        label { (label)
            select name=(name) {
                option value="" { "any" }
                @for word in words { option selected[chosen == Some(word)] { (word) } }
            }
        }
    }
}

/// The hidden fields of an action's form: its request, the proof, and the page to return to.
pub(super) fn hidden(visit: &Visit, request: &impl Serialize, back: &str) -> Markup {
    let form = serde_urlencoded::to_string(request).unwrap_or_default();
    html! {
        @if let Some(csrf_field) = visit.csrf_field() { (csrf_field) }
        input type="hidden" name="back" value=(back);
        @for (name, value) in form_urlencoded::parse(form.as_bytes()) { input type="hidden" name=(name) value=(value); }
    }
}

/// A button that posts `request` and returns to this page.
pub(super) fn action(visit: &Visit, path: &str, request: &impl Serialize, label: &str) -> Markup {
    html! {
        @if visit.may_act() {
            form.action method="post" action=(path) { (hidden(visit, request, &visit.here())) button { (label) } }
        }
    }
}

pub(super) fn close_form(visit: &Visit, payment: &Payment) -> Markup {
    html! {
        form.row.close method="post" action={ (payment_path(&payment.id)) "/close" } {
            (hidden(visit, &[("kind", payment.kind)], &payment_link(&payment.id, payment.kind)))
            input name="note" required aria-label="What was done" placeholder="Note: refunded";
            button { "Close" }
        }
    }
}

/// Our own text, with what stands in backticks as code.
pub(super) fn prose(text: &str) -> Markup {
    html! {
        @for (place, piece) in text.split('`').enumerate() {
            @if place % 2 == 1 { code { (piece) } } @else { (piece) }
        }
    }
}

/// A body as it was sent, folded away.
pub(super) fn raw(label: &str, body: &str) -> Markup {
    html! { details { summary { (label) } pre tabindex="0" { (body) } } }
}
