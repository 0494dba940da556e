//! Rows as structs. [`columns!`] names a struct's columns once, for reading, writing and copying.

use super::value::{Column, Value};
use crate::service::store::{Result, StoreError};

/// A row of a query's result, whose columns are taken from left to right.
#[derive(Debug)]
pub(crate) struct Row(pub std::vec::IntoIter<Value<'static>>);

impl Row {
    pub(crate) fn take<T: FromRow>(&mut self) -> Result<T> {
        T::from_row(self)
    }
}

pub(crate) fn read_rows<T: FromRow>(mut rows: Vec<Row>) -> Result<Vec<T>> {
    rows.iter_mut().map(Row::take).collect()
}

/// A type that is read from the next columns of a row.
pub(crate) trait FromRow: Sized {
    fn from_row(row: &mut Row) -> Result<Self>;
}

impl<T: Column> FromRow for T {
    fn from_row(row: &mut Row) -> Result<Self> {
        row.0.next().and_then(T::read).ok_or_else(|| {
            StoreError::Statement(format!(
                "a column does not hold a {}",
                std::any::type_name::<T>()
            ))
        })
    }
}

impl<A: FromRow, B: FromRow> FromRow for (A, B) {
    fn from_row(row: &mut Row) -> Result<Self> {
        Ok((row.take()?, row.take()?))
    }
}

impl<A: FromRow, B: FromRow, C: FromRow> FromRow for (A, B, C) {
    fn from_row(row: &mut Row) -> Result<Self> {
        Ok((row.take()?, row.take()?, row.take()?))
    }
}

/// All remaining columns, as they are stored.
impl FromRow for Vec<Value<'static>> {
    fn from_row(row: &mut Row) -> Result<Self> {
        Ok(row.0.by_ref().collect())
    }
}

/// A column's name, and PostgreSQL's name for its type.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Heading {
    pub name: &'static str,
    pub sql_type: &'static str,
}

/// A type that is stored in named columns: one value, or a struct of such types.
pub(crate) trait Columns: FromRow {
    /// A single value's column has the name of the `field` that holds it.
    fn push_headings(field: &'static str, headings: &mut Vec<Heading>);

    fn push_values(self, values: &mut Vec<Value<'static>>);

    fn headings() -> Vec<Heading> {
        let mut headings = Vec::new();
        Self::push_headings("", &mut headings);
        headings
    }

    /// The list for a `SELECT` from the table with this name or alias.
    fn columns_of(table: &str) -> String {
        let names = Self::headings().into_iter().map(|it| format!("{table}.{}", it.name));
        names.collect::<Vec<_>>().join(", ")
    }
}

impl<T: Column> Columns for T {
    fn push_headings(field: &'static str, headings: &mut Vec<Heading>) {
        headings.push(Heading { name: field, sql_type: T::TYPE });
    }

    fn push_values(self, values: &mut Vec<Value<'static>>) {
        values.push(self.into());
    }
}

/// Some or all of the columns of a table's row. The first is the table's key.
pub(crate) trait Record: Columns {
    const TABLE: &str;

    /// A query for these columns, which goes on with the given `WHERE`, `ORDER BY` or `LIMIT`.
    fn select(rest: &str) -> String {
        format!("SELECT {} FROM {} {rest}", Self::columns_of(Self::TABLE), Self::TABLE)
    }
}

/// Gives a struct a column for each field, or with `in`, makes it a [`Record`] of that table.
///
/// `as` names a column that is called otherwise. A field that is such a struct itself has its own
/// columns. Fields after a semicolon are not stored, and are read as their defaults.
macro_rules! columns {
    ($type:ident $(in $table:ident)? {
        $($field:ident $(as $column:ident)?),+ $(; $($unstored:ident),+)?
    }) => { const _: () = {
        use $crate::service::store::{Result, engine::{Columns, FromRow, Heading, Row, Value}};

        impl FromRow for $type {
            fn from_row(row: &mut Row) -> Result<Self> {
                Ok(Self { $($field: row.take()?,)+ $($($unstored: Default::default()),+)? })
            }
        }

        impl Columns for $type {
            fn push_headings(_: &'static str, headings: &mut Vec<Heading>) {
                // The closure is never called. It only tells the compiler the field's type.
                fn push<T: Columns>(_: fn($type) -> T, name: &'static str, to: &mut Vec<Heading>) {
                    T::push_headings(name, to);
                }
                $(push(|it| it.$field, [$(stringify!($column),)? stringify!($field)][0], headings);)+
            }

            fn push_values(self, values: &mut Vec<Value<'static>>) {
                $(self.$field.push_values(values);)+
            }
        }

        $(impl $crate::service::store::engine::Record for $type {
            const TABLE: &str = stringify!($table);
        })?
    }; };
}
pub(crate) use columns;

/// One statement for many rows of a table.
pub(crate) struct Write {
    pub table: &'static str,
    pub headings: Vec<Heading>,
    pub mode: Mode,
    pub rows: Vec<Vec<Value<'static>>>,
}

pub(crate) enum Mode {
    /// With this `ON CONFLICT` clause, which may be empty.
    Insert(String),
    /// Sets the other columns of the row whose key is in the first.
    Update,
    /// Removes the rows that match in every column.
    Delete,
}

impl Write {
    fn new<T: Record>(mode: Mode, records: impl IntoIterator<Item = T>) -> Self {
        let headings = T::headings();
        let rows = records.into_iter().map(|record| {
            let mut values = Vec::with_capacity(headings.len());
            record.push_values(&mut values);
            values
        });
        Self { table: T::TABLE, rows: rows.collect(), headings, mode }
    }

    pub(crate) fn insert<T: Record>(records: impl IntoIterator<Item = T>) -> Self {
        Self::new(Mode::Insert(String::new()), records)
    }

    /// Inserts rows, and says what to do with one that is there already.
    pub(crate) fn insert_or<T: Record>(action: &str, records: impl IntoIterator<Item = T>) -> Self {
        Self::new(Mode::Insert(format!("ON CONFLICT {action}")), records)
    }

    /// Inserts rows, or replaces those with the same keys.
    pub(crate) fn upsert<T: Record>(records: impl IntoIterator<Item = T>) -> Self {
        let mut write = Self::insert(records);
        let assignments = write.assignments(|name, _| format!("excluded.{name}"));
        let key = write.key();
        write.mode = Mode::Insert(format!("ON CONFLICT ({key}) DO UPDATE SET {assignments}"));
        write
    }

    pub(crate) fn update<T: Record>(records: impl IntoIterator<Item = T>) -> Self {
        Self::new(Mode::Update, records)
    }

    pub(crate) fn delete<T: Record>(records: impl IntoIterator<Item = T>) -> Self {
        Self::new(Mode::Delete, records)
    }

    /// Leaves columns out of an update. SQLite would rewrite their index entries, changed or not.
    pub(crate) fn except(mut self, unchanged: &[&str]) -> Self {
        let is_kept: Vec<_> =
            self.headings.iter().map(|it| !unchanged.contains(&it.name)).collect();
        for row in &mut self.rows {
            let mut is_kept = is_kept.iter();
            row.retain(|_| is_kept.next() == Some(&true));
        }
        self.headings.retain(|heading| !unchanged.contains(&heading.name));
        self
    }

    pub(crate) fn key(&self) -> &'static str {
        self.headings[0].name
    }

    pub(crate) fn column_list(&self) -> String {
        self.headings.iter().map(|heading| heading.name).collect::<Vec<_>>().join(", ")
    }

    /// The list after `SET`. `value` gets each column's name and number, which starts at 1.
    pub(super) fn assignments(&self, value: impl Fn(&str, usize) -> String) -> String {
        let columns = self.headings.iter().zip(1..).skip(1);
        let set = columns.map(|(it, number)| format!("{} = {}", it.name, value(it.name, number)));
        set.collect::<Vec<_>>().join(", ")
    }
}
