//! What a shop's own payment page is told: an order's progress, its checkouts, and refusals.

use jiff::{SignedDuration, Timestamp};

use crate::support::{legacy_api::LegacyApi, v2_api::V2Api, *};

on_both! {
    an_order_follows_its_payments_from_waiting_to_refunded,
}

fn terms(coin: &str) -> Value {
    json!({"reference": "7", "amount": "25", "currency": "USD", "coin": coin, "buyer_email": "a@example.com"})
}

async fn progress(service: &Service) -> Value {
    service.read("orders/7").await["progress"].take()
}

async fn addresses(service: &Service) -> Vec<String> {
    column(items(&service.read("orders/7").await["checkouts"]), "/address")
}

async fn an_order_follows_its_payments_from_waiting_to_refunded(database: Database) {
    let api = LegacyApi::new().await;
    let service = Service::on(&database).with(api.settings()).start().await;
    let after = async |id: &str, status: i32, received: &str| {
        service.post(ipn(id, status).with("invoice", "7").with("received_amount", received)).await;
        progress(&service).await
    };
    let first = service.act("checkouts", terms("LTC")).await.expect(201);
    assert_eq!(service.read("orders").await["items"][0]["checkouts"], json!([first]));
    assert_eq!(progress(&service).await, "waiting");
    assert_eq!(after("CPNEW1", 0, "0.1").await, "partial");
    assert_eq!(after("CPNEW1", -1, "0.1").await, "timed_out");

    service.act("checkouts", terms("LTC")).await.expect(201);
    assert_eq!(progress(&service).await, "waiting");
    assert_eq!(after("button", 100, "0.25").await, "review");
    service.act("payments/button/close", json!({"note": "refunded"})).await.expect(200);
    assert_eq!(progress(&service).await, "waiting");
    assert_eq!(addresses(&service).await, ["ltc1q", "ltc1q"]);

    assert_eq!(after("CPNEW2", 0, "0.25").await, "confirming");
    assert_eq!(addresses(&service).await, ["null", "null"]);
    assert_eq!(after("CPNEW2", 100, "0.25").await, "paid");
    assert_eq!(service.act("checkouts", terms(" ltc ")).await.expect(200)["address"], Value::Null);
    assert_eq!(after("CPNEW1", 100, "0.25").await, "paid");
    assert_eq!(after("CPNEW1", -2, "0.25").await, "paid");
    assert_eq!(after("CPNEW2", -2, "0.25").await, "refunded");
}

#[tokio::test]
async fn a_checkout_ends_with_its_own_time_or_its_orders() {
    let api = LegacyApi::new().await;
    let service = Service::new().with(api.settings()).start().await;
    let brief =
        r#"{"error":"ok","result":{"txn_id":"CP1","amount":"0.25","address":"a","timeout":1}}"#;
    api.account().faults.insert("BTC", brief);
    service.act("checkouts", terms("BTC")).await.expect(201);
    eventually("its end", async || progress(&service).await == "timed_out").await;

    let end = Timestamp::from_second(Timestamp::now().as_second() + 3).unwrap();
    let mut request = terms("LTC");
    request["expires_at"] = json!(end);
    assert_eq!(service.act("checkouts", request).await.expect(201)["expires_at"], json!(end));
    assert_eq!(service.act("checkouts", terms("LTC")).await.expect(200)["expires_at"], json!(end));
    eventually("the order's end", async || progress(&service).await == "expired").await;
    assert_eq!(
        service.act("orders/7/cancel", json!({})).await.expect(200)["progress"],
        "cancelled"
    );
    service.post(ipn("CPNEW1", 100)).await;
    assert_eq!(progress(&service).await, "review");
}

#[tokio::test]
async fn an_invoices_checkout_has_its_uri_until_its_attempt_ends_or_is_paid() {
    let api = V2Api::new().await;
    let service = Service::new().with(api.settings()).start().await;
    let check_out = async |id: &str| {
        let wallet = json!({
            "amount": "0.00025", "addresses": {"address": id, "bip21": format!("bitcoin:{id}")},
            "expires": Timestamp::now() + SignedDuration::from_hours(1),
        });
        let created = json!({"invoices": [{"id": id, "hotWallet": wallet}]});
        api.account().canned.push_back(status(201).set_body_json(created));
        service.act("checkouts", terms("BTC")).await.expect(201)
    };
    assert_eq!(check_out("i1").await["uri"], "bitcoin:i1");
    let mut ended = invoice("i1", "Unpaid");
    ended["invoice"]["payments"][0]["state"] = "TimedOutWaitingRefund".into();
    service.webhook(ended).await;
    assert_eq!(progress(&service).await, "timed_out");

    assert_eq!(check_out("i2").await["address"], "i2");
    service.webhook(invoice("i2", "Paid")).await;
    assert_eq!(progress(&service).await, "confirming");
    let again = service.act("checkouts", terms("BTC")).await.expect(200);
    assert_eq!(["/payment_id", "/uri"].map(|it| column([&again], it).concat()), ["i2", "null"]);
}

#[tokio::test]
async fn a_legacy_refusal_is_the_callers_only_if_it_is_about_the_terms() {
    let api = LegacyApi::new().await;
    let service = Service::new().with(api.settings()).start().await;
    for (message, expected) in [
        ("Receiver does not accept that coin!", 422),
        ("Amount too small, there would be nothing left!", 422),
        ("Invalid currency code for currency2", 422),
        ("HMAC signature does not match", 502),
        ("This API Key does not have permission to use that command!", 502),
        ("Too many errors in the last two minutes from 192.0.2.1", 502),
        ("Invalid nonce", 502),
        ("Error generating an address, please try again later", 502),
        ("Your account has been disabled", 502),
        ("Internal error", 502),
    ] {
        api.account().canned = Some(json!({"error": message, "result": []}).to_string());
        let address = json!({"reference": "ada", "coin": "LTC"});
        for (route, body) in [("checkouts", terms("LTC")), ("addresses", address)] {
            let problem = service.act(route, body).await.expect(expected);
            assert_has(problem["detail"].as_str().unwrap(), message);
        }
    }
    service.admin("/api/v1/orders/7").await.expect(404);
}

#[tokio::test]
async fn the_new_platform_refuses_terms_with_a_400() {
    let api = V2Api::new().await;
    let service = Service::new().with(api.settings()).start().await;
    for (theirs, ours) in [(400, 422), (401, 502), (403, 502), (404, 502), (429, 502), (500, 502)] {
        let refusal = status(theirs).set_body_json(json!({"detail": "Currency is not accepted"}));
        api.account().faults = [("/invoices", refusal.clone()), ("/addresses", refusal)].into();
        let address = json!({"reference": "ada", "coin": "BTC"});
        for (route, body) in [("checkouts", terms("BTC")), ("addresses", address)] {
            assert_has(&service.act(route, body).await.expect(ours).to_string(), "not accepted");
        }
    }
}
