//! Listing withdrawals, and failing one.

use serde::{Deserialize, Serialize};
use utoipa::{IntoParams, ToSchema};

use super::paging::{Page, paging};
use crate::service::{
    balances::{Balances, Withdrawal},
    error::Result,
    rules::WithdrawalState,
    store::{PaymentRow, withdrawals},
};

#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize, IntoParams)]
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
        let filter =
            withdrawals::Filter::Page { state: self.state, before: before.map(PaymentRow) };
        let page = Page::of(all.list(filter, limit + 1).await?, limit, |stored| stored.id.0);
        Ok(page.map(|stored| Withdrawal::from(&stored)))
    }
}

#[derive(Debug, Clone, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub(crate) struct Fail {
    /// How you know that it has never gone out.
    pub note: String,
}
