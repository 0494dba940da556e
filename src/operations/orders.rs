//! Reading and cancelling orders.

use serde::{Deserialize, Serialize};
use utoipa::IntoParams;

use super::{Instance, Page, lists::paging};
use crate::{
    intake::Result,
    orders::{self, OrderStatus, no_order},
    payment::OrderState,
    store::read,
};

#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize, IntoParams)]
#[cfg_attr(feature = "cli", derive(clap::Args))]
#[serde(deny_unknown_fields)]
#[into_params(parameter_in = Query)]
pub(crate) struct OrderQuery {
    /// The start of a reference, or the number that it ends in
    #[serde(alias = "search")]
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

impl Instance {
    /// Newest first.
    pub(crate) async fn orders(&self, query: &OrderQuery) -> Result<Page<OrderStatus>> {
        let (before, limit) = paging(&query.cursor, query.limit)?;
        let search = query.q.clone().filter(|search| !search.trim().is_empty());
        let filter = read::orders::Filter { search, state: query.state, before };
        self.update_index().await;
        let listing = self.store().read(move |mut db| {
            let Page { items, next } =
                Page::of(read::orders::list(&mut db, &filter, limit + 1)?, limit, |stored| {
                    stored.id
                });
            let items = items.into_iter().map(|stored| orders::status(&mut db, stored));
            Ok(Page { items: items.collect::<Result<_, _>>()?, next })
        });
        Ok(listing.await?)
    }

    pub(crate) async fn order(&self, reference: &str) -> Result<OrderStatus> {
        self.update_index().await;
        let wanted = reference.to_owned();
        let reading = self.store().read(move |mut db| {
            read::orders::get(&mut db, &wanted)?
                .map(|stored| orders::status(&mut db, stored))
                .transpose()
        });
        reading.await?.ok_or_else(|| no_order(reference))
    }

    /// The order afterwards.
    pub(crate) async fn cancel(&self, reference: &str) -> Result<OrderStatus> {
        self.intake.cancel(reference).await?;
        self.order(reference).await
    }
}
