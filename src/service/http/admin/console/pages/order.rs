//! `/order`: one order, with each attempt to pay it.

use actix_web::{HttpResponse, web::Data};
use maud::{Markup, html};
use serde::{Deserialize, Serialize};

use super::tables;
use crate::service::{
    http::admin::{
        Admin,
        console::{
            parts::{badge, date, empty, link, money, order_link, payment_path, text},
            question::{Question, Yes},
            visit::Visit,
        },
        problem::Problem,
    },
    operations::state_word,
    orders::OrderStatus,
};
use crate::{
    payment::{OrderState, Payment},
    values::Amount,
};

/// It travels in a query or a form, since a path cannot hold every reference.
#[derive(Debug, Serialize, Deserialize)]
pub(in crate::service::http::admin::console) struct OfOrder {
    pub reference: String,
}

const CANCEL: &str = "/order/cancel";

pub(in crate::service::http::admin) async fn show(
    admin: Data<Admin>,
    visit: Visit,
) -> HttpResponse {
    let content = async {
        let wanted: OfOrder = visit.query()?;
        let order = admin.instance.orders.get(&wanted.reference).await?;
        let table =
            tables::payments(&admin, order.stored.iter().map(|stored| (stored, None)), None)
                .await?;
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

pub(in crate::service::http::admin) async fn ask_to_cancel(
    admin: Data<Admin>,
    visit: Visit,
) -> HttpResponse {
    let asking = async { question(&admin, &visit.query::<OfOrder>()?.reference).await };
    asking
        .await
        .map_or_else(|problem| visit.trouble(&problem, None), |question| question.ask(&visit))
}

pub(in crate::service::http::admin::console) async fn question(
    admin: &Admin,
    reference: &str,
) -> Result<Question, Problem> {
    let order = admin.instance.orders.get(reference).await?;
    let is_open = matches!(order.state, OrderState::Open | OrderState::Expired);
    let has_funds = |it: &&Payment| {
        it.hold.is_some() || it.coin_received.as_ref().is_some_and(Amount::is_positive)
    };
    let statement = html! {
        @if is_open {
            h1 { "Cancel the order " bdi { (order.reference) } "?" }
            p { "It cannot be opened again. A checkout that the buyer already has can still be paid; that payment is then held for you to refund or release." }
            @for payment in order.payments.iter().filter(has_funds) {
                p.alarm { "The buyer has sent coins with " bdi { (payment.id) } ", which is " (state_word(payment)) "." }
            }
        } @else {
            h1 { "The order " bdi { (order.reference) } " is " (order.state) }
        }
    };
    let request = vec![("reference".into(), order.reference.clone())];
    let yes =
        Yes { label: "Cancel the order".into(), path: CANCEL.into(), request, choices: html! {} };
    Ok(Question {
        statement,
        fingerprint: 0,
        yes: is_open.then_some(yes),
        back: order_link(reference),
        instead: html! {},
    })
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
