//! The facts of one payment or order, each with its name.

use super::cell::{Cell, Remark, Value};
use crate::service::{operations::History, orders::OrderStatus};
use crate::{
    payment::{Fiat, Kind, Payment},
    values::Amount,
};

pub(crate) type Fact = (&'static str, Cell);

/// A payment's amount, with its order's price beside it.
fn amount(payment: &Payment) -> Cell {
    let terms = payment.order.as_ref().and_then(|order| order.terms.as_ref());
    let order =
        terms.map(|it| format!("Order: {} {}", it.amount.display_in(&it.currency), it.currency));
    Cell::money(payment.amount.as_ref(), payment.currency.as_deref()).with(Remark::Plain, order)
}

/// Which payment a question is about.
pub(super) fn identity(payment: &Payment) -> Vec<Fact> {
    vec![
        ("Payment", Cell::payment(&payment.id, payment.kind)),
        reference(payment),
        ("Amount", amount(payment)),
    ]
}

fn reference(payment: &Payment) -> Fact {
    match (&payment.order, &payment.reference) {
        (Some(order), Some(reference)) => {
            ("Order", Cell::order(reference).with(Remark::Plain, Some(order.state)))
        }
        (_, reference) => ("Reference", Cell::text(reference.as_ref())),
    }
}

pub(crate) fn sums(payment: &Payment) -> Vec<Fact> {
    let coins = |amount| Cell::money(amount, payment.coin.as_deref());
    let due = payment.coin_due.as_ref();
    let received = payment.coin_received.as_ref();
    let gap = |more: Option<&Amount>, less: Option<&Amount>| {
        more?.checked_sub(less?).filter(Amount::is_positive)
    };
    let short = gap(due, received).map(|gap| format!("{gap} short"));
    let over = gap(received, due).map(|gap| format!("{gap} more than was due"));
    let worth = payment.fiat.as_ref().and_then(|Fiat { currency, net, .. }| {
        Some(format!("worth {} {currency}", net.as_ref()?.display_in(currency)))
    });
    vec![
        ("Amount", amount(payment)),
        ("Due", coins(due)),
        ("Received", coins(received).with(Remark::Alarm, short).with(Remark::Plain, over)),
        ("Fee", coins(payment.fee.as_ref())),
        ("Net", coins(payment.net.as_ref()).with(Remark::Plain, worth)),
    ]
}

/// What is not known is left out.
pub(crate) fn details(history: &History) -> Vec<Fact> {
    let payment = &history.payment;
    let sent = |paths: &[&str]| paths.iter().find_map(|path| payment.fields.get::<String>(path));
    let first_name = sent(&["first_name", "buyer_name", "invoice.buyer.firstName"]);
    let last_name = sent(&["last_name", "invoice.buyer.lastName"]);
    let buyer = first_name.into_iter().chain(last_name).reduce(|first, last| first + " " + &last);
    let mut facts = vec![
        reference(payment),
        ("Item", Cell::text(sent(&["item_name", "item_name_1", "checkout.item_name"]))),
        ("Buyer", Cell::text(buyer)),
        ("E-mail", Cell::text(history.email.as_ref())),
        ("Address", Cell::text(payment.address.as_ref())),
        ("Tag", Cell::text(payment.dest_tag.as_ref())),
        ("Hash", Cell::text(payment.hash.as_ref())),
        ("Came to", Cell::text(payment.route.as_ref())),
        ("Status", Cell::text(payment.status.as_ref())),
        ("Status text", Cell::text(payment.status_text.as_ref())),
        ("Kind", Cell::text(Some(payment.kind))),
        ("Type", Cell::text(payment.r#type.as_ref())),
        ("Platform", Cell::text(Some(payment.platform))),
        ("First seen", Cell::time(Some(history.created_at))),
    ];
    facts.retain(|(_, cell)| !matches!(cell.value, Value::Text(None)));
    facts
}

/// Which order it is, and its state.
pub(crate) fn standing(order: &OrderStatus) -> Vec<Fact> {
    let by = order.cancelled_by.as_ref().map(|actor| format!("by {actor}"));
    let state = Cell::state(order.state.as_str()).with(Remark::Plain, by);
    vec![("Order", Cell::order(&order.reference)), ("State", state)]
}

pub(crate) fn terms(order: &OrderStatus) -> Vec<Fact> {
    let payer = order.paid_by.as_ref().map(|id| Cell::payment(id, Kind::Payment));
    vec![
        ("Price", Cell::money(Some(&order.amount), Some(&order.currency))),
        ("Paid by", payer.unwrap_or(Value::Text(None).into())),
        ("Registered", Cell::time(Some(order.created_at))),
        ("Expires", Cell::time(order.expires_at)),
    ]
}
