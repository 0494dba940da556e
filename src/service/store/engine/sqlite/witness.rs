//! What a copy of a SQLite file cannot take along.

use std::{
    fs::{self, File, Metadata, OpenOptions},
    io::{self, Read, Write},
    path::{Path, PathBuf},
    time::SystemTime,
};

use serde::{Deserialize, Serialize};

/// Which file this is. It survives a rename, a new owner and a new mount, and no copy has it.
#[derive(Debug, Clone, Copy, Serialize, Deserialize)]
pub(crate) struct FileId {
    created: Option<SystemTime>,
    inode: u64,
}

impl FileId {
    pub(crate) fn of(file: &Metadata) -> Self {
        #[cfg(unix)]
        let inode = std::os::unix::fs::MetadataExt::ino(file);
        #[cfg(not(unix))]
        let inode = 0;
        Self { created: file.created().ok(), inode }
    }

    /// The time of creation decides, where the file system keeps it. A new file often gets the
    /// inode of one that was just removed, and some mounts number their files anew.
    pub(crate) fn is(self, other: Self) -> bool {
        match self.created.zip(other.created) {
            Some((ours, theirs)) => ours == theirs,
            None => self.inode == other.inode,
        }
    }

    pub(crate) fn is_newer_than(self, other: Self) -> bool {
        self.created.zip(other.created).is_some_and(|(ours, theirs)| ours > theirs)
    }
}

/// A small file beside the store, which holds the number of the store's last commit. A copy that
/// is written over the store keeps the store's [`FileId`], but has fewer commits than this.
///
/// It is written after the commit and never synced, so a crash can only leave it behind the store.
#[derive(Debug, Clone)]
pub(crate) struct Witness(PathBuf);

impl Witness {
    /// Its name begins with a dot, so that it outlives `rm coinhook.db*`.
    pub(crate) fn beside(store: &Path) -> Self {
        let name = store.file_name().unwrap_or_default().display();
        Self(store.with_file_name(format!(".{name}.commits")))
    }

    /// `None` if the file is missing, or has seen no commit.
    pub(crate) fn read(&self) -> Option<(FileId, i64)> {
        let mut file = File::open(&self.0).ok()?;
        let mut commits = [0; 8];
        file.read_exact(&mut commits).ok()?;
        Some((FileId::of(&file.metadata().ok()?), i64::from_le_bytes(commits)))
    }

    /// Writes only to the file that the store knows, since any other would look like a restore.
    pub(crate) fn write(&self, known: FileId, commits: i64) -> io::Result<()> {
        let mut file = OpenOptions::new().write(true).open(&self.0)?;
        if FileId::of(&file.metadata()?).is(known) {
            file.write_all(&commits.to_le_bytes())?;
        }
        Ok(())
    }

    pub(crate) fn remove(&self) {
        // It may be missing.
        fs::remove_file(&self.0).ok();
    }

    /// Puts a new, empty file in its place.
    pub(crate) fn renew(&self) -> io::Result<FileId> {
        self.remove();
        Ok(FileId::of(&File::create_new(&self.0)?.metadata()?))
    }
}
