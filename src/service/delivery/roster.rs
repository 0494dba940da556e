//! The handlers that a process routes events to.
//!
//! The store keeps two sets of them: those from the settings, and those in Rust. A process that
//! defines handlers of a sort uses its own, and otherwise the stored set of that sort.

use std::sync::Arc;

use parking_lot::Mutex;

use super::{Registration, Routing, Target};
use crate::dispatch::Route;
use crate::service::store::{
    CachedRows, Result, Store,
    state::{
        HANDLERS,
        values::{HandlerSets, RoutedHandler},
    },
};

#[derive(Debug)]
pub(crate) struct Roster {
    own: HandlerSets,
    /// The stored sets as they were last read, and the routing that follows from them.
    latest: Mutex<(HandlerSets, Arc<Routing>)>,
}

impl Roster {
    pub(crate) fn new(handlers: &[Registration]) -> Self {
        let mut own = HandlerSets::default();
        for handler in handlers {
            let is_rust = matches!(handler.target, Target::Rust(_));
            if is_rust { &mut own.rust } else { &mut own.settings }.push(handler.routed());
        }
        let routing = Arc::new(combine(&own, &HandlerSets::default()));
        Self { own, latest: Mutex::new((HandlerSets::default(), routing)) }
    }

    /// Replaces the stored set of each sort that this service has.
    pub(crate) async fn publish(&self, store: &Store) -> Result<()> {
        let own = self.own.clone();
        if own == HandlerSets::default() {
            return Ok(());
        }
        let publishing = store.write(move |tx| {
            let stored = HANDLERS.load(tx)?;
            let mut sets = own.clone();
            for (set, stored) in
                [(&mut sets.settings, stored.settings), (&mut sets.rust, stored.rust)]
            {
                if set.is_empty() {
                    // A handler may have moved from one sort to the other.
                    set.extend(stored.into_iter().filter(|(_, handler)| !has(&own, &handler.name)));
                }
            }
            HANDLERS.put(tx, &sets)
        });
        publishing.await
    }

    /// Takes a handler out of its stored set, unless this process has it. Gives the routing without
    /// it, or `None` if there was nothing to take out.
    pub(crate) async fn remove(
        &self,
        store: &Store,
        name: &str,
        dry_run: bool,
    ) -> Result<Option<Arc<Routing>>> {
        if has(&self.own, name) {
            return Ok(None);
        }
        let name = name.to_owned();
        let removing = store.write(move |tx| {
            let Some(mut sets) = HANDLERS.get(tx)?.filter(|sets| has(sets, &name)) else {
                return Ok(None);
            };
            for set in [&mut sets.settings, &mut sets.rust] {
                set.retain(|(_, handler)| handler.name != name);
            }
            if !dry_run {
                HANDLERS.put(tx, &sets)?;
            }
            Ok(Some(sets))
        });
        Ok(removing.await?.map(|sets| Arc::new(combine(&self.own, &sets))))
    }

    pub(crate) async fn routing(&self, store: &Store) -> Result<Arc<Routing>> {
        Ok(self.routing_with(&store.load(HANDLERS).await?))
    }

    /// Whether a handler is neither in these settings nor in Rust, where another process may run it.
    pub(crate) fn is_absent(&self, name: &str) -> bool {
        let is_in_rust = self.latest.lock().0.rust.iter().any(|(_, handler)| handler.name == name);
        !(is_in_rust || has(&self.own, name))
    }

    /// As [`routing`](Self::routing), within a transaction.
    pub(crate) fn routing_in(&self, rows: &mut CachedRows<'_>) -> Result<Arc<Routing>> {
        Ok(self.routing_with(rows.handlers()?))
    }

    /// The routing as it was last read, which is recent enough for putting deliveries in order.
    pub(super) fn latest_routing(&self) -> Arc<Routing> {
        self.latest.lock().1.clone()
    }

    fn routing_with(&self, stored: &HandlerSets) -> Arc<Routing> {
        let mut latest = self.latest.lock();
        if latest.0 != *stored {
            *latest = (stored.clone(), Arc::new(combine(&self.own, stored)));
        }
        latest.1.clone()
    }
}

fn combine(own: &HandlerSets, stored: &HandlerSets) -> Routing {
    let lacking = [(&own.settings, &stored.settings), (&own.rust, &stored.rust)];
    let adopted =
        lacking.into_iter().filter(|(own, _)| own.is_empty()).flat_map(|(_, stored)| stored);
    let mut routing = Routing::default();
    for (route, handler) in all(own).chain(adopted) {
        // Where two have the same name or route, the first counts.
        routing.add(route.clone(), handler.clone()).ok();
    }
    routing
}

fn all(sets: &HandlerSets) -> impl Iterator<Item = &(Route, RoutedHandler)> {
    sets.settings.iter().chain(&sets.rust)
}

fn has(sets: &HandlerSets, name: &str) -> bool {
    all(sets).any(|(_, handler)| handler.name == name)
}
