//! The overview's tiles: one for each trouble.

use maud::{Markup, html};
use serde::{Deserialize, Serialize};

use crate::service::{
    http::admin::console::{
        parts::{action, prose},
        visit::Visit,
    },
    operations::{Present, Trouble},
};

#[derive(Debug, Serialize, Deserialize)]
pub(in crate::service::http::admin::console) struct Dismissal {
    pub warning: Trouble,
    pub mark: i64,
}

pub(super) fn draw(visit: &Visit, troubles: &[Present]) -> Markup {
    html! {
        @if troubles.is_empty() {
            p.notice.good { "Nothing needs attention." }
        } @else {
            section.tiles aria-label="Needs attention" {
                @for present in troubles { (tile(visit, present)) }
            }
        }
    }
}

fn tile(visit: &Visit, present: &Present) -> Markup {
    let trouble = present.trouble.row();
    let dismissal = Dismissal { warning: present.trouble, mark: present.mark() };
    html! {
        .card.tile.bad[trouble.is_severe].warn[!trouble.is_severe] {
            a href=(trouble.page) {
                strong { (present.headline()) }
                span.quiet { (prose(trouble.meaning)) @if trouble.is_severe { " " (prose(trouble.fix)) } }
                @if let Some(detail) = &present.detail { span.quiet { bdi { (detail) } } }
            }
            @if present.trouble.is_dismissible() { (action(visit, "/dismiss", &dismissal, "Dismiss")) }
        }
    }
}
