//! `/payments/{id}`: where one payment stands and how it came there, and releasing or closing it.

use actix_web::web::Path;
use maud::{Markup, html};

use super::{
    dialog::Dialog,
    parts::{action, hidden},
    render, timeline,
    visit::{Form, Response, Visit},
    withdrawals,
};
use crate::service::{
    error::Result,
    http::admin::OfKind,
    operations::{
        Discard, History, Outcome, Release,
        wording::{
            cell::{link, payment_link, payment_path},
            facts,
            question::Question,
            tables,
        },
    },
    store::troubles::Undelivered,
};
use crate::{
    legacy::IpnType,
    payment::{Kind, Payment},
};

pub(super) async fn show(visit: Visit, id: Path<String>) -> Response {
    let history = visit.instance.payments.history(&id, visit.query::<OfKind>()?.kind).await?;
    let routing = visit.instance.routing().await?;
    let payment = &history.payment;
    let main = html! {
        .heading.titled { h1.id { (payment.id) } (render::cell(&tables::state(payment, history.undelivered))) }
        @if let Some(payer) = history.paid_by_another() {
            p.notice.good { strong { "Another payment has paid this order: " } a.id href=(payment_path(payer)) { (payer) } }
        }
        @match payment.reference.as_ref().filter(|_| history.can_be_failed) {
            Some(reference) => (withdrawals::not_shown(&visit, reference)),
            None => (next_steps(&visit, &history)),
        }
        (failing(&visit, &history))
        (render::figures(&facts::sums(payment)))
        .columns {
            section.card.side { h2 { "Details" } (render::facts(&facts::details(&history))) }
            section.card { h2 { "Timeline" } (timeline::draw(&visit, &history, &routing)) }
        }
    };
    visit.show(&payment.id, &main)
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
                    strong { (trouble.row().meaning) } br; (trouble.row().fix)
                } @else if let Some(advice) = advice { (advice) }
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

fn close_form(visit: &Visit, payment: &Payment) -> Markup {
    html! {
        form.row.close method="post" action={ (payment_path(&payment.id)) "/close" } {
            (hidden(visit, &[("kind", payment.kind)], &payment_link(&payment.id, payment.kind)))
            input name="note" required aria-label="What was done" placeholder="Note: refunded";
            button { "Close" }
        }
    }
}

pub(super) async fn close(visit: Visit, id: Path<String>, form: Form) -> Response {
    let payment = visit.instance.actions.close(&id, &form.read()?, visit.actor.clone()).await?;
    form.done(Outcome::of_closing(&payment))
}

pub(super) async fn ask_to_release(visit: Visit, id: Path<String>) -> Response {
    release_dialog(&visit, &id, visit.query::<OfKind>()?.kind).await?.ask(&visit)
}

pub(super) async fn release(visit: Visit, id: Path<String>, form: Form) -> Response {
    let request: Release = form.read()?;
    if let Some(page) = release_dialog(&visit, &id, request.kind).await?.ask_again(&visit, &form) {
        return page;
    }
    let (_, outcome) = visit.instance.actions.release(&id, &request, visit.actor.clone()).await?;
    form.done(outcome)
}

async fn release_dialog(visit: &Visit, id: &str, kind: Option<Kind>) -> Result<Dialog> {
    let history = visit.instance.payments.history(id, kind).await?;
    let payment = &history.payment;
    let choices = html! {
        @if history.lacks_customer {
            input name="reference" required aria-label="Customer" placeholder="The customer's reference";
        }
        @if history.needs_type {
            select name="type" required aria-label="IPN type" {
                option value="" { "IPN type…" }
                @for ipn_type in IpnType::PAYMENTS { option { (ipn_type) } }
            }
        }
    };
    let instead = html! {
        @if history.trouble.is_some() {
            p { "If you have refunded it, close it instead. Nothing ships." }
            (close_form(visit, payment))
        }
    };
    let question = Question::before_release(&history);
    let fields = vec![("kind".into(), payment.kind.to_string())];
    Ok(Dialog { question, fields, choices, instead, back: payment_link(&payment.id, payment.kind) })
}
