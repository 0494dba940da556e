//! Paging a list by key.

use futures_util::{FutureExt, Stream, StreamExt, stream};
use serde::{Deserialize, Serialize};
use utoipa::{IntoParams, ToSchema};

use crate::service::{
    error::{Error, Result},
    store::{self, Db, Store},
};

const USUAL_LIMIT: u32 = 50;
const MAX_LIMIT: u32 = 1000;
/// For reading a whole list whose items have bodies. More would take memory, and gain little.
pub(super) const BULK_LIMIT: Option<u32> = Some(200);

/// One page of a list.
#[derive(Debug, Serialize, ToSchema)]
pub(crate) struct Page<T> {
    pub items: Vec<T>,
    /// The `cursor` of the next page. Null at the end, except in the feed of events.
    pub next: Option<String>,
}

impl<T: Send + 'static> Page<T> {
    /// The page behind `cursor`. `list` gets the `key` of the row before it, and a number of rows.
    pub(super) async fn read(
        store: &Store,
        cursor: &Option<String>,
        limit: Option<u32>,
        list: impl Fn(&mut Db<'_>, Option<i64>, u32) -> store::Result<Vec<T>> + Send + 'static,
        key: fn(&T) -> i64,
    ) -> Result<Self> {
        let (after, limit) = paging(cursor, limit)?;
        // One more row shows whether there is another page.
        let mut items = store.read(move |db| list(db, after, limit + 1)).await?;
        let more = items.len() > limit as usize;
        items.truncate(limit as usize);
        Ok(Self { next: items.last().filter(|_| more).map(|last| key(last).to_string()), items })
    }

    pub(crate) fn map<U>(self, convert: impl FnMut(T) -> U) -> Page<U> {
        Page { items: self.items.into_iter().map(convert).collect(), next: self.next }
    }
}

/// The row that a cursor points at, and the size of the page.
pub(super) fn paging(cursor: &Option<String>, limit: Option<u32>) -> Result<(Option<i64>, u32)> {
    let wrong = |_| Error::Invalid("`cursor` must be the `next` of an earlier page".into());
    let row = cursor.as_deref().map(str::parse).transpose().map_err(wrong)?;
    match limit.unwrap_or(USUAL_LIMIT) {
        limit @ 1..=MAX_LIMIT => Ok((row, limit)),
        _ => Err(Error::Invalid(format!("`limit` must be from 1 to {MAX_LIMIT}"))),
    }
}

/// Declares the query of a list: its own fields, and then those of [`PageQuery`]. A nested struct
/// would not do: serde cannot flatten one and also refuse unknown fields.
macro_rules! list_query {
    ($name:ident { $($own_fields:tt)* }) => {
        #[derive(Debug, Clone, Default, PartialEq, serde::Serialize, serde::Deserialize, utoipa::IntoParams)]
        #[cfg_attr(feature = "cli", derive(clap::Args))]
        #[serde(deny_unknown_fields)]
        #[into_params(parameter_in = Query)]
        pub(crate) struct $name {
            $($own_fields)*
            /// The `next` of the page before
            #[cfg_attr(feature = "cli", arg(skip))]
            pub cursor: Option<String>,
            /// From 1 to 1000; the default is 50
            #[cfg_attr(feature = "cli", arg(skip))]
            pub limit: Option<u32>,
        }
    };
}
pub(super) use list_query;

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
    let pages = stream::try_unfold(Some((read, None)), async |state| {
        let Some((read, cursor)) = state else { return Ok(None) };
        let Page { items, next } = read(cursor).await?;
        Ok(Some((items, next.is_some().then_some((read, next)))))
    });
    stream::unfold(Box::pin(pages.peekable()), async |mut pages| {
        let page = pages.next().await?;
        // This starts the next query, which then runs while the caller works on this page.
        pages.as_mut().peek().now_or_never();
        Some((page, pages))
    })
}
