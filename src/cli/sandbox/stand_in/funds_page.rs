//! The stand-in's front page, where deposits are made and withdrawals end.

use actix_web::{
    error::ErrorBadRequest,
    web::{Data, Html, Path},
};
use anyhow::{Context as _, Result};
use bytes::Bytes;
use maud::{Markup, html};

use super::StandIn;
use crate::service::store::Address;
use crate::{
    cli::sandbox::{
        funds::{SpendState, movement},
        page::frame,
        stories::whole_life,
    },
    legacy::Fields,
    payment::{Kind, Platform},
    values::Amount,
};

/// Of each list, the newest.
const MAX_SHOWN: usize = 50;

pub(super) async fn show(stand_in: Data<StandIn>) -> Html {
    Html::new(render(&stand_in, &[]))
}

pub(super) async fn act(
    stand_in: Data<StandIn>,
    action: Path<String>,
    form: Bytes,
) -> actix_web::Result<Html> {
    let form = Fields::parse(&form);
    let sentences = match action.as_str() {
        "deposit" => deposit(&stand_in, &form).await,
        "withdrawal" => end_withdrawal(&stand_in, &form).await,
        _ => {
            stand_in.funds.lock().loses_next_reply = true;
            Ok(vec!["The next withdrawal is taken, and its reply is lost.".into()])
        }
    };
    Ok(Html::new(render(
        &stand_in,
        &sentences.map_err(|error| ErrorBadRequest(format!("{error:#}")))?,
    )))
}

async fn deposit(stand_in: &StandIn, form: &Fields) -> Result<Vec<String>> {
    let is_it = |it: &&Address| {
        Some(&*it.address) == form.get("address") && it.dest_tag.as_deref() == form.get("dest_tag")
    };
    let found = stand_in.funds.lock().addresses.iter().find(is_it).cloned();
    let to = found.context(
        "post an `address` that the sandbox has given, with its `dest_tag` if it has one",
    )?;
    let amount =
        form.get("amount").and_then(|sum| sum.trim().parse().ok()).filter(Amount::is_positive);
    pay_to(stand_in, to, &amount.context("post an `amount` above zero, such as 0.5")?).await
}

async fn pay_to(stand_in: &StandIn, to: Address, amount: &Amount) -> Result<Vec<String>> {
    let amount = amount.to_string();
    let account = &stand_in.instance.settings.account;
    let mut sample =
        movement(Kind::Deposit, to.platform, account, [&amount, &to.coin, &to.address])?;
    if to.platform == Platform::Legacy {
        sample =
            sample.with("label", to.reference).with("dest_tag", to.dest_tag.unwrap_or_default());
    }
    let bodies = whole_life(&sample);
    stand_in.post(sample.platform, None, &bodies).await?;
    stand_in.result(&sample.payment_id(), Kind::Deposit, &bodies).await
}

async fn end_withdrawal(stand_in: &StandIn, form: &Fields) -> Result<Vec<String>> {
    let balances = &stand_in.instance.balances;
    let reference = form.get("reference").context("post the withdrawal's `reference`")?;
    let end = form
        .get("outcome")
        .and_then(|word| word.trim().parse().ok())
        .filter(|end| *end > SpendState::Pending);
    let end = end.context("post `outcome=finish` or `outcome=cancel`")?;
    let note = balances.store_name().note(reference);
    let spend = {
        let spends = &mut stand_in.funds.lock().spends;
        let spend = spends.iter_mut().find(|it| it.note == note && it.state == SpendState::Pending);
        let spend = spend.context("no pending withdrawal has this reference")?;
        spend.state = end;
        spend.clone()
    };
    let bodies = [spend.sample.body(spend.status())];
    stand_in.post(spend.sample.platform, None, &bodies).await?;
    // For one whose reply was lost. The sandbox has no reconciliation to do it.
    balances.look_for(reference).await?;
    let withdrawal = balances.withdrawal(reference).await?;
    let mut sentences = vec![format!("{reference} is {}.", withdrawal.state)];
    let is_reached = |it: &&Address| {
        end == SpendState::Finished
            && (&it.address, &it.dest_tag, &it.coin)
                == (&spend.address, &withdrawal.dest_tag, &spend.coin)
    };
    let customers = stand_in.funds.lock().addresses.iter().find(is_reached).cloned();
    if let Some(to) = customers {
        sentences.extend(pay_to(stand_in, to, &spend.amount).await?);
    }
    Ok(sentences)
}

fn render(stand_in: &StandIn, sentences: &[String]) -> Markup {
    let funds = stand_in.funds.lock();
    let store_name = stand_in.instance.balances.store_name();
    let pending = funds.spends.iter().rev().filter(|it| it.state == SpendState::Pending);
    let main = html! {
        @if !sentences.is_empty() { section role="status" { @for sentence in sentences { p { (sentence) } } } }
        h2 { "Addresses" }
        @if funds.addresses.is_empty() { p { "Your site gets one with " code { "POST /api/v1/addresses" } "." } }
        @for to in funds.addresses.iter().rev().take(MAX_SHOWN) {
            form.row method="post" action="/deposit" {
                p { bdi { (to.reference) } br; small { (to.address) @if let Some(tag) = &to.dest_tag { ", tag " (tag) } } }
                input type="hidden" name="address" value=(to.address);
                input type="hidden" name="dest_tag" value=[&to.dest_tag];
                input name="amount" value="1" size="8" aria-label="Amount";
                button { "Deposit " (to.coin) }
            }
        }
        h2 { "Pending withdrawals" }
        @for spend in pending.take(MAX_SHOWN) {
            @let reference = store_name.reference_in(&spend.note).unwrap_or_default();
            form.row method="post" action="/withdrawal" {
                p { bdi { (reference) } br; small { (spend.amount) " " (spend.coin) " to " bdi { (spend.address) } } }
                input type="hidden" name="reference" value=(reference);
                button name="outcome" value=(SpendState::Finished) { "Finish" }
                button name="outcome" value=(SpendState::Cancelled) { "Cancel" }
            }
        }
        form.row method="post" action="/lose-reply" {
            p { "Your site makes one with " code { "POST /api/v1/withdrawals" } "." }
            button disabled[funds.loses_next_reply] { "Lose the next one's reply" }
        }
    };
    frame("Sandbox funds", &main)
}
