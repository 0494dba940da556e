//! What the clients of both merchant APIs share: calls, options, errors and the raw reply.
//!
//! Reads are retried with backoff. A call that creates something or moves money is sent once and
//! never again, by us, by a redirect or by the HTTP library. When its reply is lost, the error is
//! [`Error::OutcomeUnknown`].

pub(crate) mod call;
mod error;
pub(crate) mod paging;
pub(crate) mod transport;

pub(crate) use self::{
    call::{Argument, CallEffect, Spec, calls},
    error::{causes, describe, excerpt, harmless, is_control},
    transport::Transport,
};
pub use self::{
    error::{Error, Reason, Refusal, SetupError},
    transport::{Options, Reply},
};
