//! A deposit names the customer of its address, whoever reports it.

use super::*;

on_both! {
    a_customer_keeps_one_address_and_is_told_by_it_and_its_tag,
    a_restored_store_learns_its_addresses_again_from_their_labels,
    an_address_from_before_is_registered_once_and_found,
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
        ("mistagged", "XRP", "rShared", "99", Value::Null),
        ("token", "USDT.ERC20", &eth, "", json!("eve")),
        ("other-chain", "USDT.BEP20", &eth, "", Value::Null),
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
        let expected = if customer.is_null() { "unknown_customer" } else { "completed" };
        assert_eq!(service.standing(id).await, expected, "{id}");
    }
    service.post(movement("deposit", "strangers", 100)).await;
    assert_eq!(service.standing("strangers").await, "completed");

    assert_has(&service.admin("/payments/untagged/release").await.text, r#"name="reference""#);
    service.run("release untagged").await.fails(1, "its customer's `reference`");
    service.act("payments/untagged/release", json!({"reference": false})).await.expect(400);
    for _ in 0..2 {
        service.run("release untagged --reference zoe").await.ok();
    }
    service.run("release untagged --reference ben").await.fails(1, "stays so");
    service.drain().await;
    assert_eq!(column(&sink.of("untagged"), "/data/reference").last().unwrap(), "zoe");
    assert_eq!(column(items(&service.read("payments?q=zoe").await), "/id"), ["untagged"]);

    let question = service.admin("/payments/mistagged/release").await;
    let form = format!("{}&reference=ada", yes(&question));
    submit(&service, "/payments/mistagged/release", &form).await;
    let released = service.payment("mistagged").await;
    assert_eq!([&released["state"], &released["reference"]], ["completed", "ada"]);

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

async fn an_address_from_before_is_registered_once_and_found(database: Database) {
    let service = Service::on(&database).start().await;
    let register = async |customer: &str, address: &str, tag: Value| {
        let old =
            json!({"reference": customer, "coin": "xrp", "address": address, "dest_tag": tag});
        service.act("addresses", old).await.status
    };
    assert_eq!(register("ada", " rShared ", json!(7)).await, 201);
    let late = movement("deposit", "early", 100).with("currency", "XRP").with("address", "rShared");
    service.post(late.with("dest_tag", "8")).await;
    assert_eq!(service.standing("early").await, "unknown_customer");
    for (customer, address, tag, status) in [
        ("ada", "rShared", json!("7"), 200),
        ("ben", "rShared", json!("7"), 409),
        ("ben", "rShared", Value::Null, 409),
        ("ben", "rShared", json!(false), 400),
        ("ben", "rShared?dt=8", Value::Null, 400),
        ("ben", "rShared", json!("8"), 201),
        ("ben", "0xAbC", Value::Null, 201),
        ("eve", "coin:BECH1EVE", Value::Null, 201),
        ("ada", "bech1eve", Value::Null, 409),
    ] {
        assert_eq!(register(customer, address, tag).await, status, "{customer} {address}");
    }
    let payment = service.payment("early").await;
    assert_eq!([&payment["state"], &payment["reference"]], ["completed", "ben"]);
    let labelled = movement("deposit", "labelled", 100).with("label", "12");
    service
        .post(labelled.with("currency", "XRP").with("address", "rShared").with("dest_tag", "9"))
        .await;
    assert_eq!(service.standing("labelled").await, "unknown_customer");
    assert_eq!(address(&service, "ben", "XRP", 200).await["dest_tag"], "8");
    service.act("addresses", json!({"reference": false, "coin": "XRP"})).await.expect(400);

    for (text, customers) in [
        ("", &["eve", "ben", "ben", "ada"][..]),
        ("rShared", &["ben", "ada"]),
        ("rShared+7", &["ada"]),
        ("0XABC", &["ben"]),
        ("ADA", &["ada"]),
        ("%00", &[]),
    ] {
        let found = service.read(&format!("addresses?q={text}")).await;
        assert_eq!(column(items(&found), "/reference"), customers, "{text}");
    }
    assert_has(&service.run("addresses 0xabc").await.ok(), "ben");
    assert_has(&service.admin("/payments?q=0xabc").await.text, "Customer");
}

/// The customers of the completed deposits, by the deposits' ids.
async fn credited(service: &Service) -> Vec<String> {
    let completed = service.read("payments?kind=deposit&state=completed").await;
    let pair = |it: &Value| format!("{} {}", it["id"], it["reference"]).replace('"', "");
    let mut credited: Vec<_> = items(&completed).iter().map(pair).collect();
    credited.sort();
    credited
}

#[tokio::test]
async fn a_receipt_that_names_no_customer_waits_for_a_lookup_also_after_a_forced_resume() {
    let (api, sink, database) = (V2Api::new().await, Sink::new().await, Database::sqlite());
    let service = site(&database, &sink, api.settings()).start().await;
    snapshot(&service, &database).await;
    let ada = address(&service, "ada", "BTC", 201).await["address"].take();
    let receive = async |service: &Service, id: &str, r#type: &str, told: &Value| {
        api.account().receive("w1", id, r#type, 3)["toAddress"] = ada.clone();
        let mut webhook = wallet_event(id, r#type, "completed", 3);
        webhook["address"] = told.clone();
        service.webhook(webhook).await;
    };
    receive(&service, "own", "sameUserReceive", &Value::Null).await;
    assert_eq!(service.payment("w1:own").await["state"], "held");

    let service = restore(service, &database).await;
    api.account().faults = [("/wallets", status(403))].into();
    service.run("release --restored --force").await.ok();
    receive(&service, "chain", "utxoExternalReceive", &ada).await;
    receive(&service, "inner", "sameUserReceive", &Value::Null).await;
    assert_eq!(service.standing("w1:chain").await, "unknown_customer");

    api.account().faults.clear();
    service.run("reconcile").await.ok();
    assert_eq!(credited(&service).await, ["w1:chain ada", "w1:inner ada", "w1:own ada"]);
}

#[tokio::test]
async fn a_site_moves_in_with_its_wallet_and_each_run_reads_only_what_is_new() {
    let (api, sink) = (V2Api::new().await, Sink::new().await);
    let labelled = |label: &str| json!({"addressId": label, "address": format!("bc1q{label}"), "label": label});
    {
        let mut account = api.account();
        account.label = Some("bitcoin".into());
        account.addresses.extend((0..450).map(|number| labelled(&format!("user{number}"))));
        account.addresses.push(labelled("bitcoin"));
        account.addresses.push(json!({"addressId": "r", "address": "bc1qrented", "label": "rented", "rentedTill": "2030-01-01T00:00:00Z"}));
        for number in 0..450 {
            account.receive("w1", &format!("old{number}"), "utxoExternalReceive", 3)["dateCreated"] =
                "2020-01-01T00:00:00Z".into();
        }
        account.receive("w1", "slow", "utxoExternalReceive", 0)["toAddress"] = "bc1quser1".into();
        account.wallets.get_mut("w1").unwrap().rotate_right(200);
    }
    let given = json!({"v2.wallets.btc": " w1 ", "v2.wallets.LTC": "w1"});
    let service = site(&Database::sqlite(), &sink, api.settings()).with(given).start().await;
    assert_eq!(address(&service, "user7", "BTC", 200).await["address"], "bc1quser7");
    assert_has(&address(&service, "user7", "LTC", 501).await.to_string(), "but it holds BTC");
    for text in ["bitcoin", "rented"] {
        assert_eq!(items(&service.read(&format!("addresses?q={text}")).await).len(), 0);
    }
    service.run("reconcile").await.ok();

    {
        let mut account = api.account();
        account.addresses.push(labelled("late"));
        account.receive("w1", "new", "sameUserReceive", 3)["toAddress"] = "bc1qlate".into();
        let listed = account.wallets.get_mut("w1").unwrap();
        listed.iter_mut().find(|it| it["id"] == "slow").unwrap()["confirmations"] = 3.into();
        account.calls.clear();
    }
    service.run("reconcile").await.ok();
    assert_eq!([api.calls_to("/transactions?"), api.calls_to("/addresses?")], [2, 2]);
    assert_eq!(credited(&service).await, ["w1:new late", "w1:slow user1"]);
    assert_eq!(withdraw(&service, "a").await.expect(201)["state"], "pending");
    assert_eq!(api.account().label, Some("bitcoin".into()));
}

#[tokio::test]
async fn a_registration_that_a_restore_has_erased_is_entered_again_during_the_pause() {
    let (api, sink, database) = (V2Api::new().await, Sink::new().await, Database::sqlite());
    api.account().addresses.push(json!({"addressId": "a", "address": "bc1qold", "label": "12"}));
    api.account().wallets.entry("w1".into()).or_default();
    let service = site(&database, &sink, api.settings()).start().await;
    snapshot(&service, &database).await;
    let service = restore(service.with(json!({"v2.wallets.BTC": "w1"})), &database).await;
    api.account().receive("w1", "t", "utxoExternalReceive", 3)["toAddress"] = "bc1qold".into();
    service.run("reconcile").await.ok();
    service.post(movement("deposit", "unlabelled", 100)).await;

    let old = json!({"reference": "ada", "coin": "BTC", "address": "bc1qold"});
    service.act("addresses", old).await.expect(201);
    service.run("release --restored").await.ok();
    assert_eq!(credited(&service).await, ["w1:t ada"]);
    assert_eq!(service.standing("unlabelled").await, "unknown_customer");
}

#[tokio::test]
async fn own_coins_are_credited_once_their_address_is_known_unless_they_are_only_gathered() {
    let (api, sink) = (V2Api::new().await, Sink::new().await);
    for (id, address, label) in
        [("a", "bc1qben", "ben"), ("b", "bc1qboth", "eve"), ("c", "bc1qboth", "zoe")]
    {
        api.account().addresses.push(json!({"addressId": id, "address": address, "label": label}));
    }
    let service = site(&Database::sqlite(), &sink, api.settings());
    let service = service.with(json!({"v2.wallets.BTC": "w1"})).start().await;
    api.account().receive("w1", "early", "sameUserReceive", 3)["toAddress"] = "bc1qada".into();
    api.account().receive("w1", "shared", "utxoExternalReceive", 3)["toAddress"] =
        "bc1qboth".into();
    withdraw(&service, "a").await.expect(201);
    {
        let mut account = api.account();
        let gathered = account.receive("w1", "gathered", "sameUserReceive", 3);
        (gathered["toAddress"], gathered["spendRequestId"]) = ("bc1qben".into(), "1".into());
    }
    service.run("reconcile").await.ok();
    assert_eq!(service.standing("w1:shared").await, "unknown_customer");

    let old = json!({"reference": "ada", "coin": "BTC", "address": "bc1qada"});
    service.act("addresses", old).await.expect(201);
    service.run("reconcile").await.ok();
    assert_eq!(credited(&service).await, ["w1:early ada"]);
}

#[tokio::test]
async fn two_tokens_with_one_ticker_are_two_coins() {
    let (api, sink) = (V2Api::new().await, Sink::new().await);
    let token = |id| json!({"id": id, "symbol": "DUP", "decimalPlaces": 6});
    api.account().currencies = vec![token("4:0xaa"), token("35:0xbb")];
    let limit = json!({"withdrawals.daily_limit.DUP": "1"});
    let service = site(&Database::sqlite(), &sink, api.settings()).with(limit).start().await;
    let first = address(&service, "ada", "4:0xAA", 201).await;
    assert_eq!(
        (&first["coin"], &address(&service, "ada", "4:0xaa", 200).await),
        (&json!("DUP"), &first)
    );
    assert_ne!(address(&service, "ada", "35:0xbb", 201).await, first);
    assert_has(&address(&service, "ada", "DUP", 400).await.to_string(), "several currencies");

    let mut terms = terms("a");
    terms["coin"] = "35:0xbb".into();
    assert_eq!(Answer::to(request(&service, &terms)).await.expect(201)["state"], "pending");
    assert_eq!(api.account().spends[0]["toCurrency"], "35:0xbb");
    terms["coin"] = "4:0xaa".into();
    Answer::to(request(&service, &terms)).await.expect(409);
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
