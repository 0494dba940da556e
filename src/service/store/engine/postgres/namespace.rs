//! What keeps shops apart in one database: a schema, a write lock and a channel for each.

use std::str::FromStr;

use derive_more::Display;
use sha2::{Digest, Sha256};

/// The default schema. Its lock and channel are those of every release, so that old and new
/// replicas exclude and hear each other.
const USUAL: &str = "coinhook";
/// PostgreSQL would cut a longer name short, and two could then be the same.
const MAX_LENGTH: usize = 63;
/// How long to queue for the lock before looking at its holder.
const LOCK_TIMEOUT: &str = "1s";
/// Longer than a writer waits for any answer, so the holder has given up by then.
const STALLED: &str = "5s";

/// The name of a schema. It holds nothing that SQL's quotes would need to escape.
#[derive(Debug, Clone, PartialEq, Eq, Display)]
pub(crate) struct Namespace(String);

impl Namespace {
    /// The key of the advisory lock that every write takes.
    pub(super) fn lock(&self) -> i64 {
        let digest = Sha256::digest(format!("{USUAL} {self}"));
        let bytes = if self.0 == USUAL { USUAL.as_bytes() } else { &digest[..8] };
        bytes.iter().fold(0, |key, byte| key << 8 | i64::from(*byte)) & i64::MAX
    }

    /// Where replicas announce their commits.
    pub(super) fn channel(&self) -> String {
        if self.0 == USUAL {
            format!("{USUAL}_deliveries")
        } else {
            format!("{USUAL}_{:016x}", self.lock())
        }
    }

    /// The SQL that takes the write lock.
    pub(super) fn locking(&self) -> String {
        format!(
            "SET LOCAL lock_timeout = '{LOCK_TIMEOUT}'; SELECT pg_advisory_xact_lock({});
         SET LOCAL lock_timeout TO DEFAULT",
            self.lock()
        )
    }

    /// The SQL that ends the lock's holder if it has stalled, and then gives its process id.
    ///
    /// PostgreSQL times a session that is idle or computing. It does not time one that waits for the
    /// rest of a statement, or for its client to read an answer. So whoever waits for the lock ends
    /// such a holder, which rolls back what it had not committed or acknowledged.
    pub(super) fn eviction(&self) -> String {
        let high = self.lock() >> 32;
        let low = self.lock() & 0xffff_ffff;
        // The subquery is fenced off, so that the planner cannot end sessions before it filters them.
        format!(
            "SELECT pid FROM (
             SELECT pid FROM pg_catalog.pg_locks JOIN pg_catalog.pg_stat_activity USING (pid)
             WHERE locktype = 'advisory' AND granted AND datname = current_database()
               AND classid = '{high}' AND objid = '{low}' AND objsubid = 1
               AND wait_event_type = 'Client'
               AND state_change < clock_timestamp() - interval '{STALLED}'
             OFFSET 0
         ) AS stalled WHERE pg_terminate_backend(pid)"
        )
    }
}

impl FromStr for Namespace {
    type Err = &'static str;

    fn from_str(name: &str) -> Result<Self, Self::Err> {
        let plain = name.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"_-".contains(&byte));
        if !plain || !(1..=MAX_LENGTH).contains(&name.len()) {
            Err(r#"write up to 63 letters, digits, _ and -, such as "shop_a""#)
        } else if name.starts_with("pg_") || name == "information_schema" {
            Err("that name is PostgreSQL's own; choose another")
        } else {
            Ok(Self(name.into()))
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_usual_schema_keeps_its_released_lock() {
        assert_eq!(Namespace(USUAL.into()).lock(), 0x636f_696e_686f_6f6b);
    }
}
