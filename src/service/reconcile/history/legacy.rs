//! The history of a legacy account, which lists the newest withdrawal first.

use std::time::Duration;

use jiff::Timestamp;
use serde_json::json;

use super::{Entry, take_in_marked};
use crate::service::{
    error::Result,
    intake::Core,
    reconcile::{item::Answer, schedule::before},
    rules::WithdrawalRecord,
    store::state::{self, CREATED_AT, values::HistoryCursor},
};
use crate::{
    api::{self, Reason, paging::Pager},
    legacy::client::{GetWithdrawalHistory, GetWithdrawalInfo},
    payment::Platform,
    values::Json,
};

/// The cursor stays this many entries behind the newest, for those that are slow to appear. Unlike
/// a span of time, that costs the same on a busy account, and depends on no clock. It moves
/// only after a second reading, so that one bad reply hides nothing for good.
const OVERLAP: usize = 25;
/// CoinPayments may prune a history, but not of what is younger than this.
const KEPT_AT_LEAST: Duration = Duration::from_hours(30 * 24);
/// How wrong our clock may have been when it timed a store or a withdrawal.
const CLOCK_MARGIN: Duration = Duration::from_hours(24);

pub(super) async fn catch_up(core: &Core) -> Result<()> {
    let key = state::history_cursor(&core.reader.legacy.merchant_id);
    let cursor = core.store.load(key.clone()).await?;
    let store_made_at = core.store.load(CREATED_AT).await?;
    let mut pages = pages(core, cursor.read_twice)?;
    let mut overlap_began = None;
    while let Some(page) = pages.next().await? {
        take_in_marked(core, Platform::Legacy, &entries(core, &page)).await?;
        let newest = page.get(..OVERLAP).unwrap_or_default();
        overlap_began = overlap_began.or(newest.iter().filter_map(created_at).min());
        if page.last().is_some_and(|oldest| is_before(core, oldest, store_made_at)) {
            break;
        }
    }

    let now = core.clients.in_time_of(Platform::Legacy, Timestamp::now());
    let Some(overlap_began) = overlap_began else {
        // The cursor was set with that many entries after it.
        let is_short = cursor.read_twice.is_some_and(|since| since > before(now, KEPT_AT_LEAST));
        let short = api::Error::UnexpectedReply("the list lacks entries that it had".into());
        return if is_short { Err(short.into()) } else { Ok(()) };
    };
    let read_once = Some(overlap_began.min(now));
    let next = HistoryCursor { read_twice: cursor.read_once.min(read_once), read_once };
    if next != cursor {
        core.store.put(key, next).await?;
    }
    Ok(())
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
    // The list may lag behind.
    if let Some(id) = &record.their_id {
        match core.clients.legacy()?.once().send(GetWithdrawalInfo::new(id)).await {
            Ok(info) => found.push(Entry::of(core, &Answer::of_withdrawal(core, id, info))),
            Err(error) if matches!(error.reason(), Some(Reason::NotFound | Reason::Other)) => {}
            Err(error) => return Err(error.into()),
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
    Ok(core.clients.legacy()?.once().pages(request.into(), |entry: &Json| entry.get("id")))
}

fn entries(core: &Core, page: &[Json]) -> Vec<Entry> {
    // Whatever else is wrong with an entry, its id is what its notification will have.
    let bare = |it: &Json| {
        let bare =
            json!({"id": it.get::<String>("id"), "note": it.get::<String>("note"), "status": 1});
        Answer::of_history_entry(core, &Json::of(&bare))
    };
    let entry = |it: &Json| {
        Entry::new(core, it.get("note"), Answer::of_history_entry(core, it).or_else(|| bare(it)))
    };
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
    let earliest = ours.min(core.clients.in_time_of(Platform::Legacy, ours));
    created_at(entry).is_some_and(|created| created < before(earliest, CLOCK_MARGIN))
}
