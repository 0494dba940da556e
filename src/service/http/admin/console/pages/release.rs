//! `/payments/{id}/release`: the question before a release, which cannot be taken back.

use actix_web::{
    HttpResponse,
    web::{Data, Path},
};
use maud::html;

use crate::service::http::admin::{
    Admin, OfKind,
    console::{
        parts::{close_form, money, payment_link, payment_path},
        question::{Question, Yes},
        visit::Visit,
    },
    problem::Problem,
};
use crate::{legacy::IpnType, payment::Kind};

pub(in crate::service::http::admin) async fn ask(
    admin: Data<Admin>,
    visit: Visit,
    id: Path<String>,
) -> HttpResponse {
    let asking = async { question(&admin, &visit, &id, visit.query::<OfKind>()?.kind).await };
    asking
        .await
        .map_or_else(|problem| visit.trouble(&problem, None), |question| question.ask(&visit))
}

pub(in crate::service::http::admin::console) async fn question(
    admin: &Admin,
    visit: &Visit,
    id: &str,
    kind: Option<Kind>,
) -> Result<Question, Problem> {
    let history = admin.instance.payments.history(id, kind).await?;
    let payment = &history.payment;
    let statement = html! {
        @if let Some(hold) = payment.hold {
            h1 { "Release this payment?" }
            p {
                span.id { (payment.id) } " is for "
                strong { (money(payment.amount.as_ref(), payment.currency.as_deref())) }
                @if let Some(order) = payment.order.as_ref().and_then(|order| order.terms.as_ref()) {
                    ", and its order for " strong { (money(Some(&order.amount), Some(&order.currency))) }
                }
                ". It is held as " code { (hold) } "."
            }
            @if let Some(advice) = &history.hold_advice { p { (advice) } }
            @for warning in history.warnings() { p.alarm { bdi { (warning) } } }
            p { "A release completes it for good, and your handlers ship." }
        } @else {
            h1 { "This payment is not held" }
        }
    };
    let choices = html! {
        @if history.needs_type {
            select name="type" required aria-label="IPN type" {
                option value="" { "IPN type…" }
                @for ipn_type in IpnType::PAYMENTS { option { (ipn_type) } }
            }
        }
    };
    let yes = Yes {
        label: "Release".into(),
        path: format!("{}/release", payment_path(&payment.id)),
        request: vec![("kind".into(), payment.kind.to_string())],
        choices,
    };
    let instead = html! {
        @if history.trouble.is_some() {
            p { "If you have refunded it, close it instead. Nothing ships." }
            (close_form(visit, payment))
        }
    };
    let back = payment_link(&payment.id, payment.kind);
    Ok(Question { statement, fingerprint: 0, yes: payment.hold.map(|_| yes), back, instead })
}
