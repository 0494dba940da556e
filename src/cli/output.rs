//! Printing for people and for scripts.

use std::{
    collections::BTreeMap,
    fmt::Display,
    io::{self, IsTerminal, Write},
    pin::pin,
};

use anyhow::{Result, ensure};
use comfy_table::presets::NOTHING;
use futures_util::{Stream, TryStreamExt};
use serde::Serialize;

use crate::{
    api::{harmless, is_control},
    service::{
        error::Error,
        operations::wording::{
            cell::{Cell, Remark, Value},
            facts::Fact,
            question::Question,
            tables::Table,
        },
    },
    values::Json,
};

/// Unlike `println!`, this does not panic when the reader has gone.
pub(super) fn line(text: impl Display) -> Result<()> {
    Ok(writeln!(io::stdout(), "{text}")?)
}

/// A line on standard error, if anyone is there to read it.
pub(super) fn note(text: impl Display) {
    let text = text.to_string();
    writeln!(io::stderr(), "{}", text.lines().map(harmless).collect::<Vec<_>>().join("\n")).ok();
}

pub(super) fn warn(text: impl Display) {
    note(format_args!("warning: {text}"));
}

/// One line of JSON.
pub(super) fn json(value: &impl Serialize) -> Result<()> {
    write_json([value])
}

/// One line of JSON for each item of each page.
pub(super) async fn json_lines(
    pages: impl Stream<Item = Result<Vec<impl Serialize>, Error>>,
) -> Result<()> {
    let mut pages = pin!(pages);
    while let Some(page) = pages.try_next().await? {
        write_json(page)?;
    }
    Ok(())
}

/// Controls above ASCII are escaped too, since a terminal obeys them.
fn write_json(values: impl IntoIterator<Item = impl Serialize>) -> Result<()> {
    let mut lines = String::new();
    for value in values {
        let json = serde_json::to_string(&value)?;
        // JSON has escaped the controls of ASCII, but for the last.
        if json.is_ascii() && !json.contains('\x7f') {
            lines += &json;
        } else {
            for c in json.chars() {
                if is_control(c) {
                    lines += &format!("\\u{:04x}", u32::from(c))
                } else {
                    lines.push(c)
                }
            }
        }
        lines.push('\n');
    }
    Ok(io::stdout().write_all(lines.as_bytes())?)
}

/// Aligned columns. An empty `header` is left out.
pub(super) fn table<R: IntoIterator<Item: Display>>(
    header: &[&str],
    rows: impl IntoIterator<Item = R>,
) -> Result<()> {
    let mut table = comfy_table::Table::new();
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

/// Prints the first page of a list of `things`.
pub(super) fn list(things: &str, list: &Table, has_more: bool) -> Result<()> {
    if list.rows.is_empty() {
        return line(format_args!("No {things}."));
    }
    table(&list.columns, list.rows.iter().map(|row| row.iter().map(plain)))?;
    if has_more {
        note("These are the newest. Narrow the list with the options in --help, or use --json.");
    }
    Ok(())
}

pub(super) fn facts(facts: impl IntoIterator<Item = Fact>) -> Result<()> {
    table(&[], facts.into_iter().map(|(name, cell)| [name.into(), plain(&cell)]))
}

/// A cell as text, with its remarks in brackets. It is not escaped yet.
pub(super) fn plain(cell: &Cell) -> String {
    let value = match &cell.value {
        Value::Text(text) => or_dash(text.as_ref()),
        Value::Id(id) => id.clone(),
        Value::State { word, .. } => word.to_string(),
        Value::Money { sum, currency } => {
            or_dash(sum.as_ref().map(|sum| format!("{sum} {currency}")))
        }
        Value::Time(time) => or_dash(time.map(|time| format!("{time:.0}"))),
    };
    let remarks = cell.remarks.iter().filter(|(remark, _)| *remark != Remark::Aside);
    remarks.fold(value, |text, (_, remark)| format!("{text} ({remark})"))
}

pub(super) fn or_dash(value: Option<impl Display>) -> String {
    value.map_or_else(|| "-".into(), |value| value.to_string())
}

/// Prints any JSON as a table, with a row for each value and the path to it.
pub(super) fn tabulate(value: &Json) -> Result<()> {
    match &leaves("", value)[..] {
        [] => line("ok; nothing to show"),
        [[path, value]] if path.is_empty() => line(harmless(value)),
        rows => table(&[], rows),
    }
}

/// Numbers are passed on as they were written, so long ones stay exact. Nulls are left out.
fn leaves(path: &str, value: &Json) -> Vec<[String; 2]> {
    let below = |name: &dyn Display, member: &Json| leaves(&format!("{path}.{name}"), member);
    if let Ok(members) = value.read::<BTreeMap<String, Json>>() {
        return members.iter().flat_map(|(name, member)| below(name, member)).collect();
    }
    if let Ok(items) = value.read::<Vec<Json>>() {
        return items.iter().zip(1..).flat_map(|(item, place)| below(&place, item)).collect();
    }
    let text = value.read().unwrap_or_else(|_| Some(value.to_string()));
    Vec::from_iter(text.map(|text| [path.trim_start_matches('.').to_owned(), text]))
}

/// Asks on the terminal. The answer needs Enter, so a stray key agrees to nothing.
pub(super) fn agrees(question: &str) -> Result<bool> {
    let prompt = dialoguer::Confirm::new().with_prompt(question).default(false);
    Ok(prompt.wait_for_newline(true).interact()?)
}

/// Shows a question, and asks it if it `needs_answer` and there is a terminal. It is asked again if
/// it has changed while it was open. Gives the question as it was shown last.
pub(super) async fn confirm(
    question: impl AsyncFn() -> Result<Question>,
    needs_answer: impl Fn(&Question) -> bool,
) -> Result<Question> {
    let mut agreed_to = None;
    loop {
        let question = question().await?;
        // If there is nothing to agree to, the action itself says why.
        if question.yes.is_none() || agreed_to == Some(question.digest()) {
            return Ok(question);
        }
        question.explanation.iter().for_each(|text| note(harmless(text)));
        question.warnings.iter().for_each(|text| warn(harmless(text)));
        if !needs_answer(&question) || !io::stdin().is_terminal() {
            return Ok(question);
        }
        ensure!(agrees(&question.title)?, "nothing was done");
        agreed_to = Some(question.digest());
    }
}
