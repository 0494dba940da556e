//! `/order`: one order, with each attempt to pay it.

use actix_web::{HttpResponse, web::Data};
use maud::{Markup, html};

use super::tables;
use crate::{
    http::admin::{
        Admin,
        console::{
            decisions::OfOrder,
            parts::{badge, date, empty, hidden, link, money, order_link, payment_path, text},
            visit::Visit,
        },
    },
    orders::OrderStatus,
    payment::OrderState,
};

const CANCEL: &str = "/order/cancel";

pub(in crate::http::admin) async fn show(admin: Data<Admin>, visit: Visit) -> HttpResponse {
    let content = async {
        let wanted: OfOrder = visit.query()?;
        let order = admin.instance.orders.get(&wanted.reference).await?;
        let table = tables::payments(&admin, &order.stored).await?;
        let unreported: Vec<_> = order.unreported().collect();
        let main = html! {
            .heading {
                .heading.titled { h1 { "Order " bdi { (order.reference) } } (badge(order.state.as_str())) }
                @if order.state == OrderState::Open && visit.may_act() { a.button href=(link(CANCEL, &wanted)) { "Cancel the order…" } }
            }
            @if let Some(actor) = &order.cancelled_by { p.quiet { "Cancelled by " (actor) "." } }
            (terms(&order))
            @if !order.payments.is_empty() { section.card.flush { h2 { "Attempts" } (table) } }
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
        Ok((format!("Order {}", order.reference), main))
    };
    visit.show(content).await
}

pub(in crate::http::admin) async fn ask_to_cancel(
    admin: Data<Admin>,
    visit: Visit,
) -> HttpResponse {
    let content = async {
        let wanted: OfOrder = visit.query()?;
        let order = admin.instance.orders.get(&wanted.reference).await?;
        let back = order_link(&order.reference);
        let main = html! {
            .card.confirm {
                h1 { "Cancel the order " bdi { (order.reference) } "?" }
                p { "It cannot be opened again. A checkout that the buyer already has can still be paid; that payment is then held for you to refund or release." }
                form.row method="post" action=(CANCEL) {
                    (hidden(&visit, &wanted, &back))
                    button.primary { "Cancel the order" }
                    a.button href=(back) { "Keep it" }
                }
            }
        };
        Ok(("Confirm".into(), main))
    };
    visit.show(content).await
}

fn terms(order: &OrderStatus) -> Markup {
    html! {
        dl.card.figures {
            div { dt { "Price" } dd { (money(Some(&order.amount), Some(&order.currency))) } }
            div {
                dt { "Paid by" }
                dd { @if let Some(id) = &order.paid_by { a.id href=(payment_path(id)) { (id) } } @else { (text(None)) } }
            }
            div { dt { "Registered" } dd { (date(order.created_at)) } }
            div { dt { "Expires" } dd { (order.expires_at.map_or_else(|| text(None), date)) } }
        }
    }
}
