//! `/payments/{id}`: where one payment stands, and how it came there.

use actix_web::{
    HttpResponse,
    web::{Data, Path},
};
use maud::{Markup, html};

use super::timeline;
use crate::{
    http::admin::{
        Admin,
        console::{
            parts::{exact, hidden, money, payment_path, state, text},
            visit::Visit,
        },
        rest::OfKind,
    },
    legacy::IpnType,
    operations::{History, Release},
    payment::{Hold, Payment},
};

pub(in crate::http::admin) async fn show(
    admin: Data<Admin>,
    visit: Visit,
    id: Path<String>,
) -> HttpResponse {
    let content = async {
        let history = admin.instance.history(&id, visit.query::<OfKind>()?.kind).await?;
        let payment = &history.payment;
        let needs_type = history.needs_type;
        let main = html! {
            .heading.titled { h1.id { (payment.id) } (state(payment)) }
            @if let Some(hold) = payment.hold { (held(&visit, payment, hold, history.advice.as_deref().unwrap_or_default(), needs_type)) }
            (sums(&history))
            .columns {
                section.card { h2 { "Timeline" } (timeline::draw(&visit, &history, admin.instance.routing())) }
                section.card { h2 { "Details" } (details(&history)) }
            }
        };
        Ok((payment.id.clone(), main))
    };
    visit.show(content).await
}

fn held(visit: &Visit, payment: &Payment, hold: Hold, advice: &str, needs_type: bool) -> Markup {
    html! {
        form.notice.warn.hold method="post" action={ (payment_path(&payment.id)) "/release" } {
            p { strong { "Held: " (hold) } br; (advice) " A release completes it for good, and your handlers ship." }
            (hidden(visit, &Release { kind: Some(payment.kind), r#type: None }, &visit.here()))
            @if needs_type {
                select name="type" required aria-label="IPN type" {
                    option value="" { "IPN type…" }
                    @for ipn_type in IpnType::PAYMENTS { option { (ipn_type) } }
                }
            }
            button.primary { "Release" }
        }
    }
}

fn sums(History { payment, .. }: &History) -> Markup {
    let order = payment.order.as_ref().and_then(|order| order.terms.as_ref());
    let coins = |amount| money(amount, payment.coin.as_deref());
    let (due, received) = (payment.coin_due.as_ref(), payment.coin_received.as_ref());
    let gap = |more: Option<&crate::values::Amount>, less: Option<&crate::values::Amount>| {
        more?.checked_sub(less?).filter(crate::values::Amount::is_positive)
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
        ("Reference", payment.reference.as_deref()),
        (
            "Order bound to",
            payment.order.as_ref().and_then(|order| order.terms.as_ref()?.payment_id.as_deref()),
        ),
        ("Item", item.as_deref()),
        ("Buyer", buyer.as_deref()),
        ("E-mail", history.email.as_deref()),
        ("Address", payment.address.as_deref()),
        ("Status", payment.status.as_deref()),
        ("Status text", payment.status_text.as_deref()),
        ("Kind", Some(payment.kind.as_str())),
        ("Type", payment.r#type.as_deref()),
        ("Platform", Some(payment.platform.as_str())),
    ];
    html! {
        dl.facts {
            @for (name, value) in facts.into_iter().filter(|(_, value)| value.is_some()) { dt { (name) } dd { (text(value)) } }
            dt { "First seen" } dd { (exact(history.created_at)) }
        }
    }
}
