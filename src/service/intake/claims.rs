//! Telling the withdrawals that coinhook has made from the others on the account, and following
//! them. Only a mark, a spend request or an id shows that one is ours: an equal sum proves nothing.

use std::borrow::Cow;

use jiff::Timestamp;

use super::Recorder;
use crate::payment::{Kind, Source};
use crate::service::{
    rules::{Change, Decision, Key, Owner, Report, SpendMarks, Standing, WithdrawalRecord},
    store::{CachedRows, Ledger, Result, StoredPayment, withdrawals::By},
};

/// What a report is about.
#[expect(clippy::large_enum_variant, reason = "a box would cost every notification an allocation")]
pub(super) enum Claim<'r> {
    /// A withdrawal of ours.
    Ours(Box<WithdrawalRecord>),
    /// Any other payment. The report is as the rules must see it.
    Other(Cow<'r, Report>),
}

impl Claim<'_> {
    pub(super) fn key(&self) -> Key {
        match self {
            Self::Ours(record) => record.key(),
            Self::Other(report) => report.key.clone(),
        }
    }
}

impl Recorder {
    pub(super) fn claim<'r>(
        &self,
        ledger: &mut Ledger<'_>,
        report: &'r Report,
    ) -> Result<Claim<'r>> {
        let Some(marks) = &report.marks else { return Ok(Claim::Other(Cow::Borrowed(report))) };
        if let Some(record) = self.withdrawal_in(ledger, report, marks)? {
            return Ok(Claim::Ours(record.into()));
        }
        Ok(Claim::Other(if self.could_be_ours(ledger, report)? {
            Cow::Owned(Report { owner: Owner::InDoubt, ..report.clone() })
        } else {
            Cow::Borrowed(report)
        }))
    }

    /// A mark outweighs an id, and an id a spend request.
    fn withdrawal_in(
        &self,
        ledger: &mut Ledger<'_>,
        report: &Report,
        marks: &SpendMarks,
    ) -> Result<Option<WithdrawalRecord>> {
        let by_id = ledger.withdrawal(By::TheirId, &report.key.id)?;
        let note = marks.note.as_ref().and_then(|note| self.store_name.read_note(note));
        let Some(note) = note else {
            let request = marks.spend_request.as_ref().filter(|_| by_id.is_none());
            let Some(request) = request else { return Ok(by_id) };
            let record = ledger.withdrawal(By::SpendRequest, request)?;
            return Ok(record.filter(|record| record.is_named_by(report)));
        };
        if by_id.as_ref().is_some_and(|record| record.own_id == note.id) {
            return Ok(by_id);
        }
        let known = ledger.withdrawal(By::OwnId, &note.id)?;
        let record = known.unwrap_or_else(|| {
            WithdrawalRecord::relearnt(note, report.platform, Some(report), ledger.now)
        });
        Ok(Some(record).filter(|record| record.is_spent_by(report, true)))
    }

    /// Whether a notification could be about a withdrawal of ours, whose id we do not know.
    fn could_be_ours(&self, rows: &mut CachedRows<'_>, report: &Report) -> Result<bool> {
        if report.source != Source::Notification || report.key.kind != Kind::Withdrawal {
            return Ok(false);
        }
        if rows.payment(&report.key)?.is_some() {
            // It stays in doubt, or out of it, until the history says otherwise.
            return is_doubted(rows, &report.key);
        }
        Ok(rows.is_paused()? && self.platforms.contains(&report.platform)
            || rows.sought_withdrawals(report.platform)?.iter().any(|it| it.could_be(report)))
    }
}

/// Saves what a report does to a withdrawal's record, and decides on its payment.
pub(super) fn follow(
    ledger: &mut Ledger<'_>,
    record: WithdrawalRecord,
    report: &Report,
) -> Result<(Option<StoredPayment>, Decision)> {
    let twin = Some(&report.key).filter(|_| !record.is_shown);
    change(ledger, record, twin, report.source, |change, now| change.report(report, now))
}

/// Changes a withdrawal, and saves its record. If a payment was stored under `twin` before that was
/// known to be this withdrawal's id, it is taken in first.
pub(super) fn change(
    ledger: &mut Ledger<'_>,
    record: WithdrawalRecord,
    twin: Option<&Key>,
    source: Source,
    take_in: impl FnOnce(&mut Change, Timestamp),
) -> Result<(Option<StoredPayment>, Decision)> {
    let mut known = ledger.payment(&record.key())?.cloned();
    let mut change = Change::new(record, known.as_ref().map(|known| &known.snapshot), ledger.now);
    let twin = twin.map(|key| ledger.payment(key)).transpose()?.flatten().cloned();
    if let Some(twin) = twin.filter(|twin| twin.snapshot.standing != Standing::Merged) {
        // The twin's body has CoinPayments' own words, and so becomes the payment's `fields`.
        let row = ledger.put_payment(change.payment().clone(), twin.notification)?;
        known = ledger.payment(&change.record.key())?.cloned();
        change.absorb(&twin.snapshot);
        ledger.merge_payment(twin, row)?;
    }
    take_in(&mut change, ledger.now);
    let (record, decision) = change.finish(source);
    ledger.put_withdrawal(record)?;
    Ok((known, decision))
}

pub(super) fn is_doubted(rows: &mut CachedRows<'_>, key: &Key) -> Result<bool> {
    Ok(rows.payment(key)?.is_some_and(|known| known.snapshot.is_doubted_withdrawal()))
}
