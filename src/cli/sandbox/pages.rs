//! The stand-in's pages: one for each checkout, and one for deposits and withdrawals.

use actix_web::{
    error::{ErrorBadGateway, ErrorBadRequest, ErrorNotFound},
    web::{Bytes, Data, Html, Path},
};
use anyhow::{Context as _, Result, bail};
use maud::{DOCTYPE, Markup, PreEscaped, html};

use super::{
    stand_in::StandIn,
    stories::{Purchase, Story},
};
use crate::{
    cli::samples::{Sample, Stage, new_id},
    legacy::Fields,
    payment::Kind,
    service::{operations::Instance, settings::values::http_url},
    values::Amount,
};

/// The funds page shows only this many of the newest addresses and withdrawals.
const MAX_SHOWN: usize = 50;

type Page = actix_web::Result<Html>;

pub(super) async fn show_checkout(stand_in: Data<StandIn>, id: Path<String>) -> Page {
    Ok(checkout_page(&purchase(&stand_in, &id)?, None, &[]))
}

pub(super) async fn choose(stand_in: Data<StandIn>, id: Path<String>, form: Bytes) -> Page {
    let purchase = purchase(&stand_in, &id)?;
    let story = Fields::parse(&form).get("outcome").unwrap_or_default().trim().parse();
    let story =
        story.map_err(|error| ErrorBadRequest(format!("post a form with `outcome`; {error}")))?;
    let sentences = stand_in.play(&id, story).await.map_err(ErrorBadGateway)?;
    let way_back = if story.times_out() { &purchase.cancel_url } else { &purchase.success_url };
    Ok(checkout_page(&purchase, way_back.as_deref(), &sentences))
}

fn purchase(stand_in: &StandIn, id: &str) -> actix_web::Result<Purchase> {
    let found = stand_in.books.lock().purchases.get(id).cloned();
    found.ok_or(ErrorNotFound(
        "there is no such checkout; the sandbox forgets them all when it ends",
    ))
}

/// `sentences` say what became of the story that has just been played, if any.
fn checkout_page(
    Purchase { sample, .. }: &Purchase,
    way_back: Option<&str>,
    sentences: &[String],
) -> Html {
    let main = html! {
        h1 { (sample.due()) " " (sample.coin.symbol) " is due" }
        dl {
            dt { "Price" } dd { (sample.amount) " " (sample.currency.symbol) }
            @for (label, value) in [("Item", &sample.details.item_name), ("Order", &sample.reference)] {
                @if let Some(value) = value { dt { (label) } dd { (value) } }
            }
            dt { "Payment" } dd { (sample.id) }
        }
        (status(sentences, way_back))
        form method="post" {
            @for story in Story::ALL {
                @let (label, effect) = story.wording(sample.platform);
                button name="outcome" value=(story) { (label) }
                span { (effect) }
            }
        }
        small { "The rate is made up: one coin costs " (sample.rate) " " (sample.currency.symbol) "." }
    };
    frame("Sandbox checkout", &main)
}

pub(super) async fn show_funds(stand_in: Data<StandIn>) -> Html {
    funds_page(&stand_in, &[])
}

pub(super) async fn act(stand_in: Data<StandIn>, action: Path<String>, form: Bytes) -> Page {
    let form = Fields::parse(&form);
    let sentences = match action.as_str() {
        "deposit" => deposit(&stand_in, &form).await,
        "withdrawal" => end_withdrawal(&stand_in, &form).await,
        _ => {
            stand_in.books.lock().loses_next_reply = true;
            Ok(vec!["The next withdrawal is taken, and its reply is lost.".into()])
        }
    };
    let sentences = sentences.map_err(|error| ErrorBadRequest(format!("{error:#}")))?;
    Ok(funds_page(&stand_in, &sentences))
}

async fn deposit(stand_in: &StandIn, form: &Fields) -> Result<Vec<String>> {
    let to = address(stand_in, form.get("address").unwrap_or_default(), form.get("dest_tag"));
    let to = to.context(
        "post an `address` that the sandbox has given, with its `dest_tag` if it has one",
    )?;
    let amount =
        form.get("amount").and_then(|sum| sum.trim().parse().ok()).filter(Amount::is_positive);
    pay_to(stand_in, to, amount.context("post an `amount` above zero, such as 0.5")?).await
}

fn address(stand_in: &StandIn, address: &str, dest_tag: Option<&str>) -> Option<Sample> {
    let addresses = &stand_in.books.lock().addresses;
    addresses.iter().find(|it| it.address == address && it.dest_tag.as_deref() == dest_tag).cloned()
}

async fn pay_to(stand_in: &StandIn, to: Sample, amount: Amount) -> Result<Vec<String>> {
    let deposit = Sample { id: new_id(to.platform, Kind::Deposit), amount, ..to };
    stand_in.notify(&deposit, &deposit.whole_life()).await
}

async fn end_withdrawal(stand_in: &StandIn, form: &Fields) -> Result<Vec<String>> {
    let Instance { core, balances, .. } = &*stand_in.instance;
    let reference = form.get("reference").context("post the withdrawal's `reference`")?;
    let end = match form.get("outcome").map(str::trim) {
        Some("finish") => Stage::Complete,
        Some("cancel") => Stage::Cancelled,
        _ => bail!("post `outcome=finish` or `outcome=cancel`"),
    };
    let mark = core.store_name.mark(&core.store_name.withdrawal_id(reference));
    let sample = {
        let spends = &mut stand_in.books.lock().spends;
        let spend =
            spends.iter_mut().find(|it| it.note.starts_with(&mark) && it.stage == Stage::Pending);
        let spend = spend.context("no pending withdrawal has this reference")?;
        spend.stage = end;
        spend.sample.clone()
    };
    stand_in.post(&sample, &[sample.body(end)]).await?;
    // If its reply was lost, only a lookup finds it, and the sandbox does not reconcile.
    balances.inquire(reference).await?;
    let withdrawal = balances.withdrawal(reference).await?;
    let mut sentences = vec![format!("{reference} is {}.", withdrawal.state)];
    // A withdrawal to a customer's address is that customer's deposit.
    if let Some(to) = address(stand_in, &sample.address, withdrawal.dest_tag.as_deref())
        && to.currency == sample.currency
        && end == Stage::Complete
    {
        sentences.extend(pay_to(stand_in, to, sample.amount).await?);
    }
    Ok(sentences)
}

fn funds_page(stand_in: &StandIn, sentences: &[String]) -> Html {
    let books = stand_in.books.lock();
    let store_name = &stand_in.instance.core.store_name;
    let pending = books.spends.iter().rev().filter(|it| it.stage == Stage::Pending);
    let main = html! {
        (status(sentences, None))
        h2 { "Addresses" }
        @if books.addresses.is_empty() { p { "Your site gets one with " code { "POST /api/v1/addresses" } "." } }
        @for to in books.addresses.iter().rev().take(MAX_SHOWN) {
            form.row method="post" action="/deposit" {
                p { bdi { (to.reference.as_deref().unwrap_or_default()) } br; small { (to.address) @if let Some(tag) = &to.dest_tag { ", tag " (tag) } } }
                input type="hidden" name="address" value=(to.address);
                input type="hidden" name="dest_tag" value=[&to.dest_tag];
                input name="amount" value="1" size="8" aria-label="Amount";
                button { "Deposit " (to.currency.symbol) }
            }
        }
        h2 { "Pending withdrawals" }
        @for spend in pending.take(MAX_SHOWN) {
            @let reference = store_name.read_note(&spend.note).and_then(|note| note.reference).unwrap_or_default();
            @let Sample { amount, currency, address, .. } = &spend.sample;
            form.row method="post" action="/withdrawal" {
                p { bdi { (reference) } br; small { (amount) " " (currency.symbol) " to " bdi { (address) } } }
                input type="hidden" name="reference" value=(reference);
                button name="outcome" value="finish" { "Finish" }
                button name="outcome" value="cancel" { "Cancel" }
            }
        }
        form.row method="post" action="/lose-reply" {
            p { "Your site makes one with " code { "POST /api/v1/withdrawals" } "." }
            button disabled[books.loses_next_reply] { "Lose the next one's reply" }
        }
    };
    frame("Sandbox funds", &main)
}

fn status(sentences: &[String], way_back: Option<&str>) -> Markup {
    html! {
        @if !sentences.is_empty() {
            section role="status" {
                @for sentence in sentences { p { (sentence) } }
                @if let Some(Ok(url)) = way_back.map(http_url) { p { a href=(url) { "Back to the shop" } } }
            }
        }
    }
}

fn frame(title: &str, main: &Markup) -> Html {
    Html::new(html! {
        (DOCTYPE)
        html lang="en" {
            head {
                meta charset="utf-8";
                meta name="viewport" content="width=device-width, initial-scale=1";
                title { (title) " · coinhook" }
                style { (PreEscaped(include_str!("style.css"))) }
            }
            body { main {
                p.banner { strong { "No money moves here." } " This is coinhook's sandbox, not CoinPayments." }
                (main)
            } }
        }
    })
}
