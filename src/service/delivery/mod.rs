//! Getting each event to its handlers: at least once, and in order for its payment.

pub(crate) mod command;
mod current;
mod handler;
pub(crate) mod headers;
mod lease;
mod outcome;
mod queue;
mod roster;
mod round;
mod routing;
pub(crate) mod script;
mod selectors;
mod sender;
mod sweep;
pub(crate) mod url;
mod worker;

pub use self::handler::{Handler, HandlerError, HandlerFuture, HandlerOptions};
pub(crate) use self::{
    handler::{Registration, Target},
    roster::Roster,
    routing::Routing,
    worker::Workers,
};
