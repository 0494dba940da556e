//! Noticing that a store has been restored from a backup, and the pause that follows.
//!
//! The table `home` names the place where the store lives, in terms that no copy takes along. A
//! store that finds itself elsewhere is a copy, and may have forgotten anything.

use std::{cell::Cell, fs, path::PathBuf};

use super::{
    Db, Location, Result, Store, Transaction,
    engine::{
        sqlite::{FileId, Witness},
        text_columns, values,
    },
    state::{ALERTS_SENT, RESTORES, values::Restores},
};

/// The name of its trouble, under which its alert is noted.
pub(crate) const PAUSE_TROUBLE: &str = "store_paused";

/// The row of `home` on PostgreSQL: its database, its table and the transaction that wrote it. A
/// vacuum, a standby and `pg_upgrade` keep all three. A restored dump writes the row anew.
const ROW_IDENTITY: &str = "(SELECT oid FROM pg_database WHERE datname = current_database())::text
    || ' ' || home.tableoid::text || ' ' || home.xmin::text";

/// Where an open store is.
#[derive(Debug, Clone)]
pub(super) enum Home {
    File {
        path: PathBuf,
        witness: Witness,
        /// The number of this process's last commit.
        last_commit: Cell<i64>,
    },
    Schema,
}

/// What the table `home` says of the place where the store is now.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Finding {
    AtHome,
    /// The table is empty: the store has just been made, or migrated to a format that has it.
    NoHome,
    Restored,
}

impl Home {
    pub(super) fn of(location: &Location) -> Result<Self> {
        let Location::Sqlite(path) = location else { return Ok(Self::Schema) };
        let path = fs::canonicalize(path)?;
        Ok(Self::File { witness: Witness::beside(&path), path, last_commit: Cell::new(0) })
    }

    /// Whether [`settle`](Self::settle) would do nothing. This takes no lock, so it can be wrong
    /// while another process starts.
    pub(super) fn is_settled(&self, db: &mut Db<'_>) -> Result<bool> {
        Ok(self.inspect(db)? == Finding::AtHome)
    }

    /// Makes this place the store's home. If the store had another, it is paused.
    pub(super) fn settle(&self, tx: &mut Transaction<'_>) -> Result<()> {
        match self.inspect(tx)? {
            Finding::AtHome => return Ok(()),
            Finding::NoHome => {}
            Finding::Restored => pause(tx)?,
        }
        tx.run("DELETE FROM home", &[])?;
        match self {
            Self::File { path, witness, .. } => {
                let file = FileId::of(&fs::metadata(path)?);
                let (witness, commits) = witness.read().unzip();
                let row = values![file, witness, commits.unwrap_or(0)];
                tx.run("INSERT INTO home VALUES ($1, $2, $3)", &row)
            }
            Self::Schema => {
                tx.run("INSERT INTO home VALUES ('', NULL, 0)", &[])?;
                tx.run(&format!("UPDATE home SET identity = {ROW_IDENTITY}"), &[])
            }
        }
    }

    fn inspect(&self, db: &mut Db<'_>) -> Result<Finding> {
        let Self::File { path, witness, .. } = self else {
            let sql = format!("SELECT min((identity = {ROW_IDENTITY})::int)::int8 FROM home");
            return Ok(match db.scalar(&sql, &[])? {
                Some(true) => Finding::AtHome,
                Some(false) => Finding::Restored,
                None => Finding::NoHome,
            });
        };
        // The witness is read first, since it is written last.
        let witnessed = witness.read();
        let sql = "SELECT identity, witness, commits FROM home";
        let home = db.query::<(FileId, Option<FileId>, i64)>(sql, &[])?.pop();
        let Some((file, known_witness, commits)) = home else {
            // A witness shows that the store has had a home here, and has forgotten it.
            return Ok(if witnessed.is_some() { Finding::Restored } else { Finding::NoHome });
        };
        let is_same_file = file.is(FileId::of(&fs::metadata(path)?));
        let remembers_all = witnessed.is_none_or(|(witness, witnessed_commits)| {
            known_witness.is_some_and(|known| !witness.is_newer_than(known))
                && commits >= witnessed_commits
        });
        Ok(if is_same_file && remembers_all { Finding::AtHome } else { Finding::Restored })
    }

    /// Looks for a restore. The writer does so once a second.
    pub(super) fn watch(&self, tx: &mut Transaction<'_>) -> Result<()> {
        let Self::File { witness, .. } = self else { return self.settle(tx) };
        // A new witness would hide the restore, so it waits until the pause is on disk.
        if !self.is_settled(tx)? {
            return self.settle(tx);
        }
        // With a new witness, a backup of the whole folder names an earlier one, also if it is
        // copied back over the files that are there.
        if let Ok(new) = witness.renew() {
            tx.run("UPDATE home SET witness = $1", &values![new])?;
        }
        Ok(())
    }

    /// Counts this transaction, and gives what to call once it is committed.
    pub(super) fn count_commit(&self, tx: &mut Transaction<'_>) -> Result<impl FnOnce() + use<'_>> {
        let mut counted = None;
        if let Self::File { last_commit, .. } = self {
            let sql = "UPDATE home SET commits = commits + 1 RETURNING witness, commits";
            counted = tx.query::<(Option<FileId>, i64)>(sql, &[])?.pop();
            // A backup has been loaded into the open file since the last commit.
            if counted.is_some_and(|(_, commits)| commits <= last_commit.get()) {
                pause(tx)?;
            }
        }
        Ok(move || {
            if let (Self::File { witness, last_commit, .. }, Some((known, commits))) =
                (self, counted)
            {
                last_commit.set(commits);
                // The commit stands either way, and a new witness is made within a second.
                known.and_then(|known| witness.write(known, commits).ok());
            }
        })
    }
}

text_columns!(json FileId);

pub(super) fn pause(tx: &mut Transaction<'_>) -> Result<()> {
    // A person must hear of this pause, whatever they have heard of an earlier one.
    ALERTS_SENT.change(tx, |sent| sent.retain(|trouble, _| trouble != PAUSE_TROUBLE))?;
    let count = RESTORES.load(tx)?.count + 1;
    RESTORES.put(tx, &Restores { count, is_paused: true, may_lack_wallets: true })
}

impl Store {
    pub(crate) async fn pause(&self) -> Result<()> {
        self.write(pause).await
    }

    pub(crate) async fn is_paused(&self) -> Result<bool> {
        Ok(self.load(RESTORES).await?.is_paused)
    }

    pub(crate) async fn resume(&self) -> Result<()> {
        self.write(|tx| RESTORES.change(tx, |restores| restores.is_paused = false)).await
    }
}
