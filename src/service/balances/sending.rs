//! The one call that sends a withdrawal, and the record of how it went.

use std::time::Duration;

use backon::{ConstantBuilder, Retryable};

use super::{
    Balances, MAX_TEXT_CHARS, NewWithdrawal, check_text,
    request::{check_destination, check_token},
};
use crate::service::{
    error::{Error, Result},
    observe::legacy::LEGACY_DECIMALS,
    rules::{Failure, Outcome, WithdrawalRecord, plain_id},
    store::{self, CachedRows, Rehearsal, withdrawals::By},
};
use crate::{
    api::{self, Reason},
    legacy::{
        self,
        client::{CreateWithdrawal, Destination},
    },
    payment::{Kind, Platform, Source},
    v2::{
        self,
        client::{ConfirmSpend, RequestSpend, SpendPreview},
    },
    values::{Amount, Json},
};

/// How often the record of a reply is tried. After that, reconciliation or a person finds out.
const RECORD_TRIES: usize = 10;
const RECORD_PAUSE: Duration = Duration::from_millis(500);

/// The call that moves the coins. All else is done first, so that only this can fail once a
/// withdrawal is stored.
pub(super) enum Call<'a> {
    Legacy(&'a legacy::client::Client, CreateWithdrawal),
    V2(&'a v2::client::Client, ConfirmSpend),
}

impl Balances {
    /// The call for a withdrawal, or else its failure. Terms that the platform can never meet are
    /// an error. The record gets what is learnt on the way.
    pub(super) async fn prepare(
        &self,
        new: &NewWithdrawal,
        record: &mut WithdrawalRecord,
    ) -> Result<Result<Call<'_>, Outcome>> {
        // Release 0.4 sent what this refuses, so it comes only after the history has been read.
        check_destination(&new.address, new.dest_tag.as_deref())?;
        self.check_for_platform(new, record.platform)?;
        // This saves the calls below. The check that counts comes when the withdrawal is stored.
        let (limit, asked) = (self.limit_of(record), record.clone());
        let rehearsal = Rehearsal::default();
        let checking = self
            .core
            .store
            .rehearse(&rehearsal, move |rows| over_limit(rows, limit.as_ref(), &asked));
        if let Some(failure) = checking.await? {
            return Ok(Err(failure));
        }

        let note = self.core.store_name.note(&new.reference, &new.amount);
        let prepared = match record.platform {
            Platform::Legacy => self.legacy_call(new, &note),
            Platform::V2 => self.request_spend(new, &note, record).await,
        };
        match prepared {
            Err(Error::Setup(why)) => Ok(Err(Outcome::Failed(Failure::NotAllowed, why))),
            // Nothing so far moves coins, so no outcome is in doubt.
            Err(Error::Api(error)) => Ok(Err(failure(error.without_advice()))),
            prepared => prepared.map(Ok),
        }
    }

    fn check_for_platform(&self, new: &NewWithdrawal, platform: Platform) -> Result<()> {
        if platform == Platform::V2 && new.dest_tag.is_some() {
            return Err(Error::Invalid(
                "the new platform cannot pass on a `dest_tag`, and coins without it would be lost"
                    .into(),
            ));
        }
        check_token(&self.core.reader.currencies(), new.terms().currency(), platform)?;
        let of_coin =
            self.core.reader.currencies().find(new.terms().currency()).map(|known| known.decimals);
        let of_platform = (platform == Platform::Legacy).then_some(LEGACY_DECIMALS);
        match (new.amount.decimals(), of_coin.into_iter().chain(of_platform).min()) {
            (given, Some(most)) if given > most.into() => Err(Error::Invalid(format!(
                "`amount` has {given} decimals, and this platform takes at most {most} for {}; round it down",
                new.coin
            ))),
            _ => Ok(()),
        }
    }

    fn legacy_call(&self, new: &NewWithdrawal, note: &str) -> Result<Call<'_>> {
        let to = Destination::Address(&new.address);
        let mut request = CreateWithdrawal::new(new.amount.clone(), &new.coin, to)
            .add_tx_fee(!new.receiver_pays_fee)
            .auto_confirm(true)
            .note(note);
        if let Some(tag) = &new.dest_tag {
            request = request.dest_tag(tag);
        }
        if let Some(url) = self.core.reader.legacy.usual_ipn_url() {
            request = request.ipn_url(url);
        }
        Ok(Call::Legacy(self.core.clients.spender()?, request))
    }

    /// A spend request moves nothing until it is confirmed, and shows the fees.
    async fn request_spend(
        &self,
        new: &NewWithdrawal,
        note: &str,
        record: &mut WithdrawalRecord,
    ) -> Result<Call<'_>> {
        let client = self.core.clients.v2()?;
        let currency = self.core.find_currency(client, record.terms.currency()).await?;
        // Its decimals may only just have become known.
        self.check_for_platform(new, Platform::V2)?;
        record.terms.currency_id = Some(currency.id.clone());
        let wallet = self.wallet(&currency).await?;
        record.wallet = Some(plain_id(&wallet));
        let request = RequestSpend::new(&wallet, &new.address, &currency.id, new.amount.clone())
            .memo(note)
            .receiver_pays_fee(new.receiver_pays_fee);
        let preview = client.send(request).await?;
        check_preview(&preview, new)?;
        record.spend_request = Some(plain_id(&preview.spend_request_id));
        record.cost = preview.from_amount.max(Some(new.amount.clone())).unwrap_or(0.into());
        Ok(Call::V2(client, ConfirmSpend::new(&wallet, &preview.spend_request_id)))
    }

    /// Sends a withdrawal that has just been stored. Unless the outcome is certain, it stays `unknown`.
    pub(super) async fn send(&self, record: &WithdrawalRecord, call: Call<'_>) {
        let reply = match call {
            Call::Legacy(client, request) => {
                let call = legacy::client::Call::from(request).read_with(api::call::whole);
                client.send(call).await.and_then(with_id).map(Some)
            }
            Call::V2(client, request) => client.send(request).await.map(|()| None),
        };
        match reply {
            Ok(reply) => {
                let id = reply.as_ref().and_then(|reply| reply.get("id"));
                let status = reply.as_ref().and_then(|reply| reply.get("status"));
                self.conclude(record, Outcome::Accepted { id, status }, reply).await;
            }
            Err(error) if error.proves_no_effect() => {
                self.conclude(record, failure(&error), None).await;
            }
            Err(error) => {
                let (payment, error) = (&record.own_id, error.without_advice());
                tracing::warn!(%payment, %error, "nothing shows yet whether a withdrawal has gone out");
                self.conclude(record, Outcome::Unclear(error.to_string()), None).await;
                self.core.new_doubt.notify_one();
            }
        }
    }

    /// Stores the outcome of the call that `sent` was stored for. No other call's record is touched.
    pub(super) async fn conclude(
        &self,
        sent: &WithdrawalRecord,
        outcome: Outcome,
        reply: Option<Json>,
    ) {
        let key = |reply: &Json| {
            Some(self.core.reader.legacy.key(Kind::Withdrawal, &reply.get::<String>("id")?))
        };
        let reply = reply.as_ref().and_then(key).zip(reply);
        let recording = || {
            let (sent, outcome, reply) = (sent.clone(), outcome.clone(), reply.clone());
            self.core.update(None, move |recorder, ledger| {
                let record = ledger.withdrawal(By::OwnId, &sent.own_id)?;
                let Some(mut record) =
                    record.filter(|it| it.call.is_some() && it.call == sent.call)
                else {
                    return Ok(());
                };
                let reply = reply.as_ref().map(|(key, reply)| (key, reply));
                if let Some(with_fee) = reply.and_then(|(_, reply)| reply.get("amount")) {
                    record.cost = record.cost.max(with_fee);
                }
                let outcome = Some(outcome.clone());
                recorder.save_withdrawal(ledger, record, outcome, Source::Reconciliation, reply)
            })
        };
        let patience = ConstantBuilder::new().with_delay(RECORD_PAUSE).with_max_times(RECORD_TRIES);
        if let Err(error) = recording.retry(patience).await {
            let payment = &sent.own_id;
            tracing::error!(%payment, %error, "could not record the outcome of a withdrawal, which stays unknown");
        }
    }
}

fn check_preview(preview: &SpendPreview, new: &NewWithdrawal) -> Result<(), api::Error> {
    let is_right_sum = |sent: &_| {
        if new.receiver_pays_fee { *sent <= new.amount } else { *sent == new.amount }
    };
    let is_as_asked = preview.to_amount.as_ref().is_none_or(is_right_sum)
        && preview.to_address.as_ref().is_none_or(|to| to.eq_ignore_ascii_case(&new.address))
        && check_text("spendRequestId", &preview.spend_request_id, MAX_TEXT_CHARS).is_ok();
    let problem = "the spend request is for another sum or address, or has no usable id";
    if is_as_asked { Ok(()) } else { Err(api::Error::UnexpectedReply(problem.into())) }
}

/// A legacy reply shows that the withdrawal was taken only if it has an id.
fn with_id(reply: Json) -> Result<Json, api::Error> {
    match reply.get::<String>("id") {
        Some(id) if check_text("id", &id, MAX_TEXT_CHARS).is_ok() => Ok(reply),
        _ => Err(api::Error::UnexpectedReply("it has no usable id".into())),
    }
}

/// The failure of a withdrawal that has certainly not gone out.
fn failure(error: &api::Error) -> Outcome {
    let failure = match error.reason() {
        Some(Reason::InsufficientFunds) => Failure::NoFunds,
        Some(
            Reason::MissingPermission
            | Reason::BadKey
            | Reason::BadSignature
            | Reason::Unauthorized,
        ) => Failure::NotAllowed,
        Some(Reason::Unavailable) | None => Failure::NotSent,
        Some(Reason::Throttled | Reason::NotFound | Reason::Other) => Failure::Refused,
    };
    Outcome::Failed(failure, error.to_string())
}

/// The failure of a withdrawal whose coin has no limit, or whose cost would pass it.
pub(super) fn over_limit(
    rows: &mut CachedRows<'_>,
    limit: Option<&Amount>,
    record: &WithdrawalRecord,
) -> store::Result<Option<Outcome>> {
    let coin = record.terms.coin.as_deref().unwrap_or_default();
    let why = match limit {
        None => format!("withdrawals.daily_limit does not list {coin}"),
        Some(limit) => {
            let left = limit.checked_sub(&rows.spent(coin)?);
            let left = left.filter(Amount::is_positive).unwrap_or(0.into());
            if record.cost <= left {
                return Ok(None);
            }
            format!("withdrawals.daily_limit left {left} {coin}, and it needs {}", record.cost)
        }
    };
    Ok(Some(Outcome::Failed(Failure::OverLimit, why)))
}
