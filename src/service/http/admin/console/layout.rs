//! What every page has around its content.

use maud::{DOCTYPE, Markup, html};

use super::{ICON, STYLE, notice::Notice};
use crate::service::settings::Settings;

const SECTIONS: [(&str, &str); 6] = [
    ("/", "Overview"),
    ("/payments", "Payments"),
    ("/orders", "Orders"),
    ("/withdrawals", "Withdrawals"),
    ("/deliveries", "Deliveries"),
    ("/refusals", "Refusals"),
];

pub(super) fn document(title: &str, body: &Markup) -> Markup {
    html! {
        (DOCTYPE)
        html lang="en" {
            head {
                meta charset="utf-8";
                meta name="viewport" content="width=device-width, initial-scale=1";
                title { (title) " · coinhook" }
                link rel="stylesheet" href=(STYLE);
                link rel="icon" href=(ICON);
            }
            body { (body) }
        }
    }
}

pub(super) fn page(
    path: &str,
    settings: Option<&Settings>,
    csrf_field: Option<Markup>,
    notice: Option<Notice>,
    title: &str,
    main: &Markup,
) -> Markup {
    let section = match path.split('/').nth(1).unwrap_or_default() {
        "unreadable" => "refusals",
        "order" => "orders",
        section => section,
    };
    let is_sandbox = settings.is_some_and(|settings| settings.policy.sandbox);
    let withdraws =
        section == "withdrawals" || settings.is_some_and(|it| !it.daily_limits.is_empty());
    let sections = SECTIONS.into_iter().filter(|(path, _)| withdraws || *path != "/withdrawals");
    let body = html! {
        a.skip href="#main" { "Skip to the content" }
        header.top {
            a.brand href="/" { img src=(ICON) alt="" width="22" height="22"; "coinhook" }
            nav aria-label="Sections" {
                @for (path, name) in sections {
                    a href=(path) aria-current=[(path[1..] == *section).then_some("page")] { (name) }
                }
            }
            @if let Some(csrf_field) = csrf_field {
                form method="post" action="/sign-out" { (csrf_field) button.plain { "Sign out" } }
            }
        }
        main #main {
            @if is_sandbox {
                p.notice.warn { strong { "Sandbox." } " No money moves, and these payments are deleted when it ends." }
            }
            @if let Some(notice) = notice { p.notice.good role="status" { (notice.text()) } }
            (main)
        }
    };
    document(title, &body)
}
