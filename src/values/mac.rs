//! HMAC keys that are never empty and never printed.

use derive_more::Debug;
use hmac::{Hmac, KeyInit, Mac};
use sha2::{Sha256, Sha512};

/// A secret is empty, which would let anyone sign.
#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
#[error("the secret is empty, so anyone could sign with it")]
#[non_exhaustive]
pub struct EmptySecret;

/// An HMAC that is keyed once and cloned for each message.
#[derive(Debug, Clone)]
#[debug("[secret]")]
pub(crate) struct MacKey<M>(M);

pub(crate) type Sha256Key = MacKey<Hmac<Sha256>>;
pub(crate) type Sha512Key = MacKey<Hmac<Sha512>>;

impl<M: Mac + KeyInit + Clone> MacKey<M> {
    pub(crate) fn new(secret: impl AsRef<[u8]>) -> Result<Self, EmptySecret> {
        let secret = secret.as_ref();
        if secret.trim_ascii().is_empty() {
            return Err(EmptySecret);
        }
        // HMAC takes a key of any length, so this cannot fail.
        M::new_from_slice(secret).map(Self).map_err(|_| EmptySecret)
    }

    /// The MAC of the parts, joined.
    pub(crate) fn sign(&self, parts: &[&[u8]]) -> Vec<u8> {
        self.over(parts).finalize().into_bytes().to_vec()
    }

    /// Compares in constant time.
    pub(crate) fn verifies(&self, parts: &[&[u8]], mac: &[u8]) -> bool {
        self.over(parts).verify_slice(mac).is_ok()
    }

    fn over(&self, parts: &[&[u8]]) -> M {
        parts.iter().fold(self.0.clone(), Mac::chain_update)
    }
}
