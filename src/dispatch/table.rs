//! The table of routes, and the choice of one in each group.

use derive_more::Display;
use serde::{Deserialize, Serialize};

use super::{Selector, Subject, selector::Closeness};

/// One handler's place in the table.
#[derive(Debug, Display, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[display("{group}: {selector}")]
#[non_exhaustive]
pub struct Route {
    /// Within a group, only the most specific match runs.
    pub group: String,
    /// What the handler takes.
    pub selector: Selector,
}

/// Two handlers of one group select the same messages.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error(
    "two handlers of the group `{}` select \"{}\"; change one's selector or group",
    .route.group, .route.selector
)]
#[non_exhaustive]
pub struct DuplicateRoute {
    /// The route that was added twice.
    pub route: Route,
}

/// Routes, each leading to an `H`.
#[derive(Debug, Clone)]
pub(crate) struct RouteTable<H> {
    /// The entries of one group are adjacent.
    entries: Vec<(Route, H)>,
}

impl<H> Default for RouteTable<H> {
    fn default() -> Self {
        Self { entries: Vec::new() }
    }
}

impl<H> RouteTable<H> {
    pub(crate) fn add(&mut self, route: Route, target: H) -> Result<(), DuplicateRoute> {
        if self.entries.iter().any(|(known, _)| *known == route) {
            return Err(DuplicateRoute { route });
        }
        let last_of_group = self.entries.iter().rposition(|(known, _)| known.group == route.group);
        self.entries.insert(last_of_group.map_or(self.entries.len(), |at| at + 1), (route, target));
        Ok(())
    }

    pub(crate) fn entries(&self) -> &[(Route, H)] {
        &self.entries
    }

    /// The closest match of each group.
    pub(crate) fn select(&self, subject: &Subject) -> Vec<&(Route, H)> {
        self.select_by(|(route, _)| route.selector.closeness(subject))
    }

    /// As `select`, but `closeness` says how well an entry fits.
    pub(crate) fn select_by(
        &self,
        closeness: impl Fn(&(Route, H)) -> Option<Closeness>,
    ) -> Vec<&(Route, H)> {
        let closest = |group| {
            <[(Route, H)]>::iter(group)
                .filter_map(|entry| Some((closeness(entry)?, entry)))
                .max_by_key(|(closeness, _)| *closeness)
                .map(|(_, entry)| entry)
        };
        self.entries.chunk_by(|(a, _), (b, _)| a.group == b.group).filter_map(closest).collect()
    }
}
