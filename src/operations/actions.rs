//! Actions. Each is safe to repeat, and those on many things can count first.

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::{Instance, period, redo};
use crate::{
    intake::{Error, Result},
    payment::{Kind, Payment},
    reconcile::{self, Report, Trigger},
    store::{
        read::{deliveries, events},
        records::DeliveryState,
    },
};

/// How many things an action has changed, or would change.
#[derive(Debug, Serialize, ToSchema)]
pub(crate) struct Count {
    pub count: u64,
    pub dry_run: bool,
}

#[derive(Debug, Clone, Default, Serialize, Deserialize, ToSchema)]
#[cfg_attr(feature = "cli", derive(clap::Args))]
#[serde(default, deny_unknown_fields)]
pub(crate) struct DryRun {
    /// Only count; change nothing
    #[cfg_attr(feature = "cli", arg(long))]
    pub dry_run: bool,
}

#[derive(Debug, Clone, Default, Serialize, Deserialize, ToSchema)]
#[cfg_attr(feature = "cli", derive(clap::Args))]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Release {
    /// The IPN type, where it is not known: simple, button, cart, donation or api
    #[cfg_attr(feature = "cli", arg(long = "type", value_name = "TYPE"))]
    pub r#type: Option<String>,
    /// Needed only if payments of two kinds have this id
    #[cfg_attr(feature = "cli", arg(long))]
    pub kind: Option<Kind>,
}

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

#[derive(Debug, Clone, Default, Deserialize, ToSchema)]
#[cfg_attr(feature = "cli", derive(clap::Args))]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Reconcile {
    /// Look back to this date, time or age, even before the store was made. Old orders that are found will ship
    #[cfg_attr(feature = "cli", arg(long, value_name = "TIME"))]
    pub since: Option<String>,
    /// Only show what would happen; change nothing
    #[cfg_attr(feature = "cli", arg(long))]
    pub dry_run: bool,
}

impl Instance {
    /// The payment afterwards, and whether this call completed it.
    pub(crate) async fn release(&self, id: &str, release: &Release) -> Result<(Payment, bool)> {
        let released = self.intake.release(id, release.kind, release.r#type.as_deref()).await?;
        Ok((self.intake.find(id, release.kind).await?.payment(), released))
    }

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

    pub(crate) async fn reconcile(&self, request: &Reconcile) -> Result<Report> {
        self.settings.check_for_reconciling()?;
        let trigger =
            Trigger::Operator { since: period(&request.since, &None)?.0, dry_run: request.dry_run };
        reconcile::reconcile(&self.intake, &self.settings.clients, trigger).await
    }

    /// Takes in the refused requests that pass with today's settings.
    pub(crate) async fn recheck(&self, &DryRun { dry_run }: &DryRun) -> Result<Count> {
        Ok(Count { count: self.intake.recheck(&self.settings.gate, dry_run).await?, dry_run })
    }

    /// Takes in the unreadable notifications that this release can read.
    pub(crate) async fn reread(&self, &DryRun { dry_run }: &DryRun) -> Result<Count> {
        Ok(Count { count: self.intake.reread(dry_run).await?, dry_run })
    }
}
