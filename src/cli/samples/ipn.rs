//! A sample as an IPN.

use serde_json::{Value, json};

use super::{Details, FIAT, HASH, Sample, Stage, fee, hex_id};
use crate::{
    legacy::{Fields, Status},
    payment::{Kind, State},
};

pub(super) const TYPES: [&str; 8] =
    ["api", "simple", "button", "cart", "donation", "deposit", "withdrawal", "transfer"];

pub(super) fn new_id(kind: Kind) -> String {
    format!("C{}SAMPLE{}", &kind.as_str()[..1], &hex_id()[..18]).to_ascii_uppercase()
}

pub(super) fn status(kind: Kind, stage: Stage) -> &'static str {
    match (stage, kind) {
        (Stage::Pending | Stage::Confirmed, Kind::Withdrawal | Kind::Transfer) => "1",
        (Stage::Complete, Kind::Withdrawal | Kind::Transfer) => "2",
        (Stage::New | Stage::Pending, _) | (Stage::Confirmed, Kind::Deposit) => "0",
        (Stage::Confirmed, _) => "1",
        (Stage::Complete, _) => "100",
        (Stage::Expired | Stage::Failed | Stage::Cancelled, _) => "-1",
        (Stage::Reversed, _) => "-2",
    }
}

pub(super) fn fields(sample: &Sample, status: &str) -> Value {
    let code = status.parse().unwrap_or(0);
    let (is_confirmed, text) = match Status::of_kind(sample.kind(), code).state() {
        State::Completed => (true, "Complete"),
        State::Reversed => (true, "Refunded"),
        State::Failed => (false, "Cancelled / Timed Out"),
        _ if code > 0 => (true, "Funds received and confirmed"),
        _ => (false, "Waiting for funds"),
    };
    let mut parts = vec![json!({
        "ipn_version": "1.0",
        "ipn_mode": "hmac",
        "ipn_type": sample.r#type,
        "ipn_id": hex_id(),
        "merchant": sample.account.merchant_id,
        "status": status,
        "status_text": text,
    })];
    match sample.kind() {
        Kind::Payment => parts.extend([payment(sample, is_confirmed), goods(sample)]),
        Kind::Deposit => parts.extend([sum(sample), fiat(sample), deposit(sample, is_confirmed)]),
        Kind::Withdrawal => parts.extend([
            sum(sample),
            json!({"id": sample.id, "address": sample.address, "txn_id": null}),
        ]),
        Kind::Transfer => parts.extend([sum(sample), fiat(sample), json!({"txn_id": sample.id})]),
        Kind::Other => parts.push(json!({"txn_id": sample.id})),
    }
    parts.iter().filter_map(Value::as_object).flat_map(Clone::clone).collect()
}

/// The form of the fields that are set.
pub(super) fn form(fields: &Value) -> String {
    let all = fields.as_object().into_iter().flatten();
    let set: Fields = all.filter_map(|(name, value)| Some((name, value.as_str()?))).collect();
    set.to_body()
}

fn payment(sample: &Sample, is_confirmed: bool) -> Value {
    let due = sample.due();
    let usually_received = if is_confirmed { due.clone() } else { 0.into() };
    let mut fields = json!({
        "txn_id": sample.id,
        "amount1": sample.amount,
        "currency1": sample.currency.symbol,
        "amount2": due,
        "currency2": sample.coin.symbol,
        "fee": fee(&due, &sample.coin),
        "net": null,
        "received_amount": sample.received.clone().unwrap_or(usually_received),
        "received_confirms": if is_confirmed { "3" } else { "0" },
        "email": sample.details.email,
        "invoice": null,
        "custom": sample.details.custom,
        "item_number": sample.details.item_number,
    });
    fields[sample.account.reference_field.as_str()] = json!(sample.reference);
    fields
}

/// What was bought and by whom, which each type of payment says in its own way.
fn goods(sample: &Sample) -> Value {
    let Details { item_name, first_name, last_name, .. } = &sample.details;
    if sample.r#type == "api" {
        let names = [first_name, last_name].into_iter().flatten().cloned();
        let buyer_name = names.reduce(|first, last| format!("{first} {last}"));
        return json!({"item_name": item_name, "buyer_name": buyer_name});
    }
    let mut fields = json!({
        "subtotal": sample.amount,
        "shipping": "0",
        "tax": "0",
        "first_name": first_name,
        "last_name": last_name,
    });
    // A cart numbers its lines.
    let line = if sample.r#type == "cart" { "_1" } else { "" };
    fields[format!("item_name{line}")] = json!(item_name);
    fields[format!("item_amount{line}")] = json!(sample.amount);
    match sample.r#type.as_str() {
        "cart" => fields["item_quantity_1"] = json!("1"),
        "button" => fields["quantity"] = json!("1"),
        _ => {}
    }
    fields
}

fn sum(sample: &Sample) -> Value {
    let amount = sample.total();
    let satoshis = amount.to_units(sample.currency.decimals).map(|units| units.to_string());
    json!({"amount": amount, "amounti": satoshis, "currency": sample.currency.symbol})
}

fn fiat(sample: &Sample) -> Value {
    json!({"fiat_coin": FIAT, "fiat_amount": sample.in_fiat(&sample.amount)})
}

fn deposit(sample: &Sample, is_confirmed: bool) -> Value {
    let fee = is_confirmed.then(|| fee(&sample.amount, &sample.currency));
    json!({
        "deposit_id": sample.id,
        "txn_id": HASH,
        "address": sample.address,
        "dest_tag": sample.dest_tag,
        "label": sample.reference,
        "confirms": if is_confirmed { "3" } else { "0" },
        "fee": fee,
        "fiat_fee": fee.as_ref().map(|fee| sample.in_fiat(fee)),
    })
}
