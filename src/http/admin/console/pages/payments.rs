//! `/payments`: search, filter and export.

use actix_web::{
    HttpResponse,
    web::{Bytes, Data},
};
use futures_util::{StreamExt, TryStreamExt, stream};
use maud::{Markup, html};

use crate::{
    http::admin::{
        Admin,
        console::{
            parts::{choice, empty, link, money, pager, payment_link, relative, state, text},
            visit::Visit,
        },
        problem::Problem,
    },
    operations::{PaymentQuery, export},
    payment::{Kind, State},
    store::read::payments::Listed,
};

pub(in crate::http::admin) async fn show(admin: Data<Admin>, visit: Visit) -> HttpResponse {
    let content = async {
        let query: PaymentQuery = visit.query()?;
        let page = admin.instance.payments(&query).await?;
        let from = |path, cursor| link(path, &PaymentQuery { cursor, ..query.clone() });
        let main = html! {
            .heading {
                h1 { "Payments" }
                @if !page.items.is_empty() { a.button href=(from("/payments.csv", None)) { "Export CSV" } }
            }
            (filters(&query))
            @if !page.items.is_empty() {
                (table(&page.items))
            } @else if query == PaymentQuery::default() {
                (empty("No payments yet", html! { "They appear with their first notification. Try " code { "coinhook send" } "." }))
            } @else {
                (empty("No payment matches", html! {
                    "If CoinPayments shows one, look under " a href="/refusals" { "refusals" } ", or run " code { "coinhook reconcile" } ". "
                    a href="/payments" { "Clear the filters" } "."
                }))
            }
            (pager(query.cursor.as_ref().map(|_| from("/payments", None)), page.next.map(|next| from("/payments", Some(next)))))
        };
        Ok(("Payments".into(), main))
    };
    visit.show(content).await
}

pub(in crate::http::admin) async fn export(admin: Data<Admin>, visit: Visit) -> HttpResponse {
    let start = async {
        let mut pages = Box::pin(admin.instance.clone().payment_pages(visit.query()?));
        // The first page before the status, so that a wrong filter gets an error and no file.
        let first = [
            export::HEADER.as_bytes(),
            &export::rows(&pages.try_next().await?.unwrap_or_default()),
        ]
        .concat();
        Ok::<_, Problem>(stream::iter([Ok(first)]).chain(pages.map_ok(|page| export::rows(&page))))
    };
    match start.await {
        Ok(chunks) => HttpResponse::Ok()
            .content_type("text/csv; charset=utf-8")
            .insert_header(("content-disposition", r#"attachment; filename="payments.csv""#))
            .streaming(chunks.map_ok(Bytes::from)),
        Err(problem) => visit.trouble(&problem),
    }
}

fn filters(query: &PaymentQuery) -> Markup {
    html! {
        form.filters role="search" action="/payments" {
            label.wide { "Search" input type="search" name="q" value=[&query.q] placeholder="Id, reference, address or e-mail"; }
            (choice("State", "state", State::ALL.iter().map(|state| state.as_str()), query.state.map(State::as_str)))
            (choice("Kind", "kind", Kind::ALL.iter().map(|kind| kind.as_str()), query.kind.map(Kind::as_str)))
            label { "From" input type="date" name="since" value=[&query.since]; }
            label { "To" input type="date" name="until" value=[&query.until]; }
            button.primary { "Search" }
        }
    }
}

fn table(items: &[Listed]) -> Markup {
    html! {
        .card.flush {
            table.list.payments {
                thead { tr { th { "Payment" } th { "Reference" } th { "State" } th.number { "Amount" } th { "Coin" } th.number { "First seen" } } }
                tbody {
                    @for Listed { stored, .. } in items {
                        @let payment = &stored.snapshot.payment(None);
                        tr {
                            td {
                                a.id.clip href=(payment_link(&payment.id, payment.kind)) { (payment.id) }
                                small.clip { (payment.kind) @if let Some(name) = payment.r#type.as_ref().filter(|name| *name != payment.kind.as_str()) { " · " bdi { (name) } } }
                            }
                            td {
                                span.clip { (text(payment.reference.as_deref())) }
                                @if let Some(email) = &stored.snapshot.facts.email.value { small.clip { bdi { (email) } } }
                            }
                            td { (state(payment)) @if let Some(hold) = payment.hold { small { (hold) } } }
                            td.number { (money(payment.amount.as_ref(), payment.currency.as_deref())) }
                            td.minor { (text(payment.coin.as_deref())) }
                            td.number.quiet.minor { (relative(stored.created_at)) }
                        }
                    }
                }
            }
        }
    }
}
