//! What an operator can see of events and their deliveries, and do with them.

mod redo;
mod replay;

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use self::redo::{Change, Redo, Tally};
use super::{
    Instance,
    count::{Count, name_deliveries},
    paging::{Page, PageQuery, list_query, paging},
    period,
};
use crate::payment::Event;
use crate::service::{
    error::{Error, Result},
    intake::Recorder,
    store::{
        Actor, Db, DeliveryRow, DeliveryState, EventRow, PaymentRow, StoredEvent, deliveries,
        events,
    },
};

/// Declares a request with its own fields, and then the filters that all of them have. A nested
/// struct would not do: serde cannot flatten one and also refuse unknown fields.
macro_rules! filtered_request {
    ($name:ident { $($own_fields:tt)* }) => {
        #[derive(Debug, Clone, Default, Serialize, Deserialize, ToSchema)]
        #[cfg_attr(feature = "cli", derive(clap::Args))]
        #[serde(default, deny_unknown_fields)]
        pub(crate) struct $name {
            $($own_fields)*
            /// Only those for this handler
            #[cfg_attr(feature = "cli", arg(long, value_name = "NAME"))]
            pub handler: Option<String>,
            /// Only those of the payment with this id
            #[cfg_attr(feature = "cli", arg(long, value_name = "ID"))]
            pub payment: Option<String>,
            /// Only those made at or after this date, time or age
            #[cfg_attr(feature = "cli", arg(long, value_name = "TIME"))]
            pub since: Option<String>,
            /// Only those made before this time or age, or up to the end of this date
            #[cfg_attr(feature = "cli", arg(long, value_name = "TIME"))]
            pub until: Option<String>,
            /// Only count; change nothing
            #[cfg_attr(feature = "cli", arg(long))]
            pub dry_run: bool,
        }

        impl $name {
            async fn common_filter(&self, all: &Instance) -> Result<deliveries::Filter> {
                let (since, until) = period(&self.since, &self.until)?;
                Ok(deliveries::Filter {
                    handler: self.handler.clone(),
                    payment: all.payment_row(self.payment.as_deref()).await?,
                    since,
                    until,
                    ..Default::default()
                })
            }
        }
    };
}

filtered_request!(Retry {
    /// Only the delivery with this number
    #[cfg_attr(feature = "cli", arg(value_name = "DELIVERY"))]
    pub delivery: Option<i64>,
    /// Only `dead` or only `waiting` ones
    #[cfg_attr(feature = "cli", arg(long))]
    pub state: Option<DeliveryState>,
    /// Give them to this handler instead, as after a rename
    #[cfg_attr(feature = "cli", arg(long, value_name = "NAME"))]
    pub to: Option<String>,
});

filtered_request!(Discard {
    /// Give up only the delivery with this number
    #[cfg_attr(feature = "cli", arg(value_name = "DELIVERY"))]
    pub delivery: Option<i64>,
    /// Give up only `dead` or only `waiting` ones
    #[cfg_attr(feature = "cli", arg(long))]
    pub state: Option<DeliveryState>,
});

filtered_request!(Replay {
    /// Only the event with this id
    #[cfg_attr(feature = "cli", arg(value_name = "EVENT"))]
    pub event: Option<String>,
});

impl Count {
    /// `why_left` explains the deliveries that the action has left as they were.
    async fn of_deliveries(redo: &Redo, tally: Tally, why_left: &str) -> Result<Self> {
        let discarded = "Discarded by a person before, so the handler has never had them and will \
                         not skip them";
        let superseded = "Left out, because the payment is reversed, or the handler has had the \
                          event or a later state";
        let erased = "Incomplete, because the retention period has erased their notifications, so \
                      `fields` is empty and an IPN lacks `custom` and the buyer's details";
        let notes = [
            (tally.discarded, discarded),
            (tally.left, why_left),
            (tally.superseded, superseded),
            (tally.erased, erased),
        ];
        let notes = notes.into_iter().filter(|(count, _)| *count > 0);
        let notes = notes.map(|(count, why)| format!("{why}: {count}.")).collect();
        let items = name_deliveries(&redo.core.store, tally.first, tally.done).await?;
        Ok(Self {
            items,
            notes,
            fingerprint: tally.fingerprint,
            ..Self::new(tally.done, redo.core.is_dry_run())
        })
    }

    /// Fails if the action names one delivery, and has not found it.
    fn require_found(self, delivery: Option<i64>) -> Result<Self> {
        match delivery.filter(|_| self.count == 0 && self.notes.is_empty()) {
            Some(id) => {
                Err(Error::NotFound(format!("no dead or waiting delivery has the number {id}")))
            }
            None => Ok(self),
        }
    }
}

list_query!(DeliveryQuery {
    pub state: Option<DeliveryState>,
    pub handler: Option<String>,
    /// A payment's id at CoinPayments.
    pub payment: Option<String>,
});

impl Instance {
    /// Newest first.
    pub(crate) async fn list_deliveries(
        &self,
        query: &DeliveryQuery,
    ) -> Result<Page<deliveries::Listed>> {
        let filter = deliveries::Filter {
            state: query.state,
            handler: query.handler.clone(),
            payment: self.payment_row(query.payment.as_deref()).await?,
            ..Default::default()
        };
        let list = move |db: &mut Db<'_>, before, size| deliveries::list(db, &filter, before, size);
        Page::read(&self.store, &query.cursor, query.limit, list, |listed| listed.id.0).await
    }

    /// Oldest first. There is always a `next`, to poll with.
    pub(crate) async fn events(&self, query: &PageQuery) -> Result<Page<Event>> {
        let (after, limit) = paging(&query.cursor, query.limit)?;
        let filter = events::Filter { after: EventRow(after.unwrap_or(0)), ..Default::default() };
        let stored = self.store.read(move |db| events::list(db, &filter, limit)).await?;
        let next = stored.last().map(|last| last.position.0).or(after).unwrap_or(0);
        let items = stored.iter().map(StoredEvent::decode).collect::<Result<_, _>>()?;
        Ok(Page { items, next: Some(next.to_string()) })
    }

    /// The row of the payment with this id at CoinPayments.
    async fn payment_row(&self, id: Option<&str>) -> Result<Option<PaymentRow>> {
        let Some(id) = id else { return Ok(None) };
        Ok(Some(self.find_payment(id, None).await?.stored.id))
    }

    pub(crate) async fn retry(&self, retry: &Retry) -> Result<Count> {
        let redo = self.redo(retry.dry_run).await?;
        let change = match &retry.to {
            None => Change::Retry,
            Some(_) if retry.handler.is_none() && retry.delivery.is_none() => {
                let problem = "`to` needs `handler` too, or a delivery's number: say whose to move";
                return Err(Error::Invalid(problem.into()));
            }
            Some(to) => Change::Move(redo.configured(to)?.to_owned()),
        };
        let mut filter = retry.common_filter(self).await?;
        filter.id = retry.delivery.map(DeliveryRow);
        filter.state = retry.state;
        let tally = redo.apply(change, filter).await?;
        let why_left = "Not moved, because the new handler does not take their events";
        self.count_due(&redo, tally, why_left).await?.require_found(retry.delivery)
    }

    /// Gives up deliveries. One that waits for a configured handler must be named by its number or
    /// its payment, so that a wide filter cannot drop what is about to arrive.
    pub(crate) async fn discard(&self, discard: &Discard, by: Actor) -> Result<Count> {
        let mut filter = discard.common_filter(self).await?;
        filter.id = discard.delivery.map(DeliveryRow);
        filter.state = discard.state;
        let deliveries::Filter { id, state, handler, payment, since, until, .. } = &filter;
        let named = id.is_some() || payment.is_some();
        let is_narrowed = named || since.or(*until).is_some() || state.is_some();
        if !is_narrowed && handler.is_none() {
            return Err(Error::Invalid(
                "say what to discard: a delivery, a state, a handler, a payment or a time".into(),
            ));
        }
        let mut redo = self.redo(discard.dry_run).await?;
        let mut removal = None;
        if let Some(name) = handler.as_ref().filter(|_| !is_narrowed)
            && let Some(without) =
                self.core.roster.remove(&self.store, name, discard.dry_run).await?
        {
            redo.routing = without;
            removal = Some(format!(
                "The handler `{name}` leaves the store's list, until a service starts with it again."
            ));
        }
        let tally = redo.apply(Change::Discard { named, by }, filter).await?;
        let why_left = "Kept, unless named by number or payment, because they wait for a handler that is configured";
        let mut count = Count::of_deliveries(&redo, tally, why_left).await?;
        count.notes.extend(removal);
        count.require_found(discard.delivery)
    }

    pub(crate) async fn replay(&self, replay: &Replay) -> Result<Count> {
        let Replay { event, handler, payment, since, .. } = replay;
        if [event, handler, payment, since].iter().all(|given| given.is_none()) {
            let problem = "say what to replay: an event, a payment, a handler, or a time since";
            return Err(Error::Invalid(problem.into()));
        }
        let deliveries::Filter { payment, since, until, .. } = replay.common_filter(self).await?;
        let redo = self.redo(replay.dry_run).await?;
        let handler = handler.as_deref().map(|name| redo.configured(name)).transpose()?;
        let id = event.clone();
        let filter = events::Filter { payment, id, since, until, ..Default::default() };
        let tally = redo.replay(filter, handler).await?;
        self.count_due(&redo, tally, "").await
    }

    /// Counts deliveries that have been made due, and says why they will not go out, if that is so.
    async fn count_due(&self, redo: &Redo, tally: Tally, why_left: &str) -> Result<Count> {
        let Recorder { roster, policy, .. } = &*self.core;
        // The settings that the sandbox gives to other commands leave out its handlers.
        let runs_in_sandbox = |name| policy.sandbox && redo.routing.knows(name);
        let absent =
            tally.handlers.iter().filter(|name| roster.is_absent(name) && !runs_in_sandbox(name));
        let mut obstacles: Vec<_> = absent
            .map(|name| format!("The handler `{name}` is not configured, so nothing is sent to it until it is again."))
            .collect();
        if tally.done > 0 && redo.core.store.is_paused().await? {
            obstacles.push("The store is paused, so nothing is sent until the pause ends.".into());
        }
        let mut count = Count::of_deliveries(redo, tally, why_left).await?;
        count.is_stalled = !obstacles.is_empty();
        count.notes.extend(obstacles);
        Ok(count)
    }

    async fn redo(&self, dry_run: bool) -> Result<Redo> {
        Ok(Redo { core: self.core.for_run(dry_run), routing: self.routing().await? })
    }
}
