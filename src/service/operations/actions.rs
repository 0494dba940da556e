//! An operator's actions on payments. Each is safe to repeat.

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::{Instance, payments::history::PAYOUT, period};
use crate::service::{
    balances::{check_text, no_boolean},
    error::{Error, Result},
    intake::Note,
    reconcile::{Findings, Trigger},
    rules::{CloseOutcome, MAX_REFERENCE_CHARS, Owner, Snapshot, Standing},
    store::Actor,
};
use crate::{
    payment::{Hold, Kind, Payment, Platform, State},
    values::words,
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

words! {
    /// What a decision about one payment, order or warning has done.
    pub(crate) enum Outcome {
        Released = "released",
        CompletedBefore = "completed_before",
        Payout = "payout",
        Closed = "closed",
        ClosedWhileHeld = "closed_while_held",
        ClosedWhileUnpaid = "closed_while_unpaid",
        ClosedWhileCompleted = "closed_while_completed",
        ClosedTooLate = "closed_too_late",
        LeftOpen = "left_open",
        Cancelled = "cancelled",
        Dismissed = "dismissed",
        Failed = "failed",
        Identified = "identified",
    }
}

impl Outcome {
    fn of_closing(payment: &Snapshot, is_under_way: bool) -> Self {
        match payment.state() {
            _ if payment.standing == Standing::Payout => Self::Payout,
            _ if payment.key.kind == Kind::Withdrawal => Self::Closed,
            _ if is_under_way => Self::ClosedTooLate,
            _ if !payment.is_closed() => Self::LeftOpen,
            Some(State::Held) => Self::ClosedWhileHeld,
            Some(State::Pending | State::Failed) => Self::ClosedWhileUnpaid,
            Some(State::Completed) => Self::ClosedWhileCompleted,
            Some(State::Reversed) | None => Self::Closed,
        }
    }

    /// Whether the person has not got what they have asked for.
    pub(crate) fn is_warning(self) -> bool {
        matches!(self, Self::CompletedBefore | Self::Payout | Self::ClosedTooLate)
    }

    pub(crate) fn sentence(self) -> String {
        match self {
            Self::Released => "Released. The payment is completed.",
            Self::CompletedBefore => "This payment had completed already.",
            Self::Payout => return format!("Nothing was done: it is {PAYOUT}."),
            Self::Closed => "Closed. The payment no longer needs attention.",
            Self::ClosedWhileHeld => "Closed. Only a release can still complete it.",
            Self::ClosedWhileUnpaid => "Closed. If it is paid later, it is held and does not ship.",
            Self::ClosedWhileCompleted => "Closed. From now on only a replay sends it to a handler.",
            Self::ClosedTooLate => {
                "Closed, but an attempt to deliver it is under way and may still arrive. Its timeline \
                 will show whether it has."
            }
            Self::LeftOpen => "Noted. The invoice stays open, and ships if the buyer pays it.",
            Self::Cancelled => "The order is cancelled. A payment for it will be held.",
            Self::Dismissed => "Dismissed. It shows again if it happens again.",
            Self::Identified => "The withdrawal has that id now, and ends as that one does.",
            Self::Failed => "The withdrawal has failed. Its timeline shows whether a handler has been told.",
        }
        .into()
    }
}
