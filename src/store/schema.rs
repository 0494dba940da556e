//! The migrations that make the tables.

use super::{
    Db, Result, StoreError,
    connection::{Connection, Dialect},
    state, upgrade,
};

/// Migration N takes a store from format N - 1 to N. A released one is never edited.
const MIGRATIONS: [&str; 3] = [
    include_str!("migrations/0001.sql"),
    include_str!("migrations/0002.sql"),
    include_str!("migrations/0003.sql"),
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
pub(super) fn known_format(connection: &mut dyn Connection) -> Result<i64> {
    match connection.format()? {
        found if found > FORMAT => Err(StoreError::Newer { found, known: FORMAT }),
        found => Ok(found),
    }
}

/// Brings a store to the current format, in one transaction.
pub(super) fn migrate(connection: &mut dyn Connection) -> Result<()> {
    if known_format(connection)? == FORMAT {
        return Ok(());
    }
    let now = connection.begin()?;
    // Read again under the lock: another replica may just have done the work.
    let found = known_format(connection)?;
    for (format, migration) in (1..).zip(MIGRATIONS).filter(|(format, _)| *format > found) {
        connection.set_format(format)?;
        connection.script(&in_dialect(migration, connection.dialect()))?;
    }
    if found == 0 {
        state::put(&mut Db(connection), state::CREATED_AT, &now)?;
    } else if found < 3 {
        upgrade::to_format_3(&mut Db(connection), now)?;
    }
    connection.commit()?;
    if (1..FORMAT).contains(&found) {
        tracing::warn!(
            "migrated the store from format {found} to {FORMAT}; earlier releases can no longer open it"
        );
    }
    Ok(())
}

fn in_dialect(migration: &str, dialect: Dialect) -> String {
    WORDS.into_iter().fold(migration.to_owned(), |sql, (word, sqlite, postgres)| match dialect {
        Dialect::Sqlite => sql.replace(word, sqlite),
        Dialect::Postgres => sql.replace(word, postgres),
    })
}
