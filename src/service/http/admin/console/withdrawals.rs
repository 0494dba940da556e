//! `/withdrawals`: those that coinhook has made. No page sends money.

use maud::{Markup, html};

use super::{
    dialog::Dialog,
    parts::{choice, empty, hidden, pager},
    render,
    visit::{Form, Named, Response, Visit},
};
use crate::payment::Kind;
use crate::service::{
    error::Result,
    operations::{
        Fail, Outcome, Sent, WithdrawalQuery,
        wording::{
            cell::{link, payment_link},
            question::Question,
            tables,
        },
    },
    rules::WithdrawalState,
};

pub(super) async fn list(visit: Visit) -> Response {
    let query: WithdrawalQuery = visit.query()?;
    let page = visit.instance.list_withdrawals(&query).await?;
    let main = html! {
        h1 { "Withdrawals" }
        form.filters action="/withdrawals" {
            (choice("State", "state", WithdrawalState::ALL, query.state.as_ref()))
            button.primary { "Filter" }
        }
        @if page.items.is_empty() {
            (empty("No withdrawals", html! {
                "Your site makes one with " code { "POST /api/v1/withdrawals" } ". All others of the account are under "
                a href="/payments?kind=withdrawal" { "payments" } "."
            }))
        } @else {
            .card.flush { (render::table("payments", &tables::withdrawals(&page.items))) }
        }
        (pager(&visit, page.next))
    };
    visit.show("Withdrawals", &main)
}

pub(super) async fn ask_to_fail(visit: Visit) -> Response {
    let Named { reference } = visit.query()?;
    fail_dialog(&visit, &reference).await?.ask(&visit)
}

pub(super) async fn fail(visit: Visit, mut form: Form) -> Response {
    let reference = form.take("reference").unwrap_or_default();
    let Fail { note } = form.read()?;
    if let Some(page) = fail_dialog(&visit, &reference).await?.ask_again(&visit, &form) {
        return page;
    }
    visit.instance.balances.fail(&reference, &note, visit.actor.clone()).await?;
    form.done(Outcome::Failed)
}

pub(super) async fn identify(visit: Visit, mut form: Form) -> Response {
    let reference = form.take("reference").unwrap_or_default();
    let Sent { payment_id, note } = form.read()?;
    visit.instance.balances.identify(&reference, &payment_id, &note, visit.actor.clone()).await?;
    form.done(Outcome::Identified)
}

async fn fail_dialog(visit: &Visit, reference: &str) -> Result<Dialog> {
    let balances = &visit.instance.balances;
    let inquiry = balances.inquire(reference).await?;
    let back = payment_link(&inquiry.record.own_id, Kind::Withdrawal);
    Ok(Dialog {
        question: Question::before_failing(&inquiry),
        fields: vec![("reference".into(), reference.into())],
        choices: html! {
            input name="note" required aria-label="How you know" placeholder="Note: not in the history";
        },
        instead: sent_form(visit, reference, &back),
        back,
        obstacle: None,
    })
}

/// On the page of a withdrawal that CoinPayments has not shown.
pub(super) fn not_shown(visit: &Visit, reference: &str) -> Markup {
    let fail = link("/withdrawals/fail", &Named { reference: reference.into() });
    html! {
        .notice.warn.hold {
            p {
                strong { "CoinPayments has not shown this withdrawal." } br;
                "Look in the account's history. Then say which one it is, or that it never went out."
            }
            @if visit.may_act() {
                (sent_form(visit, reference, visit.here()))
                a.button href=(fail) { "It never went out…" }
            }
        }
    }
}

fn sent_form(visit: &Visit, reference: &str, back: &str) -> Markup {
    html! {
        form.row.close method="post" action="/withdrawals/sent" {
            (hidden(visit, &[("reference", reference)], back))
            input name="payment_id" required aria-label="Its id at CoinPayments" placeholder="Its id at CoinPayments";
            input name="note" required aria-label="How you know it is this one" placeholder="Note: same address";
            button { "It is this one" }
        }
    }
}
