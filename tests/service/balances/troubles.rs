//! The owner hears of whatever stops withdrawals.

use super::*;
use crate::attention::alerts::Chat;

on_both! {
    the_limit_counts_the_last_24_hours_with_their_fees_and_without_failures,
}

const FORBIDDEN: &str =
    r#"{"error": "This API Key does not have permission to use that command!"}"#;

async fn the_limit_counts_the_last_24_hours_with_their_fees_and_without_failures(
    database: Database,
) {
    let (api, sink) = (LegacyApi::new().await, Sink::new().await);
    let limit = json!({"withdrawals.daily_limit.BTC": "1"});
    let service = site(&database, &sink, api.settings()).with(limit).start().await;
    let state = async |reference| withdraw(&service, reference).await.expect(201)["state"].take();

    assert_eq!(state("with-fee").await, "pending");
    api.account().withdrawals[0]["amountf"] = "0.501".into();
    assert_eq!(state("past").await, "failed");
    service.post(movement("withdrawal", "CW1", -1)).await;
    assert_eq!(
        [state("old").await, state("full").await, state("over").await],
        ["pending", "pending", "failed"]
    );

    // The first of the two leaves the period between one request and the next.
    database
        .sql(
            "UPDATE withdrawals SET requested_at = requested_at - 86400000 WHERE reference = 'old'",
        )
        .await;
    let sum = r#"{"since": "2020-01-01T00:00:00Z", "sum": "1"}"#;
    database.sql(&format!("UPDATE state SET value = '{sum}' WHERE name = 'spending:BTC'")).await;
    assert_eq!([state("room").await, state("no-room").await], ["pending", "failed"]);
}

#[tokio::test]
async fn each_failure_that_only_the_owner_can_mend_causes_an_hears_its_coin() {
    let (api, sink, chat) = (LegacyApi::new().await, Sink::new().await, Chat::new().await);
    let service =
        site(&Database::sqlite(), &sink, api.settings()).with(chat.settings()).start().await;
    let failure = async |terms: Value| {
        Answer::to(request(&service, &terms)).await.expect(201)["failure"].take()
    };

    let mut unlisted = terms("unlisted");
    unlisted["coin"] = "doge".into();
    assert_eq!(failure(unlisted).await, "over_limit");
    let mut keyless = terms("keyless");
    keyless["platform"] = "v2".into();
    assert_eq!(failure(keyless).await, "not_allowed");
    let poor = r#"{"error": "That amount is larger than your balance!"}"#;
    for (reference, reply, expected) in [
        ("poor", poor, "no_funds"),
        ("forbidden", FORBIDDEN, "not_allowed"),
        ("odd", r#"{"error": "Bad address"}"#, "refused"),
    ] {
        api.account().faults = [("create_withdrawal", reply)].into();
        assert_eq!(failure(terms(reference)).await, expected);
    }
    api.account().faults =
        [("create_withdrawal", r#"{"error": "ok", "result": {"id": "CW1", "status": 0}}"#)].into();
    assert_eq!(failure(terms("e-mail")).await, Value::Null);

    for (trouble, coin) in [
        ("over the limit", "DOGE"),
        ("lacked funds", "BTC"),
        ("not allowed", "BTC"),
        ("auto_confirm", "BTC"),
    ] {
        assert_has(&chat.hears(trouble).await, &format!("Coin: {coin}."));
    }
    assert_eq!(endings(&service, &sink).await.len(), 5);
    let troubled = service.read("payments?attention=true").await;
    assert_eq!(
        column(items(&troubled), "/reference"),
        ["e-mail", "forbidden", "poor", "keyless", "unlisted"]
    );
    let poor = items(&troubled)[2]["id"].as_str().unwrap();
    service.act(&format!("payments/{poor}/close"), json!({"note": "funded"})).await.expect(200);
    assert!(!service.admin("/").await.text.contains("lacked funds"));
}

#[tokio::test]
async fn the_alert_for_an_empty_wallet_says_how_to_fund_it() {
    let (api, sink, chat) = (V2Api::new().await, Sink::new().await, Chat::new().await);
    let service =
        site(&Database::sqlite(), &sink, api.settings()).with(chat.settings()).start().await;
    api.account().faults =
        [("/spend/request", status(400).set_body_json(json!({"detail": "Insufficient funds"})))]
            .into();
    assert_eq!(withdraw(&service, "a").await.expect(201)["failure"], "no_funds");
    let alert = chat.hears("BTC from the wallet w1").await;
    assert_has(&alert, "no customer can have");
}

#[tokio::test]
async fn a_history_that_cannot_be_read_stores_nothing_and_needs_a_person_until_it_can() {
    let (api, sink, chat) = (LegacyApi::new().await, Sink::new().await, Chat::new().await);
    let service =
        site(&Database::sqlite(), &sink, api.settings()).with(chat.settings()).start().await;
    for reply in ["<html>", r#"{"error": "ok", "result": null}"#, FORBIDDEN] {
        api.account().faults = [("get_withdrawal_history", reply)].into();
        withdraw(&service, "a").await.expect(503);
    }
    chat.hears("1 history that cannot be read").await;
    api.account().faults.clear();
    withdraw(&service, "a").await.expect(201);
    assert_has(&service.admin("/").await.text, "Nothing needs attention");
}

#[tokio::test]
async fn check_shows_the_limits_and_refuses_one_for_a_fiat_currency() {
    let (api, sink) = (LegacyApi::new().await, Sink::new().await);
    let service = site(&Database::sqlite(), &sink, api.settings());
    assert_eq!(
        service.run("check --json").await.json()["daily_limits"],
        json!({"BTC": "10", "LTC": "10"})
    );
    let service = service.with(json!({"withdrawals.daily_limit.usd": "100"}));
    service.run("check").await.fails(2, "it is no coin");
}
