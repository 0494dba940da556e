//! The three types of handler: Rust code, a URL and a command.

use std::{panic::AssertUnwindSafe, pin::Pin, sync::Arc, time::Duration};

use derive_more::Display;
use futures_util::FutureExt;

use super::{
    command::Command,
    outcome::Outcome,
    script::{OutgoingIpn, Script},
    url::Endpoint,
};
use crate::service::store::state::values::RoutedHandler;
use crate::{
    api::causes,
    dispatch::{Route, Selector},
    payment::Event,
};

const MAX_CONCURRENCY: u32 = 1024;

/// Why a handler did not take an event. Any error converts into one with `?`.
pub type HandlerError = Box<dyn std::error::Error + Send + Sync>;

/// What [`Handler::handle`] returns.
pub type HandlerFuture<'a> = Pin<Box<dyn Future<Output = Result<(), HandlerError>> + Send + 'a>>;

/// Rust code that takes events. Any `Fn(Event)` that returns a fitting future is one.
///
/// An error, a panic or a timeout is a failed attempt, and the event comes again later. It can
/// also come again after a success, so record [`Event::id`] in the transaction that acts on it.
pub trait Handler: Send + Sync + 'static {
    /// Acts on one event.
    fn handle(&self, event: Event) -> HandlerFuture<'_>;
}

impl<F, Fut> Handler for F
where
    F: Fn(Event) -> Fut + Send + Sync + 'static,
    Fut: Future<Output = Result<(), HandlerError>> + Send + 'static,
{
    fn handle(&self, event: Event) -> HandlerFuture<'_> {
        Box::pin(self(event))
    }
}

impl Handler for Box<dyn Handler> {
    fn handle(&self, event: Event) -> HandlerFuture<'_> {
        (**self).handle(event)
    }
}

impl Handler for Arc<dyn Handler> {
    fn handle(&self, event: Event) -> HandlerFuture<'_> {
        (**self).handle(event)
    }
}

/// What a handler is called, what it takes, and its limits.
#[derive(Debug, Clone)]
#[must_use]
pub struct HandlerOptions {
    pub(crate) name: String,
    pub(crate) route: Route,
    pub(crate) timeout: Duration,
    pub(crate) concurrency: u32,
}

impl HandlerOptions {
    /// A handler in a group of its own. Deliveries are stored under `name`, so keep it stable.
    pub fn new(name: impl Into<String>, selector: Selector) -> Self {
        let name = name.into();
        let route = Route { group: name.clone(), selector };
        Self { name, route, timeout: Duration::from_secs(15), concurrency: 16 }
    }

    /// Within a group, only the most specific match runs, and a payment's events keep their order.
    pub fn group(mut self, group: impl Into<String>) -> Self {
        self.route.group = group.into();
        self
    }

    /// How long one attempt may take. The default is 15 seconds.
    pub fn timeout(self, timeout: Duration) -> Self {
        Self { timeout, ..self }
    }

    /// How many attempts may run at once, from 1 to 1024. The default is 16.
    pub fn concurrency(self, concurrency: u32) -> Self {
        Self { concurrency, ..self }
    }

    pub(crate) fn check(&self) -> Result<(), String> {
        let plain = |name: &str| {
            (1..=64).contains(&name.len())
                && name.chars().all(|c| c.is_ascii_alphanumeric() || "_-".contains(c))
        };
        if !plain(&self.name) || !plain(&self.route.group) {
            return Err("a handler's name and group must be 1 to 64 letters, digits, _ or -".into());
        }
        if !(1..=MAX_CONCURRENCY).contains(&self.concurrency) {
            return Err(format!("`concurrency` must be from 1 to {MAX_CONCURRENCY}"));
        }
        if self.timeout.is_zero() {
            return Err("`timeout` must be above zero".into());
        }
        Ok(())
    }
}

#[derive(derive_more::Debug, Clone)]
pub(crate) struct Registration {
    pub options: HandlerOptions,
    #[debug("{target}")]
    pub target: Target,
}

impl Registration {
    pub(super) fn routed(&self) -> (Route, RoutedHandler) {
        let HandlerOptions { name, route, .. } = &self.options;
        let takes_ipns = self.target.script().is_some();
        (route.clone(), RoutedHandler { name: name.clone(), takes_ipns })
    }
}

#[derive(Clone, Display)]
pub(crate) enum Target {
    #[display("Rust code")]
    Rust(Arc<dyn Handler>),
    Url(Arc<Endpoint>),
    Command(Command),
}

impl Target {
    /// Dropping the future abandons the attempt.
    pub(super) async fn attempt(&self, event: Event, ipn: Option<&OutgoingIpn>) -> Outcome {
        match self {
            Self::Url(endpoint) => endpoint.post(&event, ipn).await,
            Self::Command(command) => command.deliver(&event).await,
            Self::Rust(handler) => {
                match AssertUnwindSafe(async { handler.handle(event).await }).catch_unwind().await {
                    Ok(Ok(())) => Outcome {
                        succeeded: true,
                        summary: "returned Ok".into(),
                        ..Outcome::default()
                    },
                    Ok(Err(error)) => Outcome {
                        reply: causes(&*error).into(),
                        ..Outcome::failed("returned an error")
                    },
                    Err(_) => Outcome::failed("panicked"),
                }
            }
        }
    }

    pub(crate) fn script(&self) -> Option<&Script> {
        match self {
            Self::Url(endpoint) => endpoint.script.as_ref(),
            Self::Rust(_) | Self::Command(_) => None,
        }
    }
}
