//! Taking a request for a withdrawal, reading one, and failing one on a person's word.

use std::time::Duration;

use jiff::Timestamp;

use super::{
    Balances, MAX_TEXT_CHARS, NewWithdrawal, Withdrawal, busy, check_text, sending::Outcome,
};
use crate::payment::{Kind, Platform, Source};
use crate::service::{
    error::{Error, Result},
    intake::{Incoming, Note},
    observe,
    orders::Registered,
    rules::{
        Admission, Circumstances, MAX_REFERENCE_CHARS, OwnWithdrawal, Owner, Report,
        ReportedAttempt, ReportedStatus, ReportedSum, Stage, Terms, WithdrawalState,
    },
    store::{self, Actor, CachedRows, Rehearsal, StoredPayment, withdrawals},
};

const LIMIT_PERIOD: Duration = Duration::from_hours(24);

impl Balances {
    /// Sends a withdrawal, unless its reference is known.
    pub(crate) async fn withdraw(&self, new: NewWithdrawal) -> Result<(Registered, Withdrawal)> {
        let new = self.checked(new)?;
        let asked = new.clone();
        let balances = self.clone();
        // This is checked again when the withdrawal is stored. Checking now lets a repeated request
        // return without waiting for the lock.
        let admission = self
            .core
            .store
            .rehearse(&Rehearsal::default(), move |ledger| balances.admission(ledger, &asked))
            .await?;
        let mut registered = Registered::Same;
        if is_to_send(admission, &new)? {
            let (balances, new) = (self.clone(), new.clone());
            // In a task of its own, so that a caller who hangs up does not cut the call short.
            let sending = tokio::spawn(async move {
                balances
                    .core
                    .store
                    .in_turn(&turn(&new.reference), balances.store_and_send(&new))
                    .await
            });
            registered = sending.await.map_err(|_| busy())??.ok_or_else(busy)??;
        }
        Ok((registered, self.withdrawal(&new.reference).await?))
    }

    fn checked(&self, new: NewWithdrawal) -> Result<NewWithdrawal> {
        check_text("reference", &new.reference, MAX_REFERENCE_CHARS)?;
        check_text("address", &new.address, MAX_TEXT_CHARS)?;
        new.dest_tag.as_ref().map_or(Ok(()), |tag| check_text("dest_tag", tag, MAX_TEXT_CHARS))?;
        if !new.amount.is_positive() {
            return Err(Error::Invalid("`amount` must be above zero".into()));
        }
        Ok(NewWithdrawal { coin: self.ticker(&new.coin)?, ..new })
    }

    fn admission(
        &self,
        rows: &mut CachedRows<'_>,
        new: &NewWithdrawal,
    ) -> store::Result<Admission> {
        let known = rows.withdrawal(&new.reference)?;
        // The reference may have been sent on either platform.
        let mut may_have_forgotten = rows.is_paused()?;
        for &platform in Platform::ALL.iter().filter(|platform| self.core.clients.has(**platform)) {
            may_have_forgotten |= rows.may_have_forgotten(platform)?;
        }
        let period_start = rows.now.checked_sub(LIMIT_PERIOD).unwrap_or_default();
        let circumstances = Circumstances {
            known: known.as_ref().map(|known| &known.snapshot),
            may_have_forgotten,
            limit: self.limits.get(&new.coin),
            spent: &rows.withdrawn_since(&new.coin, period_start)?,
        };
        Ok(circumstances.admit(&new.terms(), new.platform))
    }

    /// The caller holds the lock for this reference. Only the call that stores a withdrawal sends
    /// it.
    async fn store_and_send(&self, new: &NewWithdrawal) -> Result<Registered> {
        let sender = self.sender(new).await.map_err(|error| match error {
            // A site repeats a 5xx, and would do so for ever.
            Error::Setup(why) => Error::Conflict(why),
            error => error,
        })?;
        let (balances, asked, platform) = (self.clone(), new.clone(), sender.platform());
        let storing = self.core.store.update(None, move |ledger| {
            let admission = balances.admission(ledger, &asked)?;
            if admission == Admission::Send {
                balances
                    .core
                    .recorder
                    .record(ledger, &balances.request(&asked, platform, ledger.now))?;
            }
            Ok(admission)
        });
        if !is_to_send(storing.await?, new)? {
            return Ok(Registered::Same);
        }
        self.send(sender, new).await;
        Ok(Registered::New)
    }

    /// The record of a withdrawal that is about to be sent. It is stored as `unknown` until
    /// CoinPayments has answered.
    fn request(&self, new: &NewWithdrawal, platform: Platform, now: Timestamp) -> Incoming {
        let own = OwnWithdrawal::new(self.store_name(), &new.reference, new.terms(), now);
        let key = match platform {
            Platform::Legacy => self.core.reader.legacy.key(Kind::Withdrawal, &own.stand_in_id()),
            Platform::V2 => observe::v2::key(Kind::Withdrawal, own.stand_in_id()),
        };
        let status =
            ReportedStatus { stage: Some(Stage::Pending), rank: -1, ..ReportedStatus::default() };
        let coin = Some(new.coin.clone());
        let report = Report {
            owner: Owner::InDoubt,
            r#type: Some(Kind::Withdrawal.to_string()),
            price: ReportedSum {
                amount: Some(new.amount.clone()),
                currency: coin.clone(),
                fee: None,
            },
            attempts: vec![ReportedAttempt {
                coin,
                address: Some(new.address.clone()),
                ..ReportedAttempt::default()
            }],
            own: Some(own.into()),
            ..Report::new(platform, key, Source::Reconciliation, status)
        };
        Incoming::own(report)
    }

    pub(crate) async fn withdrawal(&self, reference: &str) -> Result<Withdrawal> {
        Ok(Withdrawal::from(&self.stored(reference).await?))
    }

    async fn stored(&self, reference: &str) -> Result<StoredPayment> {
        let found = self.list(withdrawals::Filter::Reference(reference.to_owned()), 1).await?.pop();
        found.ok_or_else(|| {
            Error::NotFound(format!("no withdrawal has the reference {reference:?}"))
        })
    }

    pub(crate) async fn list(
        &self,
        filter: withdrawals::Filter,
        limit: u32,
    ) -> Result<Vec<StoredPayment>> {
        Ok(self.core.store.read(move |db| withdrawals::list(db, &filter, limit)).await?)
    }

    /// Asks CoinPayments for a withdrawal that has no id there yet, and takes in what it shows.
    pub(crate) async fn look_for(&self, reference: &str) -> Result<()> {
        let payment = self.stored(reference).await?.snapshot;
        if payment.is_sought()
            && let Some(found) = self.reconciler().find_withdrawal(&payment).await?
        {
            self.core.accept(found).await?;
        }
        Ok(())
    }

    /// Takes a person's word that a withdrawal has never gone out, unless CoinPayments shows it.
    pub(crate) async fn fail(&self, reference: &str, note: &str, by: Actor) -> Result<Withdrawal> {
        let note = Note::new(note)?;
        let known = self.withdrawal(reference).await?;
        if known.state == WithdrawalState::Failed {
            return Ok(known);
        }
        // Once its lock is released, no call that sends it can start.
        if self.core.store.is_leased(&turn(reference)).await? {
            return Err(Error::Conflict(
                "the call that sends it is still under way; try again in a minute".into(),
            ));
        }
        self.look_for(reference).await.map_err(|error| match error {
            // The lookup's own error may say "never sent", which would be read as being about the
            // withdrawal.
            Error::Api(error) => Error::Unavailable(format!(
                "it may have gone out, and stays as it is: the call to look it up failed ({error})"
            )),
            error => error,
        })?;
        self.conclude(reference, Outcome::Disowned(note, by)).await?;
        match self.withdrawal(reference).await? {
            failed if failed.state == WithdrawalState::Failed => Ok(failed),
            Withdrawal { state, payment_id, .. } => Err(Error::Conflict(format!(
                "CoinPayments has it as {}, and it is {state}; only CoinPayments can fail it now",
                payment_id.escape_debug()
            ))),
        }
    }
}

impl NewWithdrawal {
    fn terms(&self) -> Terms {
        let Self { amount, coin, address, dest_tag, .. } = self.clone();
        Terms { amount: Some(amount), coin: Some(coin), address: Some(address), dest_tag }
    }
}

/// The name of the lock that is held while this withdrawal is stored and sent.
fn turn(reference: &str) -> String {
    format!("withdrawal:{reference}")
}

/// False for a repeat, and an error for what may not be sent.
fn is_to_send(admission: Admission, NewWithdrawal { coin, .. }: &NewWithdrawal) -> Result<bool> {
    Err(match admission {
        Admission::Send => return Ok(true),
        Admission::Repeat => return Ok(false),
        Admission::OtherTerms => Error::Conflict(
            "a withdrawal with other terms has this reference; give each its own".into(),
        ),
        Admission::NotNow => Error::Unavailable(
            "the store has been restored, and sends nothing until its pause has ended and \
             `coinhook reconcile` has read the withdrawals since the backup; repeat the call"
                .into(),
        ),
        Admission::NoLimit => Error::Conflict(format!(
            "{coin} cannot be sent, since withdrawals.daily_limit does not list it"
        )),
        Admission::PastLimit { left } => Error::Conflict(format!(
            "withdrawals.daily_limit leaves {left} {coin} for now; send less, or wait"
        )),
    })
}
