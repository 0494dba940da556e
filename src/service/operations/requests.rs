//! The requests that reached no payment: refused ones, and unreadable ones.

use jiff::Timestamp;
use serde::Serialize;
use utoipa::ToSchema;

use super::{
    Present,
    actions::DryRun,
    count::Count,
    paging::{Page, PageQuery, paging},
    payments::history::NotificationView,
    troubles::{Trouble, Troubles},
};
use crate::service::{
    error::Result,
    intake::{Core, gate::Gate},
    store::{
        NotificationRow, notifications,
        refusals::{self, Refusal},
    },
};

/// A refused request.
#[derive(Debug, Serialize, ToSchema)]
#[schema(as = RefusedRequest)]
pub(crate) struct RefusalView {
    pub id: i64,
    #[schema(value_type = String, format = DateTime)]
    pub received_at: Timestamp,
    #[serde(flatten)]
    pub refusal: Refusal,
    /// Up to 32 KiB, with U+FFFD for bytes that are not UTF-8.
    pub body: String,
}

#[derive(Clone)]
pub(crate) struct Requests {
    pub core: Core,
    pub troubles: Troubles,
    pub gate: Gate,
}

impl Requests {
    /// Newest first.
    pub(crate) async fn refusals(&self, query: &PageQuery) -> Result<Page<RefusalView>> {
        let (before, limit) = paging(&query.cursor, query.limit)?;
        let items = self.core.store.read(move |db| refusals::list(db, before, limit + 1)).await?;
        Ok(Page::of(items, limit, |stored| stored.id).map(|stored| RefusalView {
            id: stored.id,
            received_at: stored.received_at,
            refusal: stored.refusal,
            body: String::from_utf8_lossy(&stored.body).into_owned(),
        }))
    }

    /// The warning that refusals were dropped, until it is dismissed.
    pub(crate) async fn gap(&self) -> Result<Option<String>> {
        let present = self.troubles.present_among(&[Trouble::DroppedRefusals]).await?;
        Ok(present.first().map(Present::in_full))
    }

    /// Newest first.
    pub(crate) async fn unreadable(&self, query: &PageQuery) -> Result<Page<NotificationView>> {
        let (before, limit) = paging(&query.cursor, query.limit)?;
        let before = before.map(NotificationRow);
        let items =
            self.core.store.read(move |db| notifications::newest(db, None, before, limit + 1));
        let items = items.await?;
        Ok(Page::of(items, limit, |listed| listed.id.0).map(NotificationView::from))
    }

    /// Takes in the refused requests that pass with today's settings.
    pub(crate) async fn recheck(&self, &DryRun { dry_run }: &DryRun) -> Result<Count> {
        let count = self.core.recheck(&self.gate, dry_run).await?;
        Ok(Count { notes: Vec::from_iter(self.gap().await?), ..Count::new(count, dry_run) })
    }

    /// Takes in the unreadable notifications that this release can read.
    pub(crate) async fn reread(&self, &DryRun { dry_run }: &DryRun) -> Result<Count> {
        Ok(Count::new(self.core.reread(dry_run).await?, dry_run))
    }
}
