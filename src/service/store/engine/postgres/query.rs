//! Statements with their parameters, ready for a pipeline.

use std::borrow::Cow;

use tokio_postgres::types::ToSql;

use crate::service::store::engine::{
    connection::{KeyQuery, Mode, Write},
    value::Value,
};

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
    pub(super) fn write(write: &'a Write<'_>) -> Self {
        let columns = match write.mode {
            Mode::Insert(_) | Mode::Delete => write.table.column_names(),
            Mode::Update(changing) => [&["id"], changing].concat(),
        };
        let array = |at| Vec::from_iter(write.rows.iter().filter_map(|row| row.get(at)));
        Self::new(array_statement(write, &columns), (0..columns.len()).map(array))
    }
}

fn array_statement(Write { table, mode, .. }: &Write<'_>, columns: &[&str]) -> String {
    let types =
        columns.iter().filter_map(|name| table.columns.iter().find(|(known, _)| known == name));
    let arrays: Vec<_> =
        types.zip(1..).map(|((_, type_name), at)| format!("${at}::{type_name}[]")).collect();
    let rows = format!("unnest({})", arrays.join(", "));
    let name = table.name;
    let names = columns.join(", ");
    match mode {
        Mode::Insert(conflict) => {
            format!("INSERT INTO {name} ({names}) SELECT * FROM {rows} {conflict}")
        }
        Mode::Delete => format!("DELETE FROM {name} WHERE ({names}) IN (SELECT * FROM {rows})"),
        Mode::Update(changing) => {
            let set: Vec<_> =
                changing.iter().map(|column| format!("{column} = new.{column}")).collect();
            let set = set.join(", ");
            format!("UPDATE {name} SET {set} FROM {rows} AS new ({names}) WHERE {name}.id = new.id")
        }
    }
}
