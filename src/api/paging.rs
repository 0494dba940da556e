//! Reading a list page by page.

use std::{collections::HashSet, pin::Pin};

use super::Error;

/// The most entries that either API gives for one call.
pub(crate) const PAGE_SIZE: u32 = 100;
const MAX_PAGES: u32 = 10_000;
/// This many pages in a row may bring nothing new. A server that ignores the offset repeats one
/// page, whereas a cursor may lead through pages that a filter has emptied.
const MAX_IDLE_BY_OFFSET: u32 = 2;
const MAX_IDLE_BY_CURSOR: u32 = 100;

/// Where a page starts.
#[derive(Debug, Clone, PartialEq, Eq)]
enum Position {
    Offset(u32),
    Cursor(Option<String>),
}

/// A page's entries, and the cursor after it if it has one.
pub(crate) type CursorPage<T> = (Vec<T>, Option<String>);
type Fetching<T> = Pin<Box<dyn Future<Output = Result<CursorPage<T>, Error>> + Send>>;
type Fetch<T> = Box<dyn Fn(&Position) -> Fetching<T> + Send + Sync>;

/// A list that is being read. It gives each entry once, although a new entry shifts every offset
/// and so makes pages overlap.
pub(crate) struct Pager<T> {
    fetch: Fetch<T>,
    id: fn(&T) -> Option<String>,
    /// `None` after the last page, and after an error.
    next: Option<Position>,
    seen: HashSet<String>,
    pages: u32,
    idle_pages: u32,
    /// How many entries the list is said to have.
    pub count: Option<u64>,
}

impl<T: 'static> Pager<T> {
    /// For a list that ends with a page of fewer than [`PAGE_SIZE`] entries.
    pub(crate) fn by_offset<F>(
        id: fn(&T) -> Option<String>,
        fetch: impl Fn(u32) -> F + Send + Sync + 'static,
    ) -> Self
    where
        F: Future<Output = Result<Vec<T>, Error>> + Send + 'static,
    {
        let fetch = move |at: &Position| -> Fetching<T> {
            let page = fetch(if let Position::Offset(offset) = at { *offset } else { 0 });
            Box::pin(async { Ok((page.await?, None)) })
        };
        Self::new(Box::new(fetch), id, Position::Offset(0))
    }

    /// For a list that ends with a page that has no cursor, or has the one that led to it. A page
    /// may be short or empty before that.
    pub(crate) fn by_cursor<F>(
        id: fn(&T) -> Option<String>,
        fetch: impl Fn(Option<&str>) -> F + Send + Sync + 'static,
    ) -> Self
    where
        F: Future<Output = Result<CursorPage<T>, Error>> + Send + 'static,
    {
        let fetch = move |at: &Position| -> Fetching<T> {
            Box::pin(fetch(if let Position::Cursor(cursor) = at {
                cursor.as_deref()
            } else {
                None
            }))
        };
        Self::new(Box::new(fetch), id, Position::Cursor(None))
    }

    fn new(fetch: Fetch<T>, id: fn(&T) -> Option<String>, first: Position) -> Self {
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

        let (mut page, cursor) = (self.fetch)(&at).await?;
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
