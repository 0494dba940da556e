//! Telling the withdrawals that coinhook has made from the others on the account. Only a note, a
//! spend request or CoinPayments' own reply shows that: an equal sum and coin prove nothing.

use std::borrow::Cow;

use derive_more::Constructor;

use crate::payment::{Kind, Platform, Source};
use crate::service::{
    rules::{Key, OwnWithdrawal, Owner, Report, SpendMarks, StoreName, Terms},
    store::{Ledger, Result},
};

/// Recognises this store's withdrawals.
#[derive(Debug, Clone, Constructor)]
pub(crate) struct Claims {
    pub store_name: StoreName,
    /// The platforms on which the settings allow withdrawals.
    sends_on: Vec<Platform>,
}

impl Claims {
    pub(crate) fn sends_on(&self, platform: Platform) -> bool {
        self.sends_on.contains(&platform)
    }

    /// The report as the rules must see it. If it shows CoinPayments' id for a withdrawal of ours,
    /// that payment gets the id first.
    pub(super) fn claim<'r>(
        &self,
        ledger: &mut Ledger<'_>,
        report: &'r Report,
    ) -> Result<Cow<'r, Report>> {
        let Some(marks) = &report.marks else { return Ok(Cow::Borrowed(report)) };
        // One to an address of the same merchant is reported as a transfer.
        let key = Key { kind: Kind::Withdrawal, ..report.key.clone() };
        let as_ours = |own| {
            Cow::Owned(Report {
                key: key.clone(),
                r#type: Some(Kind::Withdrawal.to_string()),
                own,
                ..report.clone()
            })
        };
        let known = ledger.payment(&key)?.map(|known| &known.snapshot);
        if known.is_some_and(|known| known.own.is_some()) {
            return Ok(as_ours(None));
        }
        let is_told = known.is_some_and(|known| !known.is_doubted_withdrawal());

        let reference = marks.note.as_ref().and_then(|note| self.store_name.reference_in(note));
        let own = match (&reference, &marks.spend_request) {
            (Some(reference), _) => ledger.withdrawal(reference)?,
            (None, Some(request)) => ledger.withdrawal_of_spend(request)?,
            (None, None) => None,
        };
        Ok(match (own, reference) {
            (Some(own), _)
                if own.snapshot.has_stand_in_id() && own.snapshot.key.account == key.account =>
            {
                ledger.identify(own, &key)?;
                as_ours(None)
            }
            // A restore has erased it.
            (None, Some(reference)) => {
                let made_at = marks.made_at.unwrap_or(ledger.now).min(ledger.now);
                as_ours(Some(
                    OwnWithdrawal::new(&self.store_name, &reference, terms_in(report), made_at)
                        .into(),
                ))
            }
            _ if !is_told && self.could_be_ours(ledger, report, marks)? => {
                Cow::Owned(Report { owner: Owner::InDoubt, ..report.clone() })
            }
            _ => Cow::Borrowed(report),
        })
    }

    fn could_be_ours(
        &self,
        ledger: &mut Ledger<'_>,
        report: &Report,
        marks: &SpendMarks,
    ) -> Result<bool> {
        if report.source != Source::Notification || report.key.kind != Kind::Withdrawal {
            return Ok(false);
        }
        let may_be_forgotten =
            self.sends_on(report.platform) && ledger.may_have_forgotten(report.platform)?;
        // We know our spend requests before they are confirmed, so another one is not ours.
        Ok(may_be_forgotten
            || marks.spend_request.is_none() && ledger.seeks_withdrawal(report.platform)?)
    }
}

fn terms_in(report: &Report) -> Terms {
    Terms {
        amount: report.price.amount.clone(),
        coin: report.price.currency.as_deref().map(str::to_ascii_uppercase),
        // The history may spell these differently. A repeated request would then get a 409, and the
        // site would refund its user.
        address: None,
        dest_tag: None,
    }
}
