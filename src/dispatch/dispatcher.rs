//! Running async handlers in memory, with no store behind them.

use std::{pin::Pin, sync::Arc};

use super::{DuplicateRoute, Routable, Route, Selector, Subject, table::RouteTable};

type Handler<M, T, S> = Arc<dyn Fn(M, S) -> Pin<Box<dyn Future<Output = T> + Send>> + Send + Sync>;

/// Hands a message `M` to async handlers, which get the application's state `S` and return a `T`.
///
/// A dispatcher remembers nothing: it runs a handler again for a repeated or late message, and
/// checks no order or coin. The service adds those guards.
///
/// ```
/// use coinhook::{Kind, State, dispatch::{Dispatcher, Selector}, legacy::Ipn};
///
/// # #[tokio::main] async fn main() -> Result<(), Box<dyn std::error::Error>> {
/// let payments = Selector::kind(Kind::Payment);
/// let dispatcher = Dispatcher::with_state("Mug shop")
///     .on("shop", payments.clone().state(State::Completed), |ipn: Ipn, shop| async move {
///         format!("{shop} ships {}", ipn.id)
///     })?
///     .on("shop", payments, |_, shop| async move { format!("{shop} waits") })?;
///
/// let ipn: Ipn = "ipn_type=api&txn_id=CP1&status=100&amount1=25&currency1=USD&currency2=LTC".parse()?;
/// assert_eq!(dispatcher.dispatch(&ipn).await?[0].output, "Mug shop ships CP1");
/// # Ok(()) }
/// ```
#[derive(derive_more::Debug)]
#[debug("{:?}", Vec::from_iter(self.routes()))]
pub struct Dispatcher<M, T = (), S = ()> {
    table: RouteTable<Handler<M, T, S>>,
    state: S,
}

/// What one group's handler returned.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Handled<T> {
    /// The route that matched.
    pub route: Route,
    /// The handler's return value.
    pub output: T,
}

/// No group has a handler for a message.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error("no handler takes {subject}")]
#[non_exhaustive]
pub struct NoHandler {
    /// What the message was about.
    pub subject: Subject,
}

impl<M, T> Dispatcher<M, T> {
    /// An empty dispatcher whose handlers need no state.
    pub fn new() -> Self {
        Self::with_state(())
    }
}

impl<M, T> Default for Dispatcher<M, T> {
    fn default() -> Self {
        Self::new()
    }
}

impl<M, T, S> Dispatcher<M, T, S> {
    /// An empty dispatcher that gives each handler a clone of `state`.
    pub fn with_state(state: S) -> Self {
        Self { table: RouteTable::default(), state }
    }

    /// Adds a handler to a group.
    ///
    /// # Errors
    /// When the group already has a handler with this selector.
    pub fn on<F>(
        mut self,
        group: impl Into<String>,
        selector: Selector,
        handler: impl Fn(M, S) -> F + Send + Sync + 'static,
    ) -> Result<Self, DuplicateRoute>
    where
        F: Future<Output = T> + Send + 'static,
    {
        let handler: Handler<M, T, S> =
            Arc::new(move |message, state| Box::pin(handler(message, state)));
        self.table.add(Route { group: group.into(), selector }, handler)?;
        Ok(self)
    }

    /// The routes, group by group.
    pub fn routes(&self) -> impl Iterator<Item = &Route> {
        self.table.entries().iter().map(|(route, _)| route)
    }

    /// Runs the closest handler of each group, one after the other.
    ///
    /// # Errors
    /// When no group has a match.
    pub async fn dispatch(&self, message: &M) -> Result<Vec<Handled<T>>, NoHandler>
    where
        M: Routable + Clone,
        S: Clone,
    {
        let subject = message.subject();
        let mut handled = Vec::new();
        for (route, handler) in self.table.select(&subject) {
            let output = handler(message.clone(), self.state.clone()).await;
            handled.push(Handled { route: route.clone(), output });
        }
        if handled.is_empty() { Err(NoHandler { subject }) } else { Ok(handled) }
    }
}

/// Clones share their handlers.
impl<M, T, S: Clone> Clone for Dispatcher<M, T, S> {
    fn clone(&self) -> Self {
        Self { table: self.table.clone(), state: self.state.clone() }
    }
}
