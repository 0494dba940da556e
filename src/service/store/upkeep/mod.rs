//! Looking after a store: migrating, copying, indexing and erasing it, and its leases and marks.

#[cfg(feature = "cli")]
pub(crate) mod copy;
mod index;
mod lease;
pub(crate) mod migration;
pub(super) mod readiness;
pub(super) mod restore;
pub(crate) mod retention;
mod tenancy;
mod upgrade;
