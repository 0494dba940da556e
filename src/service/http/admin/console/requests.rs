//! `/refusals` and `/unreadable`: requests that reached no payment.

use maud::{Markup, html};

use super::{
    parts::{action, empty, exact, pager, raw},
    render::prose,
    visit::{Response, Visit},
};
use crate::service::{operations::DryRun, store::refusals::StoredRefusal};

const COUNT_FIRST: DryRun = DryRun { dry_run: true };

pub(super) async fn refusals(visit: Visit) -> Response {
    let page = visit.instance.refusals(&visit.query()?).await?;
    let button =
        (!page.items.is_empty()).then(|| action(&visit, "/recheck", &COUNT_FIRST, "Verify again…"));
    let gap = visit.instance.refusal_gap().await?;
    let list = html! {
        @if let Some(gap) = &gap { p.notice.warn { (prose(gap)) } }
        @if page.items.is_empty() && gap.is_none() {
            (empty("Nothing was refused", html! {
                "If a notification is missing, it never reached this service. " code { "coinhook doctor --url URL" } " tests the way in."
            }))
        }
        @for refused in &page.items { (refusal(refused)) }
    };
    visit.show("Refusals", &frame(&visit, button, &list, page.next))
}

pub(super) async fn unreadable(visit: Visit) -> Response {
    let page = visit.instance.unreadable(&visit.query()?).await?;
    let button =
        (!page.items.is_empty()).then(|| action(&visit, "/reread", &COUNT_FIRST, "Read again…"));
    let list = html! {
        @if page.items.is_empty() {
            (empty("Every notification could be read", html! { "One that is authentic but makes no sense would be kept here." }))
        }
        @for notification in &page.items {
            article.card.request {
                h2.sentence { (notification.note.as_deref().unwrap_or_default()) }
                p { "It is authentic, and caused no event. Check the payment at CoinPayments, or read it again after an upgrade." }
                p.quiet { (notification.name()) " · " (exact(notification.received_at)) }
                @if let Some(body) = &notification.body { (raw("Raw body", body)) }
            }
        }
    };
    visit.show("Unreadable", &frame(&visit, button, &list, page.next))
}

fn frame(visit: &Visit, button: Option<Markup>, list: &Markup, next: Option<String>) -> Markup {
    let path = visit.http.path();
    html! {
        .heading { h1 { "Requests that reached no payment" } @if let Some(button) = button { (button) } }
        nav.tabs aria-label="Sort of request" {
            @for (href, name) in [("/refusals", "Refused"), ("/unreadable", "Unreadable")] {
                a href=(href) aria-current=[(href == path).then_some("page")] { (name) }
            }
        }
        (list)
        (pager(visit, next))
    }
}

fn refusal(StoredRefusal { received_at, refusal, body, .. }: &StoredRefusal) -> Markup {
    let headers: String =
        refusal.headers.iter().map(|(name, value)| format!("{name}: {value}\n")).collect();
    let sent = format!("{headers}\n{}", String::from_utf8_lossy(body));
    html! {
        article.card.request {
            h2.sentence { (refusal.cause) }
            @if let Some(hint) = &refusal.hint { p { bdi { (prose(hint)) } } }
            p.quiet {
                (refusal.method) " to the " (refusal.platform) " route"
                @if let Some(sender) = refusal.sender { " from " (sender) }
                " · " (exact(*received_at))
                @if refusal.truncated { " · its body is cut" }
            }
            @if !headers.is_empty() || !body.is_empty() { (raw("Signature headers and body", sent.trim_start())) }
        }
    }
}
