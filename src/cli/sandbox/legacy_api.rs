//! The commands of `api.php` that the stand-in answers.

use actix_web::{
    HttpRequest, HttpResponse,
    web::{Bytes, Data},
};
use anyhow::{Context as _, Result, bail, ensure};
use serde_json::{Value, json};

use super::{
    currencies,
    stand_in::{Spend, SpendTerms, StandIn, UNKNOWN_CALL},
    stories::Purchase,
};
use crate::{
    cli::samples::{Details, Sample, ticker},
    legacy::{Fields, SIGNATURE_HEADER},
    payment::Platform,
    service::rules::sums::is_fiat,
};

const SECONDS_TO_PAY: i64 = 2 * 60 * 60;

pub(super) async fn respond(
    stand_in: Data<StandIn>,
    http: HttpRequest,
    body: Bytes,
) -> HttpResponse {
    let mac = http.headers().get(SIGNATURE_HEADER).and_then(|header| hex::decode(header).ok());
    let is_signed = mac.is_some_and(|mac| stand_in.api_key.verifies(&[&body], &mac));
    let request = Fields::parse(&body);
    let reply =
        |error: &str, result| HttpResponse::Ok().json(json!({"error": error, "result": result}));
    match call(&stand_in, is_signed, &request) {
        Ok(result) if request.get("cmd") == Some("create_withdrawal") => {
            stand_in.unless_lost(reply("ok", result))
        }
        Ok(result) => reply("ok", result),
        Err(error) => reply(&format!("{error:#}"), json!([])),
    }
}

fn call(stand_in: &StandIn, is_signed: bool, request: &Fields) -> Result<Value> {
    ensure!(is_signed, "HMAC signature does not match");
    let needed = |name| request.get(name).with_context(|| format!("`{name}` is missing"));
    match needed("cmd")? {
        "rates" => Ok(currencies::all().map(|it| (&it.symbol, rates_entry(&it.symbol))).collect()),
        "create_transaction" => {
            let sample = Sample {
                reference: request
                    .text(stand_in.instance.settings.account.reference_field.as_str()),
                amount: needed("amount")?.parse().context("`amount`")?,
                currency: ticker(needed("currency1")?),
                coin: ticker(needed("currency2")?),
                details: Details {
                    item_name: request.text("item_name"),
                    item_number: request.text("item_number"),
                    custom: request.text("custom"),
                    email: Some(needed("buyer_email")?.into()),
                    first_name: request.text("buyer_name"),
                    last_name: None,
                    ipn_url: request.text("ipn_url"),
                },
                ..stand_in.sample(Platform::Legacy, "api")
            };
            let purchase =
                Purchase::new(sample, request.text("success_url"), request.text("cancel_url"));
            let (sample, page) = stand_in.add_purchase(purchase)?;
            Ok(json!({
                "txn_id": sample.id,
                "amount": sample.due(),
                "address": sample.address,
                "dest_tag": sample.dest_tag,
                "confirms_needed": "3",
                "timeout": SECONDS_TO_PAY,
                "checkout_url": page,
                "status_url": page,
            }))
        }
        "get_callback_address" => {
            let made =
                stand_in.add_address(Platform::Legacy, needed("currency")?, needed("label")?)?;
            Ok(json!({"address": made.address, "dest_tag": made.dest_tag}))
        }
        "create_withdrawal" => {
            let terms = SpendTerms {
                amount: needed("amount")?.parse()?,
                coin: needed("currency")?,
                address: needed("address")?,
                note: needed("note")?,
                receiver_pays_fee: request.get("add_tx_fee") != Some("1"),
            };
            let spend = stand_in.add_spend(Platform::Legacy, terms)?;
            Ok(json!({"id": spend.id, "status": 1, "amount": spend.total()}))
        }
        "get_withdrawal_history" => {
            let number = |name| request.get(name).and_then(|text| text.parse().ok());
            let spends = &stand_in.books.lock().spends;
            let all = spends.iter().rev().filter(|it| it.sample.platform == Platform::Legacy);
            let page = all.skip(number("start").unwrap_or(0)).take(number("limit").unwrap_or(25));
            Ok(page.map(history_entry).collect())
        }
        _ => bail!(UNKNOWN_CALL),
    }
}

fn rates_entry(ticker: &str) -> Value {
    json!({
        "name": ticker,
        "is_fiat": u8::from(is_fiat(ticker)),
        "accepted": u8::from(!is_fiat(ticker)),
        "status": "online",
        "rate_btc": currencies::rate(ticker, "BTC"),
        "tx_fee": currencies::network_fee(),
    })
}

fn history_entry(Spend { sample, note, stage, made_at }: &Spend) -> Value {
    json!({
        "id": sample.id,
        "time_created": made_at.as_second(),
        "status": sample.status(*stage),
        "coin": sample.currency.symbol,
        "amountf": sample.total(),
        "note": note,
    })
}
