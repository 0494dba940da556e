//! `/payments`: search, filter and export.

use actix_web::{
    HttpResponse,
    web::{Bytes, Data},
};
use futures_util::{StreamExt, TryStreamExt, stream};
use maud::{Markup, html};

use super::tables;
use crate::payment::{Hold, Kind, State};
use crate::service::{
    http::admin::{
        Admin,
        console::{
            parts::{action, choice, empty, link, pager, search_field},
            visit::Visit,
        },
        problem::Problem,
    },
    operations::{DateBy, DryRun, OrderQuery, PaymentQuery, export},
};

/// Beside the payments that a search finds.
const MAX_ORDERS: u32 = 5;

/// Without it, Excel reads a file in the computer's old encoding.
const BYTE_ORDER_MARK: &str = "\u{feff}";

pub(in crate::service::http::admin) async fn show(
    admin: Data<Admin>,
    visit: Visit,
) -> HttpResponse {
    let content = async {
        let query: PaymentQuery = visit.query()?;
        let page = admin.instance.payments.list(&query).await?;
        let stored = &page.items;
        let table = tables::payments(
            &admin,
            stored.iter().map(|listed| (&listed.stored, listed.exact)),
            query.by,
        )
        .await?;
        let mut totals = None;
        let mut orders = Vec::new();
        let filter = PaymentQuery { cursor: None, limit: None, ..query.clone() };
        if filter != PaymentQuery::default() && !stored.is_empty() {
            totals = Some(admin.instance.payments.totals(&filter).await?);
        }
        if query.cursor.is_none() && query.q.as_ref().is_some_and(|text| !text.trim().is_empty()) {
            let search =
                OrderQuery { q: query.q.clone(), limit: Some(MAX_ORDERS), ..Default::default() };
            orders = search.run(&admin.instance.orders).await?.items;
        }
        let is_paused = admin.instance.store.is_paused().await?;
        let from = |path, cursor| link(path, &PaymentQuery { cursor, ..query.clone() });
        let main = html! {
            .heading {
                h1 { "Payments" }
                @if !stored.is_empty() { a.button href=(from("/payments.csv", None)) { "Export CSV" } }
            }
            @if query.hold == Some(Hold::Restored) && (is_paused || !stored.is_empty()) { (restored(&visit, is_paused)) }
            (filters(&query))
            @if let Some(totals) = totals {
                p.totals role="status" { (totals) (period(&query)) }
                @if !totals.coins.is_empty() && query.q.is_none() { .card.flush { (tables::coins(&totals.coins)) } }
            }
            @if !orders.is_empty() { section.card.flush { h2 { "Orders" } (tables::orders(&orders)) } }
            @if !stored.is_empty() {
                .card.flush { (table) }
            } @else if query == PaymentQuery::default() {
                (empty("No payments yet", html! { "They appear with their first notification. Try " code { "coinhook send" } "." }))
            } @else {
                (empty("No payment matches", html! {
                    "If CoinPayments shows one, look under " a href="/refusals" { "refusals" } ", or run " code { "coinhook reconcile" } ". "
                    a href="/payments" { "Clear the filters" } "."
                }))
            }
            (pager(query.cursor.as_ref().map(|_| from("/payments", None)), page.next.map(|next| from("/payments", Some(next)))))
        };
        Ok(("Payments".into(), main))
    };
    visit.show(content).await
}

pub(in crate::service::http::admin) async fn export(
    admin: Data<Admin>,
    visit: Visit,
) -> HttpResponse {
    let start = async {
        let mut pages = Box::pin(admin.instance.payments.clone().pages(visit.query()?));
        // The first page before the status, so that a wrong filter gets an error and no file.
        let first = [
            BYTE_ORDER_MARK.as_bytes(),
            export::HEADER.as_bytes(),
            &export::rows(&pages.try_next().await?.unwrap_or_default()),
        ]
        .concat();
        Ok::<_, Problem>(stream::iter([Ok(first)]).chain(pages.map_ok(|page| export::rows(&page))))
    };
    match start.await {
        Ok(chunks) => HttpResponse::Ok()
            .content_type("text/csv; charset=utf-8")
            .insert_header(("content-disposition", r#"attachment; filename="payments.csv""#))
            .streaming(chunks.map_ok(Bytes::from)),
        Err(problem) => visit.trouble(&problem, None),
    }
}

fn restored(visit: &Visit, is_paused: bool) -> Markup {
    html! {
        .notice.warn.hold {
            p {
                @if is_paused { strong { "The store is paused. " } }
                "These may have been shipped, refunded or cancelled since the backup that was restored. "
                "First enter the orders and cancellations since then again, and close each payment that must not ship."
            }
            (action(visit, "/release_restored", &DryRun { dry_run: true }, if is_paused { "End the pause…" } else { "Release all…" }))
        }
    }
}

/// Says which dates the totals go by.
fn period(query: &PaymentQuery) -> &'static str {
    match query.by {
        _ if query.since.is_none() && query.until.is_none() => "",
        Some(DateBy::Completed) => " The dates are those of completion, in UTC.",
        _ => " The dates are those on which a payment was first seen, in UTC.",
    }
}

fn filters(query: &PaymentQuery) -> Markup {
    html! {
        form.finder role="search" action="/payments" {
            (search_field(query.q.as_deref(), "Order, id, e-mail, address or hash"))
            .filters.further {
                (choice("State", "state", State::ALL.iter().map(|state| state.as_str()), query.state.map(State::as_str)))
                (choice("Kind", "kind", Kind::ALL.iter().map(|kind| kind.as_str()), query.kind.map(Kind::as_str)))
                label {
                    "Date (UTC)"
                    select name="by" {
                        option value="" { "first seen" }
                        option value=(DateBy::Completed) selected[query.by == Some(DateBy::Completed)] { "completed" }
                    }
                }
                label { "From" input type="date" name="since" value=[&query.since]; }
                label { "To" input type="date" name="until" value=[&query.until]; }
                label.tick { input type="checkbox" name="attention" value="true" checked[query.attention]; "Needs attention" }
                @if let Some(hold) = query.hold {
                    label.tick { input type="checkbox" name="hold" value=(hold) checked; "Held as " (hold) }
                }
                button { "Filter" }
            }
        }
    }
}
