//! What a handler with `format = "ipn"` is told, and what is withheld from it.

use crate::support::{legacy_api::LegacyApi, v2_api::V2Api, *};

on_both! {
    there_is_one_success_at_the_final_code_and_only_its_status_and_text_are_changed,
    a_payment_that_would_be_held_is_not_reported_and_the_timeline_says_why,
    nothing_moves_an_order_back_that_another_payment_has_paid,
    a_success_waits_for_another_payments_failure_that_is_under_way,
    a_success_waits_after_another_payments_failure_has_timed_out,
    a_retry_and_a_replay_go_by_what_is_known_by_then,
    the_api_tells_only_successes_and_with_the_fields_of_earlier_ipns,
    a_success_without_a_price_waits_until_there_is_one,
    a_written_deposit_has_what_sites_credit_by,
    the_query_of_the_ipn_url_is_passed_on_but_replaces_nothing,
    the_reversal_of_a_success_is_sent_although_others_have_paid_its_reference,
    a_recovered_payment_has_its_buyer_its_sums_and_its_query,
    an_invoice_has_its_item_and_its_buyer_from_either_source,
}

async fn reasons(service: &Service, payment: &str) -> Vec<String> {
    column(items(&service.payment(payment).await["deliveries"]), "/reason")
}

async fn there_is_one_success_at_the_final_code_and_only_its_status_and_text_are_changed(
    database: Database,
) {
    let (script, exact) = (Script::new().await, Script::new().await);
    let service =
        Service::on(&database).handler("old", script.keys()).handler("exact", exact.keys());
    let service = service.handler("exact", json!({"type": "payment", "status": 100})).start().await;
    let body = |code| {
        let usual = ipn("CP1", code).with("ipn_id", 1).body();
        [b"name=%e9\xe9*&x_status=2&&", usual.as_bytes()].concat()
    };
    Answer::to(signed_form(&service.url("/ipn"), body(2))).await;
    service.post(ipn("CP1", 100)).await;
    service.post(ipn("CP2", 101)).await;
    service.post(movement("withdrawal", "CW1", 100)).await;
    service.post(movement("deposit", "CD1", 2)).await;
    service.drain().await;
    for (id, told) in [("CP1", &["100"][..]), ("CP2", &["100"]), ("CW1", &["2"]), ("CD1", &[])] {
        assert_eq!(script.statuses(id).await, told, "{id}");
    }
    let written =
        ipn("CP1", 100).with("ipn_id", 1).with("status_text", "Complete").with("x_status", 2);
    let written = written.with("name", "NAME").body().replace("NAME", "%E9%E9%2A");
    assert!(script.requests().await.iter().any(|request| request.body == written.as_bytes()));
    assert_eq!(exact.statuses("CP1").await, ["100"]);
    assert_eq!(reasons(&service, "CD1").await, ["looks_paid"]);
    let page = service.admin("/payments/CP1").await.text;
    assert_has(&page, "Sent an IPN written by coinhook");
    assert_has(&page, "&amp;status=100&amp;");
}

async fn a_payment_that_would_be_held_is_not_reported_and_the_timeline_says_why(
    database: Database,
) {
    let script = Script::new().await;
    let service = Service::on(&database).handler("old", script.keys()).start().await;
    for (reference, amount) in [("dear", "250"), ("right", "25")] {
        let order = json!({"reference": reference, "amount": amount, "currency": "USD"});
        service.act("orders", order).await.expect(201);
    }
    for code in [1, 100] {
        service.post(ipn("test", code).with("currency2", "LTCT")).await;
        service.post(ipn("short", code).with("invoice", "dear")).await;
        service.post(ipn("right", code).with("invoice", "right")).await;
    }
    service.drain().await;
    assert_eq!(script.ipns().await.len(), 2);
    for id in ["test", "short"] {
        assert_eq!(reasons(&service, id).await, ["would_be_held", "held"]);
    }
    let page = service.admin("/payments/short").await.text;
    assert!(page.contains("withheld") && page.contains("a check would hold this payment"));
    assert_has(&service.run("payments short").await.ok(), "payment.held for old is withheld");

    service.run("release short").await.ok();
    service.drain().await;
    service.run("replay --since 1d").await.ok();
    service.drain().await;
    assert_eq!(script.statuses("short").await, ["100", "100"]);
    assert_eq!(script.statuses("right").await, ["1", "100", "100"]);
    assert_eq!(script.statuses("test").await, [""; 0]);
}

async fn nothing_moves_an_order_back_that_another_payment_has_paid(database: Database) {
    let script = Script::new().await;
    let service = Service::on(&database).handler("old", script.keys()).start().await;
    let story = [("first", 0), ("second", 100), ("first", 1), ("first", -1), ("third", -2)];
    for (id, code) in story {
        service.post(ipn(id, code).with("invoice", "7")).await;
        service.drain().await;
    }
    // The search index has this reference under 7 as well.
    service.post(ipn("other", -1).with("invoice", "order-7")).await;
    service.post(ipn("second", -2).with("invoice", "7")).await;
    service.drain().await;
    assert_eq!(reasons(&service, "first").await, ["null", "paid_by_another", "paid_by_another"]);
    for (id, told) in [("second", &["100", "-2"][..]), ("third", &[]), ("other", &["-1"])] {
        assert_eq!(script.statuses(id).await, told, "{id}");
    }
}

async fn a_success_waits_for_another_payments_failure_that_is_under_way(database: Database) {
    const SLOW: std::time::Duration = std::time::Duration::from_millis(1500);
    let script = mock_server(|request| {
        let is_failure = String::from_utf8_lossy(&request.body).contains("status=-1");
        status(200).set_delay(SLOW * u32::from(is_failure))
    });
    let script = script.await;
    let keys = |state| json!({"url": script.uri(), "format": "ipn", "success_text": [], "type": "payment", "status": state});
    let service = Service::on(&database).handler("cancel", keys("failed"));
    let service = service.handler("ship", keys("completed")).start().await;
    service.post(ipn("first", -1).with("invoice", "7")).await;
    eventually("the failure", async || script.received_requests().await.unwrap().len() == 1).await;
    service.post(ipn("second", 100).with("invoice", "7")).await;
    service.drain().await;

    let attempt = async |id| service.payment(id).await["deliveries"][0]["attempts"][0].take();
    let start = |it: Value| it["started_at"].as_str().unwrap().parse::<jiff::Timestamp>().unwrap();
    assert!(start(attempt("second").await) >= start(attempt("first").await) + SLOW / 10 * 9);
}

async fn a_success_waits_after_another_payments_failure_has_timed_out(database: Database) {
    let script = mock_server(|request| {
        let is_failure = String::from_utf8_lossy(&request.body).contains("status=-1");
        status(200).set_delay(std::time::Duration::from_secs(5) * u32::from(is_failure))
    });
    let script = script.await;
    let keys = json!({"url": script.uri(), "format": "ipn", "success_text": [], "timeout": "2s"});
    let service = Service::on(&database).with(json!({"retry": []})).handler("old", keys);
    let service = service.start().await;
    service.post(ipn("first", -1).with("invoice", "7")).await;
    service.deliveries_reach("dead", 1).await;
    service.post(ipn("second", 100).with("invoice", "7")).await;
    service.post(ipn("unrelated", 100).with("invoice", "8")).await;
    service.deliveries_reach("delivered", 2).await;

    let attempt = async |id| service.payment(id).await["deliveries"][0]["attempts"][0].take();
    let start = |it: Value| it["started_at"].as_str().unwrap().parse::<jiff::Timestamp>().unwrap();
    let timed_out = start(attempt("first").await) + std::time::Duration::from_secs(2);
    let wait_ends = timed_out + std::time::Duration::from_secs(10);
    assert!(start(attempt("second").await) >= wait_ends);
    assert!(start(attempt("unrelated").await) < wait_ends);
}

async fn a_retry_and_a_replay_go_by_what_is_known_by_then(database: Database) {
    let script = Script::new().await;
    script.reply("IPN Error: the shop is closed");
    let service = Service::on(&database).with(json!({"retry": []})).handler("old", script.keys());
    let service = service.start().await;
    service.post(ipn("first", -1).with("invoice", "7")).await;
    service.deliveries_reach("dead", 1).await;
    script.reply("IPN OK");
    service.post(ipn("second", 2).with("invoice", "7")).await;
    for action in ["retry --state dead", "replay --since 1d"] {
        service.drain().await;
        service.run(action).await.ok();
    }
    service.drain().await;
    assert_eq!(column(&script.ipns().await, "/status"), ["-1", "100", "100"]);
}

async fn the_api_tells_only_successes_and_with_the_fields_of_earlier_ipns(database: Database) {
    let (script, api) = (Script::new().await, LegacyApi::new().await);
    let service = Service::on(&database).with(api.settings()).handler("old", script.keys());
    let service = service.handler("old", json!({"ipn_type": "button"})).start().await;
    let earlier = ipn("seen", 0).with("ipn_type", "simple").with("amount1", "29.90").body();
    let earlier = [b"custom=%e9&", earlier.as_bytes()].concat();
    Answer::to(signed_form(&service.url("/ipn"), earlier)).await;
    for (id, code) in [("seen", 2), ("lost", 2), ("waiting", 0), ("gone", -1)] {
        api.account().pay(id, code, id);
    }
    service.act("reconcile", json!({})).await.expect(200);
    service.drain().await;

    let ipns = script.ipns().await;
    assert_eq!(ipns.len(), 3);
    let of = |id| ipns.iter().rposition(|ipn| ipn["txn_id"] == id).unwrap();
    let (seen, lost) = (&ipns[of("seen")], &ipns[of("lost")]);
    assert_eq!(["status", "ipn_type", "amount1"].map(|it| &seen[it]), ["100", "simple", "29.90"]);
    assert_eq!(["status", "ipn_type", "invoice"].map(|it| &lost[it]), ["100", "button", "lost"]);
    assert!(script.requests().await[of("seen")].body.windows(12).any(|it| it == b"&custom=%E9&"));
    assert_eq!(ipns.iter().filter(|ipn| ipn["ipn_id"] == seen["ipn_id"]).count(), 1);
    assert_eq!(reasons(&service, "waiting").await, ["only_the_api"]);
}

async fn a_success_without_a_price_waits_until_there_is_one(database: Database) {
    let (script, api) = (Script::new().await, V2Api::new().await);
    let mut keys = api.settings();
    keys.as_object_mut().unwrap().remove("legacy");
    let service = Service::on(&database).with(keys).with(json!({"retry": []}));
    let service = service.handler("old", script.keys()).start().await;
    let mut priceless = invoice("i1", "Completed");
    priceless["invoice"]["amount"]["currency"]["id"] = 99999.into();
    service.webhook(priceless).await;
    service.run("release i1").await.ok();
    eventually("the wait", async || reasons(&service, "i1").await.contains(&"no_price".into()))
        .await;
    assert_has(&service.admin("/payments/i1").await.text, "the price is not known");
    assert_eq!(service.read("status").await["deliveries"]["waiting"], 1);

    api.account().bill("i1", "completed", "order-i1");
    service.act("reconcile", json!({})).await.expect(200);
    service.deliveries_reach("delivered", 1).await;
    let [told] = &script.ipns().await[..] else { panic!() };
    assert_eq!(["status", "amount1", "currency1"].map(|it| &told[it]), ["100", "25", "USD"]);
}

async fn a_written_deposit_has_what_sites_credit_by(database: Database) {
    let script = Script::new().await;
    let service = Service::on(&database).handler("old", script.keys()).start().await;
    let mut deposit = wallet_event("t1", "UtxoExternalReceive", "confirmedOnBlockchain", 3);
    let more = json!({"symbol": "ETH", "amount": "0.994999991", "coinPaymentsFee": "0.005000008",
        "txHash": "0xab", "address": "0xcd", "nativeSymbol": "EUR", "nativeAmount": "99.50", "coinPaymentsFeeNativeAmount": "0.5"});
    deposit.as_object_mut().unwrap().extend(more.as_object().unwrap().clone());
    service.webhook(deposit).await;
    service.deliveries_reach("delivered", 1).await;
    let told = script.ipns().await.remove(0);
    let expected = "ipn_type=deposit&status=100&status_text=Deposit confirmed&deposit_id=w1:t1&txn_id=0xab&address=0xcd\
        &currency=ETH&confirms=3&amount=0.999999999&amounti=99999999&fee=0.005000008&feei=500001\
        &fiat_coin=EUR&fiat_amount=100&fiat_amounti=10000000000&fiat_fee=0.5&fiat_feei=50000000";
    for (name, value) in form_urlencoded::parse(expected.as_bytes()) {
        assert_eq!(told[&*name], *value, "{name}");
    }
}

async fn the_query_of_the_ipn_url_is_passed_on_but_replaces_nothing(database: Database) {
    let (script, plain, sink) = (Script::new().await, Script::new().await, Sink::new().await);
    let url = format!("{}/index.php?route=ipn", script.server.uri());
    let service =
        Service::on(&database).handler("plain", plain.keys()).to(&sink, "json", json!({}));
    let service = service.handler(
        "old",
        json!({"url": url, "format": "ipn", "success_text": [], "pass_query": true}),
    );
    let service = service.start().await;
    let route = "/ipn/4711?user=a%20b&%72oute[]=admin&x";
    Answer::to(movement("deposit", "CD1", 100).request(&service.url(route))).await;
    service.deliveries_reach("delivered", 3).await;
    assert_eq!(script.requests().await[0].url.query(), Some("route=ipn&user=a%20b&x"));
    assert_eq!(plain.requests().await[0].url.query(), None);
    assert_eq!(sink.seen()[0]["data"]["route"], route);
}

async fn the_reversal_of_a_success_is_sent_although_others_have_paid_its_reference(
    database: Database,
) {
    let script = Script::new().await;
    let service = Service::on(&database).handler("old", script.keys()).start().await;
    for (id, code) in [("first", 100), ("second", 100), ("first", -2), ("never-paid", -2)] {
        service.post(ipn(id, code).with("invoice", "user-7")).await;
        service.drain().await;
    }
    assert_eq!(script.statuses("first").await, ["100", "-2"]);
    assert_eq!(reasons(&service, "never-paid").await, ["paid_by_another"]);
}

#[track_caller]
fn assert_fields(ipn: &Value, expected: &str) {
    for (name, value) in form_urlencoded::parse(expected.as_bytes()) {
        assert_eq!(ipn[&*name], *value, "{name} in {ipn}");
    }
}

async fn a_recovered_payment_has_its_buyer_its_sums_and_its_query(database: Database) {
    let (script, api) = (Script::new().await, LegacyApi::new().await);
    let service = Service::on(&database)
        .with(api.settings())
        .with(json!({"legacy.ipn_urls": ["https://shop.example.com/ipn.php?*"]}))
        .handler("old", script.keys())
        .handler("old", json!({"pass_query": true}))
        .start()
        .await;
    {
        let mut account = api.account();
        let payment = account.pay("CP1", 2, "7");
        payment["send_tx"] = "ab12".into();
        payment["shipping"] = json!({"first_name": "Ada", "last_name": "Example", "city": "Exampleton", "country": "NZ"});
        let checkout = json!({"subtotal": 2_000_000_000, "shipping": 450_000_000, "tax": 50_000_000,
            "ipn_url": "https://shop.example.com/ipn.php?customer=7"});
        payment["checkout"].as_object_mut().unwrap().extend(checkout.as_object().unwrap().clone());
    }
    service.run("reconcile").await.ok();
    service.drain().await;
    let expected = "status=100&status_text=Complete&subtotal=20&shipping=4.5&tax=0.5&send_tx=ab12\
        &first_name=Ada&last_name=Example&buyer_name=Ada Example&city=Exampleton&country=NZ";
    assert_fields(&script.ipns().await[0], expected);
    let request = &script.requests().await[0];
    assert!(form_urlencoded::parse(&request.body).map(|(name, _)| name).is_sorted());
    assert_eq!(request.url.query(), Some("customer=7"));
    assert_has(&service.run("doctor").await.out, "wait_for_payout = true");
}

async fn an_invoice_has_its_item_and_its_buyer_from_either_source(database: Database) {
    let (script, api) = (Script::new().await, V2Api::new().await);
    let service = Service::on(&database).with(api.settings()).handler("old", script.keys());
    let service = service.start().await;
    let address = json!({"address1": "1 Example Road", "postalCode": "1000"});
    let mut notified = invoice("notified", "Completed");
    let told = &mut notified["invoice"];
    (told["amount"]["subtotal"], told["amount"]["shippingTotal"]) = (2000.into(), 500.into());
    told["lineItems"] = json!([{"name": "Mug", "customId": "M-1"}]);
    told["buyer"] = json!({"firstName": "Ada", "address": address});
    told["payments"][0]["payout"] = json!({"blockchainTransactionId": "ab12"});
    service.webhook(notified).await;
    {
        let mut account = api.account();
        let listed = account.bill("listed", "completed", "7");
        listed["amount"]["breakdown"] = json!({"subtotal": "20", "shipping": "5.00"});
        listed["items"] = json!([{"name": "Mug", "customId": "M-1"}]);
        listed["buyer"] = json!({"name": {"firstName": "Ada"}, "address": address});
        listed["payoutDetails"] = json!({"receivedBlockchainTxId": "ab12"});
    }
    service.run("reconcile").await.ok();
    service.deliveries_reach("delivered", 2).await;
    let expected = "item_name=Mug&item_number=M-1&first_name=Ada&address1=1 Example Road&zip=1000\
        &subtotal=20&shipping=5&send_tx=ab12";
    script.ipns().await.iter().for_each(|ipn| assert_fields(ipn, expected));
}
