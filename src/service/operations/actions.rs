//! An operator's actions on payments. Each is safe to repeat.

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::{Instance, Outcome, period};
use crate::payment::{Hold, Kind, Payment, Platform};
use crate::service::{
    balances::{check_text, no_boolean},
    error::{Error, Result},
    intake::Note,
    reconcile::{Findings, Trigger},
    rules::{CloseOutcome, MAX_REFERENCE_CHARS, Owner},
    store::Actor,
};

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
    /// shipped: its order is paid by it. refunded: the books count it as a refund, and an open invoice can still be paid
    #[cfg_attr(feature = "cli", arg(long))]
    pub outcome: Option<CloseOutcome>,
    /// Needed only if payments of two kinds have this id
    #[cfg_attr(feature = "cli", arg(long))]
    pub kind: Option<Kind>,
}

/// A payment after a close.
#[derive(Debug, Serialize, ToSchema)]
pub(crate) struct Closed {
    #[serde(flatten)]
    pub payment: Payment,
    /// Whether an attempt to deliver it was under way, and may still arrive.
    pub under_way: bool,
    /// What the close has done, in words.
    pub message: String,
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

impl Instance {
    /// The payment afterwards, and what this call did.
    pub(crate) async fn release(
        &self,
        id: &str,
        release: &Release,
        by: Actor,
    ) -> Result<(Payment, Outcome)> {
        let held = self.find_payment(id, release.kind).await?.stored.snapshot;
        let customer = release.reference.as_deref().map(str::trim);
        customer
            .map_or(Ok(()), |customer| check_text("reference", customer, MAX_REFERENCE_CHARS))?;
        // The store may have yet to learn the wallet and the address that name its customer.
        if (held.platform, held.key.kind) == (Platform::V2, Kind::Deposit)
            && (held.reference(), customer) == (None, None)
            && self.core.own_wallets().await.is_ok()
            && let Some(answer) = self.core.ask_about(&held.key.id).await
        {
            self.core.accept(answer).await?;
        }
        // A receipt is in doubt because its lookup failed. That lookup may work now.
        if (held.key.kind, held.hold()) == (Kind::Deposit, Some(Hold::UnknownOwner))
            && let Some(answer) = self.core.ask_about(&held.key.id).await
            && answer.shows(Owner::Payout)
        {
            self.core.accept(answer).await?;
        }
        let customer = customer.map(str::to_owned);
        let completed =
            self.core.release(held.key, release.r#type.as_deref(), customer, by).await?;
        let payment = self.find_payment(id, release.kind).await?.payment();
        let outcome = match payment.state {
            _ if completed => Outcome::Released,
            Some(_) => Outcome::CompletedBefore,
            None => Outcome::Payout,
        };
        Ok((payment, outcome))
    }

    pub(crate) async fn close(
        &self,
        id: &str,
        close: &Close,
        by: Actor,
    ) -> Result<(Closed, Outcome)> {
        let note = Note::new(&close.note)?;
        // The id may come from a dry run of `reconcile`, so the store may not have it yet.
        if let Err(Error::NotFound(_)) = self.find_payment(id, close.kind).await
            && let Some(answer) = self.core.ask_about(id).await
        {
            self.core.accept_closed(answer, note.clone()).await?;
        }
        let key = self.find_payment(id, close.kind).await?.stored.snapshot.key;
        let under_way = self.core.close(key, note, close.outcome, by).await?;
        let after = self.find_payment(id, close.kind).await?;
        let outcome = Outcome::of_closing(&after.stored.snapshot, under_way);
        Ok((Closed { payment: after.payment(), under_way, message: outcome.sentence() }, outcome))
    }

    pub(crate) async fn reconcile(&self, request: &Reconcile) -> Result<Findings> {
        if request.restored {
            if request.dry_run {
                return Err(Error::Invalid("a dry run cannot mark the store as `restored`".into()));
            }
            // The store is paused first, so that it stays paused if the run fails.
            self.store.pause().await?;
            if !self.core.clients.any() {
                let note = "The store is paused, as after a restore. There are no API credentials to ask with.";
                return Ok(Findings { notes: vec![note.into()], ..Findings::default() });
            }
        }

        let trigger =
            Trigger::Operator { since: period(&request.since, &None)?.0, dry_run: request.dry_run };
        self.core.reconcile(trigger).await
    }
}
