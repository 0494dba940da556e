//! Getting each event to its handlers: at least once, and in order for its payment.

pub(crate) mod command;
mod handler;
mod known;
mod lease;
mod outcome;
mod queue;
mod roster;
mod round;
mod routing;
pub(crate) mod script;
mod sender;
mod sweep;
pub(crate) mod url;
mod worker;

use std::{sync::Arc, time::Duration};

use crate::service::{rules::Policy, store::Store, telemetry::Telemetry};

pub use self::handler::{Handler, HandlerError, HandlerFuture, HandlerOptions};
pub(crate) use self::{
    handler::{Registration, Target},
    roster::Roster,
    routing::Routing,
};

/// The workers of one service.
pub(crate) struct Workers {
    pub store: Store,
    pub handlers: Vec<Registration>,
    pub roster: Arc<Roster>,
    pub retry: Arc<[Duration]>,
    pub policy: Policy,
    pub telemetry: Arc<Telemetry>,
}
