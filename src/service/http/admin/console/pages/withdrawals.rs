//! `/withdrawals`: those that coinhook has made. No page sends money.

use actix_web::{HttpResponse, web::Data};
use maud::{Markup, html};

use crate::payment::Kind;
use crate::service::{
    balances::Withdrawal,
    http::admin::{
        Admin,
        console::{
            parts::{badge, choice, date, empty, hidden, link, money, pager, payment_link, text},
            visit::Visit,
        },
    },
    operations::WithdrawalQuery,
    rules::WithdrawalState,
};

pub(in crate::service::http::admin) async fn list(
    admin: Data<Admin>,
    visit: Visit,
) -> HttpResponse {
    let content = async {
        let query: WithdrawalQuery = visit.query()?;
        let page = query.run(&admin.instance.balances).await?;
        let from = |cursor| link("/withdrawals", &WithdrawalQuery { cursor, ..query.clone() });
        let states = WithdrawalState::ALL.iter().map(|state| state.as_str());
        let main = html! {
            h1 { "Withdrawals" }
            form.filters.further action="/withdrawals" {
                (choice("State", "state", states, query.state.map(WithdrawalState::as_str)))
                button.primary { "Filter" }
            }
            @if page.items.is_empty() {
                (empty("No withdrawals", html! {
                    "Your site makes one with " code { "POST /api/v1/withdrawals" } ". All others of the account are under "
                    a href="/payments?kind=withdrawal" { "payments" } "."
                }))
            } @else {
                .card.flush { (table(&page.items)) }
            }
            (pager(query.cursor.as_ref().map(|_| from(None)), page.next.map(|next| from(Some(next)))))
        };
        Ok(("Withdrawals".into(), main))
    };
    visit.show(content).await
}

fn table(items: &[Withdrawal]) -> Markup {
    html! {
        table.list.payments {
            thead { tr { th { "Withdrawal" } th { "To" } th { "State" } th.number { "Amount" } th.number { "Requested" } } }
            tbody {
                @for withdrawal in items {
                    tr {
                        td { a.clip.end href=(payment_link(&withdrawal.payment_id, Kind::Withdrawal)) { bdi { (withdrawal.reference) } } }
                        td { span.id.clip { (text(withdrawal.address.as_deref())) } }
                        td { (badge(withdrawal.state.as_str())) }
                        td.number { (money(withdrawal.amount.as_ref(), withdrawal.coin.as_deref())) }
                        td.number.when { (date(withdrawal.created_at)) }
                    }
                }
            }
        }
    }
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
                    (hidden(visit, &[("reference", reference)], &visit.here()))
                    input name="note" required aria-label="How you know" placeholder="Note: not in the history";
                    button { "It never went out" }
                }
            }
        }
    }
}
