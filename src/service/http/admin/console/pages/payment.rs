//! `/payments/{id}`: where one payment stands, and how it came there.

use actix_web::{
    HttpResponse,
    web::{Data, Path},
};
use maud::{Markup, html};

use super::timeline;
use crate::service::{
    http::admin::{
        Admin, OfKind,
        console::{
            parts::{
                action, badge, close_form, exact, link, money, order_link, payment_path, state,
                text,
            },
            visit::Visit,
        },
    },
    operations::{Discard, History},
    store::troubles::Undelivered,
};
use crate::values::Amount;

pub(in crate::service::http::admin) async fn show(
    admin: Data<Admin>,
    visit: Visit,
    id: Path<String>,
) -> HttpResponse {
    let content = async {
        let history = admin.instance.payments.history(&id, visit.query::<OfKind>()?.kind).await?;
        let routing = admin.instance.routing().await?;
        let payment = &history.payment;
        let main = html! {
            .heading.titled { h1.id { (payment.id) } (state(payment, history.undelivered)) }
            @if let Some(payer) = history.paid_by_another() {
                p.notice.good { strong { "Another payment has paid this order: " } a.id href=(payment_path(payer)) { (payer) } }
            }
            @match payment.reference.as_ref().filter(|_| history.can_be_failed) {
                Some(reference) => (super::withdrawals::fail_form(&visit, reference)),
                None => (next_steps(&visit, &history)),
            }
            (failing(&visit, &history))
            (sums(&history))
            .columns {
                section.card.side { h2 { "Details" } (details(&history)) }
                section.card { h2 { "Timeline" } (timeline::draw(&visit, &history, &routing)) }
            }
        };
        Ok((payment.id.clone(), main))
    };
    visit.show(content).await
}

/// What a person has to do about it, or has done.
fn next_steps(visit: &Visit, history: &History) -> Markup {
    let History { payment, trouble, advice, closed, .. } = history;
    let needs_attention = trouble.is_some();
    if !needs_attention && advice.is_none() && closed.is_none() {
        return html! {};
    }
    let release =
        link(&format!("{}/release", payment_path(&payment.id)), &[("kind", payment.kind)]);
    html! {
        .notice.hold.warn[needs_attention].unknown[!needs_attention] {
            p {
                @if let Some(note) = closed { strong { "Closed: " } bdi { (note) } br; }
                @if let Some(hold) = payment.hold {
                    strong { "Held: " (hold) }
                    @if needs_attention || closed.is_none() { br; (advice.as_deref().unwrap_or_default()) }
                } @else if let Some(trouble) = trouble {
                    strong { (trouble.row().meaning) } br; (trouble.row().fix) } @else if let Some(advice) = advice { (advice) }
            }
            @if visit.may_act() {
                @if needs_attention { (close_form(visit, payment)) }
                @if payment.hold.is_some() { a.button href=(release) { "Release…" } }
            }
        }
    }
}

/// The way to stop retries that would undo what a person has done in the shop.
fn failing(visit: &Visit, history: &History) -> Markup {
    let stop =
        Discard { payment: Some(history.payment.id.clone()), dry_run: true, ..Discard::default() };
    html! {
        @if matches!(history.undelivered, Some(Undelivered::Retried | Undelivered::Failing)) {
            .notice.warn.hold {
                p { "A handler has not taken this payment, and is tried again. If you have dealt with the order by hand, stop that." }
                (action(visit, "/discard", &stop, "Stop its deliveries…"))
            }
        }
    }
}

fn sums(History { payment, .. }: &History) -> Markup {
    let order = payment.order.as_ref().and_then(|order| order.terms.as_ref());
    let coins = |amount| money(amount, payment.coin.as_deref());
    let due = payment.coin_due.as_ref();
    let received = payment.coin_received.as_ref();
    let gap = |more: Option<&Amount>, less: Option<&Amount>| {
        more?.checked_sub(less?).filter(Amount::is_positive)
    };
    html! {
        dl.card.figures {
            div {
                dt { "Amount" }
                dd {
                    (money(payment.amount.as_ref(), payment.currency.as_deref()))
                    @if let Some(order) = order { small { "Order: " (money(Some(&order.amount), Some(&order.currency))) } }
                }
            }
            div { dt { "Due" } dd { (coins(due)) } }
            div {
                dt { "Received" }
                dd {
                    (coins(received))
                    @if let Some(short) = gap(due, received) { small.alarm { (short) " short" } }
                    @if let Some(over) = gap(received, due) { small { (over) " over" } }
                }
            }
            div { dt { "Fee" } dd { (coins(payment.fee.as_ref())) } }
        }
    }
}

fn details(history: &History) -> Markup {
    let payment = &history.payment;
    let sent = |paths: &[&str]| paths.iter().find_map(|path| payment.fields.get::<String>(path));
    let names = [
        sent(&["first_name", "buyer_name", "invoice.buyer.firstName"]),
        sent(&["last_name", "invoice.buyer.lastName"]),
    ];
    let buyer = Some(names.into_iter().flatten().collect::<Vec<_>>().join(" "))
        .filter(|name| !name.is_empty());
    let item = sent(&["item_name", "item_name_1", "checkout.item_name"]);
    let facts = [
        ("Reference", payment.reference.as_deref().filter(|_| payment.order.is_none())),
        ("Item", item.as_deref()),
        ("Buyer", buyer.as_deref()),
        ("E-mail", history.email.as_deref()),
        ("Address", payment.address.as_deref()),
        ("Tag", payment.dest_tag.as_deref()),
        ("Came to", payment.route.as_deref()),
        ("Status", payment.status.as_deref()),
        ("Status text", payment.status_text.as_deref()),
        ("Kind", Some(payment.kind.as_str())),
        ("Type", payment.r#type.as_deref()),
        ("Platform", Some(payment.platform.as_str())),
    ];
    html! {
        dl.facts {
            @if let Some((order, reference)) = payment.order.as_ref().zip(payment.reference.as_deref()) {
                dt { "Order" } dd { a href=(order_link(reference)) { bdi { (reference) } } " " (badge(order.state.as_str())) }
            }
            @for (name, value) in facts.into_iter().filter(|(_, value)| value.is_some()) { dt { (name) } dd { (text(value)) } }
            dt { "First seen" } dd { (exact(history.created_at)) }
        }
    }
}
