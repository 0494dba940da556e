//! The tables of payments and of orders, which several pages show.

use maud::{Markup, html};

use crate::service::{
    http::admin::{
        Admin,
        console::{
            notice::counted,
            parts::{badge, date, money, order_link, payment_link, state, text},
        },
        problem::Problem,
    },
    operations::{CoinTotal, DateBy, Trouble},
    orders::OrderStatus,
    store::{StoredPayment, troubles},
};

pub(super) async fn payments<'p>(
    admin: &Admin,
    items: impl Iterator<Item = (&'p StoredPayment, Option<bool>)> + Clone,
    by: Option<DateBy>,
) -> Result<Markup, Problem> {
    let rows: Vec<_> = items.clone().map(|(stored, _)| stored.id).collect();
    let by_completion = by == Some(DateBy::Completed);
    let undelivered = admin.instance.store.read(move |db| troubles::undelivered(db, &rows)).await?;
    Ok(html! {
        table.list.payments {
            thead { tr { th { "Payment" } th { "Reference" } th { "State" } th.number { "Amount" } th { "Coin" } th.number { @if by_completion { "Completed" } @else { "First seen" } } } }
            tbody {
                @for (stored @ StoredPayment { id, created_at, completed_at, snapshot, .. }, exact) in items {
                    @let payment = &snapshot.payment(None);
                    tr {
                        td {
                            a.id.clip href=(payment_link(&payment.id, payment.kind)) { (payment.id) }
                            small.clip { (payment.kind) @if let Some(name) = payment.r#type.as_ref().filter(|name| *name != payment.kind.as_str()) { " · " bdi { (name) } } }
                        }
                        td {
                            span.clip.end { (text(payment.reference.as_deref())) }
                            (exact_mark(exact))
                            @if let Some(email) = &snapshot.facts.email.value { small.clip { bdi { (email) } } }
                        }
                        td {
                            (state(payment, undelivered.get(id).copied()))
                            @if snapshot.closed.is_some() && snapshot.is_settled() { small { "closed" } }
                            @else if let Some(hold) = payment.hold { small { (hold) } }
                            @else if let Some(label) = Trouble::of(stored).and_then(Trouble::label) { small.alarm { (label) } }
                        }
                        td.number { (money(payment.amount.as_ref(), payment.currency.as_deref())) }
                        td.minor { (text(payment.coin.as_deref())) }
                        td.number.when { @if let Some(time) = if by_completion { *completed_at } else { Some(*created_at) } { (date(time)) } }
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
                        td { a.clip.end href=(order_link(&order.reference)) { bdi { (order.reference) } } (exact_mark(order.exact)) }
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

fn exact_mark(exact: Option<bool>) -> Markup {
    html! { @if exact == Some(true) { small.exact { "exact match" } } }
}

pub(super) fn coins(totals: &[CoinTotal]) -> Markup {
    html! {
        table.list.coins {
            thead { tr { th { "Completed" } th.number { "Gross" } th.number { "Fee" } th.number { "Net" } } }
            tbody {
                @for total in totals {
                    tr {
                        td {
                            bdi { (total.coin) } span.quiet { " · " (counted(total.count, total.kind.as_str(), &format!("{}s", total.kind))) }
                            @if total.without_fee > 0 { small { (total.without_fee) " with no known fee" } }
                        }
                        @for (label, sum) in [("Gross", &total.gross), ("Fee", &total.fee), ("Net", &total.net)] {
                            td.number data-label=(label) { span.money { (sum) } }
                        }
                    }
                }
            }
        }
    }
}
