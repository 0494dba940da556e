//! What keeps shops apart in one database: a schema, a write lock and a channel for each.

use std::str::FromStr;

use derive_more::Display;
use sha2::{Digest, Sha256};

/// The default schema. Its lock and channel are those of every release, so that old and new
/// replicas exclude and hear each other.
const USUAL: &str = "coinhook";
/// PostgreSQL would cut a longer name short, and two could then be the same.
const MAX_LENGTH: usize = 63;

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
