//! The page that a checkout's buyer is sent to.

use maud::{DOCTYPE, Markup, PreEscaped, html};

use super::stories::{Purchase, RATE, Story};
use crate::settings::values::http_url;

/// `told` is the story that has just been played, with what became of it.
pub(super) fn render(purchase: &Purchase, told: Option<(Story, &[String])>) -> Markup {
    let field = |name| purchase.request.get(name).unwrap_or_default();
    let way_back = told.map(|(story, _)| match story {
        Story::Pay | Story::TestCoin => field("success_url"),
        Story::Underpay | Story::Expire => field("cancel_url"),
    });
    html! {
        (DOCTYPE)
        html lang="en" {
            head {
                meta charset="utf-8";
                meta name="viewport" content="width=device-width, initial-scale=1";
                title { "Sandbox checkout · coinhook" }
                style { (PreEscaped(include_str!("style.css"))) }
            }
            body { main {
                p.banner { strong { "No money moves here." } " This is coinhook's sandbox, not CoinPayments." }
                h1 { (purchase.due.to_plain_string()) " " (field("currency2")) " is due" }
                dl {
                    dt { "Price" } dd { (field("amount")) " " (field("currency1")) }
                    @for (label, value) in [("Item", field("item_name")), ("Order", field(purchase.sample.reference_field.as_str()))] {
                        @if !value.is_empty() { dt { (label) } dd { (value) } }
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
                        @let (label, effect) = story.wording();
                        button name="outcome" value=(story) { (label) }
                        span { (effect) }
                    }
                }
                small { "The rate is made up: one coin costs " (RATE) " of any other currency." }
            } }
        }
    }
}
