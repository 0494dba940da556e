//! The page that a checkout's buyer is sent to.

use maud::{DOCTYPE, Markup, PreEscaped, html};

use super::stories::{Purchase, Story};
use crate::cli::samples::bill::RATE;
use crate::service::settings::values::http_url;

/// `told` is the story that has just been played, with what became of it.
pub(super) fn render(purchase: &Purchase, told: Option<(Story, &[String])>) -> Markup {
    let way_back = told.and_then(|(story, _)| match story {
        Story::Pay | Story::TestCoin => purchase.success_url.as_deref(),
        Story::Underpay | Story::Expire => purchase.cancel_url.as_deref(),
    });
    let main = html! {
            h1 { (purchase.due.to_plain_string()) " " (purchase.coin) " is due" }
        dl {
            dt { "Price" } dd { (purchase.price) }
            @for (label, value) in [("Item", &purchase.item), ("Order", &purchase.reference)] {
                @if let Some(value) = value { dt { (label) } dd { (value) } }
            }
            dt { "Payment" } dd { (purchase.sample.id) }
        }
        @if let Some((_, sentences)) = told {
            section role="status" {
                @for sentence in sentences { p { (sentence) } }
                @if let Some(Ok(url)) = way_back.map(http_url) { p { a href=(url) { "Back to the shop" } } }
            }
        }
        form method="post" {
            @for story in Story::ALL {
                @let (label, effect) = story.wording(purchase.sample.platform);
                button name="outcome" value=(story) { (label) }
                span { (effect) }
            }
        }
        small { "The rate is made up: one coin costs " (RATE) " of any other currency." }
    };
    frame("Sandbox checkout", &main)
}

pub(super) fn frame(title: &str, main: &Markup) -> Markup {
    html! {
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
    }
}
