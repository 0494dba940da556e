//! What is asked about, how often, and by whose clock.

use super::*;

on_both! {
    a_payment_that_has_completed_is_asked_about_until_its_payout,
    a_pattern_in_ipn_urls_takes_each_customers_url_and_is_never_sent,
    what_was_abandoned_long_ago_is_not_due_again_at_once,
    a_fast_clock_hides_no_payment,
    an_id_that_coinpayments_does_not_know_is_noted_and_no_failure,
    a_recovered_invoice_is_not_short_by_the_merchants_fee,
    a_dry_run_says_what_a_real_one_does_and_what_it_finds_can_be_closed,
}

async fn a_payment_that_has_completed_is_asked_about_until_its_payout(database: Database) {
    let (legacy, v2) = (LegacyApi::new().await, V2Api::new().await);
    let service = on_both_platforms(&database, &legacy, &v2);
    let service = service.with(json!({"v2.wait_for_payout": false})).start().await;
    service.post(ipn("CP1", 2)).await;
    service.webhook(invoice("i1", "Paid")).await;
    for (code, word) in [(2, "paid"), (100, "completed")] {
        legacy.account().pay("CP1", code, "");
        v2.account().bill("i1", word, "order-i1");
        service.run("reconcile").await.ok();
    }
    for id in ["CP1", "i1"] {
        assert_eq!(service.events(id).await, ["payment.completed", "payment.updated"]);
    }
    service.run("reconcile").await.ok();
    assert_eq!(database.number("SELECT count(*) FROM asks").await, 0);
}

async fn a_pattern_in_ipn_urls_takes_each_customers_url_and_is_never_sent(database: Database) {
    const URL: &str = "https://shop.example.com/ipn.php";
    let api = LegacyApi::new().await;
    let service = Service::on(&database).with(api.settings()).start().await;
    for (id, url) in [("a", "?customer=1"), ("b", "?customer=2"), ("other", "x?customer=3")] {
        api.account().pay(id, 100, "")["checkout"]["ipn_url"] = format!("{URL}{url}").into();
    }
    let line = format!(r#"ipn_urls = ["default", "{URL}?*", "{URL}x?customer=3"]"#);
    assert_has(&service.run("reconcile --dry-run").await.ok(), &line);

    let service =
        service.with(json!({"legacy.ipn_urls": [format!("{URL}?customer=1")]})).start().await;
    service.run("reconcile").await.ok();
    assert_has(&service.run("doctor").await.out, &format!(r#""{URL}?*"]"#));

    let service = service.with(json!({"legacy.ipn_urls": [format!("{URL}?*")]})).start().await;
    service.run("reconcile").await.ok();
    assert_eq!(standings(&service, ["a", "b"]).await, ["completed"; 2]);
    assert!(is_unknown(&service, "other").await);

    let mut checkout = json!({"reference": "o1", "amount": "25", "currency": "USD", "coin": "LTC", "buyer_email": "a@example.com"});
    service.act("checkouts", checkout.clone()).await.expect(201);
    assert_eq!(api.account().calls.last().unwrap().get("ipn_url"), None);
    (checkout["reference"], checkout["ipn_url"]) = ("o2".into(), format!("{URL}?*").into());
    service.act("checkouts", checkout).await.expect(400);
    let service = service.with(json!({"legacy.ipn_urls": ["https://shop.example.com*"]}));
    service.run("check").await.fails(2, "after the `/` that ends the host");
}

async fn what_was_abandoned_long_ago_is_not_due_again_at_once(database: Database) {
    let (legacy, v2) = (LegacyApi::new().await, V2Api::new().await);
    let service = on_both_platforms(&database, &legacy, &v2).start().await;
    let long_ago = Timestamp::now() - jiff::SignedDuration::from_hours(300 * 24);
    legacy.account().pay("old", -1, "")["time_created"] = long_ago.as_second().into();
    legacy.account().pay("new", -1, "");
    v2.account().bill("old", "unpaid", "")["created"] = json!(long_ago);
    service.run("reconcile").await.ok();
    let tomorrow = Timestamp::now().as_millisecond() + 23 * 3_600_000;
    let count = async |condition| {
        database.number(&format!("SELECT count(*) FROM asks WHERE {condition}")).await
    };
    assert_eq!(count(format!("name LIKE '%:old' AND due_at > {tomorrow}")).await, 2);
    assert_eq!(count(format!("due_at < {tomorrow}")).await, 1);
}

async fn a_fast_clock_hides_no_payment(database: Database) {
    let api = LegacyApi::new().await;
    // For us, that is the same as a clock of ours that is two hours fast.
    api.account().clock_offset = jiff::SignedDuration::from_hours(-2);
    let service = Service::on(&database).with(api.settings()).start().await;
    service.run("reconcile").await.ok();
    assert_has(&service.run("doctor").await.out, "ahead of CoinPayments");

    let an_hour_ago = Timestamp::now().as_second() - 3600;
    let times = [("CP1", an_hour_ago), ("before-the-store", an_hour_ago - 7200)];
    for (id, time) in times {
        let mut account = api.account();
        let payment = account.pay(id, 100, "");
        (payment["time_created"], payment["time_completed"]) = (time.into(), time.into());
    }
    api.account().clock_offset = jiff::SignedDuration::ZERO;
    service.run("reconcile").await.ok();
    assert_eq!(column(items(&service.read("payments").await), "/id"), ["CP1"]);
    assert!(!service.run("doctor").await.out.contains("clock"));
}

async fn an_id_that_coinpayments_does_not_know_is_noted_and_no_failure(database: Database) {
    let (legacy, v2) = (LegacyApi::new().await, V2Api::new().await);
    let service = on_both_platforms(&database, &legacy, &v2).start().await;
    service.post(ipn("CP1", 0)).await;
    service.post(movement("withdrawal", "CW1", 1)).await;
    service.webhook(invoice("i1", "Created")).await;
    service.webhook(wallet_event("t1", "UtxoExternalReceive", "pending", 1)).await;
    let findings = service.run("reconcile --json").await.json();
    assert_eq!((items(&findings["notes"]).len(), &findings["problems"]), (4, &json!([])));
    let soon = Timestamp::now().as_millisecond() + 10_000;
    assert_eq!(
        database.number(&format!("SELECT count(*) FROM asks WHERE due_at > {soon}")).await,
        4
    );

    // A list has just shown this one, so the refusal cannot be true.
    legacy.account().pay("CP2", 100, "");
    legacy.account().faults = [("get_tx_info", r#"{"error": "Invalid payment ID!"}"#)].into();
    service.run("reconcile").await.fails(1, "CP2");
}

async fn a_recovered_invoice_is_not_short_by_the_merchants_fee(database: Database) {
    let api = V2Api::new().await;
    let service = Service::on(&database).with(api.settings()).start().await;
    for (id, state, actual, received) in [
        ("net", "completed", "0.00024875", "0.00025"),
        ("gross", "completed", "0.00025", "0.00025"),
        ("short", "pending", "0.0002", "0.0002"),
    ] {
        api.account().bill(id, state, id)["payments"] = json!([{
            "state": state, "paymentCurrencyId": "1", "expectedAmount": "0.00025", "actualAmount": actual,
            "fees": {"merchantFee": {"coinPaymentsFee": "0.00000125", "total": "0.00000125"}},
        }]);
        service.run("reconcile").await.ok();
        assert_eq!(service.payment(id).await["coin_received"], received, "{id}");
    }
}

async fn a_dry_run_says_what_a_real_one_does_and_what_it_finds_can_be_closed(database: Database) {
    let (legacy, v2) = (LegacyApi::new().await, V2Api::new().await);
    let service = on_both_platforms(&database, &legacy, &v2).start().await;
    let order = json!({"reference": "o1", "amount": "25", "currency": "USD"});
    service.act("orders", order).await.expect(201);
    let bound = json!({"reference": "o2", "amount": "99", "currency": "USD", "payment_id": "CP3"});
    service.act("orders", bound).await.expect(201);
    for (id, reference) in [("CP1", "o1"), ("CP2", "o1"), ("CP3", ""), ("CP4", "")] {
        legacy.account().pay(id, 100, reference);
    }
    v2.account().bill("i1", "completed", "");
    v2.account().receive("w1", "t1", "utxoExternalReceive", 3);
    let rows = "SELECT (SELECT count(*) FROM asks) + (SELECT count(*) FROM wallets) + (SELECT count(*) FROM payments)
        + (SELECT count(*) FROM state WHERE name IN ('invoice_seen', 'reconcile:progress'))";
    let mut planned = service.run("reconcile --dry-run --json").await.json()["changes"].take();
    assert_eq!(database.number(rows).await, 0);
    assert_eq!(
        column(items(&planned), "/hold"),
        ["null", "already_paid", "short_amount", "null", "null", "null"]
    );

    for id in ["CP4", "i1", "w1:t1"] {
        service.run(&format!("close {id} --note shipped")).await.ok();
    }
    service.run("close CP9 --note typo").await.fails(1, "no payment has the id");
    assert_eq!(items(&service.read("payments?attention=true").await).len(), 0);
    planned.as_array_mut().unwrap().truncate(3);
    assert_eq!(service.run("reconcile --json").await.json()["changes"], planned);
    assert_eq!(standings(&service, ["CP4", "i1", "w1:t1"]).await, ["order_closed"; 3]);
}
