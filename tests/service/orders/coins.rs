//! The coins that a shop can offer, and what asking for them costs at CoinPayments.

use coinhook::service::{self, Error, NewCheckout, OrderProgress, Settings};
use futures_util::future::join_all;

use crate::support::{
    legacy_api::{LegacyApi, PRIVATE_KEY, PUBLIC_KEY},
    v2_api::V2Api,
    *,
};

fn legacy_rates() -> String {
    let coin = |rate: &str, accepted: u8, status: &str| json!({"is_fiat": 0, "rate_btc": rate, "tx_fee": "0.00100000", "status": status, "name": "A coin", "accepted": accepted});
    let fiat = |rate: &str| json!({"is_fiat": 1, "rate_btc": rate, "status": "online"});
    let result = json!({
        "USD": fiat("0.000030000000000000000000"), "EUR": fiat("0.00004"), "VEF": fiat("0"),
        "LTC": coin("0.002000000000000000000000", 1, "online"), "NEW": coin("0", 1, "online"),
        "LTCT": coin("0.002", 1, "online"), "BTC": coin("1", 0, "online"), "XMR": coin("1", 1, "offline"),
    });
    json!({"error": "ok", "result": result}).to_string()
}

async fn rates(service: &Service, query: &str) -> Vec<String> {
    column(items(&service.read(&format!("coins?{query}")).await), "/rate")
}

#[tokio::test]
async fn one_legacy_call_serves_every_caller_and_currency() {
    let api = LegacyApi::new().await;
    api.account().canned = Some(legacy_rates());
    let service = Service::new().with(api.settings()).start().await;
    for listed in join_all((0..5).map(|_| service.read("coins?currency=USD"))).await {
        assert_eq!(column(items(&listed), "/coin"), ["LTC", "NEW"]);
        assert_eq!(
            listed["items"][0],
            json!({"coin": "LTC", "name": "A coin", "rate": "66.66666667", "decimals": null, "withdrawal_fee": "0.001"})
        );
    }
    assert_eq!(rates(&service, "currency=+eur").await, ["50", "null"]);
    assert_eq!(rates(&service, "currency=BTC").await, ["0.002", "null"]);
    assert_eq!(rates(&service, "currency=VEF").await, ["null", "null"]);
    assert_eq!(rates(&service, "").await, ["null", "null"]);
    service.admin("/api/v1/coins?currency=XYZ").await.expect(400);
    service.admin("/api/v1/coins?platform=v2").await.expect(501);
    assert_eq!(api.account().calls[0]["accepted"], "1");
    assert_eq!(api.commands(), ["rates"]);

    let service = service.with(json!({"allow_test_coins": true})).start().await;
    assert_eq!(column(items(&service.read("coins").await), "/coin"), ["LTC", "LTCT", "NEW"]);
}

#[tokio::test]
async fn a_failed_call_is_not_repeated_for_each_caller() {
    for reply in ["<html>Bad gateway", r#"{"error":"ok","result":[]}"#] {
        let api = LegacyApi::new().await;
        api.account().canned = Some(reply.into());
        let service = Service::new().with(api.settings()).start().await;
        for currency in ["USD", "EUR", "USD"] {
            let problem = service.admin(&format!("/api/v1/coins?currency={currency}")).await;
            assert_has(problem.expect(503)["detail"].as_str().unwrap(), "reply");
        }
        assert_eq!(api.commands(), ["rates"]);
    }
}

#[tokio::test]
async fn the_new_platform_lists_enabled_coins_under_names_that_a_checkout_takes() {
    let api = V2Api::new().await;
    let entry = |id: &str, symbol: &str, switch: &str, state: &str| {
        let currency = json!({"id": id, "symbol": symbol, "name": "A coin", "decimalPlaces": 6, "status": state});
        json!({"currency": currency, "switcherStatus": switch})
    };
    let accepted = json!({"items": [
        entry("2", "LTC", "enabled", "active"), entry("4:0xAb", "DAI", "Enabled", "active"),
        entry("35:0xcd", "DAI", "disabled", "active"), entry("7", "XRP", "enabled", "underMaintenance"),
        entry("8", "NEW", "enabled", "active"),
    ]});
    let rate = |id: &str, rate: &str| json!({"baseCurrencyId": id, "quoteCurrencyId": "5057", "rate": rate});
    let told = json!({"items": [rate("2", "100.000"), rate("4:0xab", "1"), rate("5195", "1.5")]});
    api.account().faults.insert("merchant/currencies", status(200).set_body_json(accepted));
    api.account().faults.insert("/rates", status(200).set_body_json(told));
    api.account().currencies.push(json!({"id": "5195", "symbol": "EUR", "decimalPlaces": 2}));
    let service = Service::new().with(api.settings()).start().await;

    let listed = service.read("coins?currency=USD").await;
    assert_eq!(column(items(&listed), "/coin"), ["LTC", "4:0xAb", "NEW"]);
    assert_eq!(
        listed["items"][0],
        json!({"coin": "LTC", "name": "A coin", "rate": "100", "decimals": 6, "withdrawal_fee": null})
    );
    assert_eq!(rates(&service, "currency=eur").await, ["66.66666667", "0.6666666667", "null"]);
    assert_eq!(rates(&service, "currency=5195").await, ["66.66666667", "0.6666666667", "null"]);
    service.admin("/api/v1/coins?currency=XYZ").await.expect(400);
    assert_eq!(
        api.calls(),
        [
            "GET /api/v1/merchant/currencies",
            "GET /api/v2/currencies?types=fiat",
            "GET /api/v2/rates?from=1%2C2%2C4%3A0xAb%2C5195%2C8&to=5057",
        ]
    );
}

#[tokio::test]
async fn a_rust_shop_gets_coins_a_refusal_and_progress() {
    let (api, database) = (LegacyApi::new().await, Database::sqlite());
    let settings = Settings::from_pairs([
        ("database", &*database.setting()),
        ("legacy.merchant_id", MERCHANT),
        ("legacy.ipn_secret", IPN_SECRET),
        ("legacy.public_key", PUBLIC_KEY),
        ("legacy.private_key", PRIVATE_KEY),
        ("legacy.api_url", &api.server.uri()),
    ]);
    let shop = service::Service::builder(settings.unwrap()).open().await.unwrap();
    api.account().canned = Some(legacy_rates());
    let coin = shop.coins("EUR", None).await.unwrap().remove(0);
    assert_eq!(coin.rate, Some(50.into()));

    let request = NewCheckout::new("7", 25.into(), "EUR").pay_in(coin.coin, "a@example.com");
    api.account().canned = Some(r#"{"error":"Receiver does not accept that coin!"}"#.into());
    assert!(matches!(shop.checkout(request.clone()).await, Err(Error::Refused(_))));
    api.account().canned = None;
    let checkout = shop.checkout(request).await.unwrap();
    let order = shop.order("7").await.unwrap();
    assert_eq!((order.progress, order.checkouts), (OrderProgress::Waiting, vec![checkout]));
}
