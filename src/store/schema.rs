//! The tables, and the migrations that make them.

use jiff::Timestamp;

use super::{
    Db, Result, StoreError,
    connection::{Connection, Dialect},
    state,
};

/// Migration N takes a store from format N - 1 to N. A released one is never edited.
const MIGRATIONS: [&str; 1] = [include_str!("migrations/0001.sql")];
const FORMAT: i64 = MIGRATIONS.len() as i64;

/// A table's columns, with their PostgreSQL types. The first is its key.
#[derive(Debug)]
pub(super) struct Table {
    pub name: &'static str,
    pub columns: &'static [(&'static str, &'static str)],
}

impl Table {
    pub(super) fn column_list(&self) -> String {
        self.columns.iter().map(|(name, _)| *name).collect::<Vec<_>>().join(", ")
    }
}

macro_rules! tables {
    ($($constant:ident = $name:ident($($column:ident $type:ident),+);)+) => {
        $(pub(super) const $constant: &Table = &Table {
            name: stringify!($name),
            columns: &[$((stringify!($column), stringify!($type))),+],
        };)+
        #[cfg(feature = "cli")]
        pub(super) const TABLES: &[&Table] = &[$($constant),+];
    };
}

tables! {
    PAYMENTS = payments(id int8, account text, kind text, external_id text, created_at int8,
        state text, notification int8, updated_at int8, data text);
    TERMS = terms(term text, payment int8);
    NOTIFICATIONS = notifications(id int8, payment int8, format text, digest bytea, body bytea,
        effect text, note text, repeats int8, received_at int8);
    EVENTS = events(id int8, payment int8, notification int8, public_id text, action text,
        created_at int8, data text);
    DELIVERIES = deliveries(id int8, event int8, payment int8, handler text, handler_group text,
        supersedable int8, created_at int8, state text, due_at int8, lease int8, failures int8);
    ATTEMPTS = attempts(id int8, delivery int8, started_at int8, duration_ms int8, succeeded int8,
        outcome text, reply text);
    ORDERS = orders(reference text, amount text, currency text, payment_id text, paid_by int8,
        checkout text, created_at int8);
    REFUSALS = refusals(id int8, received_at int8, signed int8, data text, body bytea);
    COUNTERS = counters(name text, value int8);
    STATE = state(name text, value text);
}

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
    connection.begin()?;
    // Read again under the lock: another replica may just have done the work.
    let found = known_format(connection)?;
    let types = match connection.dialect() {
        Dialect::Sqlite => ["INTEGER PRIMARY KEY", "INTEGER", "TEXT", "BLOB", "WITHOUT ROWID"],
        Dialect::Postgres => ["BIGINT PRIMARY KEY", "BIGINT", "TEXT COLLATE \"C\"", "BYTEA", ""],
    };
    for (format, migration) in (1..).zip(MIGRATIONS).filter(|(format, _)| *format > found) {
        let words = ["{id}", "{int}", "{text}", "{blob}", "{clustered}"].into_iter().zip(types);
        let sql =
            words.fold(migration.to_owned(), |sql, (word, type_name)| sql.replace(word, type_name));
        connection.set_format(format)?;
        connection.script(&sql)?;
    }
    if found == 0 {
        state::put(&mut Db(connection), state::CREATED_AT, &Timestamp::now())?;
    }
    connection.script("COMMIT")
}
