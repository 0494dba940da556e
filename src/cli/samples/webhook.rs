//! Sample webhooks of the new platform.

use jiff::Timestamp;
use serde_json::{Map, Value, json};

use super::{
    Sample,
    bill::{ADDRESS, Bill},
    deposit_fee, hex_id,
};
use crate::{
    v2::{InvoiceState, TransactionStatus},
    values::Amount,
};

pub(super) const TYPES: [&str; 4] = ["invoice", "deposit", "withdrawal", "transfer"];
const WALLET: &str = "00000000-0000-4000-8000-000000000001";

pub(super) fn new_id() -> String {
    let hex = hex_id();
    [&hex[..8], &hex[8..12], &hex[12..16], &hex[16..20], &hex[20..]].join("-")
}

pub(super) fn body(sample: &Sample, status: &str) -> String {
    let mut body = match sample.r#type.as_str() {
        "invoice" => invoice(&sample.id, &sample.bill, &status.into()),
        "deposit" => transaction(&sample.id, "UtxoExternalReceive", &status.into()),
        "withdrawal" => transaction(&sample.id, "ExternalSpend", &status.into()),
        _ => transaction(&sample.id, "SameUserReceive", &status.into()),
    };
    for (path, text) in &sample.changes {
        let place = path.split('.').fold(&mut body, member);
        *place = match text.parse::<serde_json::Number>() {
            _ if text.is_empty() => Value::Null,
            // Only a whole number that it holds exactly: money never passes through a float.
            Ok(number) if place.is_number() && number.is_u64() => number.into(),
            _ => text.as_str().into(),
        };
    }
    // A deposit's `amount` is what is left after its fee.
    let sent = body["amount"].as_str().and_then(|sum| sum.parse::<Amount>().ok());
    if let Some(sent) =
        sent.filter(|_| sample.r#type == "deposit" && body.get("coinPaymentsFee").is_none())
    {
        let fee = deposit_fee(&sent);
        body["amount"] = json!(sent.checked_sub(&fee));
        body["coinPaymentsFee"] = json!(fee);
    }
    body.to_string()
}

fn member<'a>(parent: &'a mut Value, name: &str) -> &'a mut Value {
    match name.parse::<usize>().ok().filter(|at| parent.get(at).is_some()) {
        Some(at) => &mut parent[at],
        None if parent.is_object() => &mut parent[name],
        None => {
            *parent = Map::new().into();
            &mut parent[name]
        }
    }
}

fn invoice(id: &str, Bill { price, due, received, address }: &Bill, state: &InvoiceState) -> Value {
    let (first, rest) = state.as_str().split_at_checked(1).unwrap_or_default();
    let word = first.to_ascii_uppercase() + rest;
    let attempt = |confirmations: u32| {
        json!([{"state": word, "hotWallet": {
            "currency": due.currency(), "paymentReceiveAddress": address, "paymentSubTotal": due.units(),
            "confirmedAmount": received.units(), "unconfirmedAmount": 0, "confirmations": confirmations, "requiredConfirmations": 2,
        }}])
    };
    let (event, payments) = match state {
        InvoiceState::Unpaid => ("Created", json!([])),
        InvoiceState::Pending => (&*word, attempt(1)),
        InvoiceState::Paid | InvoiceState::Completed => (&*word, attempt(2)),
        _ => (&*word, json!([])),
    };
    json!({"id": hex_id(), "type": format!("Invoice{event}"), "timestamp": Timestamp::now(), "invoice": {
        "id": id, "invoiceId": format!("sample-{}", id.chars().take(6).collect::<String>()), "state": word,
        "amount": {"currency": price.currency(), "subtotal": price.units(), "total": price.units()},
        "lineItems": [{"name": "Blue mug", "quantity": 1, "amount": price.units()}], "payments": payments,
    }})
}

fn transaction(id: &str, r#type: &str, status: &TransactionStatus) -> Value {
    let confirmations = match status {
        TransactionStatus::ConfirmedOnBlockchain => 2,
        TransactionStatus::Completed => 1,
        _ => 0,
    };
    json!({
        "walletId": WALLET, "transactionId": id, "transactionType": r#type, "transactionStatus": status, "address": ADDRESS,
        "amount": "0.005", "symbol": "BTC", "confirmations": confirmations, "requiredConfirmations": 2,
    })
}
