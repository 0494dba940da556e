//! What a person can say of a withdrawal that CoinPayments has not shown: that it has never gone
//! out, or which of the account's withdrawals it is.

use jiff::Timestamp;

use super::{Balances, Withdrawal, withdrawals::turn};
use crate::payment::{Kind, Source};
use crate::service::{
    error::{Error, Result},
    intake::{Incoming, Note, Recorder},
    reconcile::Answer,
    rules::{Concern, Failure, Outcome, WithdrawalRecord, WithdrawalState, plain_payment_id},
    store::{self, Actor, Concerning, Intervened, Ledger, withdrawals::By},
};

/// A withdrawal that has just been looked for.
#[derive(Debug)]
pub(crate) struct Inquiry {
    pub record: WithdrawalRecord,
    /// The account's spends in its coin that no withdrawal of this store has claimed.
    pub unclaimed: Vec<Answer>,
    /// Why a person's word cannot fail it.
    pub objection: Option<String>,
}

impl Balances {
    /// Asks CoinPayments for a withdrawal that it has not shown yet, and takes in what it shows.
    pub(crate) async fn inquire(&self, reference: &str) -> Result<Inquiry> {
        // Once its turn is over, no call that sends it can start.
        let is_under_way = self.core.store.is_leased(&turn(reference)).await?;
        let record = self.record(reference).await?;
        if record.is_shown {
            return Ok(self.inquiry(reference, record, Vec::new()));
        }
        if is_under_way {
            return Err(Error::Conflict(
                "the call that sends it is still under way; try again in a minute".into(),
            ));
        }
        let unclaimed = self.core.look_for(&record).await.map_err(|error| match error {
            // The lookup's own error may say "never sent", which would be read as being about the
            // withdrawal.
            Error::Api(error) => Error::Unavailable(format!(
                "it may have gone out, and stays as it is: the call to look it up failed ({error})"
            )),
            error => error,
        })?;
        Ok(self.inquiry(reference, self.record(reference).await?, unclaimed))
    }

    fn inquiry(
        &self,
        reference: &str,
        record: WithdrawalRecord,
        unclaimed: Vec<Answer>,
    ) -> Inquiry {
        let is_likely_it = |Answer { report, .. }: &&Answer| {
            let marks = report.marks.clone().unwrap_or_default();
            let note = marks.note.unwrap_or_default();
            let is_named = self.core.store_name.read_note(&note).is_some()
                || marks.spend_request.is_some() && marks.spend_request == record.spend_request;
            // Only a move of another sum within the account is certainly a consolidation.
            let is_consolidation = report.key.kind == Kind::Transfer
                && record.terms.amount.is_some()
                && !record.has_sum_of(report);
            is_named && !is_consolidation
                || self.core.store_name.could_be_cut_note(&note, reference)
        };
        let patience = Concern::OutcomeUnknown.grace();
        let age = Timestamp::now().duration_since(record.requested_at).unsigned_abs();
        let objection = match (record.state, unclaimed.iter().find(is_likely_it)) {
            (WithdrawalState::Failed, _) => None,
            (state, _) if record.is_shown => Some(format!(
                "CoinPayments has it as {}, and it is {state}; only CoinPayments can fail it now",
                record.shown_id().escape_debug()
            )),
            (_, Some(likely)) => Some(format!(
                "CoinPayments shows {}, which has its spend request, or its note whole or cut \
                 short; if that is it, say so with `sent`",
                likely.report.key.id.escape_debug()
            )),
            (WithdrawalState::Pending, None) if age < patience => Some(format!(
                "CoinPayments has accepted it, and may be slow to show it; wait {} minutes",
                (patience - age).as_secs().div_ceil(60)
            )),
            _ => None,
        };
        Inquiry { record, unclaimed, objection }
    }

    /// Takes a person's word that a withdrawal has never gone out, unless CoinPayments shows it.
    pub(crate) async fn fail(&self, reference: &str, note: &str, by: Actor) -> Result<Withdrawal> {
        let note = Note::new(note)?;
        let known = self.record(reference).await?;
        if known.state != WithdrawalState::Failed {
            let inquiry = self.inquire(reference).await?;
            if let Some(objection) = inquiry.objection {
                return Err(Error::Conflict(objection));
            }
            let reference = reference.to_owned();
            let failing = self.core.update(None, move |recorder, ledger| {
                let record = ledger.withdrawal(By::OwnId, &known.own_id)?;
                let Some(record) = record.filter(|it| *it == inquiry.record) else { return Ok(()) };
                let record = WithdrawalRecord { reference: Some(reference.clone()), ..record };
                let why = "An operator says that it has never gone out".to_owned();
                let outcome = Some(Outcome::Failed(Failure::Cancelled, why));
                note_intervention(ledger, &record, Intervened::Failed, &by, &note)?;
                recorder.save_withdrawal(ledger, record, outcome, Source::Operator, None)
            });
            failing.await?;
        }
        match self.withdrawal(reference).await? {
            failed if failed.state == WithdrawalState::Failed => Ok(failed),
            _ => Err(Error::Conflict("it has changed just now; look at it again".into())),
        }
    }

    /// Takes a person's word that a withdrawal is the one that CoinPayments has under `payment_id`.
    pub(crate) async fn identify(
        &self,
        reference: &str,
        payment_id: &str,
        note: &str,
        by: Actor,
    ) -> Result<Withdrawal> {
        let note = Note::new(note)?;
        let id = plain_payment_id(payment_id.trim());
        let Inquiry { record, unclaimed, .. } = self.inquire(reference).await?;
        if !record.is_shown {
            // People know a wallet's transaction without the wallet before it.
            let is_it = |answer: &Answer| {
                let listed = &answer.report.key.id;
                *listed == id || listed.split_once(':').is_some_and(|(_, rest)| rest == id)
            };
            let entry = unclaimed.into_iter().find(is_it).ok_or_else(|| {
                Error::Conflict(format!(
                    "the account has no withdrawal {id:?} in this coin and from about that time \
                     on, or it belongs to another reference"
                ))
            })?;
            let (reference, entry) = (reference.to_owned(), entry.incoming());
            let claiming = self.core.update(None, move |recorder, ledger| {
                claim(recorder, ledger, &record.own_id, &reference, &entry, (&by, &note))
            });
            claiming.await?;
        }
        match self.withdrawal(reference).await? {
            it if it.payment_id == id || it.payment_id.ends_with(&format!(":{id}")) => Ok(it),
            Withdrawal { payment_id, .. } => Err(Error::Conflict(format!(
                "its id is {}, and stays so",
                payment_id.escape_debug()
            ))),
        }
    }
}

/// Gives a withdrawal the id of an entry, unless either has been claimed meanwhile.
fn claim(
    recorder: &Recorder,
    ledger: &mut Ledger<'_>,
    own_id: &str,
    reference: &str,
    entry: &Incoming,
    (by, note): (&Actor, &Note),
) -> store::Result<()> {
    let record = ledger.withdrawal(By::OwnId, own_id)?.filter(|record| !record.is_shown);
    let (Some(record), Ok(report)) = (record, &entry.reading) else { return Ok(()) };
    if ledger.withdrawal(By::TheirId, &report.key.id)?.is_some() {
        return Ok(());
    }
    note_intervention(ledger, &record, Intervened::Identified, by, note)?;
    let (reference, their_id) = (Some(reference.to_owned()), Some(report.key.id.clone()));
    ledger.put_withdrawal(WithdrawalRecord { reference, their_id, ..record })?;
    recorder.record(ledger, entry).map(drop)
}

fn note_intervention(
    ledger: &mut Ledger<'_>,
    record: &WithdrawalRecord,
    action: Intervened,
    by: &Actor,
    note: &Note,
) -> store::Result<()> {
    let Some(row) = ledger.payment(&record.key())?.map(|payment| payment.id) else { return Ok(()) };
    ledger.add_intervention(Concerning::Payment(row), action, by, Some(note))
}
