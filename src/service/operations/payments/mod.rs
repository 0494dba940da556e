//! Finding, showing and adding up payments.

pub(crate) mod export;
pub(super) mod history;
pub(super) mod totals;

use std::{cmp::Reverse, collections::BTreeSet};

use futures_util::Stream;
use serde::Serialize;
use utoipa::ToSchema;

use super::{
    Instance,
    paging::{BULK_LIMIT, Page, every_page, list_query},
    period,
};
use crate::service::{
    error::{Error, Result},
    rules::plain_payment_id,
    store::{
        Date, Db, Period,
        payments::{self, Listed},
    },
};
use crate::{
    payment::{Hold, Kind, Payment, State},
    values::words,
};

words! {
    /// The time of a payment that a period is about.
    pub(crate) enum DateBy {
        Seen = "seen",
        Completed = "completed",
    }
}

/// A payment in a list.
#[derive(Debug, Serialize, ToSchema)]
pub(crate) struct ListedPayment {
    #[serde(flatten)]
    payment: Payment,
    /// Only in the results of a search: whether it matches exactly.
    #[serde(skip_serializing_if = "Option::is_none")]
    exact: Option<bool>,
}

impl From<Listed> for ListedPayment {
    fn from(listed: Listed) -> Self {
        Self { payment: listed.payment(), exact: listed.exact }
    }
}

list_query!(PaymentQuery {
    /// An id, reference, order number, address, e-mail, hash or tag, or the start of one
    #[cfg_attr(feature = "cli", arg(long = "search", value_name = "TEXT"))]
    pub q: Option<String>,
    /// pending, failed, held, completed or reversed
    #[cfg_attr(feature = "cli", arg(long))]
    pub state: Option<State>,
    /// Only those that are held for this reason, such as restored
    #[cfg_attr(feature = "cli", arg(long, value_name = "REASON"))]
    pub hold: Option<Hold>,
    /// payment, deposit, withdrawal, transfer or other
    #[cfg_attr(feature = "cli", arg(long))]
    pub kind: Option<Kind>,
    /// Only those that wait for a person
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    #[cfg_attr(feature = "cli", arg(long))]
    pub attention: bool,
    /// Which time `since` and `until` are about: seen (the first report, by default) or completed
    #[cfg_attr(feature = "cli", arg(long, value_name = "WHICH"))]
    #[param(inline)]
    pub by: Option<DateBy>,
    /// At or after this date, time or age
    #[cfg_attr(feature = "cli", arg(long, value_name = "TIME"))]
    pub since: Option<String>,
    /// Before this time or age, or up to the end of this date
    #[cfg_attr(feature = "cli", arg(long, value_name = "TIME"))]
    pub until: Option<String>,
});

impl Instance {
    /// The payment with this id at CoinPayments.
    pub(crate) async fn find_payment(&self, id: &str, kind: Option<Kind>) -> Result<Listed> {
        let id = id.trim();
        let ids = Vec::from_iter(BTreeSet::from([id.to_owned(), plain_payment_id(id)]));
        let finding = self.store.read(move |db| {
            let mut found = payments::by_any_ids(db, &ids)?;
            found.retain(|stored| kind.is_none_or(|kind| kind == stored.snapshot.key.kind));
            // Where kinds share an id, the plain id means the first of payment, deposit and so on.
            let first = found
                .into_iter()
                .min_by_key(|stored| (stored.snapshot.key.kind, Reverse(stored.id)));
            Ok(payments::in_full(db, Vec::from_iter(first))?.pop())
        });
        finding.await?.ok_or_else(|| {
            Error::NotFound(format!(
                "no payment has the id {id:?}; to find one by its reference, use \
                 `coinhook payments --search` or the console"
            ))
        })
    }

    /// Newest first, after any exact matches of a search.
    pub(crate) async fn list_payments(&self, query: &PaymentQuery) -> Result<Page<Listed>> {
        self.page_of_payments(self.payment_filter(query).await?, &query.cursor, query.limit).await
    }

    /// All payments that match, a page at a time.
    pub(crate) async fn payment_pages(
        &self,
        query: &PaymentQuery,
    ) -> Result<impl Stream<Item = Result<Vec<Listed>>>> {
        let filter = self.payment_filter(query).await?;
        let read =
            async move |cursor| self.page_of_payments(filter.clone(), &cursor, BULK_LIMIT).await;
        Ok(every_page(read))
    }

    async fn page_of_payments(
        &self,
        filter: payments::Filter,
        cursor: &Option<String>,
        limit: Option<u32>,
    ) -> Result<Page<Listed>> {
        let list = move |db: &mut Db<'_>, after, size| payments::list(db, &filter, after, size);
        Page::read(&self.store, cursor, limit, list, |listed| listed.stored.id.0).await
    }

    async fn payment_filter(&self, query: &PaymentQuery) -> Result<payments::Filter> {
        let store = &self.store;
        let (since, until) = period(&query.since, &query.until)?;
        let matches = store.search_payments(query.q.as_deref()).await?;
        let PaymentQuery { state, hold, kind, attention: troubled, by, .. } = *query;
        let date = if by == Some(DateBy::Completed) { Date::Completed } else { Date::FirstSeen };
        let period = store.read(move |db| Period::new(db, date, since, until)).await?;
        Ok(payments::Filter { matches, state, hold, kind, troubled, period })
    }
}

/// A payment's state. One that has none is an invoice's `payout`, or of an `unknown` type.
pub(crate) fn state_word(payment: &Payment) -> &'static str {
    let without = if payment.kind == Kind::Other { "unknown" } else { "payout" };
    payment.state.map_or(without, State::as_str)
}
