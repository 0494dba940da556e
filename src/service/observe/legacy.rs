//! Translating IPNs and API answers into the terms of the payment rules.

use std::collections::BTreeSet;

use crate::service::rules::{
    Key, Owner, Phase, Report, ReportedAttempt, ReportedStatus, ReportedSum, SpendMarks,
};
use crate::{
    legacy::{
        Details, FiatValue, Fields, Ipn, Status,
        client::{TxCheckout, TxInfo, WithdrawalInfo},
    },
    payment::{Fiat, Kind, Platform, Source},
    values::{Amount, Json, words},
};

/// In `ipn_urls`, it stands for the payments that name no URL and so use the account's.
pub(crate) const DEFAULT_URL: &str = "default";
/// The legacy platform counts every currency in units of 10^-8.
pub(crate) const LEGACY_DECIMALS: u8 = 8;

/// The status of a payment whose coins CoinPayments has, and has not passed on yet.
const COINS_CONFIRMED: i64 = 1;

words! {
    /// The pass-through field in which a shop puts its order's reference.
    pub(crate) enum ReferenceField {
        Invoice = "invoice",
        Custom = "custom",
        ItemNumber = "item_number",
    }
}

/// How one merchant's payments are read.
#[derive(Debug, Clone)]
pub(crate) struct Account {
    pub merchant_id: String,
    pub reference_field: ReferenceField,
    pub wait_for_payout: bool,
    /// The `ipn_url` values of this shop's payments. A last `*` stands for any rest.
    pub ipn_urls: Vec<String>,
}

impl Account {
    pub(crate) fn key(&self, kind: Kind, id: &str) -> Key {
        Key { account: self.merchant_id.to_ascii_lowercase(), kind, id: id.to_owned() }
    }

    /// Whose a payment with this [`ipn_url`] is, while only the API has reported it.
    pub(crate) fn owner(&self, url: &str) -> Owner {
        match self.ipn_urls.as_slice() {
            [] if url == DEFAULT_URL => Owner::Ours,
            [] => Owner::InDoubt,
            ours if ours.iter().any(|ours| covers(ours, url)) => Owner::Ours,
            _ => Owner::Foreign,
        }
    }

    /// The `ipn_url` of a checkout that asks for none. `None` stands for the account's own.
    pub(crate) fn usual_ipn_url(&self) -> Option<&String> {
        self.ipn_urls.iter().find(|url| !is_pattern(url)).filter(|url| *url != DEFAULT_URL)
    }

    /// Whether this URL differs from a listed one only in its query.
    pub(crate) fn lists_same_path(&self, url: &str) -> bool {
        self.ipn_urls.iter().any(|ours| without_query(ours) == without_query(url))
    }

    /// The line of settings that makes these URLs ours too, and keeps what is ours today. URLs that
    /// differ only in their query become one pattern.
    pub(crate) fn line_with<'a>(&'a self, urls: impl IntoIterator<Item = &'a str>) -> String {
        let today = self.ipn_urls.iter().map(String::as_str);
        let implied = self.ipn_urls.is_empty().then_some(DEFAULT_URL);
        let new: Vec<_> = urls.into_iter().collect();
        let all: BTreeSet<_> = today.clone().chain(new.iter().copied()).collect();
        let mut entries: Vec<_> = today.chain(implied).map(str::to_owned).collect();
        for url in new {
            let path = without_query(url);
            let variants = all.iter().filter(|other| without_query(other) == path).count();
            let entry = if variants > 1 && path != url { format!("{path}?*") } else { url.into() };
            if !entries.contains(&entry) {
                entries.push(entry);
            }
        }
        let quoted: Vec<_> = entries.iter().map(|url| Json::of(url).to_string()).collect();
        format!("ipn_urls = [{}]", quoted.join(", "))
    }

    pub(crate) fn observe_ipn(&self, ipn: Ipn) -> Report {
        let kind = ipn.ipn_type.kind();
        let mut seen = self.report(kind, &ipn.id, ipn.status.code(), Source::Notification);
        seen.r#type = Some(ipn.ipn_type.to_string());
        seen.status.text = ipn.status_text;
        seen.email = ipn.fields.text("email");
        seen.custom = ipn.fields.text("custom");
        seen.dest_tag = ipn.fields.text("dest_tag");
        seen.hash = match kind {
            Kind::Deposit | Kind::Withdrawal => ipn.fields.text("txn_id"),
            _ => ipn.fields.text("send_tx"),
        };
        let mut attempt = ReportedAttempt::default();
        if let Some(charge) = ipn.details.charge().cloned() {
            seen.reference = ipn.fields.text(self.reference_field.as_str());
            seen.price = sum(Some(charge.amount), Some(charge.currency), None);
            attempt.coin = charge.coin;
            attempt.fee = charge.fee;
            attempt.net = charge.net;
            attempt.due = charge.coin_due;
            attempt.received = charge.coin_received;
            attempt.confirmations = charge.confirmations;
        }
        match ipn.details {
            Details::Deposit(deposit) => {
                attempt.confirmations = deposit.confirmations;
                attempt.address = deposit.address;
                seen.reference = deposit.label;
                seen.price = moved_in(&ipn.fields, deposit.amount, deposit.currency, deposit.fee);
                seen.fiat = fiat(deposit.fiat, &seen);
                attempt.received.clone_from(&seen.price.amount);
            }
            Details::Withdrawal(withdrawal) => {
                seen.marks = Some(SpendMarks::default());
                attempt.address = withdrawal.address;
                seen.price = sum(Some(withdrawal.amount), Some(withdrawal.currency), None);
            }
            Details::Transfer(transfer) => {
                seen.price =
                    moved_in(&ipn.fields, transfer.amount, transfer.currency, transfer.fee);
                seen.fiat = fiat(transfer.fiat, &seen);
            }
            // What an unknown type's status means is unknown too.
            Details::Unknown => {
                seen.status.stage = None;
                seen.status.code = ipn.fields.text("status");
            }
            _ => {}
        }
        with_attempt(seen, attempt)
    }

    pub(crate) fn observe_tx(&self, id: &str, info: &TxInfo) -> Report {
        let mut seen = self.report(Kind::Payment, id, info.status, Source::Reconciliation);
        seen.status.text.clone_from(&info.status_text);
        seen.backdate([info.time_completed]);
        seen.hash = info.raw.get("send_tx");
        seen.owner = ipn_url(&info.raw).map_or(Owner::InDoubt, |url| self.owner(&url));
        if let Some(TxCheckout { total, amount, currency, raw, .. }) = info.checkout.clone() {
            seen.reference = raw.get(self.reference_field.as_str());
            seen.custom = raw.get("custom");
            // An IPN's price includes shipping and tax, as `total` does where it is given.
            seen.price = sum(total.or(amount), currency, None);
        }
        let attempt = ReportedAttempt {
            coin: info.coin.clone(),
            due: info.amount.clone(),
            received: info.received.clone(),
            confirmations: info.confirmations,
            address: info.payment_address.clone(),
            ..ReportedAttempt::default()
        };
        with_attempt(seen, attempt)
    }

    pub(crate) fn observe_withdrawal(&self, id: &str, info: &WithdrawalInfo) -> Report {
        let mut seen = self.report(Kind::Withdrawal, id, info.status, Source::Reconciliation);
        seen.owner = Owner::Ours;
        seen.r#type = Some(Kind::Withdrawal.to_string());
        seen.status.text.clone_from(&info.status_text);
        seen.price = sum(info.amount.clone(), info.coin.clone(), None);
        seen.dest_tag.clone_from(&info.send_dest_tag);
        seen.hash.clone_from(&info.send_txid);
        seen.marks = Some(SpendMarks {
            note: info.note.clone(),
            spend_request: None,
            made_at: info.time_created,
        });
        with_attempt(
            seen,
            ReportedAttempt { address: info.send_address.clone(), ..ReportedAttempt::default() },
        )
    }

    fn report(&self, kind: Kind, id: &str, code: i32, source: Source) -> Report {
        let told = Status::of_kind(kind, code);
        let meant = if self.wait_for_payout { told.wait_for_payout() } else { told };
        let status = ReportedStatus {
            stage: Some(meant.state().into()),
            rank: code.into(),
            code: Some(code.to_string()),
            ..ReportedStatus::default()
        };
        let seen = Report::new(Platform::Legacy, self.key(kind, id), source, status);
        Report { paid: seen.paid || told.is_completed(), ..seen }
    }
}

pub(crate) fn is_pattern(entry: &str) -> bool {
    entry.ends_with('*')
}

/// Whether an entry of `ipn_urls` stands for this URL.
fn covers(entry: &str, url: &str) -> bool {
    entry.strip_suffix('*').map_or(entry == url, |start| url.starts_with(start))
}

fn without_query(url: &str) -> &str {
    url.split_once('?').map_or(url, |(path, _)| path)
}

/// Where a payment's IPNs go, as `ipn_urls` would list it. `None` if the response does not say.
pub(crate) fn ipn_url(answer: &Json) -> Option<String> {
    // PHP writes an empty object as `[]`.
    let checkout =
        answer.get::<Json>("checkout").filter(|json| json.as_str().starts_with("{\""))?;
    let url: String =
        checkout.get::<Json>("ipn_url").map_or(Ok(String::new()), |url| url.read()).ok()?;
    match url.trim() {
        "" => Some(DEFAULT_URL.into()),
        // A payment whose `ipn_url` is the word "default" must not pass for one that names none.
        DEFAULT_URL => None,
        url => Some(url.into()),
    }
}

fn sum(amount: Option<Amount>, currency: Option<String>, fee: Option<Amount>) -> ReportedSum {
    ReportedSum { amount, currency, fee }
}

/// The sum of a deposit or a transfer, unless the IPN's own figures contradict it.
fn moved_in(fields: &Fields, amount: Amount, currency: String, fee: Option<Amount>) -> ReportedSum {
    let units = fields.get("amounti").and_then(|units| Amount::from_units(units, 8).ok());
    let fits_units = units.is_none_or(|units| is_about(&units, &amount));
    let fits_fee = fee.as_ref().is_none_or(|fee| (&0.into()..=&amount).contains(&fee));
    if fits_units && fits_fee {
        sum(Some(amount), Some(currency), fee)
    } else {
        sum(None, Some(currency), None)
    }
}

/// The value of a deposit or a transfer whose sum is known. Its fee is told only once it is paid.
fn fiat(FiatValue { currency, amount, fee }: FiatValue, seen: &Report) -> Option<Fiat> {
    seen.price.amount.as_ref()?;
    let is_free = seen.paid && !seen.price.fee.as_ref().is_some_and(Amount::is_positive);
    let amount = amount?;
    let net = fee.or(is_free.then(|| 0.into())).and_then(|fee| amount.checked_sub(&fee));
    Fiat::reported(&currency?, amount, net)
}

/// Whether two spellings of a sum differ by no more than CoinPayments' floats can explain: one
/// unit of 10^-8, or 10^-12 of the sum.
fn is_about(one: &Amount, other: &Amount) -> bool {
    let fits = || {
        let gap = one.max(other).checked_sub(one.min(other))?;
        let unit = Amount::from_units("1", 8).ok()?;
        Some(gap <= unit || gap.is_within(&Amount::from_units("1", 10).ok()?, one))
    };
    fits().unwrap_or(false)
}

fn with_attempt(mut seen: Report, mut attempt: ReportedAttempt) -> Report {
    if seen.key.kind != Kind::Payment {
        attempt.coin.clone_from(&seen.price.currency);
    }
    attempt.has_funds = attempt.received.as_ref().map(Amount::is_positive);
    if attempt.covers_due().unwrap_or(seen.status.rank == COINS_CONFIRMED) {
        attempt.phase = Phase::InFull;
    }
    seen.status.confirmations = attempt.confirmations;
    Report { attempts: vec![attempt], ..seen }
}
