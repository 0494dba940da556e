//! Statements and values, as they go over PostgreSQL's wire.

use std::{borrow::Cow, error::Error};

use bytes::BytesMut;
use tokio_postgres::types::{FromSql, IsNull, ToSql, Type, to_sql_checked};

use crate::service::store::engine::{KeyQuery, Mode, Value, Write};

/// PostgreSQL's text cannot hold NUL. It is stored as `ESCAPE` and `0`, and `ESCAPE` as itself and
/// `1`.
const ESCAPE: char = '\u{1}';

pub(super) struct Query<'a> {
    pub sql: Cow<'a, str>,
    pub params: Vec<Box<dyn ToSql + Sync + 'a>>,
}

impl<'a> Query<'a> {
    pub(super) fn new<P: ToSql + Sync + 'a>(
        sql: impl Into<Cow<'a, str>>,
        params: impl IntoIterator<Item = P>,
    ) -> Self {
        let params = params.into_iter().map(|param| Box::new(param) as _).collect();
        Self { sql: sql.into(), params }
    }

    pub(super) fn commit() -> Self {
        Self { sql: "COMMIT".into(), params: Vec::new() }
    }

    pub(super) fn notify(channel: String, message: &'a str) -> Self {
        Self::new("SELECT 1::int8 FROM pg_notify($1, $2)", [Value::from(channel), message.into()])
    }

    pub(super) fn look_up(KeyQuery { sql, keys }: &'a KeyQuery<'_>) -> Self {
        Self::new(sql, [keys])
    }

    /// One statement for all the rows, with an array for each column.
    pub(super) fn write(write: &'a Write) -> Self {
        let array = |at| Vec::from_iter(write.rows.iter().filter_map(|row| row.get(at)));
        Self::new(array_statement(write), (0..write.headings.len()).map(array))
    }
}

fn array_statement(write @ Write { table, mode, headings, .. }: &Write) -> String {
    let arrays =
        headings.iter().zip(1..).map(|(it, number)| format!("${number}::{}[]", it.sql_type));
    let rows = format!("unnest({})", arrays.collect::<Vec<_>>().join(", "));
    let columns = write.column_list();
    match mode {
        Mode::Insert(conflict) => {
            format!("INSERT INTO {table} ({columns}) SELECT * FROM {rows} {conflict}")
        }
        Mode::Delete => format!("DELETE FROM {table} WHERE ({columns}) IN (SELECT * FROM {rows})"),
        Mode::Update => format!(
            "UPDATE {table} SET {} FROM {rows} AS new ({columns}) WHERE {table}.{key} = new.{key}",
            write.assignments(|name, _| format!("new.{name}")),
            key = write.key()
        ),
    }
}

type WireResult<T> = Result<T, Box<dyn Error + Sync + Send>>;

fn escape(text: &str) -> Cow<'_, str> {
    if text.bytes().all(|byte| byte > 1) {
        return text.into();
    }
    text.replace(ESCAPE, "\u{1}1").replace('\0', "\u{1}0").into()
}

fn unescape(text: String) -> String {
    if text.contains(ESCAPE) {
        text.replace("\u{1}0", "\0").replace("\u{1}1", "\u{1}")
    } else {
        text
    }
}

impl ToSql for Value<'_> {
    fn to_sql(&self, wanted: &Type, out: &mut BytesMut) -> WireResult<IsNull> {
        match self {
            Self::Null => Ok(IsNull::Yes),
            Self::Int(number) => number.to_sql_checked(wanted, out),
            Self::Text(text) => escape(text).to_sql_checked(wanted, out),
            Self::Blob(bytes) => bytes.to_sql_checked(wanted, out),
        }
    }

    fn accepts(wanted: &Type) -> bool {
        [Type::INT8, Type::TEXT, Type::BYTEA].contains(wanted)
    }

    to_sql_checked!();
}

impl FromSql<'_> for Value<'static> {
    fn from_sql(sent: &Type, raw: &[u8]) -> WireResult<Self> {
        Ok(match *sent {
            Type::INT8 => i64::from_sql(sent, raw)?.into(),
            Type::BYTEA => raw.to_vec().into(),
            _ => unescape(String::from_sql(sent, raw)?).into(),
        })
    }

    fn from_sql_null(_: &Type) -> WireResult<Self> {
        Ok(Self::Null)
    }

    fn accepts(sent: &Type) -> bool {
        <Self as ToSql>::accepts(sent)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_mix_of_nul_and_the_escape_survives() {
        let alphabet = ['\0', ESCAPE, '0', '1'];
        for number in 0..4usize.pow(5) {
            let text: String = (0..5).map(|place| alphabet[(number >> (2 * place)) % 4]).collect();
            assert!(!escape(&text).contains('\0'));
            assert_eq!(unescape(escape(&text).into_owned()), text);
        }
    }
}
