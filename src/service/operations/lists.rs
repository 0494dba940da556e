//! The lists of orders, addresses and withdrawals.

use futures_util::{Stream, TryStreamExt};
use serde::Deserialize;
use utoipa::IntoParams;

use super::paging::{BULK_LIMIT, Page, every_page, paging, row_of};
use crate::payment::OrderState;
use crate::service::{
    balances::{Balances, Withdrawal},
    error::Result,
    orders::{OrderStatus, Orders},
    rules::WithdrawalState,
    store::{Address, Search, Store, StoredOrder, addresses, orders, withdrawals},
};

#[derive(Debug, Clone, Default, PartialEq, Deserialize, IntoParams)]
#[cfg_attr(feature = "cli", derive(clap::Args))]
#[serde(deny_unknown_fields)]
#[into_params(parameter_in = Query)]
pub(crate) struct OrderQuery {
    /// A reference or its number, or a checkout's payment id, address or e-mail; or the start of one
    #[cfg_attr(feature = "cli", arg(long = "search", value_name = "TEXT"))]
    pub q: Option<String>,
    /// open, paid, cancelled or expired
    #[cfg_attr(feature = "cli", arg(long))]
    pub state: Option<OrderState>,
    /// The `next` of the page before
    #[cfg_attr(feature = "cli", arg(skip))]
    pub cursor: Option<String>,
    /// From 1 to 1000; the default is 50
    #[cfg_attr(feature = "cli", arg(skip))]
    pub limit: Option<u32>,
}

impl OrderQuery {
    /// The first few orders that a search for payments finds too. A checkout has no payment until
    /// CoinPayments reports one, so until then only its order can be found.
    pub(crate) async fn beside_payments(all: &Orders, q: Option<&str>) -> Result<Vec<OrderStatus>> {
        let Some(text) = q.filter(|text| !text.trim().is_empty()) else { return Ok(Vec::new()) };
        let query = Self { q: Some(text.into()), limit: Some(5), ..Self::default() };
        Ok(query.run(all).await?.items)
    }

    /// One page of the orders that match, newest first.
    pub(crate) async fn run(&self, all: &Orders) -> Result<Page<OrderStatus>> {
        let (after, limit) = paging(&self.cursor, self.limit)?;
        let filter = orders::Filter { after, ..self.filter(all).await? };
        let Page { items, next } = page_of_orders(all, filter, limit).await?;
        Ok(Page { items: all.in_full(items).await?, next })
    }

    /// All that match, a page at a time.
    pub(crate) async fn pages(
        &self,
        all: &Orders,
    ) -> Result<impl Stream<Item = Result<Vec<OrderStatus>>>> {
        let filter = self.filter(all).await?;
        let pages = every_page(async move |cursor| {
            let filter = orders::Filter { after: row_of(&cursor)?, ..filter.clone() };
            page_of_orders(all, filter, BULK_LIMIT).await
        });
        // The payments take most of the time, so those of two pages are read at once.
        Ok(pages.map_ok(|page| all.in_full(page)).try_buffered(2))
    }

    async fn filter(&self, all: &Orders) -> Result<orders::Filter> {
        let matches = match self.q.as_deref().and_then(Search::new) {
            Some(search) => Some(all.core.store.search_orders(search).await?),
            None => None,
        };
        Ok(orders::Filter { matches, state: self.state, after: None })
    }
}

async fn page_of_orders(
    all: &Orders,
    filter: orders::Filter,
    limit: u32,
) -> Result<Page<(StoredOrder, Option<bool>)>> {
    let listing = all.core.store.read(move |db| orders::list(db, &filter, limit + 1));
    Ok(Page::of(listing.await?, limit, |(order, _)| order.id.0))
}

#[derive(Debug, Clone, Default, PartialEq, Deserialize, IntoParams)]
#[cfg_attr(feature = "cli", derive(clap::Args))]
#[serde(deny_unknown_fields)]
#[into_params(parameter_in = Query)]
pub(crate) struct WithdrawalQuery {
    /// unknown, pending, completed or failed
    #[cfg_attr(feature = "cli", arg(long))]
    pub state: Option<WithdrawalState>,
    /// The `next` of the page before
    #[cfg_attr(feature = "cli", arg(skip))]
    pub cursor: Option<String>,
    /// From 1 to 1000; the default is 50
    #[cfg_attr(feature = "cli", arg(skip))]
    pub limit: Option<u32>,
}

impl WithdrawalQuery {
    /// One page, newest first.
    pub(crate) async fn run(&self, all: &Balances) -> Result<Page<Withdrawal>> {
        let (before, limit) = paging(&self.cursor, self.limit)?;
        let state = self.state;
        let listing =
            all.core.store.read(move |db| withdrawals::list(db, state, before, limit + 1));
        Ok(Page::of(listing.await?, limit, |stored| stored.id).map(|stored| stored.record.into()))
    }
}

#[derive(Debug, Clone, Default, PartialEq, Deserialize, IntoParams)]
#[cfg_attr(feature = "cli", derive(clap::Args))]
#[serde(deny_unknown_fields)]
#[into_params(parameter_in = Query)]
pub(crate) struct AddressQuery {
    /// A customer's reference, or an address, with or without its tag behind a space
    #[cfg_attr(feature = "cli", arg(value_name = "TEXT"))]
    pub q: Option<String>,
    /// The `next` of the page before
    #[cfg_attr(feature = "cli", arg(skip))]
    pub cursor: Option<String>,
    /// From 1 to 1000; the default is 50
    #[cfg_attr(feature = "cli", arg(skip))]
    pub limit: Option<u32>,
}

impl AddressQuery {
    /// The first few addresses that a search for payments finds too. A deposit may have no payment.
    pub(crate) async fn beside_payments(store: &Store, q: Option<&str>) -> Result<Vec<Address>> {
        let Some(text) = q.filter(|text| !text.trim().is_empty()) else { return Ok(Vec::new()) };
        Ok(Self { q: Some(text.into()), cursor: None, limit: Some(10) }.run(store).await?.items)
    }

    /// One page, newest first.
    pub(crate) async fn run(&self, store: &Store) -> Result<Page<Address>> {
        let (before, limit) = paging(&self.cursor, self.limit)?;
        // No reference or address has a control character, and PostgreSQL refuses a NUL.
        let search = self.q.as_deref().map(|text| text.trim().replace(char::is_control, " "));
        let search = search.filter(|text| !text.is_empty());
        let listing =
            store.read(move |db| addresses::list(db, search.as_deref(), before, limit + 1));
        let mut page = Page::of(listing.await?, limit, |stored| stored.id).map(|it| it.address);
        // An address that has two spellings has two rows.
        page.items.dedup();
        Ok(page)
    }
}
