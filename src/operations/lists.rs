//! Lists, each paged by key.

use jiff::Timestamp;
use serde::{Deserialize, Serialize};
use utoipa::{IntoParams, ToSchema};

use super::{Instance, NotificationView, period};
use crate::{
    error::{Error, Result},
    payment::{Event, Hold, Kind, State},
    store::{
        read::{deliveries, events, notifications, payments},
        records::{DeliveryState, StoredEvent},
        refusals::{self, Refusal},
    },
};

const USUAL_LIMIT: u32 = 50;
const MAX_LIMIT: u32 = 1000;

/// One page of a list.
#[derive(Debug, Serialize, ToSchema)]
pub(crate) struct Page<T> {
    pub items: Vec<T>,
    /// The `cursor` of the next page. Null at the end, except in the feed of events.
    pub next: Option<String>,
}

impl<T> Page<T> {
    /// From up to one more item than the page takes, which shows whether there is another page.
    pub(super) fn of(mut items: Vec<T>, limit: u32, key: impl Fn(&T) -> i64) -> Self {
        let more = items.len() > limit as usize;
        items.truncate(limit as usize);
        Self { next: items.last().filter(|_| more).map(|last| key(last).to_string()), items }
    }

    pub(crate) fn map<U>(self, convert: impl FnMut(T) -> U) -> Page<U> {
        Page { items: self.items.into_iter().map(convert).collect(), next: self.next }
    }
}

pub(super) fn paging(cursor: &Option<String>, limit: Option<u32>) -> Result<(Option<i64>, u32)> {
    let cursor = cursor.as_deref().map(str::parse).transpose();
    let cursor = cursor
        .map_err(|_| Error::Invalid("`cursor` must be the `next` of an earlier page".into()))?;
    match limit.unwrap_or(USUAL_LIMIT) {
        limit @ 1..=MAX_LIMIT => Ok((cursor, limit)),
        _ => Err(Error::Invalid(format!("`limit` must be from 1 to {MAX_LIMIT}"))),
    }
}

#[derive(Debug, Clone, Default, Serialize, Deserialize, IntoParams)]
#[serde(deny_unknown_fields)]
#[into_params(parameter_in = Query)]
pub(crate) struct PageQuery {
    /// The `next` of the page before.
    pub cursor: Option<String>,
    /// From 1 to 1000; the default is 50.
    pub limit: Option<u32>,
}

#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize, IntoParams)]
#[cfg_attr(feature = "cli", derive(clap::Args))]
#[serde(deny_unknown_fields)]
#[into_params(parameter_in = Query)]
pub(crate) struct PaymentQuery {
    /// An id, reference, order number, address, e-mail, hash or tag, or the start of one
    #[serde(alias = "search")]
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
    /// Only those that wait for a person: held, with funds that will not count, reversed, or not reaching a handler
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    #[cfg_attr(feature = "cli", arg(long))]
    pub attention: bool,
    /// First seen at or after this date, time or age
    #[cfg_attr(feature = "cli", arg(long, value_name = "TIME"))]
    pub since: Option<String>,
    /// First seen before this time or age, or up to the end of this date
    #[cfg_attr(feature = "cli", arg(long, value_name = "TIME"))]
    pub until: Option<String>,
    /// The `next` of the page before
    #[cfg_attr(feature = "cli", arg(skip))]
    pub cursor: Option<String>,
    /// From 1 to 1000; the default is 50
    #[cfg_attr(feature = "cli", arg(skip))]
    pub limit: Option<u32>,
}

#[derive(Debug, Clone, Default, Serialize, Deserialize, IntoParams)]
#[serde(deny_unknown_fields)]
#[into_params(parameter_in = Query)]
pub(crate) struct DeliveryQuery {
    pub state: Option<DeliveryState>,
    pub handler: Option<String>,
    /// A payment's id at CoinPayments.
    pub payment: Option<String>,
    /// The `next` of the page before.
    pub cursor: Option<String>,
    /// From 1 to 1000; the default is 50.
    pub limit: Option<u32>,
}

#[derive(Debug, Clone, Default, Deserialize, IntoParams)]
#[serde(deny_unknown_fields)]
#[into_params(parameter_in = Query)]
pub(crate) struct EventQuery {
    /// The `next` of the last answer. Leave it out to start at the first event.
    #[serde(alias = "after")]
    pub cursor: Option<String>,
    /// From 1 to 1000; the default is 50.
    pub limit: Option<u32>,
}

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

impl Instance {
    /// Newest first.
    pub(crate) async fn payments(&self, query: &PaymentQuery) -> Result<Page<payments::Listed>> {
        let (before, limit) = paging(&query.cursor, query.limit)?;
        let filter = payments::Filter { before, ..self.payment_filter(query).await? };
        let items =
            self.store().read(move |mut db| payments::list(&mut db, &filter, limit + 1)).await?;
        Ok(Page::of(items, limit, |listed| listed.stored.id))
    }

    pub(super) async fn payment_filter(&self, query: &PaymentQuery) -> Result<payments::Filter> {
        let (since, until) = period(&query.since, &query.until)?;
        let search = query.q.clone().filter(|search| !search.trim().is_empty());
        let unindexed = match &search {
            Some(search) => self.store().search_unindexed(search).await?,
            None => Vec::new(),
        };
        let PaymentQuery { state, hold, kind, attention: troubled, .. } = *query;
        Ok(payments::Filter {
            search,
            unindexed,
            state,
            hold,
            kind,
            troubled,
            since,
            until,
            before: None,
        })
    }

    /// Every page, one at a time.
    pub(crate) fn payment_pages(
        self: std::sync::Arc<Self>,
        query: PaymentQuery,
    ) -> impl futures_util::Stream<Item = Result<Vec<payments::Listed>>> {
        futures_util::stream::try_unfold(
            Some(PaymentQuery { limit: Some(200), ..query }),
            move |query| {
                let instance = self.clone();
                async move {
                    let Some(query) = query else { return Ok(None) };
                    let Page { items, next } = instance.payments(&query).await?;
                    Ok(Some((
                        items,
                        next.is_some().then_some(PaymentQuery { cursor: next, ..query }),
                    )))
                }
            },
        )
    }

    /// Newest first.
    pub(crate) async fn deliveries(
        &self,
        query: &DeliveryQuery,
    ) -> Result<Page<deliveries::Listed>> {
        let (before, limit) = paging(&query.cursor, query.limit)?;
        let handler = query.handler.clone();
        let payment = self.payment_row(query.payment.as_deref()).await?;
        let filter = deliveries::Filter {
            state: query.state,
            handler,
            payment,
            before,
            ..Default::default()
        };
        let items =
            self.store().read(move |mut db| deliveries::list(&mut db, &filter, limit + 1)).await?;
        Ok(Page::of(items, limit, |listed| listed.id))
    }

    /// Oldest first. There is always a `next`, to poll with.
    pub(crate) async fn events(&self, query: &EventQuery) -> Result<Page<Event>> {
        let (after, limit) = paging(&query.cursor, query.limit)?;
        let filter = events::Filter { after: after.unwrap_or(0), ..Default::default() };
        let stored = self.store().read(move |mut db| events::list(&mut db, &filter, limit)).await?;
        let next = stored.last().map(|last| last.position).or(after).unwrap_or(0).to_string();
        Ok(Page {
            items: stored.iter().map(StoredEvent::decode).collect::<Result<_, _>>()?,
            next: Some(next),
        })
    }

    /// Newest first.
    pub(crate) async fn refusals(&self, query: &PageQuery) -> Result<Page<RefusalView>> {
        let (before, limit) = paging(&query.cursor, query.limit)?;
        let items =
            self.store().read(move |mut db| refusals::list(&mut db, before, limit + 1)).await?;
        Ok(Page::of(items, limit, |stored| stored.id).map(|stored| RefusalView {
            id: stored.id,
            received_at: stored.received_at,
            refusal: stored.refusal,
            body: String::from_utf8_lossy(&stored.body).into_owned(),
        }))
    }

    /// Newest first.
    pub(crate) async fn unreadable(&self, query: &PageQuery) -> Result<Page<NotificationView>> {
        let (before, limit) = paging(&query.cursor, query.limit)?;
        let items = self
            .store()
            .read(move |mut db| notifications::newest(&mut db, None, before, limit + 1))
            .await?;
        Ok(Page::of(items, limit, |listed| listed.id).map(NotificationView::from))
    }
}
