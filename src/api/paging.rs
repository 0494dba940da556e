//! Reading a list page by page.

use std::collections::HashSet;

use super::Error;
#[cfg(feature = "service")]
use crate::values::Json;

/// The most entries that either API gives for one call.
pub(crate) const PAGE_SIZE: u32 = 100;
/// Paging stops with an error here, in case a server repeats itself for ever.
pub(crate) const MAX_PAGES: u32 = 10_000;

/// Follows cursors `C` to the end. `fetch` gives a page and the cursor after it, if there is one.
/// Entries are told apart by `id`, since a new one shifts every offset and so makes pages overlap.
pub(crate) async fn all_pages<T, C, F>(
    first: C,
    id: fn(&T) -> Option<&String>,
    mut fetch: impl FnMut(C) -> F,
) -> Result<Vec<T>, Error>
where
    F: Future<Output = Result<(Vec<T>, Option<C>), Error>>,
{
    let (mut all, mut seen, mut cursor) = (Vec::new(), HashSet::new(), first);
    for _ in 0..MAX_PAGES {
        let (page, next) = fetch(cursor).await?;
        all.extend(
            page.into_iter().filter(|entry| id(entry).is_none_or(|id| seen.insert(id.clone()))),
        );
        match next {
            Some(next) => cursor = next,
            None => return Ok(all),
        }
    }
    Err(Error::UnexpectedReply(format!("more than {MAX_PAGES} pages; narrow the request")))
}

/// Reads full pages of [`PAGE_SIZE`] until a short one. `fetch` takes the offset.
pub(crate) async fn all_by_offset<T, F>(
    id: fn(&T) -> Option<&String>,
    fetch: impl Fn(u32) -> F,
) -> Result<Vec<T>, Error>
where
    F: Future<Output = Result<Vec<T>, Error>>,
{
    let with_next = |offset| {
        let page = fetch(offset);
        async move {
            let page = page.await?;
            let next = (page.len() >= PAGE_SIZE as usize).then_some(offset + PAGE_SIZE);
            Ok((page, next))
        }
    };
    all_pages(0, id, with_next).await
}

/// The entries of a list, unread, so that an odd one spoils no other. Nothing else passes for a list.
#[cfg(feature = "service")]
pub(crate) fn entries(list: &Json) -> Result<Vec<Json>, Error> {
    if list.as_str().starts_with('[') {
        Ok(list.read()?)
    } else {
        Err(Error::UnexpectedReply("it holds no list".into()))
    }
}
