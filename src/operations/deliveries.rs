//! What an operator can do with deliveries.

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::{Count, Instance, period, redo};
use crate::{
    intake::{Error, Result},
    store::{
        read::{deliveries, events},
        records::DeliveryState,
    },
};

#[derive(Debug, Clone, Default, Serialize, Deserialize, ToSchema)]
#[cfg_attr(feature = "cli", derive(clap::Args))]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Retry {
    /// Only the delivery with this number
    #[cfg_attr(feature = "cli", arg(value_name = "DELIVERY"))]
    pub delivery: Option<i64>,
    /// Only `dead` or only `waiting` ones
    #[cfg_attr(feature = "cli", arg(long))]
    pub state: Option<DeliveryState>,
    /// Only those to this handler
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

impl Instance {
    pub(crate) async fn retry(&self, retry: &Retry) -> Result<Count> {
        let (since, until) = period(&retry.since, &retry.until)?;
        let (handler, payment) =
            (retry.handler.clone(), self.payment_row(retry.payment.as_deref()).await?);
        let filter = deliveries::Filter {
            id: retry.delivery,
            state: retry.state,
            handler,
            payment,
            since,
            until,
            ..Default::default()
        };
        match (redo::retry(self.store(), filter, retry.dry_run).await?, retry.delivery) {
            (0, Some(id)) => {
                Err(Error::NotFound(format!("no dead or waiting delivery has the number {id}")))
            }
            (count, _) => Ok(Count { count, dry_run: retry.dry_run }),
        }
    }

    pub(crate) async fn replay(&self, replay: &Replay) -> Result<Count> {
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
        let filter = events::Filter { after: 0, payment, id: replay.event.clone(), since, until };
        let count = redo::replay(
            self.store(),
            self.routing(),
            filter,
            replay.handler.as_deref(),
            replay.dry_run,
        )
        .await?;
        Ok(Count { count, dry_run: replay.dry_run })
    }
}
