//! Turning each platform's notifications and API responses into the reports that the rules read.

pub(crate) mod legacy;
pub(crate) mod v2;
