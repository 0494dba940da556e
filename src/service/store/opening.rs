//! Opening a store. The mode says what becomes of one that is missing, or of an earlier format.

use std::{fs, thread::sleep, time::Duration};

use super::{
    Db, Location, Result, StoreError, Transaction,
    engine::{
        Connection, Dialect, Purpose,
        sqlite::{self, Witness},
    },
    migrations::{FORMAT, known_format, migrate},
    restore::Home,
    state::tenants,
};

/// Why a store is opened.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum OpenMode {
    /// It is made, or migrated, as needed.
    Serve,
    /// It must be there, and is migrated.
    Migrate,
    /// It must be there, in this release's format.
    Use,
    /// It is made if it is missing, and never migrated.
    CopyInto,
    /// It must be there, and is left as it is in any format.
    BackUp,
}

/// Connects to a store, and pauses it if it has been restored.
pub(super) fn open(location: &Location, mode: OpenMode) -> Result<Box<dyn Connection>> {
    let may_make = matches!(mode, OpenMode::Serve | OpenMode::CopyInto);
    let may_migrate = matches!(mode, OpenMode::Serve | OpenMode::Migrate);
    match location {
        Location::Sqlite(file) if file.exists() => sqlite::check_log(file)?,
        Location::Sqlite(file) if may_make => {
            sqlite::create_private(file)?;
            // The store is new, so a witness beside it belongs to one that has been removed.
            Witness::beside(&fs::canonicalize(file)?).remove();
        }
        _ => {}
    }
    if may_migrate {
        wait_for_earlier_release(location)?;
    }
    let mut connection = location.connect(Purpose::Setup)?;
    let found = known_format(&mut *connection)?;
    match found {
        0 if !may_make => return Err(StoreError::Missing),
        _ if mode == OpenMode::BackUp => return Ok(connection),
        1..FORMAT if !may_migrate => return Err(StoreError::Earlier { found }),
        _ => connection.adopt()?,
    }
    let home = Home::of(location)?;
    if found < FORMAT {
        migrate(&mut *connection)?;
    }
    if !home.is_settled(&mut Db::new(&mut *connection))? {
        let now = connection.begin()?;
        home.settle(&mut Transaction::new(&mut *connection, now))?;
        connection.commit()?;
    }
    if (1..FORMAT).contains(&found) {
        // SQLite's log now holds most of the store. Each command would read it all, and the
        // service's first commit would wait for its checkpoint. Only the writer may make one
        // later, but it has not started yet.
        connection.scrub()?;
    }
    Ok(connection)
}

/// Fails if a migration is due while a service uses the store, which could then store nothing.
fn wait_for_earlier_release(location: &Location) -> Result<()> {
    // It is tried again, since another command may be making this check, or a service stopping.
    for _ in 0..20 {
        let mut connection = location.connect(Purpose::Setup)?;
        let is_due = (1..FORMAT).contains(&known_format(&mut *connection)?);
        if !is_due || is_unused(&mut *connection)? {
            return Ok(());
        }
        drop(connection);
        sleep(Duration::from_millis(fastrand::u64(50..150)));
    }
    Err(StoreError::Unavailable(
        "an earlier release is running on it, and could store nothing once it is migrated. Use that \
         release's program, or take a backup, stop every replica, and start this one"
            .into(),
    ))
}

/// Whether no service of an earlier release has the store open.
fn is_unused(connection: &mut dyn Connection) -> Result<bool> {
    // Another replica of this release may be migrating it. The write lock waits for that.
    let now = connection.begin()?;
    let is_migrated = known_format(connection)? == FORMAT;
    let has_tenant = tenants::is_occupied(&mut Db::new(connection), now)?;
    connection.commit()?;
    Ok(match connection.dialect() {
        _ if is_migrated => true,
        Dialect::Postgres => !has_tenant,
        Dialect::Sqlite => sqlite::lock_exclusively(connection, Duration::ZERO),
    })
}
