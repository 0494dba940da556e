//! Where the store is.

use super::{sources::Sources, values::Result};
use crate::store::Location;

pub(super) fn read(sources: &Sources) -> Result<Location> {
    sources.value("database", Location::parse)
}
