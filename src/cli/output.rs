//! Printing for people and for scripts.

use std::{
    collections::{BTreeMap, BTreeSet},
    fmt::Display,
    io::{self, Write},
};

use anyhow::Result;
use comfy_table::{Table, presets::NOTHING};
use serde::Serialize;

use crate::values::Json;

/// Unlike `println!`, this does not panic when the reader has gone.
pub(super) fn line(text: impl Display) -> Result<()> {
    Ok(writeln!(io::stdout(), "{text}")?)
}

/// A line on standard error, if anyone is there to read it.
pub(super) fn note(text: impl Display) {
    let text = text.to_string();
    writeln!(io::stderr(), "{}", text.lines().map(harmless).collect::<Vec<_>>().join("\n")).ok();
}

/// One line of JSON. Controls above ASCII are escaped too, since a terminal obeys them.
pub(super) fn json(value: &impl Serialize) -> Result<()> {
    let mut escaped = String::new();
    for c in Json::of(value).as_str().chars() {
        if is_control(c) { escaped += &format!("\\u{:04x}", u32::from(c)) } else { escaped.push(c) }
    }
    line(escaped)
}

/// Outside text, unable to move the cursor, start a line or reverse what follows it.
pub(super) fn harmless(text: &str) -> String {
    let mut safe = String::new();
    for c in text.chars() {
        if is_control(c) { safe.extend(c.escape_default()) } else { safe.push(c) }
    }
    safe
}

fn is_control(c: char) -> bool {
    c.is_control() || matches!(c, '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}')
}

/// Aligned columns. An empty `header` is left out.
pub(super) fn table<R: IntoIterator<Item: Display>>(
    header: &[&str],
    rows: impl IntoIterator<Item = R>,
) -> Result<()> {
    let mut table = Table::new();
    table.load_style(NOTHING);
    if !header.is_empty() {
        table.set_header(header.iter().map(|name| harmless(&name.to_uppercase())));
    }
    table
        .add_rows(rows.into_iter().map(|row| {
            row.into_iter().map(|cell| harmless(&cell.to_string())).collect::<Vec<_>>()
        }));
    for column in table.column_iter_mut() {
        column.set_padding((0, 2));
    }
    line(table.trim_fmt())
}

pub(super) fn or_dash(value: Option<impl Display>) -> String {
    value.map_or_else(|| "-".into(), |value| value.to_string())
}

/// Any JSON as a table: a row for each record where it is a list or map of them, else for each
/// value.
pub(super) fn tabulate(value: &Json) -> Result<()> {
    let entries = members(value);
    if entries.is_empty() {
        return line(if is_nested(value) || value.as_str() == "null" {
            "ok; nothing to show".into()
        } else {
            harmless(&scalar(value))
        });
    }
    if !entries.iter().all(|(_, entry)| entry.as_str().starts_with('{')) {
        return table(&[], leaves("", value).into_iter().map(|(name, value)| [name, value]));
    }
    let records: Vec<_> = entries.into_iter().map(|(key, entry)| (key, cells(&entry))).collect();
    let columns: BTreeSet<_> =
        records.iter().flat_map(|(_, record)| record.keys().map(String::as_str)).collect();
    let row = |(key, record): &(String, BTreeMap<String, String>)| {
        [key.clone()]
            .into_iter()
            .chain(columns.iter().map(|name| or_dash(record.get(*name))))
            .collect::<Vec<_>>()
    };
    table(
        &[""].into_iter().chain(columns.iter().copied()).collect::<Vec<_>>(),
        records.iter().map(row),
    )
}

/// A record's columns: its values, and those of the objects in it, such as `currency.symbol`.
/// What lies deeper would make the rows too wide to read, and is only counted; `--json` has it.
fn cells(record: &Json) -> BTreeMap<String, String> {
    let is_object = |value: &Json| value.as_str().starts_with('{');
    let cell = |value: &Json| match members(value) {
        inner if is_object(value) => format!("({} members)", inner.len()),
        inner if inner.iter().any(|(_, item)| is_nested(item)) => {
            format!("({} items)", inner.len())
        }
        _ => scalar(value),
    };
    let mut cells = BTreeMap::new();
    for (name, value) in members(record) {
        if is_object(&value) {
            let inner = members(&value).into_iter();
            cells.extend(inner.map(|(member, value)| (format!("{name}.{member}"), cell(&value))));
        } else {
            cells.insert(name, cell(&value));
        }
    }
    cells
}

fn is_nested(value: &Json) -> bool {
    value.as_str().starts_with(['{', '['])
}

fn members(value: &Json) -> Vec<(String, Json)> {
    if value.as_str().starts_with('[') {
        return (1..)
            .map(|at: u32| at.to_string())
            .zip(value.read::<Vec<_>>().unwrap_or_default())
            .collect();
    }
    value.read::<BTreeMap<_, _>>().unwrap_or_default().into_iter().collect()
}

fn leaves(path: &str, value: &Json) -> Vec<(String, String)> {
    if !is_nested(value) {
        return vec![(path.trim_start_matches('.').to_owned(), scalar(value))];
    }
    members(value)
        .iter()
        .flat_map(|(name, member)| leaves(&format!("{path}.{name}"), member))
        .collect()
}

fn scalar(value: &Json) -> String {
    (value.read().or_else(|_| value.read::<Vec<String>>().map(|list| list.join(","))))
        .unwrap_or_else(|_| value.to_string())
}

/// Asks on the terminal.
pub(super) fn agrees(question: &str) -> Result<bool> {
    note(format_args!("{question} Type yes:"));
    let mut answer = String::new();
    std::io::stdin().read_line(&mut answer)?;
    Ok(["y", "yes"].contains(&answer.trim().to_ascii_lowercase().as_str()))
}
