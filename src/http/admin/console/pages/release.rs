//! `/payments/{id}/release`: the question before a release, which cannot be taken back.

use actix_web::{
    HttpResponse,
    web::{Data, Path},
};
use maud::html;

use crate::{
    http::admin::{
        Admin,
        console::{
            parts::{close_form, hidden, money, payment_link, payment_path},
            visit::Visit,
        },
        rest::OfKind,
    },
    legacy::IpnType,
};

pub(in crate::http::admin) async fn ask(
    admin: Data<Admin>,
    visit: Visit,
    id: Path<String>,
) -> HttpResponse {
    let content = async {
        let history = admin.instance.payments.history(&id, visit.query::<OfKind>()?.kind).await?;
        let payment = &history.payment;
        let back = payment_link(&payment.id, payment.kind);
        let main = html! {
            .card.confirm {
                @if let Some(hold) = payment.hold {
                    h1 { "Release this payment?" }
                    p {
                        span.id { (payment.id) } " is for " strong { (money(payment.amount.as_ref(), payment.currency.as_deref())) }
                        @if let Some(order) = payment.order.as_ref().and_then(|order| order.terms.as_ref()) {
                            ", and its order for " strong { (money(Some(&order.amount), Some(&order.currency))) }
                        }
                        ". It is held as " code { (hold) } "."
                    }
                    @if let Some(advice) = &history.hold_advice { p { (advice) } }
                    @for warning in history.warnings() { p.alarm { bdi { (warning) } } }
                    p { "A release completes it for good, and your handlers ship." }
                    form.row method="post" action={ (payment_path(&payment.id)) "/release" } {
                        (hidden(&visit, &[("kind", payment.kind)], &back))
                        @if history.needs_type {
                            select name="type" required aria-label="IPN type" {
                                option value="" { "IPN type…" }
                                @for ipn_type in IpnType::PAYMENTS { option { (ipn_type) } }
                            }
                        }
                        button.primary { "Release" }
                        a.button href=(back) { "Back" }
                    }
                    @if history.trouble.is_some() {
                        p { "If you have refunded it, close it instead. Nothing ships." }
                        (close_form(&visit, payment))
                    }
                } @else {
                    h1 { "This payment is not held" }
                    a.button href=(back) { "Back" }
                }
            }
        };
        Ok(("Confirm".into(), main))
    };
    visit.show(content).await
}
