//! What can go wrong with a store.

pub(crate) type Result<T, E = StoreError> = std::result::Result<T, E>;

/// Why the store did not do something.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum StoreError {
    /// The database cannot be reached or written: it is down, locked or full.
    #[error("the store is unavailable: {0}")]
    Unavailable(String),
    /// More work is waiting than the store can take, or it did not answer in time.
    #[error("the store is overloaded or locked, and did not answer in time")]
    Overloaded,
    /// The database refused one statement, or holds a row that cannot be read.
    #[error("the store refused a statement: {0}")]
    Statement(String),
    /// A later release has changed the store's format.
    #[error(
        "the store has format {found}, and this release knows formats up to {known}; \
         run a newer coinhook. The store is untouched"
    )]
    #[non_exhaustive]
    Newer {
        /// The store's format.
        found: i64,
        /// The newest format that this release can open.
        known: i64,
    },
    /// An earlier release has written the store, and it has not been migrated.
    #[error(
        "the store has format {found}, from an earlier release, and is untouched. Take a backup, stop \
         that release, and run `coinhook migrate`; CHANGELOG.md has the other steps"
    )]
    #[non_exhaustive]
    Earlier {
        /// The store's format.
        found: i64,
    },
    /// There is no store in that place.
    #[error("there is no store there")]
    Missing,
    /// The file is not a coinhook store.
    #[error(
        "the file is not a coinhook store, or was rebuilt from a text dump, which drops its \
         application_id and user_version; set `database` to a store, a backup, or a new file"
    )]
    Foreign,
    /// The PostgreSQL database cannot hold every text that a buyer may type.
    #[error(
        "the database has the encoding {found}, which cannot hold every text; use one that was \
         created with ENCODING 'UTF8'. The database is untouched"
    )]
    #[non_exhaustive]
    Encoding {
        /// PostgreSQL's name for the encoding.
        found: String,
    },
    /// A service for another CoinPayments account is running on the same PostgreSQL schema.
    #[error(
        "the schema is in use by a service for another account ({account}); give each shop its \
         own `database_schema`. To move this store to another account, stop every replica first"
    )]
    #[non_exhaustive]
    Occupied {
        /// The other account's ids, each after the name of its setting.
        account: String,
    },
    /// The store's own thread has ended.
    #[error("the store has stopped")]
    Stopped,
}

impl From<std::io::Error> for StoreError {
    fn from(error: std::io::Error) -> Self {
        Self::Unavailable(error.to_string())
    }
}

impl From<serde_json::Error> for StoreError {
    fn from(error: serde_json::Error) -> Self {
        // The message could quote a buyer's text.
        Self::Statement(format!("stored JSON is damaged at column {}", error.column()))
    }
}
