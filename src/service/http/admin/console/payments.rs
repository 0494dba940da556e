//! `/payments`: search, filter and export.

use actix_web::{HttpResponse, web::Bytes};
use futures_util::{StreamExt, TryStreamExt, stream};
use maud::{Markup, html};

use super::{
    parts::{action, choice, empty, pager, search_field},
    render,
    visit::{Response, Visit},
};
use crate::payment::{Hold, Kind, State};
use crate::service::operations::{
    DateBy, DryRun, PaymentQuery, export,
    wording::{cell::link, tables},
};

/// Without it, Excel reads a file in the computer's old encoding.
const BYTE_ORDER_MARK: &str = "\u{feff}";

pub(super) async fn show(visit: Visit) -> Response {
    let query: PaymentQuery = visit.query()?;
    let page = visit.instance.list_payments(&query).await?;
    let stored = &page.items;
    let rows = stored.iter().map(|listed| (&listed.stored, listed.exact));
    let table = tables::payments(&visit.instance.store, rows, query.by).await?;
    let filter = PaymentQuery { cursor: None, limit: None, ..query.clone() };
    let mut totals = None;
    if filter != PaymentQuery::default() {
        totals = Some(visit.instance.totals(&filter).await?).filter(|it| !it.is_empty());
    }
    let search = query.q.as_deref().filter(|_| query.cursor.is_none());
    let orders = visit.instance.orders_beside_payments(search).await?;
    let addresses = visit.instance.addresses_beside_payments(search).await?;
    let is_paused = visit.instance.store.is_paused().await?;
    let main = html! {
        .heading {
            h1 { "Payments" }
            @if !stored.is_empty() || totals.is_some() { a.button href=(link("/payments.csv", &filter)) { "Export CSV" } }
        }
        @if query.hold == Some(Hold::Restored) && (is_paused || !stored.is_empty()) { (restored(&visit, is_paused)) }
        (filters(&query))
        @if let Some(totals) = totals {
            p.totals role="status" { (totals) (period(&query)) }
            @if !totals.coins.is_empty() && query.q.is_none() { .card.flush { (render::table("coins", &tables::coins(&totals.coins))) } }
        }
        @if !stored.is_empty() {
            .card.flush { (render::table("payments", &table)) }
        } @else if query == PaymentQuery::default() {
            (empty("No payments yet", html! { "They appear with their first notification. Try " code { "coinhook send" } "." }))
        } @else if !orders.is_empty() {
            p.totals { "No payment matches, but an order does. A checkout has no payment until CoinPayments reports one." }
        } @else {
            (empty("No payment matches", html! {
                "If CoinPayments shows one, look under " a href="/refusals" { "refusals" } ", or run " code { "coinhook reconcile" } ". "
                a href="/payments" { "Clear the filters" } "."
            }))
        }
        (pager(&visit, page.next))
        @if !orders.is_empty() { section.card.flush { h2 { "Orders" } (render::table("payments", &tables::orders(&orders))) } }
        @if !addresses.is_empty() { section.card.flush { h2 { "Addresses" } (render::table("payments", &tables::addresses(&addresses))) } }
    };
    visit.show("Payments", &main)
}

pub(super) async fn export(visit: Visit) -> Response {
    let pages = visit.instance.books(&visit.query()?).await?;
    let rows = pages.map_ok(|page| export::rows(&page));
    let start = [BYTE_ORDER_MARK, export::HEADER].concat().into_bytes();
    Ok(HttpResponse::Ok()
        .content_type("text/csv; charset=utf-8")
        .insert_header(("content-disposition", r#"attachment; filename="payments.csv""#))
        .streaming(stream::iter([Ok(start)]).chain(rows).map_ok(Bytes::from)))
}

fn restored(visit: &Visit, is_paused: bool) -> Markup {
    html! {
        .notice.warn.hold {
            p {
                @if is_paused { strong { "The store is paused. " } }
                "These may have been shipped, refunded or cancelled since the backup that was restored. "
                @if is_paused {
                    "First register and cancel the orders since then again, and close each payment that you have dealt with, as shipped or refunded."
                } @else {
                    "See in your shop what has become of each, and then release or close it."
                }
            }
            @if is_paused { (action(visit, "/release_restored", &DryRun { dry_run: true }, "End the pause…")) }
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
            .filters {
                (choice("State", "state", State::ALL, query.state.as_ref()))
                (choice("Kind", "kind", Kind::ALL, query.kind.as_ref()))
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
