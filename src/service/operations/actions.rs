//! An operator's actions on payments. Each is safe to repeat.

use std::time::Duration;

use serde::{Deserialize, Serialize};
use tokio::time::{Instant, sleep};
use utoipa::ToSchema;

use super::{Outcome, payments::Payments, period};
use crate::payment::{Hold, Kind, Payment, Platform};
use crate::service::{
    balances::{check_text, no_boolean},
    error::{Error, Result},
    intake::{Core, Note},
    reconcile::{Findings, Reconciler, Trigger},
    rules::MAX_REFERENCE_CHARS,
    rules::Owner,
    store::Actor,
};

/// How long the end of a pause waits for a reconciliation that is under way.
const MAX_WAIT_FOR_RUN: Duration = Duration::from_mins(2);

/// How many things an action has changed, or would change.
#[derive(Debug, Serialize, ToSchema)]
pub(crate) struct Count {
    pub count: u64,
    pub dry_run: bool,
    /// What was left out or is incomplete, and why.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    #[schema(required = false)]
    pub notes: Vec<String>,
    /// A hash of the things that were counted, which tells two equal counts apart.
    #[serde(skip)]
    pub fingerprint: u64,
}

impl Count {
    pub(super) fn new(count: u64, dry_run: bool) -> Self {
        Self { count, dry_run, notes: Vec::new(), fingerprint: 0 }
    }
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
#[serde(default, deny_unknown_fields)]
pub(crate) struct Resume {
    /// Only count the payments that are held as `restored`; change nothing
    pub dry_run: bool,
    /// End the pause even if reconciliation fails, or finds something new
    pub force: bool,
}

#[derive(Debug, Clone, Default, Serialize, Deserialize, ToSchema)]
#[cfg_attr(feature = "cli", derive(clap::Args))]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Release {
    /// The IPN type, where it is not known: simple, button, cart, donation or api
    #[cfg_attr(feature = "cli", arg(long = "type", value_name = "TYPE"))]
    pub r#type: Option<String>,
    /// The customer of a deposit that names none
    #[cfg_attr(feature = "cli", arg(long, value_name = "CUSTOMER"))]
    #[serde(deserialize_with = "no_boolean")]
    pub reference: Option<String>,
    /// Needed only if payments of two kinds have this id
    #[cfg_attr(feature = "cli", arg(long))]
    pub kind: Option<Kind>,
}

#[derive(Debug, Clone, Default, Serialize, Deserialize, ToSchema)]
#[cfg_attr(feature = "cli", derive(clap::Args))]
#[serde(deny_unknown_fields)]
pub(crate) struct Close {
    /// What was done about it, such as "refunded"
    #[cfg_attr(feature = "cli", arg(long, value_name = "TEXT"))]
    pub note: String,
    /// Needed only if payments of two kinds have this id
    #[cfg_attr(feature = "cli", arg(long))]
    pub kind: Option<Kind>,
}

#[derive(Debug, Clone, Default, Deserialize, ToSchema)]
#[cfg_attr(feature = "cli", derive(clap::Args))]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Reconcile {
    /// Look back to this date, time or age, even before the store was made. Old orders that are found will ship
    #[cfg_attr(feature = "cli", arg(long, value_name = "TIME"))]
    pub since: Option<String>,
    /// The store is a backup that `coinhook backup` did not write. Pause it until `release --restored`
    #[cfg_attr(feature = "cli", arg(long, conflicts_with = "dry_run"))]
    pub restored: bool,
    /// Only show what would happen; change nothing
    #[cfg_attr(feature = "cli", arg(long))]
    pub dry_run: bool,
}

#[derive(Debug, Clone, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub(crate) struct Fail {
    /// How you know that it has never gone out.
    pub note: String,
}

#[derive(Debug, Clone, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub(crate) struct Sent {
    /// CoinPayments' id for the withdrawal.
    pub payment_id: String,
    /// How you know that it is this one.
    pub note: String,
}

/// What a person decides about payments.
#[derive(Clone)]
pub(crate) struct Actions {
    pub payments: Payments,
    pub core: Core,
}

impl Actions {
    fn reconciler(&self) -> Reconciler {
        Reconciler { core: self.core.clone() }
    }

    /// The payment afterwards, and what this call did.
    pub(crate) async fn release(
        &self,
        id: &str,
        release: &Release,
        by: Actor,
    ) -> Result<(Payment, Outcome)> {
        let held = self.payments.find(id, release.kind).await?.stored.snapshot;
        let customer = release.reference.as_deref().map(str::trim);
        customer
            .map_or(Ok(()), |customer| check_text("reference", customer, MAX_REFERENCE_CHARS))?;
        // The store may have yet to learn the wallet and the address that name its customer.
        if (held.platform, held.key.kind) == (Platform::V2, Kind::Deposit)
            && (held.reference(), customer) == (None, None)
            && self.reconciler().own_wallets().await.is_ok()
            && let Some(answer) = self.reconciler().ask_about(&held.key.id).await
        {
            self.core.accept(answer).await?;
        }
        // A receipt is in doubt because its lookup failed. That lookup may work now.
        if (held.key.kind, held.hold()) == (Kind::Deposit, Some(Hold::UnknownOwner))
            && let Some(answer) = self.reconciler().ask_about(&held.key.id).await
            && answer.shows(Owner::Payout)
        {
            self.core.accept(answer).await?;
        }
        let customer = customer.map(str::to_owned);
        let completed =
            self.core.release(held.key, release.r#type.as_deref(), customer, by).await?;
        let payment = self.payments.find(id, release.kind).await?.payment();
        let outcome = match payment.state {
            _ if completed => Outcome::Released,
            Some(_) => Outcome::CompletedBefore,
            None => Outcome::Payout,
        };
        Ok((payment, outcome))
    }

    /// Ends the pause after a restore, and leaves the payments that it has held to the usual checks.
    pub(crate) async fn release_restored(
        &self,
        &Resume { dry_run, force }: &Resume,
        by: Actor,
    ) -> Result<Count> {
        if dry_run {
            return Ok(Count::new(self.core.count_restored().await?, dry_run));
        }
        if self.reconciler().has_credentials() && self.core.store.is_paused().await? {
            let objection = self.reconcile_before_resuming().await;
            if let Some(objection) = objection.filter(|_| !force) {
                return Err(Error::Conflict(format!(
                    "the store stays paused: {objection}. To end the pause anyway, force it (--force)"
                )));
            }
        }
        Ok(Count::new(self.core.resume(by).await?, dry_run))
    }

    /// Reconciles, and returns the reason to stay paused if there is one.
    async fn reconcile_before_resuming(&self) -> Option<String> {
        let give_up_at = Instant::now() + MAX_WAIT_FOR_RUN;
        loop {
            let trigger = Trigger::Operator { since: None, dry_run: false };
            let problem = match self.reconciler().run(trigger).await {
                Err(Error::Conflict(_)) if Instant::now() < give_up_at => {
                    sleep(Duration::from_millis(200)).await;
                    continue;
                }
                Ok(Findings { settlements: count @ 1.., .. }) => {
                    return Some(format!(
                        "CoinPayments has reported payments or withdrawals that it did not know ({count}). \
                     Enter what has happened to them, and try again"
                    ));
                }
                Ok(findings) => findings.problems.into_iter().next()?,
                Err(error) => error.to_string(),
            };
            return Some(format!(
                "reconciliation has failed ({problem}), so payments may be missing"
            ));
        }
    }

    /// The payment afterwards.
    pub(crate) async fn close(&self, id: &str, close: &Close, by: Actor) -> Result<Payment> {
        let note = Note::new(&close.note)?;
        // The id may come from a dry run of `reconcile`, so the store may not have it yet.
        if let Err(Error::NotFound(_)) = self.payments.find(id, close.kind).await
            && let Some(answer) = self.reconciler().ask_about(id).await
        {
            self.core.accept_closed(answer, note.clone()).await?;
        }
        let key = self.payments.find(id, close.kind).await?.stored.snapshot.key;
        self.core.close(key, note, by).await?;
        Ok(self.payments.find(id, close.kind).await?.payment())
    }

    pub(crate) async fn reconcile(&self, request: &Reconcile) -> Result<Findings> {
        if request.restored {
            if request.dry_run {
                return Err(Error::Invalid("a dry run cannot mark the store as `restored`".into()));
            }
            // The store is paused first, so that it stays paused if the run fails.
            self.core.store.pause().await?;
            if !self.reconciler().has_credentials() {
                let note = "The store is paused, as after a restore. There are no API credentials to ask with.";
                return Ok(Findings { notes: vec![note.into()], ..Findings::default() });
            }
        }

        let trigger =
            Trigger::Operator { since: period(&request.since, &None)?.0, dry_run: request.dry_run };
        self.reconciler().run(trigger).await
    }
}
