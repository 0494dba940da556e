//! `/withdrawals`: those that coinhook has made. No page sends money.

use maud::{Markup, html};

use super::{
    parts::{choice, empty, hidden, pager},
    render,
    visit::{Form, Response, Visit},
};
use crate::service::{
    operations::{Fail, Outcome, WithdrawalQuery, wording::tables},
    rules::WithdrawalState,
};

pub(super) async fn list(visit: Visit) -> Response {
    let query: WithdrawalQuery = visit.query()?;
    let page = query.run(&visit.instance.balances).await?;
    let main = html! {
        h1 { "Withdrawals" }
        form.filters.further action="/withdrawals" {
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

pub(super) async fn fail(visit: Visit, mut form: Form) -> Response {
    let reference = form.take("reference").unwrap_or_default();
    let Fail { note } = form.read()?;
    visit.instance.balances.fail(&reference, &note, visit.actor.clone()).await?;
    form.done(Outcome::Failed)
}

/// On the page of a withdrawal that CoinPayments has not shown.
pub(super) fn fail_form(visit: &Visit, reference: &str) -> Markup {
    html! {
        .notice.warn.hold {
            p {
                strong { "CoinPayments has not shown this withdrawal." } br;
                "Look in the account's history first. If you fail it, your site returns its user's balance."
            }
            @if visit.may_act() {
                form.row.close method="post" action="/withdrawals/fail" {
                    (hidden(visit, &[("reference", reference)], visit.here()))
                    input name="note" required aria-label="How you know" placeholder="Note: not in the history";
                    button { "It never went out" }
                }
            }
        }
    }
}
