//! Ending the pause after a restore.

use std::time::Duration;

use serde::{Deserialize, Serialize};
use tokio::time::{Instant, sleep};
use utoipa::ToSchema;

use super::{
    Instance,
    count::{Count, MAX_ITEMS, fingerprint, name_deliveries, name_payment},
};
use crate::payment::Hold;
use crate::service::{
    error::{Error, Result},
    intake::Resumed,
    reconcile::{Findings, Trigger},
    store::{Actor, DeliveryState, counts, deliveries},
};

/// How long the end of a pause waits for a reconciliation that is under way.
const MAX_WAIT_FOR_RUN: Duration = Duration::from_mins(2);
/// How many of the payments that a reconciliation has found are named.
const MAX_FOUND: usize = 10;

#[derive(Debug, Clone, Default, Serialize, Deserialize, ToSchema)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Resume {
    /// Only list the payments and deliveries that wait for the end of the pause; change nothing
    pub dry_run: bool,
    /// End the pause even if reconciliation fails, or finds something new
    pub force: bool,
}

/// Why a store stays paused.
#[derive(Debug, derive_more::Display)]
pub(crate) enum Objection {
    #[display(
        "CoinPayments has reported what the store did not know: {_0}. Close each payment that you \
         have shipped or refunded already, and then end the pause"
    )]
    Found(String),
    #[display("reconciliation has failed ({_0}), so payments may be missing")]
    Failed(String),
}

impl Instance {
    /// Ends the pause, unless a reconciliation objects.
    pub(crate) async fn release_restored(
        &self,
        &Resume { dry_run, force }: &Resume,
        by: Actor,
    ) -> Result<Count> {
        if !dry_run && let Some(objection) = self.objection_to_resuming().await?.filter(|_| !force)
        {
            return Err(Error::Conflict(format!(
                "the store stays paused: {objection}. To end the pause anyway, force it (--force)"
            )));
        }
        self.resume(dry_run, by).await
    }

    /// Ends the pause. It counts the payments that are then no longer held as `restored`.
    pub(crate) async fn resume(&self, dry_run: bool, by: Actor) -> Result<Count> {
        let store = &self.store;
        let ends_pause = store.is_paused().await?;
        let reading = store.read(move |db| {
            if !ends_pause {
                return Ok((Vec::new(), 0));
            }
            let waiting =
                deliveries::Filter { state: Some(DeliveryState::Waiting), ..Default::default() };
            let first = deliveries::oldest(db, &waiting, MAX_ITEMS as u32)?;
            let first = first.into_iter().map(|it| (it.event, it.handler)).collect();
            Ok((first, counts::read(db)?.status.deliveries.waiting.unsigned_abs()))
        });
        let (first_waiting, waiting) = reading.await?;
        let starting = name_deliveries(store, first_waiting, waiting).await?;

        let payments = self.core.for_run(dry_run).resume(by).await?;
        let mut items: Vec<_> = payments.iter().take(MAX_ITEMS).map(fate).collect();
        let more = payments.len() - items.len();
        items.extend((more > 0).then(|| format!("More payments: {more}")));
        items.extend(starting.iter().map(|delivery| format!("To be delivered: {delivery}")));
        let count = payments.iter().filter(|it| it.hold != Some(Hold::Restored)).count() as u64;
        Ok(Count {
            items,
            ends_pause,
            fingerprint: fingerprint(&payments),
            ..Count::new(count, dry_run)
        })
    }

    /// Reconciles, if the store is paused and there are keys to ask with.
    pub(crate) async fn objection_to_resuming(&self) -> Result<Option<Objection>> {
        if !(self.core.clients.any() && self.store.is_paused().await?) {
            return Ok(None);
        }
        let give_up_at = Instant::now() + MAX_WAIT_FOR_RUN;
        loop {
            return Ok(
                match self.core.reconcile(Trigger::Operator { since: None, dry_run: false }).await {
                    Err(Error::Conflict(_)) if Instant::now() < give_up_at => {
                        sleep(Duration::from_millis(200)).await;
                        continue;
                    }
                    Ok(findings) if !findings.settlements.is_empty() => Some(found(&findings)),
                    Ok(findings) => findings.problems.into_iter().next().map(Objection::Failed),
                    Err(error) => Some(Objection::Failed(error.to_string())),
                },
            );
        }
    }
}

fn found(Findings { settlements, .. }: &Findings) -> Objection {
    let (named, more) = settlements.split_at(settlements.len().min(MAX_FOUND));
    let more = if more.is_empty() { "" } else { " and more" };
    Objection::Found(format!("{}{more}", named.join(", ")))
}

fn fate(Resumed { payment, reference, hold }: &Resumed) -> String {
    let fate = hold.map_or("Completes".into(), |hold| format!("Stays held as {hold}"));
    format!("{fate}: {}", name_payment(payment, reference.as_deref()))
}
