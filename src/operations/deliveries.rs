//! What an operator can do with deliveries.

use std::sync::Arc;

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::{
    Instance, period,
    redo::{Redo, Remedy, Tally},
};
use crate::{
    intake::{Error, Result},
    store::{
        read::{deliveries, events},
        records::DeliveryState,
    },
};

/// Declares a request that chooses among dead and waiting deliveries. Its fields must lie flat,
/// for a form and for refusing unknown ones.
macro_rules! choosing {
    ($name:ident { $($more:tt)* }) => {
        #[derive(Debug, Clone, Default, Serialize, Deserialize, ToSchema)]
        #[cfg_attr(feature = "cli", derive(clap::Args))]
        #[serde(default, deny_unknown_fields)]
        pub(crate) struct $name {
            /// Only the delivery with this number
            #[cfg_attr(feature = "cli", arg(value_name = "DELIVERY"))]
            pub delivery: Option<i64>,
            /// Only `dead` or only `waiting` ones
            #[cfg_attr(feature = "cli", arg(long))]
            pub state: Option<DeliveryState>,
            /// Only those to this handler
            #[cfg_attr(feature = "cli", arg(long, value_name = "NAME"))]
            pub handler: Option<String>,
            $($more)*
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
            async fn filter(&self, instance: &Instance) -> Result<deliveries::Filter> {
                let (since, until) = period(&self.since, &self.until)?;
                Ok(deliveries::Filter {
                    id: self.delivery,
                    state: self.state,
                    handler: self.handler.clone(),
                    payment: instance.payment_row(self.payment.as_deref()).await?,
                    since,
                    until,
                    ..Default::default()
                })
            }
        }
    };
}

choosing!(Retry {
    /// Give them to this handler instead, as after a rename
    #[cfg_attr(feature = "cli", arg(long, value_name = "NAME"))]
    pub to: Option<String>,
});
choosing!(Discard {});

#[derive(Debug, Clone, Default, Serialize, Deserialize, ToSchema)]
#[cfg_attr(feature = "cli", derive(clap::Args))]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Replay {
    /// Only the event with this id
    #[cfg_attr(feature = "cli", arg(value_name = "EVENT"))]
    pub event: Option<String>,
    /// Only to this handler; otherwise to each that takes the event
    #[cfg_attr(feature = "cli", arg(long, value_name = "NAME"))]
    pub handler: Option<String>,
    /// Only the events of the payment with this id
    #[cfg_attr(feature = "cli", arg(long, value_name = "ID"))]
    pub payment: Option<String>,
    /// Only events at or after this date, time or age
    #[cfg_attr(feature = "cli", arg(long, value_name = "TIME"))]
    pub since: Option<String>,
    /// Only events before this time or age, or up to the end of this date
    #[cfg_attr(feature = "cli", arg(long, value_name = "TIME"))]
    pub until: Option<String>,
    /// Only count; change nothing
    #[cfg_attr(feature = "cli", arg(long))]
    pub dry_run: bool,
}

/// How many deliveries an action has changed, or would change.
#[derive(Debug, Serialize, ToSchema)]
pub(crate) struct Redone {
    pub count: u64,
    pub dry_run: bool,
    /// What was left out or is incomplete, and why.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    #[schema(required = false)]
    pub notes: Vec<String>,
}

impl Redone {
    /// `why_left` is about the deliveries that the action is not for.
    fn new(tally: Tally, dry_run: bool, why_left: &str) -> Self {
        let notes = [
            (tally.left, why_left),
            (
                tally.superseded,
                "Left out, because the payment is reversed, or the handler has had the event or \
                 a later state",
            ),
            (
                tally.erased,
                "Incomplete, because the retention period has erased their notifications, so \
                 `fields` is empty and an IPN lacks `custom` and the buyer's details",
            ),
        ];
        let notes = notes.into_iter().filter(|(count, _)| *count > 0);
        let notes = notes.map(|(count, why)| format!("{why}: {count}.")).collect();
        Self { count: tally.done, dry_run, notes }
    }

    /// An action on one delivery must have found it.
    fn of(self, delivery: Option<i64>) -> Result<Self> {
        match delivery.filter(|_| self.count == 0 && self.notes.is_empty()) {
            Some(id) => {
                Err(Error::NotFound(format!("no dead or waiting delivery has the number {id}")))
            }
            None => Ok(self),
        }
    }
}

impl Instance {
    pub(crate) async fn retry(&self, retry: &Retry) -> Result<Redone> {
        let remedy = match &retry.to {
            None => Remedy::Retry,
            Some(_) if retry.handler.is_none() && retry.delivery.is_none() => {
                let problem = "`to` needs `handler` too, or a delivery's number: say whose to move";
                return Err(Error::Invalid(problem.into()));
            }
            Some(to) => Remedy::Move(self.configured(to)?.to_owned()),
        };
        let tally = self.redo(retry.dry_run).apply(remedy, retry.filter(self).await?).await?;
        let why_left = "Not moved, because the new handler does not take their events";
        Redone::new(tally, retry.dry_run, why_left).of(retry.delivery)
    }

    /// Gives up deliveries. One that waits for a configured handler must be named by its number or
    /// its payment, so that a wide filter cannot drop what is about to arrive.
    pub(crate) async fn discard(&self, discard: &Discard) -> Result<Redone> {
        let filter = discard.filter(self).await?;
        let deliveries::Filter { id, state, handler, payment, since, until, .. } = &filter;
        if id.or(*payment).is_none()
            && since.or(*until).is_none()
            && state.is_none()
            && handler.is_none()
        {
            return Err(Error::Invalid(
                "say what to discard: a delivery, a state, a handler, a payment or a time".into(),
            ));
        }
        let remedy = Remedy::Discard { named: id.or(*payment).is_some() };
        let tally = self.redo(discard.dry_run).apply(remedy, filter).await?;
        let why_left = "Kept, unless named by number or payment, because they wait for a handler \
                        that the service had at its last start";
        Redone::new(tally, discard.dry_run, why_left).of(discard.delivery)
    }

    pub(crate) async fn replay(&self, replay: &Replay) -> Result<Redone> {
        if [&replay.event, &replay.handler, &replay.payment, &replay.since]
            .iter()
            .all(|given| given.is_none())
        {
            return Err(Error::Invalid(
                "say what to replay: an event, a payment, a handler, or a time since".into(),
            ));
        }
        let (since, until) = period(&replay.since, &replay.until)?;
        let payment = self.payment_row(replay.payment.as_deref()).await?;
        let handler = replay.handler.as_deref().map(|name| self.configured(name)).transpose()?;
        let filter = events::Filter { after: 0, payment, id: replay.event.clone(), since, until };
        let tally = self.redo(replay.dry_run).replay(filter, handler).await?;
        Ok(Redone::new(tally, replay.dry_run, ""))
    }

    fn redo(&self, dry_run: bool) -> Redo {
        Redo { store: self.store().clone(), routing: Arc::new(self.routing().clone()), dry_run }
    }

    fn configured<'n>(&self, handler: &'n str) -> Result<&'n str> {
        if self.routing().knows(handler) {
            return Ok(handler);
        }
        let known = self.routing().names().collect::<Vec<_>>().join(", ");
        Err(Error::NotFound(format!("no handler is called {handler:?}; the handlers are: {known}")))
    }
}
