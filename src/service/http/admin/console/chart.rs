//! Stacked bars in SVG. They stretch to any width, so their labels stand outside as plain text.

use std::collections::BTreeMap;

use jiff::Timestamp;
use maud::{Markup, html};

use crate::payment::State;
use crate::service::operations::wording::cell::link;

const HEIGHT: i64 = 200;
const SLOT: usize = 10;
/// From the bottom up.
const STACK: [State; 5] =
    [State::Completed, State::Pending, State::Held, State::Failed, State::Reversed];

pub(super) fn draw(days: &[(Timestamp, BTreeMap<State, i64>)]) -> Markup {
    let busiest = days.iter().map(|(_, counts)| counts.values().sum()).max().unwrap_or(0).max(1);
    let total = |state| days.iter().filter_map(|(_, counts)| counts.get(&state)).sum::<i64>();
    html! {
        ul.legend {
            @for state in STACK { li { i class=(state) {} (state) " " b { (total(state)) } } }
        }
        p.scale.quiet { (busiest) " a day" }
        svg.chart viewBox={ "0 0 " (days.len() * SLOT) " " (HEIGHT) } preserveAspectRatio="none" role="group"
            aria-label="Payments by the day they were first seen, and their state now" {
            @for (at, (day, counts)) in days.iter().enumerate() { (bar(at * SLOT, *day, counts, busiest)) }
        }
        .axis.quiet {
            @for (day, _) in [days.first(), days.get(days.len() / 2), days.last()].into_iter().flatten() {
                span { (day.strftime("%b %-d")) }
            }
        }
    }
}

fn bar(left: usize, day: Timestamp, counts: &BTreeMap<State, i64>, busiest: i64) -> Markup {
    let date = day.strftime("%Y-%m-%d").to_string();
    let present = STACK
        .into_iter()
        .filter_map(|state| Some((state, *counts.get(&state).filter(|count| **count > 0)?)));
    let pieces = present.scan(HEIGHT, |top, (state, count)| {
        // Never too thin to see: one held payment among thousands still matters.
        let height = (count * HEIGHT / busiest).max(2);
        *top -= height;
        Some((state, count, (*top).max(0), height))
    });
    html! {
        @for (state, count, top, height) in pieces {
            a href=(link("/payments", &[("state", state.as_str()), ("since", &date), ("until", &date)])) tabindex="-1"
                aria-label={ (date) ": " (count) " " (state) } {
                rect class=(state) x=(left + 1) y=(top) width=(SLOT - 2) height=(height) { title { (date) ": " (count) " " (state) } }
            }
        }
    }
}
