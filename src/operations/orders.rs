//! Reading and cancelling orders.

use serde::{Deserialize, Serialize};
use utoipa::IntoParams;

use super::{Instance, Page, lists::paging};
use crate::{
    error::Result,
    orders::{OrderStatus, Orders},
    payment::OrderState,
    store::{interventions::Actor, read},
};

#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize, IntoParams)]
#[cfg_attr(feature = "cli", derive(clap::Args))]
#[serde(deny_unknown_fields)]
#[into_params(parameter_in = Query)]
pub(crate) struct OrderQuery {
    /// The start of a reference, of a checkout's payment id or of its address; or the number that a reference ends in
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
    pub(crate) fn orders(&self) -> Orders<'_> {
        Orders::new(&self.intake)
    }

    /// Newest first.
    pub(crate) async fn list_orders(&self, query: &OrderQuery) -> Result<Page<OrderStatus>> {
        let (before, limit) = paging(&query.cursor, query.limit)?;
        let search = query.q.clone().filter(|search| !search.trim().is_empty());
        let filter = read::orders::Filter { search, state: query.state, before };
        Ok(Page::of(self.orders().list(filter, limit + 1).await?, limit, |order| order.row))
    }

    /// The order afterwards.
    pub(crate) async fn cancel(&self, reference: &str, by: Actor) -> Result<OrderStatus> {
        self.orders().cancel(reference, by).await?;
        self.orders().get(reference).await
    }
}
