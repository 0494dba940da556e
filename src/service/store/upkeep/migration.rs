//! Migrating a store, but never under a running service, which could then store nothing.

use std::{thread::sleep, time::Duration};

use super::upgrade;
use crate::service::store::{
    Db, Location, Result, StoreError, Transaction,
    engine::{
        Connection, Dialect, Purpose,
        format::{FORMAT, known_format, run_migrations},
        off_runtime, sqlite,
    },
    state::{self, tenants},
};

/// Brings a store to the current format, in one transaction.
pub(in crate::service::store) fn migrate(connection: &mut dyn Connection) -> Result<()> {
    if known_format(connection)? == FORMAT {
        return Ok(());
    }
    let now = connection.begin()?;
    // Read again under the lock: another replica may just have done the work.
    let found = known_format(connection)?;
    run_migrations(connection, found)?;
    let mut tx = Transaction::new(connection, now);
    if found == 0 {
        state::CREATED_AT.put(&mut tx, &now)?;
    } else if found < FORMAT {
        upgrade::rewrite(&mut tx, found)?;
    }
    connection.commit()?;
    if (1..FORMAT).contains(&found) {
        tracing::warn!(
            "migrated the store from format {found} to {FORMAT}; earlier releases can no longer open it"
        );
    }
    Ok(())
}

/// Fails if a migration is due while another process uses the store.
pub(crate) async fn check_safe_to_migrate(location: &Location) -> Result<()> {
    let location = location.clone();
    off_runtime(move || check_blocking(&location)).await
}

pub(super) fn check_blocking(location: &Location) -> Result<()> {
    // Another command may be in the same place, or a service may just be stopping.
    for _ in 0..20 {
        let mut connection = location.connect(Purpose::Setup)?;
        if !is_migration_due(&mut *connection)? || is_unused(&mut *connection)? {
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

fn is_migration_due(connection: &mut dyn Connection) -> Result<bool> {
    Ok((1..FORMAT).contains(&known_format(connection)?))
}

fn is_unused(connection: &mut dyn Connection) -> Result<bool> {
    // Another replica of this release may be migrating it. The write lock waits for that.
    let now = connection.begin()?;
    let format = known_format(connection)?;
    let has_tenant = format > 1 && tenants::is_occupied(&mut Db::new(connection), now)?;
    connection.commit()?;
    if format == FORMAT {
        return Ok(true);
    }
    if connection.dialect() == Dialect::Postgres {
        // Connections also count other shops, and a pooler's idle ones. But format 1 has no
        // heartbeats.
        if format > 1 {
            return Ok(!has_tenant);
        }
        let sql = "SELECT count(*) FROM pg_stat_activity WHERE datname = current_database()
                   AND application_name = current_setting('application_name') AND pid <> pg_backend_pid()";
        return Ok(Db::new(connection).scalar::<i64>(sql, &[])? == Some(0));
    }
    Ok(sqlite::lock_exclusively(connection, Duration::ZERO))
}
