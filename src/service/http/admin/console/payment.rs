//! `/payments/{id}`: where one payment stands and how it came there, and releasing or closing it.

use actix_web::web::Path;
use maud::{Markup, html};

use super::{
    deliveries,
    dialog::Dialog,
    parts::{action, badge, exact, hidden, raw},
    render::{self, prose},
    visit::{Form, Response, Visit},
    withdrawals,
};
use crate::service::{
    delivery::Routing,
    error::Result,
    http::admin::OfKind,
    operations::{
        Close, History, Release, Replay,
        wording::{
            cell::{link, payment_link, payment_path},
            facts,
            question::Question,
            standing, tables,
            timeline::{self, Entry},
        },
    },
    rules::CloseOutcome,
    store::{Attempt, SentAs, deliveries::Listed, troubles::Undelivered},
};
use crate::{
    dispatch::Routable,
    legacy::IpnType,
    payment::{Action, Event, Kind, Payment},
    values::Json,
};

pub(super) async fn show(visit: Visit, id: Path<String>) -> Response {
    let history = visit.instance.history(&id, visit.query::<OfKind>()?.kind).await?;
    let routing = visit.instance.routing().await?;
    let payment = &history.payment;
    let main = html! {
        .heading.titled { h1.id { (payment.id) } (render::cell(&tables::state(payment, history.undelivered))) }
        p.lead { (standing::sentence(&history)) }
        @if let Some(payer) = history.paid_by_another() {
            p.notice.good { strong { "Another payment has paid this order: " } a.id href=(payment_path(payer)) { (payer) } }
        }
        @match payment.reference.as_ref().filter(|_| history.can_be_failed) {
            Some(reference) => (withdrawals::not_shown(&visit, reference)),
            None => (next_steps(&visit, &history)),
        }
        (render::figures(&facts::sums(payment)))
        .columns {
            section.card.side { h2 { "Details" } (render::facts(&facts::details(&history))) }
            section.card { h2 { "Timeline" } (draw_timeline(&visit, &history, &routing)) }
        }
    };
    visit.show(&payment.id, &main)
}

/// What a person has to do about it, or has done.
fn next_steps(visit: &Visit, history: &History) -> Markup {
    let History { payment, trouble, advice, closed, undelivered, .. } = history;
    let is_failing = undelivered.is_some_and(|why| why != Undelivered::Discarded);
    let needs_attention = trouble.is_some() || is_failing;
    let release =
        link(&format!("{}/release", payment_path(&payment.id)), &[("kind", payment.kind)]);
    html! {
        @if needs_attention || advice.is_some() || closed.is_some() {
            .notice.hold.warn[needs_attention].unknown[!needs_attention] {
                p {
                    @if let Some(note) = closed { strong { "Closed: " } bdi { (note) } br; }
                    @if let Some(hold) = payment.hold {
                        strong { "Held: " (hold) }
                        @if needs_attention || closed.is_none() { br; (prose(advice.as_deref().unwrap_or_default())) }
                    } @else if let Some(trouble) = trouble {
                        strong { (prose(trouble.row().meaning)) } br; (prose(trouble.row().fix))
                    } @else if is_failing {
                        strong { "A handler has not taken this payment." } br;
                        "Fix the handler, and retry below. If you have dealt with it by hand, close it."
                    } @else if let Some(advice) = advice { (prose(advice)) }
                }
                @if visit.may_act() && payment.hold.is_some() { a.button href=(release) { "Release…" } }
                @if needs_attention { (close_form(visit, history)) }
            }
        }
        @if !needs_attention && visit.may_act() && history.can_be_closed {
            details.by-hand { summary { "I have dealt with this payment by hand" } (close_form(visit, history)) }
        }
    }
}

/// It acts at once, unless the payment has changed since the page was shown.
fn close_form(visit: &Visit, history: &History) -> Markup {
    let payment = &history.payment;
    html! {
        @if visit.may_act() && history.can_be_closed {
            form.row.close method="post" action={ (payment_path(&payment.id)) "/close" } {
                (hidden(visit, &[("kind", payment.kind)], &payment_link(&payment.id, payment.kind)))
                input type="hidden" name="shown" value=(Question::before_closing(history).digest());
                (close_choices(payment, &Close::default()))
                button { "Close" }
            }
        }
    }
}

fn close_choices(payment: &Payment, typed: &Close) -> Markup {
    html! {
        input name="note" value=(typed.note) required aria-label="What was done" placeholder="What you have done";
        @if !matches!(payment.kind, Kind::Withdrawal | Kind::Other) {
            select name="outcome" aria-label="Outcome" {
                option value="" { "Outcome: other" }
                @for &outcome in CloseOutcome::ALL {
                    option value=(outcome) selected[typed.outcome == Some(outcome)] { "I have " (outcome) " it" }
                }
            }
        }
    }
}

pub(super) async fn close(visit: Visit, id: Path<String>, form: Form) -> Response {
    let request: Close = form.read()?;
    let history = visit.instance.history(&id, request.kind).await?;
    let dialog = Dialog {
        question: Question::before_closing(&history),
        fields: vec![("kind".into(), history.payment.kind.to_string())],
        choices: close_choices(&history.payment, &request),
        back: form.back.clone(),
        ..Dialog::default()
    };
    if let Some(page) = dialog.ask_again(&visit, &form) {
        return page;
    }
    let (_, outcome) = visit.instance.close(&id, &request, visit.actor.clone()).await?;
    form.done(outcome)
}

pub(super) async fn ask_to_release(visit: Visit, id: Path<String>) -> Response {
    release_dialog(&visit, &id, visit.query::<OfKind>()?.kind).await?.ask(&visit)
}

pub(super) async fn release(visit: Visit, id: Path<String>, form: Form) -> Response {
    let request: Release = form.read()?;
    if let Some(page) = release_dialog(&visit, &id, request.kind).await?.ask_again(&visit, &form) {
        return page;
    }
    let (_, outcome) = visit.instance.release(&id, &request, visit.actor.clone()).await?;
    form.done(outcome)
}

async fn release_dialog(visit: &Visit, id: &str, kind: Option<Kind>) -> Result<Dialog> {
    let history = visit.instance.history(id, kind).await?;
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
            p { "If you have shipped or refunded it by hand, close it instead." }
            (close_form(visit, &history))
        }
    };
    let question = Question::before_release(&history);
    let fields = vec![("kind".into(), payment.kind.to_string())];
    let back = payment_link(&payment.id, payment.kind);
    Ok(Dialog { question, fields, choices, instead, back, obstacle: None })
}

/// The timeline, with the bodies and buttons that only the console shows.
fn draw_timeline(visit: &Visit, history: &History, routing: &Routing) -> Markup {
    // An unsent delivery is shown under its event.
    let entries = timeline::entries(history).filter(|(_, it)| !matches!(it, Entry::Unsent(..)));
    html! {
        ol.timeline {
            @for (at, entry) in entries {
                li class=(colour(&entry)) {
                    (exact(at))
                    .line {
                        p { strong { bdi { (entry.headline()) } } small { bdi { (entry.detail()) } } }
                        @if let Entry::Event(event) = entry { (replay_button(visit, event, routing)) }
                    }
                    @match entry {
                        Entry::Notification(notification) => @match &notification.body {
                            Some(_) if notification.is_own() => {},
                            Some(body) => (raw("Raw body", body)),
                            None => p.quiet { "The retention period has erased its body." },
                        },
                        Entry::Event(event) => (deliveries_of(visit, history, event, routing)),
                        Entry::Attempt(delivery, attempt) => {
                            @if let Some(reply) = &attempt.reply { pre tabindex="0" { (reply) } }
                            @if let Some(sent) = sent(history, delivery, attempt) { (sent) }
                        },
                        Entry::Intervention(_) | Entry::Unsent(..) => {},
                    }
                }
            }
        }
    }
}

fn colour(entry: &Entry<'_>) -> &'static str {
    match entry {
        Entry::Event(event) => event.action.as_str(),
        Entry::Attempt(_, attempt) if attempt.succeeded => "delivered",
        Entry::Attempt(..) => "dead",
        _ => "",
    }
}

fn replay_button(visit: &Visit, event: &Event, routing: &Routing) -> Markup {
    let replay = Replay {
        event: Some(event.id.clone()),
        payment: Some(event.data.id.clone()),
        dry_run: true,
        ..Replay::default()
    };
    let is_taken = !routing.recipients(&event.subject()).is_empty();
    html! { @if is_taken { (action(visit, "/replay", &replay, "Replay")) } }
}

fn deliveries_of(visit: &Visit, history: &History, event: &Event, routing: &Routing) -> Markup {
    let sent: Vec<_> = history.deliveries.iter().filter(|it| it.event_id == event.id).collect();
    html! {
        // Few shops want the other events.
        @if sent.is_empty() && event.action == Action::Completed { p.quiet { "No handler took it." } }
        @for delivery in sent {
            .line.delivery {
                p { "To " b { (delivery.handler) } " " (badge(delivery.state.as_str())) " " (deliveries::what_is_next(delivery)) }
                (deliveries::buttons(visit, delivery, routing))
            }
        }
    }
}

/// What an attempt sent, unless the one before it sent the same.
fn sent(history: &History, delivery: &Listed, attempt: &Attempt) -> Option<Markup> {
    let before = delivery.attempts.iter().take_while(|it| !std::ptr::eq(*it, attempt)).last();
    if before.is_some_and(|it| (it.sent_as, &it.sent) == (attempt.sent_as, &attempt.sent)) {
        return None;
    }
    let view = history.events.iter().find(|view| view.event.id == delivery.event_id)?;
    let cause = history.notifications.iter().find(|it| it.id == view.notification)?.body.as_ref();
    let (label, body) = match attempt.sent_as? {
        SentAs::Event => ("Sent the event", cause.map(|_| Json::of(&view.event).to_string())),
        SentAs::OriginalIpn => ("Sent the original IPN", cause.cloned()),
        SentAs::WrittenIpn => ("Sent an IPN written by coinhook", attempt.sent.clone()),
    };
    Some(match body {
        Some(body) => raw(label, &body),
        None => html! { p.quiet { (label) ". The retention period has erased its details." } },
    })
}
