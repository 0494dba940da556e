//! A deposit names the customer of its address, whoever reports it.

use super::*;

on_both! {
    a_customer_keeps_one_address_and_is_told_by_it_and_its_tag,
    a_restored_store_learns_its_addresses_again_from_their_labels,
}

async fn address(service: &Service, customer: &str, coin: &str, status: u16) -> Value {
    service.act("addresses", json!({"reference": customer, "coin": coin})).await.expect(status)
}

async fn a_customer_keeps_one_address_and_is_told_by_it_and_its_tag(database: Database) {
    let (api, sink) = (LegacyApi::new().await, Sink::new().await);
    let service = site(&database, &sink, api.settings()).start().await;
    let ada = address(&service, "ada", "XRP", 201).await;
    let ben = address(&service, "ben", "XRP", 201).await;
    assert_eq!(address(&service, "ada", "xrp", 200).await, ada);
    let eth =
        address(&service, "eve", "ETH", 201).await["address"].as_str().unwrap().to_lowercase();
    for (id, coin, to, tag, customer) in [
        ("tagged", "XRP", "rShared", ben["dest_tag"].as_str().unwrap(), json!("ben")),
        ("untagged", "XRP", "rShared", "", Value::Null),
        ("token", "USDT.ERC20", &eth, "", json!("eve")),
    ] {
        service
            .post(
                movement("deposit", id, 100)
                    .with("currency", coin)
                    .with("address", to)
                    .with("dest_tag", tag),
            )
            .await;
        let payment = service.payment(id).await;
        assert_eq!(
            (&payment["reference"], payment["dest_tag"].as_str().unwrap_or("")),
            (&customer, tag)
        );
    }
    api.account().canned = Some(json!({"error": "ok", "result": {"address": eth}}).to_string());
    assert_has(
        address(&service, "mallory", "ETH", 502).await["detail"].as_str().unwrap(),
        "another customer",
    );
}

async fn a_restored_store_learns_its_addresses_again_from_their_labels(database: Database) {
    let (api, sink) = (V2Api::new().await, Sink::new().await);
    let service = site(&database, &sink, api.settings()).start().await;
    snapshot(&service, &database).await;
    let ada = address(&service, "ada", "BTC", 201).await;
    let deposit = async |service: &Service, id: &str, r#type: &str| {
        api.account().receive("w1", id, r#type, 3)["toAddress"] = ada["address"].clone();
        let mut webhook = wallet_event(id, r#type, "completed", 3);
        webhook["address"] = ada["address"].clone();
        service.webhook(webhook).await;
    };
    deposit(&service, "before", "sameUserReceive").await;
    service.drain().await;

    let service = restore(service, &database).await;
    for (id, r#type) in
        [("chain", "utxoExternalReceive"), ("own", "sameUserReceive"), ("sweep", "sweeping")]
    {
        deposit(&service, id, r#type).await;
    }
    service.run("release w1:chain").await.ok();
    service.run("reconcile").await.ok();
    service.run("release --restored").await.ok();
    service.drain().await;
    let credited = sink.seen().into_iter().filter(|event| event["type"] == "deposit.completed");
    let credited: BTreeMap<_, _> =
        credited.map(|it| (it["id"].to_string(), it["data"]["reference"].clone())).collect();
    assert_eq!(Vec::from_iter(credited.into_values()), ["ada"; 3]);
    assert_eq!(address(&service, "ada", "1", 200).await, ada);
    address(&service, "ben", "BTC", 201).await;
}

#[tokio::test]
async fn custom_is_the_same_whoever_reports_it_until_it_is_erased() {
    let api = LegacyApi::new().await;
    let service = Service::new().with(api.settings()).start().await;
    service.post(ipn("notified", 0).with("custom", "user-7")).await;
    api.account().pay("notified", 100, "");
    api.account().pay("lost", 100, "")["checkout"]["custom"] = "user-7".into();
    service.run("reconcile").await.ok();
    let customs =
        async |service: &Service| column(items(&service.read("events").await), "/data/custom");
    assert_eq!(customs(&service).await, ["user-7"; 3]);
    let service = service.with(json!({"retention": "50ms"})).start().await;
    eventually("the erasure", async || customs(&service).await == ["null"; 3]).await;
}

#[tokio::test]
async fn a_program_can_tell_what_became_of_a_call() {
    let api = LegacyApi::new().await;
    let service = Service::new().with(api.settings());
    let spend = "api --json --yes create_withdrawal amount=1 currency=LTC address=m";
    for (call, reply, kind) in [
        (spend, r#"{"error": "No"}"#, "refused"),
        (spend, "<html>", "outcome_unknown"),
        ("api --json balances", "<html>", "no_reply"),
        ("v2 --json count-wallets", "", "not_sent"),
    ] {
        api.account().canned = Some(reply.into());
        let service = if kind == "not_sent" { &Service::new() } else { &service };
        assert_has(
            &service.run(call).await.out,
            &format!(r#"{{"error":{{"kind":"{kind}","message":"#),
        );
    }
}
