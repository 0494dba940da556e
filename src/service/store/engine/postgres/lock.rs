//! The write lock, and freeing it from a replica that was cut off.
//!
//! PostgreSQL times a session that is idle or computing. It does not time one that waits for the
//! rest of a statement, or for its client to read an answer. So whoever waits for the lock ends
//! such a holder, which rolls back what it had not committed or acknowledged.

use super::namespace::Namespace;

/// How long to queue for the lock before looking at its holder.
const LOCK_TIMEOUT: &str = "1s";
/// Longer than a writer waits for any answer, so the holder has given up by then.
const STALLED: &str = "5s";

pub(super) fn take(namespace: &Namespace) -> String {
    format!(
        "SET LOCAL lock_timeout = '{LOCK_TIMEOUT}'; SELECT pg_advisory_xact_lock({});
         SET LOCAL lock_timeout TO DEFAULT",
        namespace.lock()
    )
}

/// Gives the process id of the holder, if it has stalled and is now ended.
pub(super) fn evict(namespace: &Namespace) -> String {
    let high = namespace.lock() >> 32;
    let low = namespace.lock() & 0xffff_ffff;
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
