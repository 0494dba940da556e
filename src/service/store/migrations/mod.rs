//! The store's format, and the steps that lead from each format to the next.
//!
//! A step runs its SQL, and then rewrites the `data` columns, which SQL cannot read. It finds the
//! tables of the format before it, and leaves those of its own.

mod format_1;
mod format_3;
mod format_4;
mod to_3;
mod to_4;
mod to_5;

use super::{
    Result, StoreError, Transaction,
    engine::{Connection, Dialect},
    state::CREATED_AT,
};

struct Step {
    /// A released one is never edited.
    sql: &'static str,
    rewrite: fn(&mut Transaction<'_>) -> Result<()>,
}

/// Step N takes a store from format N - 1 to N.
const STEPS: [Step; 5] = [
    Step { sql: include_str!("0001.sql"), rewrite: |tx| CREATED_AT.put(tx, &tx.now.clone()) },
    Step { sql: include_str!("0002.sql"), rewrite: |_| Ok(()) },
    Step { sql: include_str!("0003.sql"), rewrite: to_3::rewrite },
    Step { sql: include_str!("0004.sql"), rewrite: to_4::rewrite },
    Step { sql: include_str!("0005.sql"), rewrite: to_5::rewrite },
];
pub(crate) const FORMAT: i64 = STEPS.len() as i64;

/// Each word that a step's SQL may use, and what it stands for on SQLite and on PostgreSQL.
const WORDS: [(&str, &str, &str); 6] = [
    ("{id}", "INTEGER PRIMARY KEY", "BIGINT PRIMARY KEY"),
    ("{int}", "INTEGER", "BIGINT"),
    ("{text}", "TEXT", "TEXT COLLATE \"C\""),
    ("{blob}", "BLOB", "BYTEA"),
    ("{clustered}", "WITHOUT ROWID", ""),
    ("{postgres_only}", "--", ""),
];

/// The store's format, unless it is from a later release. It is 0 where there is no store.
pub(super) fn known_format(connection: &mut dyn Connection) -> Result<i64> {
    match connection.format()? {
        found if found > FORMAT => Err(StoreError::Newer { found, known: FORMAT }),
        found => Ok(found),
    }
}

/// Runs the steps that the store has not had, in one transaction.
pub(super) fn migrate(connection: &mut dyn Connection) -> Result<()> {
    let now = connection.begin()?;
    // It is read under the lock, since another replica may just have done the work.
    let found = known_format(connection)?;
    for (format, step) in (1..).zip(STEPS).filter(|(format, _)| *format > found) {
        connection.set_format(format)?;
        connection.script(&in_dialect(step.sql, connection.dialect()))?;
        (step.rewrite)(&mut Transaction::new(connection, now))?;
    }
    connection.commit()?;
    if (1..FORMAT).contains(&found) {
        tracing::warn!(
            "migrated the store from format {found} to {FORMAT}; earlier releases can no longer open it"
        );
    }
    Ok(())
}

/// Pauses a store of any format, in the way that its own release understands.
pub(super) fn mark_as_restored(connection: &mut dyn Connection) -> Result<()> {
    let format = known_format(connection)?;
    let tx = &mut Transaction::new(connection, jiff::Timestamp::now());
    if format < 5 { to_5::PAUSED.put(tx, &"not_started".into()) } else { super::restore::pause(tx) }
}

fn in_dialect(sql: &str, dialect: Dialect) -> String {
    WORDS.into_iter().fold(sql.to_owned(), |sql, (word, sqlite, postgres)| match dialect {
        Dialect::Sqlite => sql.replace(word, sqlite),
        Dialect::Postgres => sql.replace(word, postgres),
    })
}
