//! `/orders`: the orders that the shop has registered.

use actix_web::{HttpResponse, web::Data};
use maud::html;

use super::tables;
use crate::payment::OrderState;
use crate::service::{
    http::admin::{
        Admin,
        console::{
            parts::{choice, empty, link, pager, search_field},
            visit::Visit,
        },
    },
    operations::OrderQuery,
};

pub(in crate::service::http::admin) async fn list(
    admin: Data<Admin>,
    visit: Visit,
) -> HttpResponse {
    let content = async {
        let query: OrderQuery = visit.query()?;
        let page = query.run(&admin.instance.orders).await?;
        let from = |cursor| link("/orders", &OrderQuery { cursor, ..query.clone() });
        let states = OrderState::ALL.iter().map(|state| state.as_str());
        let main = html! {
            h1 { "Orders" }
            form.finder role="search" action="/orders" {
                (search_field(query.q.as_deref(), "Reference, order number, e-mail or address"))
                .filters.further {
                    (choice("State", "state", states, query.state.map(OrderState::as_str)))
                    button { "Filter" }
                }
            }
            @if !page.items.is_empty() {
                .card.flush { (tables::orders(&page.items)) }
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
            (pager(query.cursor.as_ref().map(|_| from(None)), page.next.map(|next| from(Some(next)))))
        };
        Ok(("Orders".into(), main))
    };
    visit.show(content).await
}
