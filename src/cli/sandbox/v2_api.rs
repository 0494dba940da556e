//! The routes of the new platform that the stand-in answers.

use actix_web::{
    HttpRequest, HttpResponse,
    web::{Bytes, Data},
};
use anyhow::{Context as _, Result, bail, ensure};
use jiff::{SignedDuration, Timestamp};
use serde_json::{Value, json};

use super::{
    currencies,
    stand_in::{Spend, SpendTerms, StandIn, UNKNOWN_CALL, WALLET},
    stories::Purchase,
};
use crate::service::{
    orders::{MAX_ITEM_TEXT, MAX_NAME},
    rules::sums::is_fiat,
};
use crate::{
    cli::samples::{Details, Sample, Stage},
    legacy::Fields,
    payment::Platform,
    values::Json,
};

/// How long an attempt to pay an invoice lasts.
const WINDOW: SignedDuration = SignedDuration::from_mins(60);
/// What the buyer picks where the checkout names no coin.
const USUAL_COIN: &str = "BTC";

pub(super) async fn respond(
    stand_in: Data<StandIn>,
    http: HttpRequest,
    body: Bytes,
) -> HttpResponse {
    let query = || Json::of(&Fields::parse(http.query_string().as_bytes()));
    let request = Json::parse(&body).unwrap_or_else(|_| query());
    // Every path starts with `/api/v1/` or `/api/v2/`.
    let path: Vec<_> = http.path().split('/').skip(3).collect();
    match call(&stand_in, http.method().as_str(), &path, &request).await {
        Ok(Some(result)) if path.ends_with(&["confirmation"]) => {
            stand_in.unless_lost(HttpResponse::Accepted().json(result))
        }
        Ok(Some(result)) => HttpResponse::Ok().json(result),
        Ok(None) => HttpResponse::NotFound().finish(),
        Err(error) => {
            HttpResponse::BadRequest().json(json!({"status": 400, "detail": format!("{error:#}")}))
        }
    }
}

/// The result of a call, or `None` if what it names does not exist.
async fn call(
    stand_in: &StandIn,
    method: &str,
    path: &[&str],
    request: &Json,
) -> Result<Option<Value>> {
    match (method, path) {
        ("GET", ["currencies"]) => Ok(Some(currencies::all().map(currencies::listed).collect())),
        ("GET", ["merchant", "currencies"]) => {
            let coins = currencies::all().filter(|it| !is_fiat(&it.symbol)).map(currencies::listed);
            let entry = |coin| json!({"currency": coin, "switcherStatus": "enabled"});
            Ok(Some(json!({"items": coins.map(entry).collect::<Value>()})))
        }
        ("GET", ["rates"]) => rates(request).map(Some),
        ("POST", ["merchant", "invoices"]) => create_invoice(stand_in, request).map(Some),
        ("POST", ["merchant", "invoices", id, "cancel"]) => {
            let cancelled = stand_in.books.lock().purchases.get_mut(*id).map(Purchase::cancel);
            let Some(sample) = cancelled.transpose()? else { return Ok(None) };
            stand_in.notify(&sample, &[sample.body(Stage::Cancelled)]).await?;
            Ok(Some(json!({})))
        }
        (_, ["merchant", "wallets", rest @ ..]) => wallets(stand_in, method, rest, request),
        _ => bail!(UNKNOWN_CALL),
    }
}

fn rates(request: &Json) -> Result<Value> {
    let quote = currencies::find(&needed(request, "to")?)?;
    let item = |name| {
        let base = currencies::find(name)?;
        let rate = currencies::rate(&base.symbol, &quote.symbol);
        Ok(json!({"baseCurrencyId": base.id, "quoteCurrencyId": quote.id, "rate": rate}))
    };
    let from = needed(request, "from")?;
    Ok(json!({"items": from.split(',').map(item).collect::<Result<Value>>()?}))
}

fn create_invoice(stand_in: &StandIn, request: &Json) -> Result<Value> {
    let item = request.get::<Vec<Json>>("items").unwrap_or_default().pop().unwrap_or_default();
    let limits = [
        (request, "invoiceId", MAX_ITEM_TEXT),
        (request, "buyer.name.firstName", MAX_NAME),
        (request, "buyer.name.lastName", MAX_NAME),
        (&item, "name", MAX_ITEM_TEXT),
        (&item, "customId", MAX_ITEM_TEXT),
        (&item, "sku", MAX_ITEM_TEXT),
    ];
    for (object, name, most) in limits {
        let text: String = object.get(name).unwrap_or_default();
        ensure!(text.encode_utf16().count() <= most, "`{name}` has more than {most} characters");
    }
    let coin: Option<String> = request.get("payment.paymentCurrency");
    let sample = Sample {
        reference: request.get("invoiceId"),
        amount: request.get("amount.total").context("`amount.total` is missing")?,
        currency: currencies::find(&needed(request, "currency")?)?,
        coin: currencies::find(coin.as_deref().unwrap_or(USUAL_COIN))?,
        details: Details {
            item_name: item.get("name"),
            item_number: item.get("customId"),
            custom: request.get("customData.custom"),
            email: request.get("payment.refundEmail").or(request.get("buyer.emailAddress")),
            first_name: request.get("buyer.name.firstName"),
            last_name: request.get("buyer.name.lastName"),
            ipn_url: None,
        },
        ..stand_in.sample(Platform::V2, "invoice")
    };
    sample.check_decimals()?;
    let purchase = Purchase::new(sample, request.get("successUrl"), request.get("cancelUrl"));
    let (sample, page) = stand_in.add_purchase(purchase)?;
    // The payment starts at once only if its coin is given.
    let wallet = coin.map(|_| {
        let expires = Timestamp::now() + WINDOW;
        // No wallet knows this scheme, so none offers to send real coins.
        let uri = format!("sandbox:{}?amount={}", sample.address, sample.due());
        let addresses = json!({"address": sample.address, "bip21": uri});
        json!({"amount": sample.due(), "addresses": addresses, "expires": expires})
    });
    Ok(
        json!({"invoices": [{"id": sample.id, "link": page, "checkoutLink": page, "hotWallet": wallet}]}),
    )
}

fn wallets(
    stand_in: &StandIn,
    method: &str,
    path: &[&str],
    request: &Json,
) -> Result<Option<Value>> {
    let coin = path.first().and_then(|id| id.strip_prefix(WALLET)).unwrap_or_default();
    let spend_request: String = request.get("spendRequestId").unwrap_or_default();
    Ok(match (method, path) {
        // The service stores the id of each wallet that it makes, so it never needs the list.
        ("GET", []) => Some(json!([])),
        ("POST", []) => {
            let coin = currencies::find(&needed(request, "currency")?)?.symbol;
            currencies::check_coin(&coin)?;
            Some(json!({"walletId": format!("{WALLET}{coin}")}))
        }
        ("POST", [_, "addresses"]) => {
            let made = stand_in.add_address(Platform::V2, coin, &needed(request, "label")?)?;
            Some(json!({"addressId": made.address, "networkAddress": made.address}))
        }
        ("POST", [_, "spend", "request"]) => {
            let terms = SpendTerms {
                amount: needed(request, "amount")?.parse()?,
                coin,
                address: &needed(request, "toAddress")?,
                note: &needed(request, "memo")?,
                receiver_pays_fee: request.get("receiverPaysFee") == Some(true),
            };
            let spend = stand_in.add_spend(Platform::V2, terms)?;
            Some(json!({
                "spendRequestId": spend.id,
                "toAddress": spend.address,
                "toAmount": spend.amount,
                "fromAmount": spend.total(),
            }))
        }
        ("POST", [_, "spend", "confirmation"]) => {
            let spends = &mut stand_in.books.lock().spends;
            let Some(spend) = spends.iter_mut().find(|it| it.sample.id == spend_request) else {
                return Ok(None);
            };
            if spend.stage == Stage::New {
                spend.stage = Stage::Pending;
            }
            Some(json!({}))
        }
        ("GET", [_, "transactions"]) => {
            let spends = &stand_in.books.lock().spends;
            let own = spends.iter().filter(|Spend { sample, stage, .. }| {
                sample.platform == Platform::V2
                    && sample.currency.symbol == coin
                    && *stage != Stage::New
            });
            let number = |name| request.get(name).unwrap_or(0);
            Some(own.skip(number("skip")).take(number("take")).map(transaction).collect())
        }
        ("GET", [_, "transaction"]) => {
            let spends = &stand_in.books.lock().spends;
            let spend = spends.iter().find(|it| it.sample.id == spend_request);
            spend.filter(|it| it.stage != Stage::New).map(transaction)
        }
        _ => None,
    })
}

fn transaction(Spend { sample, note, stage, .. }: &Spend) -> Value {
    json!({
        "id": sample.id,
        "spendRequestId": sample.spend_request,
        "transactionType": "externalSpend",
        "transactionStatus": sample.status(*stage),
        "fromAmount": sample.total(),
        "toAmount": sample.amount,
        "toCurrencySymbol": sample.currency.symbol,
        "blockchainFee": sample.network_fee,
        "memo": note,
    })
}

fn needed(request: &Json, name: &str) -> Result<String> {
    request.get(name).with_context(|| format!("`{name}` is missing"))
}
