//! The lists of orders, addresses, withdrawals, and requests that were refused or cannot be read.

use futures_util::{Stream, TryStreamExt};

use super::{
    Instance, Present,
    actions::DryRun,
    count::Count,
    paging::{BULK_LIMIT, Page, PageQuery, every_page, list_query},
    payments::history::NotificationView,
    troubles::Trouble,
};
use crate::payment::OrderState;
use crate::service::{
    balances::Withdrawal,
    error::Result,
    orders::OrderStatus,
    rules::WithdrawalState,
    store::{
        Address, Db, StoredOrder, addresses, notifications, orders,
        refusals::{self, StoredRefusal},
        withdrawals,
    },
};

list_query!(OrderQuery {
    /// A reference or its number, or a checkout's payment id, address or e-mail; or the start of one
    #[cfg_attr(feature = "cli", arg(long = "search", value_name = "TEXT"))]
    pub q: Option<String>,
    /// open, paid, cancelled or expired
    #[cfg_attr(feature = "cli", arg(long))]
    pub state: Option<OrderState>,
});

list_query!(WithdrawalQuery {
    /// unknown, pending, completed or failed
    #[cfg_attr(feature = "cli", arg(long))]
    pub state: Option<WithdrawalState>,
});

list_query!(AddressQuery {
    /// A customer's reference, or an address, with or without its tag behind a space
    #[cfg_attr(feature = "cli", arg(value_name = "TEXT"))]
    pub q: Option<String>,
});

/// Each list is newest first.
impl Instance {
    pub(crate) async fn list_orders(&self, query: &OrderQuery) -> Result<Page<OrderStatus>> {
        let filter = self.order_filter(query).await?;
        let Page { items, next } = self.page_of_orders(filter, &query.cursor, query.limit).await?;
        Ok(Page { items: self.core.orders_in_full(items).await?, next })
    }

    /// All orders that match, a page at a time.
    pub(crate) async fn order_pages(
        &self,
        query: &OrderQuery,
    ) -> Result<impl Stream<Item = Result<Vec<OrderStatus>>>> {
        let filter = self.order_filter(query).await?;
        let read =
            async move |cursor| self.page_of_orders(filter.clone(), &cursor, BULK_LIMIT).await;
        // The payments take most of the time, so those of two pages are read at once.
        Ok(every_page(read).map_ok(|page| self.core.orders_in_full(page)).try_buffered(2))
    }

    /// The first few orders that a search for payments finds too. A checkout has no payment until
    /// CoinPayments reports one, so until then only its order can be found.
    pub(crate) async fn orders_beside_payments(&self, q: Option<&str>) -> Result<Vec<OrderStatus>> {
        let Some(text) = q.filter(|text| !text.trim().is_empty()) else { return Ok(Vec::new()) };
        let query = OrderQuery { q: Some(text.into()), limit: Some(5), ..OrderQuery::default() };
        Ok(self.list_orders(&query).await?.items)
    }

    async fn order_filter(&self, query: &OrderQuery) -> Result<orders::Filter> {
        let matches = self.store.search_orders(query.q.as_deref()).await?;
        Ok(orders::Filter { matches, state: query.state })
    }

    async fn page_of_orders(
        &self,
        filter: orders::Filter,
        cursor: &Option<String>,
        limit: Option<u32>,
    ) -> Result<Page<(StoredOrder, Option<bool>)>> {
        let list = move |db: &mut Db<'_>, after, size| orders::list(db, &filter, after, size);
        Page::read(&self.store, cursor, limit, list, |(order, _)| order.id.0).await
    }

    pub(crate) async fn list_withdrawals(
        &self,
        query: &WithdrawalQuery,
    ) -> Result<Page<Withdrawal>> {
        let WithdrawalQuery { state, ref cursor, limit } = *query;
        let list = move |db: &mut Db<'_>, before, size| withdrawals::list(db, state, before, size);
        let page = Page::read(&self.store, cursor, limit, list, |stored| stored.id).await?;
        Ok(page.map(|stored| stored.record.into()))
    }

    pub(crate) async fn list_addresses(&self, query: &AddressQuery) -> Result<Page<Address>> {
        // No reference or address has a control character, and PostgreSQL refuses a NUL.
        let search = query.q.as_deref().map(|text| text.trim().replace(char::is_control, " "));
        let search = search.filter(|text| !text.is_empty());
        let list = move |db: &mut Db<'_>, before, size| {
            addresses::list(db, search.as_deref(), before, size)
        };
        let page = Page::read(&self.store, &query.cursor, query.limit, list, |it| it.id).await?;
        let mut page = page.map(|stored| stored.address);
        // An address that has two spellings has two rows.
        page.items.dedup();
        Ok(page)
    }

    /// The first few addresses that a search for payments finds too. A deposit may have no payment.
    pub(crate) async fn addresses_beside_payments(&self, q: Option<&str>) -> Result<Vec<Address>> {
        let Some(text) = q.filter(|text| !text.trim().is_empty()) else { return Ok(Vec::new()) };
        let query = AddressQuery { q: Some(text.into()), cursor: None, limit: Some(10) };
        Ok(self.list_addresses(&query).await?.items)
    }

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
