//! The store's format, and the SQL that leads from one format to the next.

use super::connection::{Connection, Dialect};
use crate::service::store::{Result, StoreError};

/// Migration N takes a store from format N - 1 to N. A released one is never edited.
const MIGRATIONS: [&str; 4] = [
    include_str!("../migrations/0001.sql"),
    include_str!("../migrations/0002.sql"),
    include_str!("../migrations/0003.sql"),
    include_str!("../migrations/0004.sql"),
];
pub(crate) const FORMAT: i64 = MIGRATIONS.len() as i64;

/// Each word that a migration may use, and what it stands for on SQLite and on PostgreSQL.
const WORDS: [(&str, &str, &str); 6] = [
    ("{id}", "INTEGER PRIMARY KEY", "BIGINT PRIMARY KEY"),
    ("{int}", "INTEGER", "BIGINT"),
    ("{text}", "TEXT", "TEXT COLLATE \"C\""),
    ("{blob}", "BLOB", "BYTEA"),
    ("{clustered}", "WITHOUT ROWID", ""),
    ("{postgres_only}", "--", ""),
];

/// The store's format, unless it is from a later release.
pub(crate) fn known_format(connection: &mut dyn Connection) -> Result<i64> {
    match connection.format()? {
        found if found > FORMAT => Err(StoreError::Newer { found, known: FORMAT }),
        found => Ok(found),
    }
}

fn in_dialect(migration: &str, dialect: Dialect) -> String {
    WORDS.into_iter().fold(migration.to_owned(), |sql, (word, sqlite, postgres)| match dialect {
        Dialect::Sqlite => sql.replace(word, sqlite),
        Dialect::Postgres => sql.replace(word, postgres),
    })
}

/// Runs the migrations that a store of the format `found` has not had.
pub(crate) fn run_migrations(connection: &mut dyn Connection, found: i64) -> Result<()> {
    for (format, migration) in (1..).zip(MIGRATIONS).filter(|(format, _)| *format > found) {
        connection.set_format(format)?;
        connection.script(&in_dialect(migration, connection.dialect()))?;
    }
    Ok(())
}
