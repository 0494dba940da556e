//! Which order is a payment's, and was it paid in time?

use jiff::{SignedDuration, Timestamp};

use super::*;

on_both! {
    a_payment_belongs_to_the_order_that_is_bound_to_its_id,
    an_id_has_one_order,
    a_checkout_does_not_sell_what_a_button_has_paid,
    orders_and_payments_that_come_at_once_find_each_other,
    reading_needs_neither_the_write_lock_nor_the_search_index,
    a_whole_sum_in_time_keeps_its_order_open_and_completes_later,
    coinpayments_own_time_shows_that_a_late_report_was_paid_in_time,
    a_buyer_who_has_paid_is_not_asked_again,
    a_payment_without_a_price_waits_for_a_report_or_the_currency_table,
    a_deposit_whose_sums_contradict_each_other_is_held,
    a_handler_for_paid_gets_nothing_that_a_check_would_hold,
    a_closed_payment_that_is_paid_later_needs_a_release,
}

fn with(mut object: Value, name: &str, value: impl Into<Value>) -> Value {
    object[name] = value.into();
    object
}

fn bound(reference: &str, id: &str) -> Value {
    with(order(reference), "payment_id", id)
}

fn checkout(reference: &str, coin: &str) -> Value {
    with(with(order(reference), "coin", coin), "buyer_email", "ada@example.com")
}

fn in_seconds(seconds: i64) -> String {
    (Timestamp::now() + SignedDuration::from_secs(seconds)).to_string()
}

async fn state(service: &Service, reference: &str) -> Value {
    service.read(&format!("orders/{reference}")).await["state"].take()
}

async fn a_payment_belongs_to_the_order_that_is_bound_to_its_id(database: Database) {
    let service = Service::on(&database).start().await;
    service.post(ipn("done", 100)).await;
    service.post(ipn("pending", 0).with("invoice", "other")).await;
    service.act("orders", with(order("other"), "amount", "1")).await.expect(201);
    for id in ["done", "pending", "short", "exact"] {
        service.act("orders", bound(&format!("for-{id}"), id)).await.expect(201);
    }
    service.post(ipn("pending", 100).with("invoice", "other")).await;
    service.post(ipn("short", 100).with("amount1", "1")).await;
    service.post(ipn("exact", 100)).await;

    assert_eq!(service.standing("short").await, "short_amount");
    for id in ["done", "pending", "exact"] {
        let order = service.read(&format!("orders/for-{id}")).await;
        assert_eq!(order["paid_by"], id);
        assert_eq!(column(items(&order["payments"]), "/reference"), [format!("for-{id}")]);
    }
    let other = service.read("orders/other").await;
    assert_eq!((&other["state"], &other["payments"]), (&json!("open"), &json!([])));

    service.run("release short").await.ok();
    let event = service.payment("short").await["events"][1]["data"].take();
    assert_eq!([&event["reference"], &event["order"]["paid_by"]], ["for-short", "short"]);
}

async fn an_id_has_one_order(database: Database) {
    const UUID: &str = "0c01400b-5eed-4a11-8bad-c0ffee000001";
    let service = Service::on(&database).start().await;
    service.act("orders", bound("first", UUID)).await.expect(201);
    let respelt = UUID.replace('-', "").to_uppercase();
    let refusal = service.act("orders", bound("second", &respelt)).await.expect(409);
    assert_has(refusal["detail"].as_str().unwrap(), "is bound to the order \"first\"");
    service.admin("/api/v1/orders/second").await.expect(404);

    service.act("orders", order("paid")).await.expect(201);
    service.post(ipn("CP1", 100).with("invoice", "paid")).await;
    service.act("orders", bound("again", "CP1")).await.expect(409);

    let rivals = (0..8).map(|number| service.act("orders", bound(&format!("r{number}"), "CP2")));
    let made = join_all(rivals).await.iter().filter(|answer| answer.status == 201).count();
    assert_eq!(made, 1);
}

async fn a_checkout_does_not_sell_what_a_button_has_paid(database: Database) {
    let api = LegacyApi::new().await;
    let service = Service::on(&database).with(api.settings()).start().await;
    service.post(ipn("CP1", 100).with("invoice", "paid")).await;
    service.post(ipn("CP2", 1).with("invoice", "confirming")).await;
    for reference in ["paid", "confirming"] {
        service.act("checkouts", checkout(reference, "LTC")).await.expect(409);
    }
    assert_eq!(api.commands(), [""; 0]);

    service.post(ipn("CP3", 100).with("invoice", "cheap").with("amount1", "1")).await;
    service.act("checkouts", checkout("cheap", "LTC")).await.expect(201);
}

async fn orders_and_payments_that_come_at_once_find_each_other(database: Database) {
    let service = Service::on(&database).with(json!({"require_order": true})).start().await;
    let sale = async |number: u32| {
        let (id, reference) = (format!("CP{number}"), format!("o{number}"));
        let (order, paid) = match number % 2 {
            0 => (order(&reference), ipn(&id, 100).with("invoice", &reference)),
            _ => (bound(&reference, &id), ipn(&id, 100)),
        };
        tokio::join!(service.act("orders", order), service.post(paid)).0.expect(201);
    };
    join_all((0..60).map(sale)).await;
    assert_eq!(items(&service.read("orders?state=paid&limit=100").await).len(), 60);
    assert_eq!(items(&service.read("payments?state=held").await).len(), 0);
}

async fn reading_needs_neither_the_write_lock_nor_the_search_index(database: Database) {
    let mut service = Service::on(&database).start().await;
    service.act("orders", order("o1")).await.expect(201);
    service.post(ipn("CP1", 100).with("invoice", "o1").with("email", "ada@example.com")).await;
    service.terminate().await;
    database.sql("DELETE FROM terms; DELETE FROM state WHERE name = 'index:new'").await;

    let _lock = database.lock().await;
    let order = service.run("orders o1 --json").await.json();
    assert_eq!(column(items(&order["payments"]), "/id"), ["CP1"]);
    assert_eq!(service.run("payments --search ada@ --json").await.json()["id"], "CP1");
    assert_eq!(database.number("SELECT count(*) FROM terms").await, 0);
}

async fn a_whole_sum_in_time_keeps_its_order_open_and_completes_later(database: Database) {
    let settings = json!({"legacy.wait_for_payout": true});
    let service = Service::on(&database).with(settings).start().await;
    let ids = ["nightly", "unconfirmed", "part", "test", "lapsed"];
    let of = |id: &str, status| {
        let coin = if id == "test" { "LTCT" } else { "LTC" };
        ipn(id, status).with("invoice", format!("order-{id}")).with("currency2", coin)
    };
    // They come before their orders, so that no slow machine can make them late.
    service.post(of("nightly", 2)).await;
    service.post(of("unconfirmed", 0).with("received_amount", "0.25")).await;
    service.post(of("part", 0).with("received_amount", "0.24")).await;
    service.post(of("test", 2)).await;
    service.post(of("lapsed", 0).with("received_amount", "0.25")).await;
    service.webhook(invoice("invoice", "Paid")).await;
    pause(5).await;
    for id in ids.iter().chain(&["invoice"]) {
        let order = with(order(&format!("order-{id}")), "expires_at", in_seconds(0));
        service.act("orders", order).await.expect(201);
    }
    assert_eq!(state(&service, "order-lapsed").await, "open");
    service.post(of("lapsed", -1)).await;
    let listed = async |state| {
        column(items(&service.read(&format!("orders?state={state}")).await), "/reference")
    };
    assert_eq!(listed("open").await, ["order-invoice", "order-unconfirmed", "order-nightly"]);
    assert_eq!(listed("expired").await, ["order-lapsed", "order-test", "order-part"]);

    service.webhook(invoice("invoice", "Completed")).await;
    for id in ["nightly", "unconfirmed", "part"] {
        service.post(of(id, 100)).await;
    }
    let standings = ["invoice", "nightly", "unconfirmed", "part"].map(|id| service.standing(id));
    assert_eq!(join_all(standings).await, ["completed", "completed", "completed", "order_closed"]);
}

async fn coinpayments_own_time_shows_that_a_late_report_was_paid_in_time(database: Database) {
    let (legacy, v2) = (LegacyApi::new().await, V2Api::new().await);
    let service = Service::on(&database).with(legacy.settings()).start().await;
    let minutes_ago = |minutes: i64| Timestamp::now().as_second() - minutes * 60;
    for id in ["early", "late", "hook", "listed"] {
        let order = with(order(&format!("order-{id}")), "expires_at", in_seconds(-600));
        service.act("orders", order).await.expect(201);
    }
    for (id, age) in [("early", 11), ("late", 9)] {
        let reference = format!("order-{id}");
        service.post(ipn(id, 100).with("invoice", &reference)).await;
        assert_eq!(service.standing(id).await, "order_closed");
        legacy.account().pay(id, 100, &reference)["time_completed"] = minutes_ago(age).into();
    }
    service.run("reconcile").await.ok();
    assert_eq!(service.standing("early").await, "completed");
    assert_eq!(service.standing("late").await, "order_closed");

    let service = Service::on(&database).with(v2.settings()).start().await;
    let mut hook = invoice("hook", "Completed");
    hook["invoice"]["confirmedAt"] = minutes_ago(11).into();
    service.webhook(hook).await;
    service.webhook(invoice("listed", "Pending")).await;
    v2.account().bill("listed", "completed", "order-listed")["confirmed"] = in_seconds(-660).into();
    service.run("reconcile").await.ok();
    for id in ["hook", "listed"] {
        assert_eq!(service.standing(id).await, "completed", "{id}");
    }
}

async fn a_buyer_who_has_paid_is_not_asked_again(database: Database) {
    let api = V2Api::new().await;
    let service = Service::on(&database).with(api.settings()).start().await;
    let first = service.act("checkouts", order("o1")).await.expect(201);
    let id = first["payment_id"].as_str().unwrap();
    service.webhook(invoice(id, "Paid")).await;
    for request in [order("o1"), checkout("o1", "btc")] {
        assert_eq!(service.act("checkouts", request).await.expect(200), first);
    }
    let refusal = service.act("checkouts", checkout("o1", "ETH")).await.expect(409);
    assert_has(refusal["detail"].as_str().unwrap(), "has paid in full");

    service.run(&format!("close {id} --note refunded")).await.ok();
    service.act("checkouts", order("o1")).await.expect(201);
}

async fn a_payment_without_a_price_waits_for_a_report_or_the_currency_table(database: Database) {
    let api = V2Api::new().await;
    let service = Service::on(&database).with(api.settings()).start().await;
    let (mut in_euros, mut as_text) = (invoice("euros", "Completed"), invoice("text", "Completed"));
    in_euros["invoice"]["amount"]["currency"]["id"] = 5195.into();
    as_text["invoice"]["amount"]["total"] = "2500".into();
    for (id, webhook) in [("euros", in_euros), ("text", as_text)] {
        service.webhook(webhook).await;
        assert_eq!(service.standing(id).await, "unknown_currency");
    }

    // A checkout in a currency that is new to us fetches the table.
    api.account().currencies.push(json!({"id": "5195", "symbol": "EUR", "decimalPlaces": 2}));
    service.act("checkouts", with(order("o1"), "currency", "EUR")).await.expect(201);
    assert_eq!(service.standing("euros").await, "completed");
    api.account().bill("text", "completed", "order-text");
    service.run("reconcile").await.ok();
    for (id, currency) in [("euros", "EUR"), ("text", "USD")] {
        let event = service.payment(id).await["events"][1].take();
        let told = [&event["type"], &event["data"]["amount"], &event["data"]["currency"]];
        assert_eq!(told, ["payment.completed", "25", currency]);
    }
}

async fn a_deposit_whose_sums_contradict_each_other_is_held(database: Database) {
    let api = V2Api::new().await;
    let service = Service::on(&database).with(api.settings()).start().await;
    let received = |id| wallet_event(id, "UtxoExternalReceive", "confirmedOnBlockchain", 3);
    service.webhook(with(received("net"), "totalAmount", "0.4")).await;
    service
        .webhook(with(with(received("fee"), "totalAmount", "0.6"), "coinPaymentsFee", "0.2"))
        .await;
    service.post(movement("deposit", "CD1", 100).with("fee", "0.6")).await;
    service.post(movement("deposit", "CD2", 100).with("amounti", "5000")).await;
    api.account().receive("w1", "listed", "utxoExternalReceive", 3)["fromAmount"] = "0.1".into();
    service.run("reconcile").await.ok();
    for id in ["w1:net", "w1:fee", "CD1", "CD2", "w1:listed"] {
        let deposit = service.payment(id).await;
        assert_eq!(
            (&deposit["hold"], &deposit["amount"]),
            (&json!("unknown_currency"), &json!(null)),
            "{id}"
        );
    }

    service.post(movement("deposit", "CD3", 100).with("amounti", "49999999")).await;
    assert_eq!(service.standing("CD3").await, "completed");
}

async fn a_handler_for_paid_gets_nothing_that_a_check_would_hold(database: Database) {
    let sink = Sink::new().await;
    let service = Service::on(&database)
        .with(json!({"legacy.wait_for_payout": true}))
        .to(&sink, "word", json!({"type": "payment", "status": "paid"}))
        .to(&sink, "code", json!({"type": "payment", "status": 2}))
        .start()
        .await;
    let warnings = service.run("check").await.err;
    assert_has(&warnings, "`word` selects the status \"paid\", which is a pending state");
    assert_has(&warnings, "legacy.wait_for_payout");

    service.act("orders", order("o1")).await.expect(201);
    let mut in_test_coin = invoice("test", "Paid");
    in_test_coin["invoice"]["payments"][0]["hotWallet"]["currency"]["id"] = 1002.into();
    service.webhook(in_test_coin).await;
    service.webhook(invoice("real", "Paid")).await;
    service.post(ipn("short", 2).with("invoice", "o1").with("amount1", "1")).await;
    service.post(ipn("first", 2).with("invoice", "o1")).await;
    service.post(ipn("second", 2).with("invoice", "o1")).await;
    service.drain().await;
    service.run("replay --since 1h").await.ok();
    service.drain().await;
    let mut sent = column(&sink.seen(), "/data/id");
    sent.sort();
    assert_eq!(sent, ["first", "first", "real", "real"]);
}

async fn a_closed_payment_that_is_paid_later_needs_a_release(database: Database) {
    let service = Service::on(&database).start().await;
    for (id, status) in [("pending", 0), ("failed", -1)] {
        service.post(ipn(id, status)).await;
        service.run(&format!("close {id} --note shipped")).await.ok();
        service.post(ipn(id, 100)).await;
        assert_eq!(service.standing(id).await, "order_closed");
        service.run(&format!("release {id}")).await.ok();
        assert_eq!(service.standing(id).await, "completed");
    }
}
