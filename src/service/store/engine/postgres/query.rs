//! Statements with their parameters, ready for a pipeline.

use std::borrow::Cow;

use tokio_postgres::types::ToSql;

use crate::service::store::engine::{KeyQuery, Mode, Value, Write};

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
