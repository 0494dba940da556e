//! A sample as a webhook of the new platform.

use jiff::Timestamp;
use serde_json::{Value, json};

use super::{FIAT, HASH, Sample, Stage, fee, hex_id};
use crate::service::observe::v2::currencies::KnownCurrency;
use crate::{
    payment::Kind,
    v2::{InvoiceState, TransactionStatus},
    values::Amount,
};

/// This is no state of an invoice, but the event that ends one attempt to pay it.
const ATTEMPT_TIMED_OUT: &str = "paymentTimedOut";

pub(super) fn status(kind: Kind, stage: Stage) -> &'static str {
    match (stage, kind) {
        (Stage::New, Kind::Payment) => "unpaid",
        (Stage::New | Stage::Pending, _) => "pending",
        (Stage::Confirmed, Kind::Payment) => "paid",
        (Stage::Complete, Kind::Deposit | Kind::Withdrawal) => "confirmedOnBlockchain",
        (Stage::Confirmed | Stage::Complete, _) => "completed",
        (Stage::Expired, Kind::Payment) => ATTEMPT_TIMED_OUT,
        (Stage::Failed, Kind::Payment) => "timedOut",
        (Stage::Expired | Stage::Failed | Stage::Reversed, _) => "failed",
        (Stage::Cancelled, _) => "cancelled",
    }
}

pub(super) fn fields(sample: &Sample, status: &str) -> Value {
    match sample.kind() {
        Kind::Payment => invoice(sample, &status.into()),
        _ => transaction(sample, &status.into()),
    }
}

fn invoice(sample: &Sample, state: &InvoiceState) -> Value {
    let (first, rest) = state.as_str().split_at_checked(1).unwrap_or_default();
    let word = &*(first.to_ascii_uppercase() + rest);
    let (event, state, attempts) = match state {
        InvoiceState::Unpaid => ("Created", word, vec![]),
        InvoiceState::Pending => (word, word, vec![attempt(sample, word, 1)]),
        InvoiceState::Paid | InvoiceState::Completed => {
            (word, word, vec![attempt(sample, word, 2)])
        }
        _ if state.as_str() == ATTEMPT_TIMED_OUT => {
            (word, "Unpaid", vec![attempt(sample, "TimedOutWaitingRefund", 0)])
        }
        _ => (word, word, vec![]),
    };
    let price = units(&sample.amount, &sample.currency);
    let details = &sample.details;
    json!({
        "id": hex_id(),
        "type": format!("Invoice{event}"),
        "timestamp": Timestamp::now(),
        "invoice": {
            "id": sample.id,
            "invoiceId": sample.reference,
            "state": state,
            "amount": {"currency": currency(&sample.currency), "subtotal": price, "total": price},
            "lineItems": [{"name": details.item_name, "customId": details.item_number, "quantity": 1, "amount": price}],
            "buyer": {"email": details.email, "firstName": details.first_name, "lastName": details.last_name},
            "customData": details.custom.as_ref().map(|custom| json!({"custom": custom})),
            "payments": attempts,
        },
    })
}

fn attempt(sample: &Sample, state: &str, confirmations: u32) -> Value {
    let due = sample.due();
    json!({"state": state, "hotWallet": {
        "currency": currency(&sample.coin),
        "paymentReceiveAddress": sample.address,
        "paymentSubTotal": units(&due, &sample.coin),
        "confirmedAmount": units(sample.received.as_ref().unwrap_or(&due), &sample.coin),
        "unconfirmedAmount": 0,
        "merchantFee": {"coinPaymentsFee": units(&fee(&due, &sample.coin), &sample.coin)},
        "confirmations": confirmations,
        "requiredConfirmations": 2,
    }})
}

fn transaction(sample: &Sample, status: &TransactionStatus) -> Value {
    let (r#type, fee) = match sample.kind() {
        Kind::Deposit => ("UtxoExternalReceive", Some(fee(&sample.amount, &sample.currency))),
        Kind::Withdrawal => ("ExternalSpend", None),
        _ => ("SameUserReceive", None),
    };
    let confirmations = match status {
        TransactionStatus::ConfirmedOnBlockchain => 2,
        TransactionStatus::Completed => 1,
        _ => 0,
    };
    let after_fee = sample.amount.checked_sub(fee.as_ref().unwrap_or(&0.into()));
    let in_fiat = |sum: &Option<Amount>| sum.as_ref().map(|sum| sample.in_fiat(sum));
    json!({
        "walletId": sample.wallet,
        "transactionId": sample.id,
        "transactionType": r#type,
        "transactionStatus": status,
        "spendRequestId": sample.spend_request,
        "address": sample.address,
        "txHash": (sample.kind() == Kind::Deposit).then_some(HASH),
        "amount": after_fee,
        "coinPaymentsFee": fee,
        "blockchainFee": sample.network_fee,
        "totalAmount": sample.network_fee.as_ref().map(|_| sample.total()),
        "symbol": sample.currency.symbol,
        "nativeAmount": in_fiat(&after_fee),
        "coinPaymentsFeeNativeAmount": in_fiat(&fee),
        "totalNativeAmount": sample.in_fiat(&sample.total()),
        "nativeSymbol": FIAT,
        "confirmations": confirmations,
        "requiredConfirmations": 2,
    })
}

/// A number of smallest units. If that does not fit 64 bits, it is whole coins as text instead.
fn units(sum: &Amount, currency: &KnownCurrency) -> Value {
    match sum.to_units(currency.decimals).map(u64::try_from) {
        Some(Ok(units)) => units.into(),
        _ => sum.0.with_scale(currency.decimals.into()).to_plain_string().into(),
    }
}

/// A token's id has two parts, its chain and its contract, which a webhook gives apart.
fn currency(KnownCurrency { id, .. }: &KnownCurrency) -> Value {
    let mut parts = id.splitn(2, ':');
    let chain = parts.next().unwrap_or_default();
    let chain = chain.parse::<u64>().map_or(json!(chain), Value::from);
    json!({"id": chain, "smartContract": parts.next()})
}
