//! Whole copies of a SQLite store: into PostgreSQL, and into another file.

use std::{
    path::{Path, PathBuf},
    time::Duration,
};

use crate::service::store::{
    AttemptRecord, BindingRecord, Db, Delivery, EventRecord, Location, NotificationRecord,
    PaymentRecord, RefundRecord, Result, StoreError, StoredOrder,
    addresses::StoredAddress,
    asks::AskRecord,
    counts::CounterRecord,
    engine::{
        Connection, Record, Write, off_runtime,
        sqlite::{create_private, lock_exclusively},
        values,
    },
    interventions::InterventionRecord,
    migrations::mark_as_restored,
    opening::{OpenMode, open},
    refusals::StoredRefusal,
    state::{StateRecord, tenants},
    tables::{scan::Scan, terms::IndexEntry},
    wallets::WalletState,
    withdrawals::StoredWithdrawal,
};

/// An empty insert into each table. `home` is left out, since the copy lives elsewhere.
fn tables() -> [Write; 17] {
    [
        Write::insert::<PaymentRecord>([]),
        Write::insert::<RefundRecord>([]),
        Write::insert::<IndexEntry>([]),
        Write::insert::<NotificationRecord>([]),
        Write::insert::<EventRecord>([]),
        Write::insert::<Delivery>([]),
        Write::insert::<AttemptRecord>([]),
        Write::insert::<StoredOrder>([]),
        Write::insert::<BindingRecord>([]),
        Write::insert::<StoredAddress>([]),
        Write::insert::<StoredWithdrawal>([]),
        Write::insert::<InterventionRecord>([]),
        Write::insert::<AskRecord>([]),
        Write::insert::<WalletState>([]),
        Write::insert::<StoredRefusal>([]),
        Write::insert::<CounterRecord>([]),
        Write::insert::<StateRecord>([]),
    ]
}

#[derive(Debug, thiserror::Error)]
pub(crate) enum CopyError {
    #[error(transparent)]
    Store(#[from] StoreError),
    #[error("the SQLite store cannot be opened: {0}")]
    Source(StoreError),
    #[error(
        "the SQLite store is in use; stop the service first, so that no payment lands behind the copy"
    )]
    InUse,
    #[error("the target already holds data; copy into an empty database")]
    NotEmpty,
    #[error(
        "the target holds the store of an earlier release, and is untouched; copy into an empty database"
    )]
    EarlierTarget,
    #[error("a service is running on the target; stop it, or copy into another `database_schema`")]
    TargetInUse,
    #[error(
        "the table {table} has {source_rows} rows, but its copy has {target_rows}; nothing was kept"
    )]
    Count { table: &'static str, source_rows: i64, target_rows: i64 },
}

/// Copies every row in one transaction, and gives each table's count. `progress` hears the rows
/// done and the rows in all.
pub(crate) async fn copy(
    source: PathBuf,
    target: Location,
    progress: impl Fn(u64, u64) + Send + 'static,
) -> Result<Vec<(&'static str, i64)>, CopyError> {
    off_runtime(move || Ok(copy_rows(&Location::Sqlite(source), &target, &progress))).await?
}

fn copy_rows(
    source: &Location,
    target: &Location,
    progress: &dyn Fn(u64, u64),
) -> Result<Vec<(&'static str, i64)>, CopyError> {
    let mut source = open(source, OpenMode::Use).map_err(CopyError::Source)?;
    if !lock_exclusively(&mut *source, Duration::from_secs(1)) {
        return Err(CopyError::InUse);
    }
    let mut target = match open(target, OpenMode::CopyInto) {
        Err(StoreError::Earlier { .. }) => return Err(CopyError::EarlierTarget),
        opened => opened?,
    };
    let now = target.begin()?;
    if tenants::is_occupied(&mut Db::new(&mut *target), now)? {
        return Err(CopyError::TargetInUse);
    }
    // A service that was started on the target, and got no payment, has left only these.
    target.script("DELETE FROM state; DELETE FROM refusals")?;
    if counts(&mut *target)?.iter().any(|(_, rows)| *rows > 0) {
        return Err(CopyError::NotEmpty);
    }

    let expected = counts(&mut *source)?;
    let mut done = 0;
    let total = expected.iter().map(|(_, rows)| rows.unsigned_abs()).sum();
    for mut insert in tables() {
        // Every other table's key is its first column.
        let key =
            if insert.table == IndexEntry::TABLE { "subject, term, target" } else { insert.key() };
        let mut scan = Scan::new(insert.table, insert.column_list()).keyed_by(key);
        while let Some(rows) = scan.next_page(&mut Db::new(&mut *source))? {
            done += rows.len() as u64;
            insert.rows = rows;
            target.write(std::slice::from_ref(&insert))?;
            progress(done, total);
        }
    }
    for (&(table, source_rows), (_, target_rows)) in expected.iter().zip(counts(&mut *target)?) {
        if source_rows != target_rows {
            return Err(CopyError::Count { table, source_rows, target_rows });
        }
    }
    target.commit()?;
    Ok(expected)
}

fn counts(connection: &mut dyn Connection) -> Result<Vec<(&'static str, i64)>> {
    let mut db = Db::new(connection);
    let count = |Write { table, .. }| {
        Ok((table, db.scalar(&format!("SELECT count(*) FROM {table}"), &[])?.unwrap_or(0)))
    };
    tables().into_iter().map(count).collect()
}

/// Writes a consistent copy of a store, which may be in use, to a file that does not exist yet.
pub(crate) async fn backup(source: PathBuf, file: PathBuf) -> Result<()> {
    off_runtime(move || {
        // Under another name until it is whole, so that a failed backup never passes for one.
        let partial = file.with_added_extension(format!("partial-{:08x}", fastrand::u32(..)));
        let written =
            write_backup(source, &partial).and_then(|()| Ok(std::fs::rename(&partial, &file)?));
        written.inspect_err(|_| drop(std::fs::remove_file(&partial)))?;
        sync_folder_of(&file)
    })
    .await
}

/// Without this, a power cut could lose the file's name.
fn sync_folder_of(file: &Path) -> Result<()> {
    if cfg!(unix) {
        let file = std::path::absolute(file)?;
        std::fs::File::open(file.parent().unwrap_or(&file))?.sync_all()?;
    }
    Ok(())
}

fn write_backup(source: PathBuf, file: &Path) -> Result<()> {
    let name = file
        .to_str()
        .ok_or_else(|| StoreError::Unavailable("the file name is not UTF-8".into()))?;
    let mut source = open(&Location::Sqlite(source), OpenMode::BackUp)?;
    create_private(file)?;
    source.query("VACUUM INTO $1", &values![name])?;
    let mut copy = open(&Location::Sqlite(file.into()), OpenMode::BackUp)?;
    // A backup that is ever served has been restored.
    mark_as_restored(&mut *copy)?;
    drop(copy);
    Ok(std::fs::File::open(file)?.sync_all()?)
}
