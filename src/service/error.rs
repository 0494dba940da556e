//! The error of the service's operations.

use std::{io, net::SocketAddr};

use crate::api;
use crate::service::store::StoreError;

pub(crate) type Result<T, E = Error> = std::result::Result<T, E>;

/// Why the service could not start, or did not do what it was asked.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The settings or handlers do not allow it. The text says what to change.
    #[error("{0}")]
    Setup(String),
    /// The request makes no sense. The text says what to change.
    #[error("{0}")]
    Invalid(String),
    /// What the request names does not exist.
    #[error("{0}")]
    NotFound(String),
    /// The request contradicts what is stored.
    #[error("{0}")]
    Conflict(String),
    /// It cannot be done now. Repeat the call later.
    #[error("{0}")]
    Unavailable(String),
    /// The store failed.
    #[error(transparent)]
    Store(#[from] StoreError),
    /// CoinPayments does not take the terms of a checkout or an address, such as its coin. The same
    /// call would be refused again.
    #[error("CoinPayments refused these terms: {0}")]
    Refused(api::Refusal),
    /// A call to CoinPayments failed.
    #[error(transparent)]
    Api(#[from] api::Error),
    /// A listener could not be opened, or failed.
    #[error("cannot listen on {address} ({reason}); stop what uses it, or change `{setting}`")]
    #[non_exhaustive]
    Listen {
        /// The setting that names the address.
        setting: &'static str,
        /// The address.
        address: SocketAddr,
        /// What the system said.
        reason: io::Error,
    },
}
