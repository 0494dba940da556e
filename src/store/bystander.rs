//! Keeping a command from migrating a store under a running service, which could then store nothing.

use std::{thread::sleep, time::Duration};

use super::{
    Db, Location, Result, Role, StoreError,
    connection::{Connection, Dialect},
    off_runtime,
    schema::{FORMAT, known_format},
};

/// Fails if a migration is due while another process uses the store.
pub(crate) async fn check_harmless(location: &Location) -> Result<()> {
    let location = location.clone();
    off_runtime(move || check(&location)).await
}

pub(super) fn check(location: &Location) -> Result<()> {
    // Another command may be in the same place, or a service may just be stopping.
    for _ in 0..20 {
        let mut connection = location.connect(Role::Setup)?;
        if !(1..FORMAT).contains(&known_format(&mut *connection)?) || is_alone(&mut *connection)? {
            return Ok(());
        }
        drop(connection);
        sleep(Duration::from_millis(fastrand::u64(50..150)));
    }
    Err(StoreError::Unavailable(
        "an earlier release is running on it, and this command would migrate it. Use that release's \
         program, or take a backup, stop the service, and start this one"
            .into(),
    ))
}

fn is_alone(connection: &mut dyn Connection) -> Result<bool> {
    if connection.dialect() == Dialect::Postgres {
        let sql = "SELECT count(*) FROM pg_stat_activity WHERE datname = current_database()
                   AND application_name = current_setting('application_name') AND pid <> pg_backend_pid()";
        return Ok(Db(connection).scalar::<i64>(sql, &[])? == Some(0));
    }
    // In WAL mode this fails while any other process has the file open.
    let locking =
        "PRAGMA busy_timeout = 0; PRAGMA locking_mode = EXCLUSIVE; BEGIN EXCLUSIVE; COMMIT";
    Ok(connection.script(locking).is_ok())
}
