//! Paging a list by key.

use futures_util::{Stream, stream};
use serde::{Deserialize, Serialize};
use utoipa::{IntoParams, ToSchema};

use crate::service::error::{Error, Result};

const USUAL_LIMIT: u32 = 50;
const MAX_LIMIT: u32 = 1000;

/// One page of a list.
#[derive(Debug, Serialize, ToSchema)]
pub(crate) struct Page<T> {
    pub items: Vec<T>,
    /// The `cursor` of the next page. Null at the end, except in the feed of events.
    pub next: Option<String>,
}

impl<T> Page<T> {
    /// `items` has up to `limit + 1` entries. The extra one shows that there is another page.
    pub(super) fn of(mut items: Vec<T>, limit: u32, key: impl Fn(&T) -> i64) -> Self {
        let more = items.len() > limit as usize;
        items.truncate(limit as usize);
        Self { next: items.last().filter(|_| more).map(|last| key(last).to_string()), items }
    }

    pub(crate) fn map<U>(self, convert: impl FnMut(T) -> U) -> Page<U> {
        Page { items: self.items.into_iter().map(convert).collect(), next: self.next }
    }
}

pub(super) fn paging(cursor: &Option<String>, limit: Option<u32>) -> Result<(Option<i64>, u32)> {
    let cursor = cursor.as_deref().map(str::parse).transpose();
    let cursor = cursor
        .map_err(|_| Error::Invalid("`cursor` must be the `next` of an earlier page".into()))?;
    match limit.unwrap_or(USUAL_LIMIT) {
        limit @ 1..=MAX_LIMIT => Ok((cursor, limit)),
        _ => Err(Error::Invalid(format!("`limit` must be from 1 to {MAX_LIMIT}"))),
    }
}

#[derive(Debug, Clone, Default, Deserialize, IntoParams)]
#[serde(deny_unknown_fields)]
#[into_params(parameter_in = Query)]
pub(crate) struct PageQuery {
    /// The `next` of the page before.
    #[serde(alias = "after")]
    pub cursor: Option<String>,
    /// From 1 to 1000; the default is 50.
    pub limit: Option<u32>,
}

/// Reads a whole list, a page at a time. `read` gets the cursor of the page that is wanted.
pub(crate) fn every_page<T>(
    read: impl AsyncFn(Option<String>) -> Result<Page<T>>,
) -> impl Stream<Item = Result<Vec<T>>> {
    stream::try_unfold(Some((read, None)), async |state| {
        let Some((read, cursor)) = state else { return Ok(None) };
        let Page { items, next } = read(cursor).await?;
        Ok(Some((items, next.is_some().then_some((read, next)))))
    })
}
