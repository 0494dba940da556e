//! Looking after a store: copying, indexing and erasing it, and its leases.

pub(crate) mod copy;
mod index;
mod lease;
pub(crate) mod retention;
