//! The tables of payments and of orders, which several pages show.

use maud::{Markup, html};

use crate::{
    http::admin::{
        Admin,
        console::{
            notice::counted,
            parts::{badge, date, money, order_link, payment_link, state, text},
        },
        problem::Problem,
    },
    operations::Trouble,
    orders::OrderStatus,
    store::{StoredPayment, troubles},
};

pub(super) async fn payments(admin: &Admin, items: &[StoredPayment]) -> Result<Markup, Problem> {
    let rows: Vec<_> = items.iter().map(|stored| stored.id).collect();
    let undelivered = admin.instance.store.read(move |db| troubles::undelivered(db, &rows)).await?;
    Ok(html! {
        table.list.payments {
            thead { tr { th { "Payment" } th { "Reference" } th { "State" } th.number { "Amount" } th { "Coin" } th.number { "First seen" } } }
            tbody {
                @for stored @ StoredPayment { id, created_at, snapshot, .. } in items {
                    @let payment = &snapshot.payment(None);
                    tr {
                        td {
                            a.id.clip href=(payment_link(&payment.id, payment.kind)) { (payment.id) }
                            small.clip { (payment.kind) @if let Some(name) = payment.r#type.as_ref().filter(|name| *name != payment.kind.as_str()) { " · " bdi { (name) } } }
                        }
                        td {
                            span.clip { (text(payment.reference.as_deref())) }
                            @if let Some(email) = &snapshot.facts.email.value { small.clip { bdi { (email) } } }
                        }
                        td {
                            (state(payment, undelivered.get(id).copied()))
                            @if snapshot.closed.is_some() && snapshot.is_settled() { small { "closed" } }
                            @else if let Some(hold) = payment.hold { small { (hold) } }
                            @else if let Some(trouble) = Trouble::of(stored) { small.alarm { (trouble.label) } }
                        }
                        td.number { (money(payment.amount.as_ref(), payment.currency.as_deref())) }
                        td.minor { (text(payment.coin.as_deref())) }
                        td.number.when { (date(*created_at)) }
                    }
                }
            }
        }
    })
}

pub(super) fn orders(items: &[OrderStatus]) -> Markup {
    html! {
        table.list.payments {
            thead { tr { th { "Order" } th { "Attempts" } th { "State" } th.number { "Price" } th.number { "Registered" } } }
            tbody {
                @for order in items {
                    tr {
                        td { a.clip href=(order_link(&order.reference)) { bdi { (order.reference) } } }
                        td.quiet { (counted(order.payments.len() + order.unreported().count(), "attempt", "attempts")) }
                        td { (badge(order.state.as_str())) }
                        td.number { (money(Some(&order.amount), Some(&order.currency))) }
                        td.number.when { (date(order.created_at)) }
                    }
                }
            }
        }
    }
}
