//! Reading a list of either API page by page.

use std::{collections::HashSet, pin::Pin};

use serde::de::DeserializeOwned;

use super::{Error, call::Params};
use crate::values::{Json, JsonError};

/// The most entries that either API gives for one call.
pub(crate) const PAGE_SIZE: u32 = 100;
const MAX_PAGES: u32 = 10_000;
/// How many pages in a row may bring no new entry. A server that ignores the offset repeats one
/// page for ever, whereas a cursor may lead through pages that a filter has emptied.
const MAX_IDLE_BY_OFFSET: u32 = 2;
const MAX_IDLE_BY_CURSOR: u32 = 100;

/// Where a page starts.
pub(crate) enum Position {
    /// Such a list ends with a page of fewer than [`PAGE_SIZE`] entries.
    Offset(u32),
    /// Such a list ends with a page that has no cursor, or has the one that led to it. A page may
    /// be short or empty before that.
    Cursor(Option<String>),
}

impl Position {
    /// Asks for the page that starts here. Each API has its own names for `offset` and `size`.
    pub(crate) fn set_on(&self, params: &mut Params, offset: &str, size: &str) {
        match self {
            Self::Offset(start) => {
                params.set(size, PAGE_SIZE);
                params.set(offset, start);
            }
            Self::Cursor(Some(cursor)) => params.set("after", cursor),
            Self::Cursor(None) => {}
        }
    }
}

pub(crate) type IdOf<T> = fn(&T) -> Option<String>;
type Fetching = Pin<Box<dyn Future<Output = Result<Json, Error>> + Send>>;

/// A list that is being read. It gives each entry once, although a new entry shifts every offset
/// and so makes pages overlap.
pub(crate) struct Pager<T> {
    fetch: Box<dyn Fn(&Position) -> Fetching + Send + Sync>,
    id: IdOf<T>,
    /// `None` after the last page, and after an error.
    next: Option<Position>,
    seen: HashSet<String>,
    pages: u32,
    idle_pages: u32,
    /// How many entries the list is said to have.
    pub count: Option<u64>,
}

impl<T: DeserializeOwned> Pager<T> {
    pub(crate) fn new<F: Future<Output = Result<Json, Error>> + Send + 'static>(
        first: Position,
        id: IdOf<T>,
        fetch: impl Fn(&Position) -> F + Send + Sync + 'static,
    ) -> Self {
        let fetch = Box::new(move |at: &Position| -> Fetching { Box::pin(fetch(at)) });
        let seen = HashSet::new();
        Self { fetch, id, next: Some(first), seen, pages: 0, idle_pages: 0, count: None }
    }

    /// The new entries of the next page, or `None` at the end. An error ends the list too.
    pub(crate) async fn next(&mut self) -> Result<Option<Vec<T>>, Error> {
        let count = self.count.take();
        let is_short = |seen: &HashSet<_>| count.is_some_and(|count| (seen.len() as u64) < count);
        let unexpected = |problem: &str| Err(Error::UnexpectedReply(problem.into()));
        let Some(at) = self.next.take() else {
            return if is_short(&self.seen) {
                unexpected("the list is shorter than its count")
            } else {
                Ok(None)
            };
        };
        let most_idle =
            if let Position::Offset(_) = at { MAX_IDLE_BY_OFFSET } else { MAX_IDLE_BY_CURSOR };
        if self.idle_pages == most_idle {
            return unexpected("the list goes on, but its pages bring nothing new");
        }
        if self.pages == MAX_PAGES {
            return unexpected(&format!("more than {MAX_PAGES} pages; narrow the request"));
        }

        let reply = (self.fetch)(&at).await?;
        let (list, cursor) = match at {
            Position::Offset(_) => (reply, None),
            Position::Cursor(_) => list_and_cursor(&reply)?,
        };
        // `null` and `{}` would be read as an empty list, and so hide every entry.
        if !list.as_str().starts_with('[') {
            return unexpected("it holds no list");
        }
        let mut page: Vec<T> = list.read()?;
        let length = u32::try_from(page.len()).unwrap_or(u32::MAX);
        page.retain(|entry| (self.id)(entry).is_none_or(|id| self.seen.insert(id)));
        self.pages += 1;
        self.idle_pages = if page.is_empty() { self.idle_pages + 1 } else { 0 };
        self.next = match at {
            Position::Offset(offset) => (length >= PAGE_SIZE || length > 0 && is_short(&self.seen))
                .then(|| Position::Offset(offset.saturating_add(length))),
            Position::Cursor(sent) => {
                (cursor.is_some() && cursor != sent).then_some(Position::Cursor(cursor))
            }
        };
        self.count = count;
        Ok(Some(page))
    }

    pub(crate) async fn all(mut self) -> Result<Vec<T>, Error> {
        let mut all = Vec::new();
        while let Some(page) = self.next().await? {
            all.extend(page);
        }
        Ok(all)
    }
}

/// The two parts of a page that has a cursor. The list is `null` if the page lacks it.
pub(crate) fn list_and_cursor(reply: &Json) -> Result<(Json, Option<String>), JsonError> {
    if reply.as_str() == "[]" {
        return Ok((reply.clone(), None));
    }
    // The specification wraps a page in a list; the server does not. Both read as a list.
    let page = reply.read::<Vec<Json>>()?.into_iter().next().unwrap_or_default();
    let cursor = page.get("paging.cursors.after").or_else(|| page.get("paging.cursor.after"));
    Ok((page.get("items").unwrap_or_default(), cursor))
}
