//! Taking a request for a withdrawal: a repeat is answered, and a new one is looked for, stored and
//! sent, in that order.

use jiff::Timestamp;

use super::{Balances, NewWithdrawal, Withdrawal, busy, check_text, sending::over_limit};
use crate::service::{
    error::{Error, Result},
    orders::Registered,
    rules::{Failure, MAX_REFERENCE_CHARS, Outcome, WithdrawalRecord},
    store::{
        self,
        state::{HISTORY_FAULT, RESTORES, values::HistoryFault},
        withdrawals::{self, By},
    },
};
use crate::{
    api::Reason,
    payment::{Platform, Source},
    values::Amount,
};

/// What has become of a new withdrawal's record.
enum Admission {
    ToSend,
    NotToSend,
    /// Reconciliation has found it in the history meanwhile.
    Known,
    Paused,
}

impl Balances {
    /// Sends a withdrawal, unless its reference is known.
    pub(crate) async fn withdraw(&self, new: NewWithdrawal) -> Result<(Registered, Withdrawal)> {
        check_text("reference", &new.reference, MAX_REFERENCE_CHARS)?;
        // An id that the table lacks would otherwise be taken for a ticker.
        self.core.symbol(new.coin.trim()).await?;
        let new = new.tidied(&self.core.reader.currencies());
        let reference = new.reference.clone();
        let mut registered = Registered::Same;
        if !self.is_repeat(&new).await? {
            new.check()?;
            let balances = self.clone();
            // In a task of its own, so that a caller who hangs up does not cut the call short.
            let sending = tokio::spawn(async move {
                let sending = Box::pin(balances.look_and_send(&new));
                balances.core.store.in_turn(&turn(&new.reference), sending).await
            });
            registered = sending.await.map_err(|_| busy())??.ok_or_else(busy)??;
        }
        Ok((registered, self.withdrawal(&reference).await?))
    }

    pub(crate) async fn withdrawal(&self, reference: &str) -> Result<Withdrawal> {
        let record = self.record(reference).await?;
        Ok(Withdrawal { reference: reference.to_owned(), ..record.into() })
    }

    pub(super) async fn record(&self, reference: &str) -> Result<WithdrawalRecord> {
        let missing = || Error::NotFound(format!("no withdrawal has the reference {reference:?}"));
        self.find(reference).await?.ok_or_else(missing)
    }

    async fn find(&self, reference: &str) -> Result<Option<WithdrawalRecord>> {
        let ids = [self.core.store_name.withdrawal_id(reference)];
        let finding = self.core.store.read(move |db| withdrawals::find(db, By::OwnId, &ids));
        Ok(finding.await?.pop().map(|stored| stored.record))
    }

    /// Whether the reference is known. If a restore has erased some of its terms, they are taken
    /// from this request.
    async fn is_repeat(&self, new: &NewWithdrawal) -> Result<bool> {
        let Some(known) = self.find(&new.reference).await? else { return Ok(false) };
        let (reference, terms) = (new.reference.clone(), new.terms());
        if !known.terms.agree_with(&terms) || new.platform.is_some_and(|it| it != known.platform) {
            return Err(Error::Conflict(
                "a withdrawal with other terms has this reference; give each its own".into(),
            ));
        }
        if known.terms.address.is_none() && new.check().is_ok() {
            let completing = self.core.update(None, move |recorder, ledger| {
                let record = ledger.withdrawal(By::OwnId, &known.own_id)?;
                let Some(record) = record.filter(|it| it.terms.address.is_none()) else {
                    return Ok(());
                };
                let (reference, terms) = (Some(reference.clone()), terms.clone());
                let record = WithdrawalRecord { reference, terms, ..record };
                recorder.save_withdrawal(ledger, record, None, Source::Reconciliation, None)
            });
            completing.await?;
        }
        Ok(true)
    }

    /// The caller has this reference's turn. Only the call that stores a withdrawal sends it.
    async fn look_and_send(&self, new: &NewWithdrawal) -> Result<Registered> {
        if self.is_repeat(new).await? {
            return Ok(Registered::Same);
        }
        if self.core.store.is_paused().await? {
            return Err(paused());
        }
        let platform = new.platform.unwrap_or(self.core.clients.usual_platform());
        // Even a refusal must wait for this, since the site would refund what may have gone out.
        self.read_history(platform, new.terms().currency()).await?;
        if self.is_repeat(new).await? {
            return Ok(Registered::Same);
        }

        let own_id = self.core.store_name.withdrawal_id(&new.reference);
        let mut record = WithdrawalRecord {
            reference: Some(new.reference.clone()),
            ..WithdrawalRecord::new(own_id, platform, new.terms(), Timestamp::now())
        };
        let prepared = match self.core.entry_with_cut_note(&new.reference).await? {
            Some(id) => Err(Outcome::Unclear(format!(
                "the note of {id} is cut short, and begins as its own"
            ))),
            None => self.prepare(new, &mut record).await?,
        };
        record.call = prepared.is_ok().then(|| fastrand::i64(1..));
        match (self.admit(record.clone(), prepared.as_ref().err().cloned()).await, prepared) {
            (Ok(Admission::ToSend), Ok(call)) => self.send(&record, call).await,
            (Ok(Admission::ToSend | Admission::NotToSend), _) => {}
            (Ok(Admission::Known), _) => {
                return self.is_repeat(new).await.map(|_| Registered::Same);
            }
            (Ok(Admission::Paused), _) => return Err(paused()),
            (Err(error), _) => {
                // The write may commit all the same, and no call will follow it.
                let why = format!("It was never sent, since it could not be stored: {error}");
                self.conclude(&record, Outcome::Failed(Failure::NotSent, why), None).await;
                return Err(error.into());
            }
        }
        Ok(Registered::New)
    }

    /// Takes in what a restore may have erased. An earlier call with this reference may have gone
    /// to either platform.
    async fn read_history(&self, platform: Platform, coin: &str) -> Result<()> {
        // A restored store may have sent it with keys that its new settings lack.
        let was_restored = self.core.store.load(RESTORES).await?.count > 0;
        let is_needed =
            |each: &&Platform| self.core.clients.has(**each) || was_restored && **each == platform;
        for &each in Platform::ALL.iter().filter(is_needed) {
            match self.core.catch_up(each, coin).await {
                // A shop need not withdraw on both platforms. A firewall's 403 does not show that.
                Err(Error::Api(error))
                    if each != platform
                        && error.reason() == Some(Reason::MissingPermission)
                        && error.proves_no_effect() => {}
                Err(error @ (Error::Api(_) | Error::Setup(_))) => {
                    let problem =
                        format!("the history on the platform `{each}` cannot be read: {error}");
                    let is_refusal = match error {
                        Error::Api(error) => {
                            error.reason().is_some_and(|it| it != Reason::Unavailable)
                        }
                        _ => true,
                    };
                    self.note_history_fault(problem.clone(), is_refusal).await?;
                    return Err(Error::Unavailable(format!("{problem}; repeat the call")));
                }
                read => read?,
            }
        }
        if self.core.store.get(HISTORY_FAULT).await?.is_some() {
            self.core.store.write(|tx| HISTORY_FAULT.remove(tx)).await?;
        }
        Ok(())
    }

    async fn note_history_fault(&self, problem: String, is_refusal: bool) -> store::Result<()> {
        let noting = self.core.store.write(move |tx| {
            let since = HISTORY_FAULT.get(tx)?.map_or(tx.now, |fault| fault.since);
            let fault = HistoryFault { since, last: tx.now, problem: problem.clone(), is_refusal };
            HISTORY_FAULT.put(tx, &fault)
        });
        noting.await
    }

    /// Stores a new withdrawal: as `unknown` if it is to be sent, and otherwise with its outcome.
    async fn admit(
        &self,
        record: WithdrawalRecord,
        outcome: Option<Outcome>,
    ) -> store::Result<Admission> {
        let limit = self.limit_of(&record);
        let storing = self.core.update(None, move |recorder, ledger| {
            if ledger.withdrawal(By::OwnId, &record.own_id)?.is_some() {
                return Ok(Admission::Known);
            }
            if ledger.is_paused()? {
                return Ok(Admission::Paused);
            }
            let outcome = outcome.clone().or(over_limit(ledger, limit.as_ref(), &record)?);
            let admission =
                if outcome.is_some() { Admission::NotToSend } else { Admission::ToSend };
            let call = record.call.filter(|_| outcome.is_none());
            let record = WithdrawalRecord { requested_at: ledger.now, call, ..record.clone() };
            recorder.save_withdrawal(ledger, record, outcome, Source::Reconciliation, None)?;
            Ok(admission)
        });
        storing.await
    }

    pub(super) fn limit_of(&self, record: &WithdrawalRecord) -> Option<Amount> {
        let currencies = self.core.reader.currencies();
        let is_its = |name: &str| Some(currencies.ticker(name)) == record.terms.coin;
        self.limits.iter().filter(|(name, _)| is_its(name)).map(|(_, limit)| limit).min().cloned()
    }
}

/// The name of the lock that is held while this withdrawal is looked for, stored and sent.
pub(super) fn turn(reference: &str) -> String {
    format!("withdrawal:{reference}")
}

fn paused() -> Error {
    Error::Unavailable(
        "the store has been restored, and sends nothing until `coinhook release --restored` has \
         ended its pause; repeat the call"
            .into(),
    )
}
