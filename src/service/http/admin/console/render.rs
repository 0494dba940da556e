//! The tables and facts of [`wording`](crate::service::operations::wording) as HTML.

use maud::{Markup, html};

use crate::service::operations::wording::{
    cell::{Cell, Remark, Value},
    facts::Fact,
    tables::Table,
};

/// A sum that breaks reads as two. But one with more characters than this fits on no phone.
const MAX_UNBROKEN: usize = 26;

/// `layout` is the class that arranges its rows on a phone.
pub(super) fn table(layout: &str, table: &Table) -> Markup {
    let is_number = |cell: &Cell| matches!(cell.value, Value::Money { .. } | Value::Time(_));
    let first_row = table.rows.first().into_iter().flatten();
    html! {
        table class={ "list " (layout) } {
            thead { tr { @for (name, cell) in table.columns.iter().zip(first_row) { th.number[is_number(cell)] { (name) } } } }
            tbody {
                @for row in &table.rows {
                    tr {
                        @for (name, item) in table.columns.iter().zip(row) {
                            td.number[is_number(item)].when[matches!(item.value, Value::Time(_))] data-label=(name) { (cell(item)) }
                        }
                    }
                }
            }
        }
    }
}

/// Facts side by side, in large type.
pub(super) fn figures(facts: &[Fact]) -> Markup {
    html! { dl.card.figures { @for (name, item) in facts { div { dt { (name) } dd { (cell(item)) } } } } }
}

pub(super) fn facts(facts: &[Fact]) -> Markup {
    html! { dl.facts { @for (name, item) in facts { dt { (name) } dd { (cell(item)) } } } }
}

/// `bdi` keeps a right-to-left mark in outside text from reordering what stands around it.
pub(super) fn cell(cell: &Cell) -> Markup {
    let value = html! {
        @match &cell.value {
            Value::Text(Some(text)) => span.clip.end { bdi { (text) } },
            Value::Id(id) => span.clip.id { bdi { (id) } },
            Value::State { word, colour } => span class={ "badge " (colour) } { (word) },
            Value::Money { sum: Some(sum), currency } => span.money { span.unbroken[sum.len() <= MAX_UNBROKEN] { (sum) } " " bdi.quiet { (currency) } },
            Value::Time(Some(time)) => time datetime=(format!("{time:.0}")) {
                (time.strftime("%Y-%m-%d")) " " small { (time.strftime("%H:%M UTC")) }
            },
            Value::Text(None) | Value::Money { sum: None, .. } | Value::Time(None) => span.quiet { "—" },
        }
    };
    html! {
        @if let Some(link) = &cell.link { a href=(link) { (value) } } @else { (value) }
        @for (remark, text) in &cell.remarks {
            small.clip.exact[*remark == Remark::Good].alarm[*remark == Remark::Alarm] { bdi { (text) } }
        }
    }
}

/// Our own text, with what stands in backticks as code.
pub(super) fn prose(text: &str) -> Markup {
    html! {
        @for (place, piece) in text.split('`').enumerate() {
            @if place % 2 == 1 { code { (piece) } } @else { (piece) }
        }
    }
}
