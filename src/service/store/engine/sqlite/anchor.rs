//! Noticing that the store's files were deleted, moved, replaced or overwritten.
//!
//! SQLite goes on writing to a file that has lost its name, and nobody would ever read that again.
//! The file that is there now is not adopted: the old log beside it would be applied to it.

use std::{
    fs,
    path::{Path, PathBuf},
    sync::atomic::{AtomicBool, Ordering::Relaxed},
    time::SystemTime,
};

use parking_lot::Mutex;
use percent_encoding::{NON_ALPHANUMERIC, percent_encode};
use rusqlite::{Connection, ErrorCode, OpenFlags, config::DbConfig};

use crate::service::store::{Result, StoreError};

/// The files of an open store, as they were when it was opened.
pub(crate) struct Anchor {
    pub(super) path: PathBuf,
    files: Vec<(PathBuf, Identity)>,
    overwritten: AtomicBool,
    /// While it is open, SQLite keeps the same log and the files' inodes are not reused. It is
    /// the last connection to close, which folds the log into the file.
    keeper: Mutex<Connection>,
}

impl Anchor {
    pub(crate) fn new(path: &Path) -> Result<Self> {
        let path = std::path::absolute(path)?;
        let keeper = Connection::open_with_flags(&path, super::FLAGS)?;
        // It reads the schema, which opens the log.
        keeper.execute_batch(super::DURABLE)?;
        keeper.query_row("SELECT count(*) FROM sqlite_schema", [], |_| Ok(()))?;
        // The log lies beside the file that a link leads to.
        let real = fs::canonicalize(&path)?.into_os_string();
        let beside = ["-wal", "-shm"].map(|end| [&*real, end.as_ref()].join("".as_ref()).into());
        let files = beside.into_iter().chain([path.clone()]);
        let files = files.filter_map(|file: PathBuf| identity(&file).map(|known| (file, known)));
        Ok(Self { files: files.collect(), path, overwritten: false.into(), keeper: keeper.into() })
    }

    /// Fails unless each name still leads to the file that is open.
    pub(super) fn check(&self) -> Result<()> {
        let moved = self.files.iter().rfind(|(file, known)| identity(file) != Some(*known));
        let (file, fate) = match moved {
            Some((file, _)) => (file, "deleted, moved or replaced"),
            None if self.overwritten.load(Relaxed) => (&self.path, "overwritten"),
            None => return Ok(()),
        };
        Err(StoreError::Unavailable(format!(
            "{} was {fate} while in use; stop coinhook. To restore a backup, then remove the store \
             with its -wal and -shm files, put the backup in its place, and start",
            file.display()
        )))
    }

    /// Looks for a copy that was written over the file itself, which keeps the file's inode.
    ///
    /// Unless another connection has committed, the file can neither shrink below the store's
    /// size nor have a newer schema version than the store. A backup's version is one higher.
    pub(super) fn inspect(&self, writer: &Connection, last: &mut Option<LastSeen>) -> Result<()> {
        self.check()?;
        let file = fs::metadata(&self.path)?;
        let number = |sql: &str| writer.prepare_cached(sql)?.query_row([], |row| row.get(0));
        let modified = file.modified()?;
        let commits = number("PRAGMA data_version")?;
        if let Some(last) = last.as_ref().filter(|last| last.commits == commits) {
            if last.modified == modified {
                return Ok(());
            }
            if file.len() < last.size || self.has_other_header(last.schema_version) {
                self.overwritten.store(true, Relaxed);
                return self.check();
            }
        }
        let size: i64 = number("PRAGMA page_count")? * number("PRAGMA page_size")?;
        let size = file.len().min(size.unsigned_abs());
        let schema_version = number("PRAGMA schema_version")?;
        *last = Some(LastSeen { modified, commits, size, schema_version });
        Ok(())
    }

    /// Reads the file alone, without its log. It goes through SQLite, since closing any other
    /// handle on the file would drop this process's locks.
    fn has_other_header(&self, schema_version: i64) -> bool {
        let name = percent_encode(self.path.as_os_str().as_encoded_bytes(), NON_ALPHANUMERIC);
        let flags = OpenFlags::SQLITE_OPEN_READ_ONLY | OpenFlags::SQLITE_OPEN_URI;
        let found = Connection::open_with_flags(format!("file:{name}?immutable=1"), flags)
            .and_then(|file| file.query_row("PRAGMA schema_version", [], |row| row.get(0)));
        found.map_or_else(
            |error| error.sqlite_error_code() == Some(ErrorCode::NotADatabase),
            |found: i64| found > schema_version,
        )
    }
}

impl Drop for Anchor {
    fn drop(&mut self) {
        if *self.overwritten.get_mut() {
            // The old log must not be folded into somebody's copy.
            self.keeper
                .get_mut()
                .set_db_config(DbConfig::SQLITE_DBCONFIG_NO_CKPT_ON_CLOSE, true)
                .ok();
        }
    }
}

/// Fails if a copy was written over the store while its log lay beside it, as after a crash.
/// SQLite would apply that log to the copy, and damage it for good.
pub(crate) fn check_log(path: &Path) -> Result<()> {
    let mut log = fs::canonicalize(path)?.into_os_string();
    log.push("-wal");
    let file = fs::metadata(path)?;
    // Nothing but a checkpoint changes the file later than its log, so the slow check is rare.
    if !fs::metadata(&log).is_ok_and(|log| log.len() > 0 && changed(&log) < changed(&file)) {
        return Ok(());
    }
    let connection = Connection::open_with_flags(path, super::FLAGS)?;
    connection.set_db_config(DbConfig::SQLITE_DBCONFIG_NO_CKPT_ON_CLOSE, true)?;
    match connection.query_row("PRAGMA integrity_check(1)", [], |row| row.get::<_, String>(0)) {
        Ok(verdict) if verdict == "ok" => Ok(()),
        // Any other error is no sign of a copy, and the opening reports it.
        Err(error) if error.sqlite_error_code() != Some(ErrorCode::DatabaseCorrupt) => Ok(()),
        _ => Err(StoreError::Unavailable(format!(
            "it does not fit its log. If it is a restored backup, remove {} and the -shm file \
             beside it, and start again",
            log.display()
        ))),
    }
}

/// When a file was last changed. Unlike the time of modification, `cp -a` cannot set it.
#[cfg(unix)]
fn changed(file: &fs::Metadata) -> (i64, i64) {
    use std::os::unix::fs::MetadataExt;
    (file.ctime(), file.ctime_nsec())
}

#[cfg(not(unix))]
fn changed(file: &fs::Metadata) -> Option<SystemTime> {
    file.modified().ok()
}

/// What the writer last saw of the file.
pub(super) struct LastSeen {
    modified: SystemTime,
    /// It changes when another connection commits.
    commits: i64,
    size: u64,
    schema_version: i64,
}

type Identity = (u64, u64);

#[cfg(unix)]
fn identity(file: &Path) -> Option<Identity> {
    use std::os::unix::fs::MetadataExt;
    fs::metadata(file).ok().map(|file| (file.dev(), file.ino()))
}

/// Elsewhere, a file that is open cannot be deleted or replaced.
#[cfg(not(unix))]
fn identity(_: &Path) -> Option<Identity> {
    None
}
