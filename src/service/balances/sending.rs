//! The one call that sends a withdrawal, and the record of how it went.

use std::{fmt::Display, time::Duration};

use backon::{ConstantBuilder, Retryable};

use super::{Balances, MAX_TEXT_CHARS, NewWithdrawal, check_text};
use crate::service::{
    error::{Error, Result},
    intake::{Incoming, Note},
    observe::legacy::LEGACY_DECIMALS,
    rules::{Owner, Report, ReportedStatus, Snapshot, SpendMarks, Stage},
    store::{Actor, Concerning, Intervened, StoredPayment},
};
use crate::{
    api,
    legacy::{
        self,
        client::{CreateWithdrawal, Destination, Payout},
    },
    payment::{Platform, Source},
    v2::{
        self,
        client::{ConfirmSpend, RequestSpend},
    },
};

/// How often the record of a reply is tried. After that, reconciliation or a person finds out.
const RECORD_TRIES: usize = 10;
const RECORD_PAUSE: Duration = Duration::from_millis(500);

/// All that sending needs. It is gathered first, so that only the call can fail once a withdrawal
/// is stored.
pub(super) enum Sender<'a> {
    Legacy(&'a legacy::client::Client),
    V2 { client: &'a v2::client::Client, wallet: String, currency: String },
}

impl Sender<'_> {
    pub(super) fn platform(&self) -> Platform {
        match self {
            Self::Legacy(_) => Platform::Legacy,
            Self::V2 { .. } => Platform::V2,
        }
    }
}

/// What has become known of a withdrawal that CoinPayments has shown no id for.
#[derive(Clone)]
pub(super) enum Outcome {
    /// The legacy platform has taken it, under an id.
    Created(Payout),
    /// The new platform has taken its confirmation.
    Confirmed,
    /// Why it has certainly not been taken.
    NeverTaken(String),
    /// A person says that it has never gone out.
    Disowned(Note, Actor),
}

impl Balances {
    /// Refuses terms that the platform cannot meet.
    pub(super) async fn sender(&self, new: &NewWithdrawal) -> Result<Sender<'_>> {
        let check_decimals = |most: u8| match new.amount.decimals() {
            given if given > most.into() => Err(Error::Invalid(format!(
                "`amount` has {given} decimals, and this platform takes at most {most} for {}; round it down",
                new.coin
            ))),
            _ => Ok(()),
        };
        if new.platform.unwrap_or(self.core.clients.usual_platform()) == Platform::Legacy {
            let own = self.core.reader.currencies().find(&new.coin).map(|known| known.decimals);
            check_decimals(own.unwrap_or(LEGACY_DECIMALS).min(LEGACY_DECIMALS))?;
            return Ok(Sender::Legacy(self.core.clients.spender()?));
        }
        if new.dest_tag.is_some() {
            return Err(Error::Invalid(
                "the new platform cannot pass on a `dest_tag`, and coins without it would be lost"
                    .into(),
            ));
        }
        let client = self.core.clients.v2()?;
        let currency = self.core.currencies().find(client, &new.coin).await?;
        check_decimals(currency.decimals)?;
        Ok(Sender::V2 { client, wallet: self.wallet(&currency).await?, currency: currency.id })
    }

    /// Sends a withdrawal that has just been stored. Unless the outcome is certain, it stays `unknown`.
    pub(super) async fn send(&self, sender: Sender<'_>, new: &NewWithdrawal) {
        let reply = match sender {
            Sender::Legacy(client) => self.create(client, new).await,
            Sender::V2 { client, wallet, currency } => {
                self.spend(client, &wallet, &currency, new).await
            }
        };
        let payment = self.store_name().stand_in_id(&new.reference);
        let outcome = match reply {
            Ok(outcome) => outcome,
            Err(error) if error.proves_no_effect() => Outcome::NeverTaken(error.to_string()),
            Err(error) => {
                let error = cause(&error);
                tracing::warn!(%payment, %error, "nothing shows yet whether a withdrawal has gone out");
                // It is `unknown` with or without this text, which is in the log too.
                self.note_doubt(&new.reference, error).await.ok();
                return self.core.new_doubt.notify_one();
            }
        };
        let recording = || self.conclude(&new.reference, outcome.clone());
        let patience = ConstantBuilder::new().with_delay(RECORD_PAUSE).with_max_times(RECORD_TRIES);
        if let Err(error) = recording.retry(patience).await {
            tracing::error!(%payment, %error, "could not record the reply to a withdrawal, which stays unknown");
        }
    }

    async fn create(
        &self,
        client: &legacy::client::Client,
        new: &NewWithdrawal,
    ) -> Result<Outcome, api::Error> {
        let mut request = CreateWithdrawal::new(
            new.amount.clone(),
            &new.coin,
            Destination::Address(&new.address),
        )
        .add_tx_fee(true)
        .auto_confirm(true)
        .note(&self.store_name().note(&new.reference));
        if let Some(tag) = &new.dest_tag {
            request = request.dest_tag(tag);
        }
        if let Some(url) = self.core.reader.legacy.usual_ipn_url() {
            request = request.ipn_url(url);
        }
        client.send(request).await.map(Outcome::Created)
    }

    /// A spend request moves no coins, so any error before its confirmation fails the withdrawal.
    async fn spend(
        &self,
        client: &v2::client::Client,
        wallet: &str,
        currency: &str,
        new: &NewWithdrawal,
    ) -> Result<Outcome, api::Error> {
        let request = RequestSpend::new(wallet, &new.address, currency, new.amount.clone())
            .memo(&self.store_name().note(&new.reference))
            .receiver_pays_fee(false);
        let unconfirmed =
            |why: &dyn Display| Ok(Outcome::NeverTaken(format!("never confirmed: {why}")));
        let preview = match client.send(request).await {
            Ok(preview) => preview,
            Err(error) => return unconfirmed(cause(&error)),
        };
        let is_as_asked = preview.to_amount.is_none_or(|amount| amount == new.amount)
            && preview.to_address.is_none_or(|address| address.eq_ignore_ascii_case(&new.address));
        if !is_as_asked {
            return unconfirmed(&"CoinPayments would send another sum, or to another address");
        }
        if let Err(error) = self.note_spend(&new.reference, wallet, &preview.spend_request_id).await
        {
            return unconfirmed(&error);
        }
        client
            .send(ConfirmSpend::new(wallet, &preview.spend_request_id))
            .await
            .map(|()| Outcome::Confirmed)
    }

    /// Stores the spend request, by which its transaction is found. It may be confirmed only then.
    async fn note_spend(&self, reference: &str, wallet: &str, request: &str) -> Result<()> {
        check_text("spendRequestId", request, MAX_TEXT_CHARS)?;
        let (reference, spend) = (reference.to_owned(), (wallet.to_owned(), request.to_owned()));
        let noting = self.core.store.update(None, move |ledger| {
            let is_paused = ledger.is_paused()?;
            let stored = ledger
                .withdrawal(&reference)?
                .filter(|it| it.snapshot.is_doubted_withdrawal() && !is_paused);
            let Some(StoredPayment { mut snapshot, notification, .. }) = stored else {
                return Ok(false);
            };
            snapshot.own.iter_mut().for_each(|own| own.spend = Some(spend.clone()));
            ledger.put_payment(snapshot, notification).map(|_| true)
        });
        if noting.await? {
            Ok(())
        } else {
            Err(Error::Conflict("it has been stopped meanwhile".into()))
        }
    }

    /// Stores why a withdrawal is `unknown` in its status text, which any later status replaces.
    async fn note_doubt(&self, reference: &str, why: &api::Error) -> Result<()> {
        let (reference, text) = (reference.to_owned(), format!("It may have gone out: {why}"));
        let noting = self.core.store.update(None, move |ledger| {
            let stored =
                ledger.withdrawal(&reference)?.filter(|it| it.snapshot.is_doubted_withdrawal());
            let Some(StoredPayment { mut snapshot, notification, .. }) = stored else {
                return Ok(());
            };
            snapshot.facts.status.text = Some(text.clone());
            ledger.put_payment(snapshot, notification).map(drop)
        });
        Ok(noting.await?)
    }

    /// Passes an outcome through the rules, unless CoinPayments has shown the withdrawal meanwhile.
    pub(super) async fn conclude(&self, reference: &str, outcome: Outcome) -> Result<()> {
        let reference = reference.to_owned();
        let recording = self.core.update(None, move |recorder, ledger| {
            let stored = ledger.withdrawal(&reference)?.filter(|it| it.snapshot.has_stand_in_id());
            let Some(StoredPayment { id, mut snapshot, notification, .. }) = stored else {
                return Ok(None);
            };
            let report = outcome.report(&snapshot);
            match &outcome {
                Outcome::Created(_) | Outcome::Confirmed => {}
                Outcome::NeverTaken(_) => {
                    snapshot.own.iter_mut().for_each(|own| own.was_never_taken = true);
                    ledger.put_payment(snapshot, notification)?;
                }
                Outcome::Disowned(note, by) => ledger.add_intervention(
                    Concerning::Payment(id),
                    Intervened::Failed,
                    by,
                    Some(note.as_str()),
                )?,
            }
            recorder.record(ledger, &report).map(Some)
        });
        recording.await?.inspect(|receipt| self.core.log(receipt));
        Ok(())
    }
}

/// The error without its advice to the caller of the client.
fn cause(error: &api::Error) -> &api::Error {
    if let api::Error::OutcomeUnknown(cause) = error { cause } else { error }
}

impl Outcome {
    fn report(&self, payment: &Snapshot) -> Incoming {
        let failed = if payment.platform == Platform::Legacy { "-1" } else { "failed" };
        let (stage, rank, code, text) = match self {
            Self::Created(Payout { status, .. }) => {
                // Neither of its statuses means that the coins have gone out.
                let code = status.unwrap_or(0).clamp(0, 1);
                (Stage::Pending, code.into(), code.to_string(), None)
            }
            Self::Confirmed => (Stage::Pending, 0, "created".into(), None),
            Self::NeverTaken(why) => (Stage::Failed, -1, failed.into(), Some(why.clone())),
            Self::Disowned(..) => (
                Stage::Failed,
                -1,
                failed.into(),
                Some("An operator says that it has never gone out".into()),
            ),
        };
        let status = ReportedStatus {
            stage: Some(stage),
            rank,
            code: Some(code),
            text,
            confirmations: None,
        };
        let source =
            if let Self::Disowned(..) = self { Source::Operator } else { Source::Reconciliation };
        let mut report = Report {
            owner: Owner::Ours,
            ..Report::new(payment.platform, payment.key.clone(), source, status)
        };
        let Self::Created(payout) = self else { return Incoming::own(report) };
        report.key.id.clone_from(&payout.id);
        let note = payment.own.as_ref().map(|own| own.store.note(&own.reference));
        report.marks = Some(SpendMarks { note, ..SpendMarks::default() });
        Incoming::answer(report, &payout.raw)
    }
}
