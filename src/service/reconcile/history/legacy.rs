//! The history of a legacy account, which lists the newest withdrawal first.

use std::time::Duration;

use jiff::Timestamp;

use super::{Entry, take_in_marked};
use crate::service::{
    error::Result,
    intake::Core,
    reconcile::{item::Answer, schedule::before},
    rules::WithdrawalRecord,
    store::state::{self, CREATED_AT},
};
use crate::{
    api::paging::Pager, legacy::client::GetWithdrawalHistory, payment::Platform, values::Json,
};

/// The cursor stays this many entries behind the newest, for those that are slow to appear. Unlike
/// a span of time, that costs the same on a busy account, and depends on no clock.
const OVERLAP: usize = 25;
/// How wrong our clock may have been when it timed a store or a withdrawal.
const CLOCK_MARGIN: Duration = Duration::from_hours(24);

pub(super) async fn catch_up(core: &Core) -> Result<()> {
    let key = state::history_cursor(&core.reader.legacy.merchant_id);
    let cursor = core.store.get(key.clone()).await?;
    let store_made_at = core.store.get(CREATED_AT).await?.unwrap_or_default();
    let mut pages = pages(core, cursor)?;
    let mut next_cursor = None;
    while let Some(page) = pages.next().await? {
        take_in_marked(core, Platform::Legacy, &entries(core, &page)).await?;
        let newest = page.get(..OVERLAP).unwrap_or_default();
        next_cursor = next_cursor.or(newest.iter().filter_map(created_at).min());
        if page.last().is_some_and(|oldest| is_before(core, oldest, store_made_at)) {
            break;
        }
    }
    match next_cursor.filter(|next| Some(*next) != cursor) {
        Some(next) => Ok(core.store.put(key, next).await?),
        None => Ok(()),
    }
}

/// The entries from about the time of a withdrawal on.
pub(super) async fn entries_around(core: &Core, record: &WithdrawalRecord) -> Result<Vec<Entry>> {
    let mut pages = pages(core, None)?;
    let mut found = Vec::new();
    while let Some(mut page) = pages.next().await? {
        let is_old = |entry: &Json| is_before(core, entry, record.requested_at);
        let is_last = page.last().is_some_and(is_old);
        page.retain(|entry| !is_old(entry));
        found.extend(entries(core, &page));
        if is_last {
            break;
        }
    }
    Ok(found)
}

/// The entry with this id. Unlike a lookup by its id, it has the note.
pub(in crate::service::reconcile) async fn listed_withdrawal(
    core: &Core,
    id: &str,
    created_at: Option<Timestamp>,
) -> Result<Option<Answer>> {
    let mut pages = pages(core, created_at)?;
    while let Some(page) = pages.next().await? {
        if let Some(entry) = page.iter().find(|it| it.get::<String>("id").as_deref() == Some(id)) {
            return Ok(Answer::of_history_entry(core, entry));
        }
    }
    Ok(None)
}

fn pages(core: &Core, newer: Option<Timestamp>) -> Result<Pager<Json>> {
    let request = newer.into_iter().fold(GetWithdrawalHistory::new(), GetWithdrawalHistory::newer);
    Ok(core.clients.legacy()?.once().unread_pages(request.into(), |entry| entry.get("id")))
}

fn entries(core: &Core, page: &[Json]) -> Vec<Entry> {
    let entry = |it: &Json| Entry::new(core, it.get("note"), Answer::of_history_entry(core, it));
    page.iter().map(entry).collect()
}

fn created_at(entry: &Json) -> Option<Timestamp> {
    Timestamp::from_second(entry.get("time_created").filter(|second| *second > 0)?).ok()
}

/// Whether an entry is certainly older than a time that our own clock has given.
fn is_before(core: &Core, entry: &Json, ours: Timestamp) -> bool {
    // A time in the future is from a clock that has been corrected since, and says nothing.
    if ours > Timestamp::now() {
        return false;
    }
    // The clocks may have agreed then, or have differed as they do now.
    let offset = core.clients.clock_offset(Platform::Legacy).unwrap_or_default();
    let earliest = ours.min(ours.checked_add(offset).unwrap_or(ours));
    created_at(entry).is_some_and(|created| created < before(earliest, CLOCK_MARGIN))
}
