//! What an action on many things has done, or would do.

use std::hash::{BuildHasher, BuildHasherDefault, DefaultHasher, Hash};

use serde::Serialize;
use utoipa::ToSchema;

use crate::service::store::{EventRow, Result, Store, events};

/// How many of its payments, and of its deliveries, an action names.
pub(super) const MAX_ITEMS: usize = 50;

/// How many things an action has changed, or would change.
#[derive(Debug, Default, Serialize, ToSchema)]
pub(crate) struct Count {
    pub count: u64,
    pub dry_run: bool,
    /// The first of the payments and deliveries that it is about, in words.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    #[schema(required = false)]
    pub items: Vec<String>,
    /// What was left out, is incomplete or has to wait, and why.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    #[schema(required = false)]
    pub notes: Vec<String>,
    /// Whether its deliveries cannot go out for now. A note says why.
    #[serde(skip)]
    pub is_stalled: bool,
    /// Whether it ends a pause, which is worth doing even if it counts nothing.
    #[serde(skip)]
    pub ends_pause: bool,
    /// A hash of the things that were counted, which tells two equal counts apart.
    #[serde(skip)]
    pub fingerprint: u64,
}

impl Count {
    pub(super) fn new(count: u64, dry_run: bool) -> Self {
        Self { count, dry_run, ..Self::default() }
    }
}

/// It is the same on every replica.
pub(super) fn fingerprint(value: impl Hash) -> u64 {
    BuildHasherDefault::<DefaultHasher>::default().hash_one(value)
}

/// Such as "order-7 (CP1)".
pub(super) fn name_payment(id: &str, reference: Option<&str>) -> String {
    reference.map_or_else(|| id.to_owned(), |reference| format!("{reference} ({id})"))
}

/// Names deliveries, which are given by event and handler, and says how many more there are.
pub(super) async fn name_deliveries(
    store: &Store,
    first: Vec<(EventRow, String)>,
    count: u64,
) -> Result<Vec<String>> {
    let more = count.saturating_sub(first.len() as u64);
    let naming = store.read(move |db| {
        let events = events::at(db, first.iter().map(|(position, _)| *position).collect())?;
        let name = |(position, handler): &(EventRow, String)| {
            let event = events.get(position)?.decode().ok()?;
            let payment = name_payment(&event.data.id, event.data.reference.as_deref());
            Some(format!("{} of {payment}, for {handler}", event.event_type()))
        };
        Ok(first.iter().filter_map(name).collect::<Vec<_>>())
    });
    let mut names = naming.await?;
    names.extend((more > 0).then(|| format!("More deliveries: {more}")));
    Ok(names)
}
