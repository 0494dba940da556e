//! `/orders` and `/order`: the orders that the shop has registered, and each attempt to pay one.

use maud::html;

use super::{
    dialog::Dialog,
    parts::{badge, choice, empty, pager, search_field},
    render,
    visit::{Form, Named, Response, Visit},
};
use crate::payment::OrderState;
use crate::service::{
    error::Result,
    operations::{
        OrderQuery, Outcome,
        wording::{cell::link, facts, question::Question, tables},
    },
};

pub(super) async fn list(visit: Visit) -> Response {
    let query: OrderQuery = visit.query()?;
    let page = visit.instance.list_orders(&query).await?;
    let main = html! {
        h1 { "Orders" }
        form.finder role="search" action="/orders" {
            (search_field(query.q.as_deref(), "Reference, order number, e-mail or address"))
            .filters {
                (choice("State", "state", OrderState::ALL, query.state.as_ref()))
                button { "Filter" }
            }
        }
        @if !page.items.is_empty() {
            .card.flush { (render::table("payments", &tables::orders(&page.items))) }
        } @else if query == OrderQuery::default() {
            (empty("No orders yet", html! {
                "An order tells coinhook the price to expect. Your shop registers it with " code { "POST /api/v1/orders" } " or "
                code { "POST /api/v1/checkouts" } "."
            }))
        } @else {
            (empty("No order matches", html! {
                "A payment needs no order: " a href=(link("/payments", &[("q", &query.q)])) { "search the payments" } " too."
            }))
        }
        (pager(&visit, page.next))
    };
    visit.show("Orders", &main)
}

pub(super) async fn show(visit: Visit) -> Response {
    let wanted: Named = visit.query()?;
    let order = visit.instance.core.order(&wanted.reference).await?;
    let attempts = order.stored.iter().map(|stored| (stored, None));
    let table = tables::payments(&visit.instance.store, attempts, None).await?;
    let unreported: Vec<_> = order.unreported().collect();
    let main = html! {
        .heading {
            .heading.titled { h1 { "Order " bdi { (order.reference) } } (badge(order.state.as_str())) }
            @if order.state == OrderState::Open && visit.may_act() { a.button href=(link("/order/cancel", &wanted)) { "Cancel the order…" } }
        }
        @if let Some(actor) = &order.cancelled_by { p.quiet { "Cancelled by " (actor) "." } }
        (render::figures(&facts::terms(&order)))
        @if !order.payments.is_empty() { section.card.flush { h2 { "Attempts" } (render::table("payments", &table)) } }
        @if !unreported.is_empty() {
            section.card.request {
                h2 { "Started, with no word from CoinPayments yet" }
                @for id in &unreported { p.id { bdi { (id) } } }
            }
        } @else if order.payments.is_empty() {
            (empty("No payment yet", html! {
                "If the buyer has paid, look under " a href="/refusals" { "refusals" } ", or run " code { "coinhook reconcile" } "."
            }))
        }
    };
    visit.show(&format!("Order {}", order.reference), &main)
}

pub(super) async fn ask_to_cancel(visit: Visit) -> Response {
    cancel_dialog(&visit, &visit.query()?).await?.ask(&visit)
}

pub(super) async fn cancel(visit: Visit, form: Form) -> Response {
    let wanted: Named = form.read()?;
    if let Some(page) = cancel_dialog(&visit, &wanted).await?.ask_again(&visit, &form) {
        return page;
    }
    visit.instance.core.cancel_order(&wanted.reference, visit.actor.clone()).await?;
    form.done(Outcome::Cancelled)
}

async fn cancel_dialog(visit: &Visit, wanted: &Named) -> Result<Dialog> {
    let order = visit.instance.core.order(&wanted.reference).await?;
    Ok(Dialog {
        question: Question::before_cancelling(&order),
        fields: vec![("reference".into(), order.reference)],
        back: link("/order", wanted),
        ..Dialog::default()
    })
}
