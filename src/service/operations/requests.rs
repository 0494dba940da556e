//! The requests that reached no payment: refused ones, and unreadable ones.

use super::{
    Instance, Present,
    actions::DryRun,
    count::Count,
    paging::{Page, PageQuery},
    payments::history::NotificationView,
    troubles::Trouble,
};
use crate::service::{
    error::Result,
    store::{
        Db, notifications,
        refusals::{self, StoredRefusal},
    },
};

impl Instance {
    /// Newest first.
    pub(crate) async fn refusals(&self, query: &PageQuery) -> Result<Page<StoredRefusal>> {
        Page::read(&self.store, &query.cursor, query.limit, refusals::list, |it| it.id).await
    }

    /// The warning that refusals were dropped, until it is dismissed.
    pub(crate) async fn refusal_gap(&self) -> Result<Option<String>> {
        let present = self.troubles_among(&[Trouble::DroppedRefusals]).await?;
        Ok(present.first().map(Present::in_full))
    }

    /// Newest first.
    pub(crate) async fn unreadable(&self, query: &PageQuery) -> Result<Page<NotificationView>> {
        let list = |db: &mut Db<'_>, before, size| notifications::newest(db, None, before, size);
        let page = Page::read(&self.store, &query.cursor, query.limit, list, |it| it.id.0).await?;
        Ok(page.map(NotificationView::from))
    }

    /// Takes in the refused requests that pass with today's settings.
    pub(crate) async fn recheck(&self, &DryRun { dry_run }: &DryRun) -> Result<Count> {
        let count = self.core.recheck(&self.settings.gate, dry_run).await?;
        Ok(Count { notes: Vec::from_iter(self.refusal_gap().await?), ..Count::new(count, dry_run) })
    }

    /// Takes in the unreadable notifications that this release can read.
    pub(crate) async fn reread(&self, &DryRun { dry_run }: &DryRun) -> Result<Count> {
        Ok(Count::new(self.core.reread(dry_run).await?, dry_run))
    }
}
