//! What the clients of both merchant APIs share: options, errors and the raw reply.
//!
//! Reads are retried with backoff. A call that creates something or moves money is sent once and
//! never again, by us, by a redirect or by the HTTP library. When its reply is lost, the error is
//! [`Error::OutcomeUnknown`].

mod error;
pub(crate) mod paging;
mod spec;
pub(crate) mod transport;
pub(crate) mod wording;

pub use self::{
    error::{Error, Reason, Refusal, SetupError},
    transport::{Options, Reply},
};
pub(crate) use self::{
    spec::{Argument, CallEffect, Spec},
    transport::Transport,
    wording::excerpt,
};
