//! The SQLite connection.

mod anchor;
mod witness;

use std::{
    borrow::Cow,
    fs::OpenOptions,
    path::Path,
    sync::Arc,
    time::{Duration, Instant},
};

use jiff::Timestamp;
use rusqlite::{
    ErrorCode, OpenFlags, Statement,
    config::DbConfig,
    types::{Null, ValueRef},
};

use self::anchor::LastSeen;
use super::{
    Purpose,
    connection::{Connection, Dialect, KeyQuery},
    record::{Mode, Row, Write},
    value::Value,
};
use crate::service::{
    file_access::{cannot_create, not_writable},
    store::{Result, StoreError},
};

pub(crate) use self::{
    anchor::{Anchor, check_log},
    witness::{FileId, Witness},
};

/// "coin" in ASCII, in the file's header.
const APPLICATION_ID: i64 = 0x636f_696e;
/// Without CREATE: a store that has vanished must not come back empty.
const FLAGS: OpenFlags = OpenFlags::SQLITE_OPEN_READ_WRITE.union(OpenFlags::SQLITE_OPEN_NO_MUTEX);
const DURABLE: &str = "PRAGMA synchronous = FULL; PRAGMA fullfsync = ON";
/// How long a lock is waited for.
const TIMEOUT: Duration = Duration::from_secs(10);
const WRITER_TIMEOUT: Duration = Duration::from_secs(2);
/// How long notifications wait behind a checkpoint that waits for readers.
const SCRUB_TIMEOUT: Duration = Duration::from_millis(100);

pub(crate) struct Sqlite {
    connection: rusqlite::Connection,
    anchor: Option<Arc<Anchor>>,
    last_seen: Option<LastSeen>,
}

impl Sqlite {
    /// A connection to the very files that the store was opened on.
    pub(crate) fn anchored(anchor: &Arc<Anchor>, purpose: Purpose) -> Result<Self> {
        anchor.check()?;
        Ok(Self { anchor: Some(anchor.clone()), ..Self::open(&anchor.path, purpose)? })
    }

    pub(crate) fn open(path: &Path, purpose: Purpose) -> Result<Self> {
        if !path.try_exists().map_err(|error| StoreError::Unavailable(not_writable(error)))? {
            return Err(StoreError::Missing);
        }
        let connection = rusqlite::Connection::open_with_flags(path, FLAGS)?;
        let mut db = Self { connection, anchor: None, last_seen: None };
        let time_limit = if purpose == Purpose::Writer { WRITER_TIMEOUT } else { TIMEOUT };
        db.connection.busy_timeout(time_limit)?;
        db.connection.set_prepared_statement_cache_capacity(64);
        match purpose {
            // Up to SQLite 3.51.2, a checkpoint can damage the file while another connection commits.
            Purpose::Setup => db.script("PRAGMA wal_autocheckpoint = 0")?,
            // A longer log copies an index page less often, but its checkpoint stalls longer.
            Purpose::Writer => {
                // Otherwise a statement is compiled again whenever its `LIMIT` is bound.
                db.connection.set_db_config(DbConfig::SQLITE_DBCONFIG_ENABLE_QPSG, true)?;
                db.script("PRAGMA cache_size = -6000; PRAGMA wal_autocheckpoint = 3000")?
            }
            Purpose::Reader => db.script("PRAGMA cache_size = -1000; PRAGMA query_only = ON")?,
        }
        // What is erased is overwritten, not just unlinked.
        db.script(&format!("{DURABLE}; PRAGMA temp_store = MEMORY; PRAGMA secure_delete = ON"))?;
        Ok(db)
    }

    fn inspect(&mut self) -> Result<()> {
        let Some(anchor) = &self.anchor else { return Ok(()) };
        anchor.inspect(&self.connection, &mut self.last_seen)
    }

    fn query_each<'v>(
        &self,
        sql: &str,
        runs: impl Iterator<Item = &'v [Value<'v>]>,
    ) -> Result<Vec<Row>> {
        // SQLite numbers `$2` by where it first appears; `?2` by its digits.
        let mut statement = self.connection.prepare_cached(&sql.replace('$', "?"))?;
        let mut found = Vec::new();
        for params in runs {
            // A parameter that is left out would keep its value from the run before.
            if params.len() != statement.parameter_count() {
                return Err(StoreError::Statement("the number of parameters is wrong".into()));
            }
            for (value, number) in params.iter().zip(1..) {
                bind(&mut statement, number, value)?;
            }
            let mut rows = statement.raw_query();
            while let Some(row) = rows.next()? {
                let count = row.as_ref().column_count();
                let mut columns = Vec::with_capacity(count);
                for at in 0..count {
                    columns.push(owned(row.get_ref(at)?)?);
                }
                found.push(Row(columns.into_iter()));
            }
        }
        Ok(found)
    }
}

/// Takes the file for this connection alone, until that is dropped. In WAL mode this fails while
/// any other process has the file open.
pub(crate) fn lock_exclusively(connection: &mut dyn Connection, wait: Duration) -> bool {
    let locking = format!(
        "PRAGMA busy_timeout = {}; PRAGMA locking_mode = EXCLUSIVE; BEGIN EXCLUSIVE",
        wait.as_millis()
    );
    connection.script(&locking).is_ok()
}

/// Makes an empty file that only its owner can read: a store holds buyers' details.
pub(crate) fn create_private(path: &Path) -> Result<()> {
    let mut options = OpenOptions::new();
    #[cfg(unix)]
    std::os::unix::fs::OpenOptionsExt::mode(&mut options, 0o600);
    let created = (path.parent().map_or(Ok(()), std::fs::create_dir_all))
        .and_then(|()| options.append(true).create(true).open(path));
    created.map(drop).map_err(|error| StoreError::Unavailable(cannot_create(path, &error)))
}

impl Connection for Sqlite {
    fn dialect(&self) -> Dialect {
        Dialect::Sqlite
    }

    fn check(&mut self) -> Result<()> {
        self.anchor.as_deref().map_or(Ok(()), Anchor::check)
    }

    /// Every process that shares a file is on one machine, so its clock is the store's.
    fn begin(&mut self) -> Result<Timestamp> {
        self.script("BEGIN IMMEDIATE")?;
        self.inspect().map(|()| Timestamp::now())
    }

    fn commit(&mut self) -> Result<()> {
        self.script("COMMIT")?;
        self.inspect()
    }

    fn script(&mut self, sql: &str) -> Result<()> {
        Ok(self.connection.execute_batch(sql)?)
    }

    fn query(&mut self, sql: &str, params: &[Value<'_>]) -> Result<Vec<Row>> {
        self.query_each(sql, std::iter::once(params))
    }

    fn look_up(&mut self, queries: &[KeyQuery<'_>]) -> Result<Vec<Vec<Row>>> {
        // Outside a transaction, each key would take the file's lock and give it back.
        let is_alone = self.connection.is_autocommit();
        let _snapshot = is_alone.then(|| self.connection.unchecked_transaction()).transpose()?;
        let for_each_key = |KeyQuery { sql, keys }: &KeyQuery<'_>| {
            self.query_each(&sql.replace("ANY($1)", "$1"), keys.chunks(1))
        };
        queries.iter().map(for_each_key).collect()
    }

    fn write(&mut self, writes: &[Write]) -> Result<()> {
        for write @ Write { table, mode, headings, rows } in writes {
            let columns = write.column_list();
            let marks = vec!["?"; headings.len()].join(", ");
            let sql = match mode {
                Mode::Insert(conflict) => {
                    format!("INSERT INTO {table} ({columns}) VALUES ({marks}) {conflict}")
                }
                Mode::Delete => format!("DELETE FROM {table} WHERE ({columns}) = ({marks})"),
                Mode::Update => {
                    let assignments = write.assignments(|_, number| format!("?{number}"));
                    format!("UPDATE {table} SET {assignments} WHERE {} = ?1", write.key())
                }
            };
            self.query_each(&sql, rows.iter().map(Vec::as_slice))?;
        }
        Ok(())
    }

    /// The switch to WAL does not wait for a lock by itself, and two processes may start together.
    fn adopt(&mut self) -> Result<()> {
        let started = Instant::now();
        loop {
            match self.connection.execute_batch("PRAGMA journal_mode = WAL") {
                Err(error)
                    if error.sqlite_error_code() == Some(ErrorCode::DatabaseBusy)
                        && started.elapsed() < TIMEOUT =>
                {
                    std::thread::sleep(Duration::from_millis(10));
                }
                result => return Ok(result?),
            }
        }
    }

    /// The file keeps a page's old text until a checkpoint, and the log until it is cut.
    fn scrub(&mut self) -> Result<bool> {
        self.connection.busy_timeout(SCRUB_TIMEOUT)?;
        let sql = "PRAGMA wal_checkpoint(TRUNCATE)";
        let is_busy = self.connection.query_row(sql, [], |row| row.get::<_, bool>(0));
        self.connection.busy_timeout(WRITER_TIMEOUT)?;
        Ok(!is_busy?)
    }

    fn format(&mut self) -> Result<i64> {
        let sql = "SELECT user_version, application_id, (SELECT count(*) FROM sqlite_schema)
                   FROM pragma_user_version, pragma_application_id";
        match self.connection.query_row(sql, [], |row| <(i64, i64, i64)>::try_from(row))? {
            (format, APPLICATION_ID, _) | (format, 0, 0) => Ok(format),
            _ => Err(StoreError::Foreign),
        }
    }

    fn set_format(&mut self, format: i64) -> Result<()> {
        self.script(&format!(
            "PRAGMA user_version = {format}; PRAGMA application_id = {APPLICATION_ID}"
        ))
    }
}

/// Binds one value. `Value` is no `ToSql`, whose signature differs between the versions of rusqlite that we take.
fn bind(statement: &mut Statement<'_>, number: usize, value: &Value<'_>) -> rusqlite::Result<()> {
    match value {
        Value::Null => statement.raw_bind_parameter(number, Null),
        Value::Int(int) => statement.raw_bind_parameter(number, int),
        Value::Text(text) => statement.raw_bind_parameter(number, &**text),
        Value::Blob(bytes) => statement.raw_bind_parameter(number, &**bytes),
    }
}

fn owned(value: ValueRef<'_>) -> Result<Value<'static>> {
    Ok(match value {
        ValueRef::Null => Value::Null,
        ValueRef::Integer(number) => number.into(),
        // Text that is valid, as all of ours is, is checked several times faster this way.
        ValueRef::Text(text) => str::from_utf8(text)
            .map_or_else(|_| String::from_utf8_lossy(text), Cow::from)
            .into_owned()
            .into(),
        ValueRef::Blob(bytes) => bytes.to_vec().into(),
        ValueRef::Real(_) => return Err(StoreError::Statement("a column holds a float".into())),
    })
}

impl From<rusqlite::Error> for StoreError {
    fn from(error: rusqlite::Error) -> Self {
        match error.sqlite_error_code() {
            Some(ErrorCode::NotADatabase) => Self::Foreign,
            None
            | Some(ErrorCode::ConstraintViolation | ErrorCode::TooBig | ErrorCode::Unknown) => {
                Self::Statement(error.to_string())
            }
            Some(ErrorCode::CannotOpen | ErrorCode::ReadOnly) => {
                Self::Unavailable(not_writable(error))
            }
            Some(_) => Self::Unavailable(error.to_string()),
        }
    }
}
