//! Reading only what a list of the new platform has gained.
//!
//! Such a list has no filter by time, and its order is not established. So the cursor is the list's
//! length, with its first and last id. If those two are still that far apart, whatever is new lies
//! before or after them. Otherwise the whole list is read.

use crate::service::store::state::values::ListCursor;
use crate::{
    api::{
        Error,
        paging::{IdOf, Pager, Position},
    },
    v2::client::{Call, Client},
    values::Json,
};

/// The entries that a list has gained since a cursor. Some may come twice, and old ones may come too.
pub(crate) struct Growth {
    open: Box<dyn Fn(u32) -> Pager<Json> + Send + Sync>,
    pages: Pager<Json>,
    id: IdOf<Json>,
    known: ListCursor,
    phase: Phase,
    /// The list as far as it has been read or skipped.
    read: ListCursor,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Phase {
    /// Everything is new, until the first known entry comes.
    Head,
    /// The next entry must be the last known one.
    Seam,
    /// Everything is new.
    Rest,
}

impl Growth {
    /// It is an error if the list ends with fewer than `count` entries.
    pub(crate) fn new<R: 'static>(
        client: &Client,
        list: impl Into<Call<R>>,
        id: IdOf<Json>,
        known: ListCursor,
        count: Option<u64>,
    ) -> Self {
        let (client, list) = (client.clone(), list.into());
        let open = move |skip: u32| {
            let rest = count.map(|count| count.saturating_sub(skip.into()));
            client.pages(list.clone(), Position::Offset(skip), id).expecting(rest)
        };
        let (pages, read) = (open(0), ListCursor::default());
        Self { open: Box::new(open), pages, id, known, phase: Phase::Head, read }
    }

    /// The new entries of the next page, or `None` at the end.
    pub(crate) async fn next(&mut self) -> Result<Option<Vec<Json>>, Error> {
        let Some(mut page) = self.pages.next().await? else { return Ok(None) };
        if self.phase == Phase::Seam {
            if page.first().is_none_or(|entry| (self.id)(entry) != self.known.last) {
                self.start_again();
                return Ok(Some(Vec::new()));
            }
            page.remove(0);
            self.phase = Phase::Rest;
        }
        let is_first_known = |entry: &Json| {
            self.phase == Phase::Head
                && self.known.first.is_some()
                && (self.id)(entry) == self.known.first
        };
        let first_known = page.iter().position(is_first_known);
        page.truncate(first_known.unwrap_or(page.len()));
        for entry in &page {
            let id = (self.id)(entry);
            self.read.extend(ListCursor { count: 1, first: id.clone(), last: id });
        }
        if first_known.is_some() {
            self.skip_what_is_known();
        }
        Ok(Some(page))
    }

    /// The cursor for next time, once [`next`](Self::next) has given `None`.
    pub(crate) fn cursor(self) -> ListCursor {
        self.read
    }

    fn skip_what_is_known(&mut self) {
        self.read.extend(self.known.clone());
        self.pages = (self.open)(self.read.count.saturating_sub(1));
        self.phase = Phase::Seam;
    }

    fn start_again(&mut self) {
        (self.pages, self.phase, self.read) = ((self.open)(0), Phase::Rest, ListCursor::default());
    }
}

impl ListCursor {
    fn extend(&mut self, later: Self) {
        if self.count == 0 {
            self.first = later.first;
        }
        self.count = self.count.saturating_add(later.count);
        self.last = later.last;
    }
}
