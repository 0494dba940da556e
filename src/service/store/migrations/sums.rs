//! The sums that formats 1 to 4 did not keep, and that a payment's body still has.

use std::collections::HashMap;

use crate::service::{
    observe::{
        legacy::{Account, ReferenceField},
        v2::{Observer, currencies::Currencies},
    },
    rules::{Facts, Report, Snapshot},
    store::{Body, Db, Format, PaymentRow, Result, engine::KeyQuery},
};
use crate::{
    legacy::{Fields, Ipn},
    payment::{Kind, Platform},
    v2::Webhook,
    values::Json,
};

/// The body that has completed each of these payments, where a later one has replaced it. A
/// reversal does not repeat the sums.
pub(super) fn earlier_bodies(
    db: &mut Db<'_>,
    payments: impl Iterator<Item = PaymentRow>,
) -> Result<HashMap<PaymentRow, Body>> {
    let sql = "SELECT p.id, n.format, n.body FROM payments p JOIN events e ON e.payment = p.id
               JOIN notifications n ON n.id = e.notification
               WHERE p.id = ANY($1) AND e.action = 'completed' AND e.notification <> p.notification";
    Ok(db.any(KeyQuery::new(sql, payments))?.into_iter().collect())
}

/// What the body says today. No setting has a bearing on its sums.
pub(super) fn read_again(
    payment: &Snapshot,
    body: &Body,
    currencies: &Currencies,
) -> Option<Report> {
    let bytes = body.bytes.as_ref()?;
    let observer = Observer { wait_for_payout: false, currencies };
    match (body.format, payment.platform, payment.key.kind) {
        (Format::Ipn, ..) => {
            let account = Account {
                merchant_id: payment.key.account.clone(),
                reference_field: ReferenceField::Invoice,
                wait_for_payout: false,
                ipn_urls: Vec::new(),
            };
            Some(account.observe_ipn(Ipn::try_from(Fields::parse(bytes)).ok()?))
        }
        (Format::Webhook, ..) => observer.webhook(Webhook::from_bytes(bytes).ok()?).ok(),
        // The legacy API tells no fee.
        (Format::Api, Platform::Legacy, _) => None,
        (Format::Api, Platform::V2, Kind::Payment) => {
            Some(observer.listed_invoice(&Json::parse(bytes).ok()?.read().ok()?))
        }
        (Format::Api, Platform::V2, _) => {
            let listed = Json::parse(bytes).ok()?.read().ok()?;
            Some(observer.listed_transaction(payment.key.wallet()?, &listed))
        }
    }
}

/// Takes only the new sums, so that nothing changes on which a decision was made.
pub(super) fn take(known: &mut Facts, told: Facts) {
    if told.fiat.value.is_some() {
        known.fiat = told.fiat;
    }
    let paying = known.attempts.first_mut().zip(told.attempts.into_iter().next());
    if let Some((known, told)) = paying.filter(|(known, told)| known.coin == told.coin) {
        known.confirmations_needed = told.confirmations_needed.or(known.confirmations_needed);
        if told.net.value.is_some() {
            known.net = told.net;
        }
        // An invoice's fee used to be CoinPayments' own share alone.
        if told.fee.value > known.fee.value {
            known.fee = told.fee;
        }
    }
}
