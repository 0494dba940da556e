//! The overview's warnings. Each goes when its cause is mended, or else can be dismissed.

use std::collections::BTreeMap;

use maud::{Markup, html};

use crate::{
    http::admin::console::{decisions::Dismissal, notice::counted, parts::action, visit::Visit},
    operations::{Fresh, Overview, Warning},
    payment::State,
};

pub(super) fn draw(visit: &Visit, overview: &Overview, fresh: &BTreeMap<Warning, Fresh>) -> Markup {
    let Overview { counts, warnings, reconciliation } = overview;
    let in_need = |state| (counts.in_need.get(&state).copied().unwrap_or(0), None);
    let dismiss = |warning| {
        let Fresh { mark, .. } = *fresh.get(&warning)?;
        Some(action(visit, "/dismiss", &Dismissal { warning, mark }, "Dismiss"))
    };
    let since_dismissal = |warning| {
        (
            fresh.get(&warning).map_or(0, |fresh| fresh.count.try_into().unwrap_or(0)),
            dismiss(warning),
        )
    };
    let tiles = [
        (
            (counts.restored, None),
            ["payment since the backup", "payments since the backup"],
            "The store was restored. Look through them, then release all.",
            "/payments?hold=restored&attention=true",
            "warn",
        ),
        (
            in_need(State::Held),
            ["held payment", "held payments"],
            "Paid, but did not pass a check.",
            "/payments?state=held&attention=true",
            "warn",
        ),
        (
            in_need(State::Failed),
            ["failed payment with funds", "failed payments with funds"],
            "Too little came, or too late.",
            "/payments?state=failed&attention=true",
            "warn",
        ),
        (
            (counts.status.deliveries.dead, None),
            ["dead delivery", "dead deliveries"],
            "A handler never took the event.",
            "/deliveries?state=dead",
            "bad",
        ),
        (
            since_dismissal(Warning::Refusals),
            ["refused request", "refused requests"],
            "A forgery, or a wrong setting.",
            "/refusals",
            "warn",
        ),
        (
            since_dismissal(Warning::Unreadable),
            ["unreadable notification", "unreadable notifications"],
            "Authentic, but not understood.",
            "/unreadable",
            "bad",
        ),
    ];
    let tiles: Vec<_> = tiles.into_iter().filter(|((count, _), ..)| *count > 0).collect();
    let incomplete = reconciliation.last_problem.as_ref().zip(dismiss(Warning::Reconciliation));
    html! {
        @if tiles.is_empty() && warnings.is_empty() && incomplete.is_none() {
            p.notice.good { "Nothing needs attention." }
        }
        @for warning in warnings {
            .notice.warn.hold { p { (warning) "." } a.button href="/deliveries?state=waiting" { "Deliveries" } }
        }
        @if let Some((problem, button)) = incomplete {
            .notice.warn.hold { p { "The last reconciliation was incomplete: " (problem) } (button) }
        }
        @if !tiles.is_empty() {
            section.tiles aria-label="Needs attention" {
                @for ((count, button), [one, many], why, href, tone) in tiles {
                    div class={ "card tile " (tone) } {
                        a href=(href) { strong { (counted(count, one, many)) } span.quiet { (why) } }
                        @if let Some(button) = button { (button) }
                    }
                }
            }
        }
    }
}
