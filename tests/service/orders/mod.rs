//! Order checks, holds and checkouts.

mod attempts;
mod closing;
mod coins;
mod finding;
mod invoices;
mod progress;
mod verdicts;

use futures_util::future::join_all;

use crate::support::{legacy_api::LegacyApi, v2_api::V2Api, *};

on_both! {
    an_order_is_registered_once_and_never_changes,
    a_wrong_payment_is_held_and_does_not_use_up_the_order,
    of_two_payments_racing_for_an_order_one_completes,
    a_late_order_rechecks_what_was_held_for_lack_of_it,
    a_release_completes_once_however_often_it_is_called,
    a_checkout_is_made_once_and_binds_its_order,
    a_checkout_works_on_the_new_platform,
}

fn order(reference: &str) -> Value {
    json!({"reference": reference, "amount": "25.00", "currency": "USD"})
}

async fn an_order_is_registered_once_and_never_changes(database: Database) {
    let service = Service::on(&database).start().await;
    service.act("orders", order("o1")).await.expect(201);
    let changes = [
        ("amount", json!(25), 200),
        ("currency", json!("usd"), 200),
        ("amount", json!("25.01"), 409),
        ("payment_id", json!("CP1"), 409),
        ("amount", json!("0"), 400),
        ("amount", json!("1,5"), 400),
        ("reference", json!("x".repeat(256)), 400),
        ("ammount", json!("1"), 400),
    ];
    for (name, value, status) in changes {
        let mut changed = order("o1");
        changed[name] = value;
        service.act("orders", changed).await.expect(status);
    }
}

async fn a_wrong_payment_is_held_and_does_not_use_up_the_order(database: Database) {
    let service = Service::on(&database).start().await;
    service.act("orders", order("o1")).await.expect(201);
    service
        .act(
            "orders",
            json!({"reference": "bound", "amount": "25", "currency": "USD", "payment_id": "mine"}),
        )
        .await
        .expect(201);
    let cases = [
        ("short", "amount1", "24.999999999999999999", "short_amount"),
        ("yen", "currency1", "JPY", "wrong_currency"),
        ("free", "currency2", "LTCT", "test_coin"),
        ("intruder", "invoice", "bound", "wrong_payment"),
        ("mine", "invoice", "bound", "completed"),
        ("generous", "amount1", "2.6E1", "completed"),
        ("second", "amount1", "25", "already_paid"),
        ("walk-in", "invoice", "unknown", "completed"),
    ];
    for (id, name, value, standing) in cases {
        service.post(ipn(id, 100).with("invoice", "o1").with(name, value)).await;
        assert_eq!(service.standing(id).await, standing, "{id}");
    }
    // It was held before the order was paid, so its hold does not tell.
    let warning = "paid by generous, so a release would ship it a second time";
    assert_has(service.payment("short").await["advice"].as_str().unwrap(), warning);
    assert_has(&service.admin("/payments/short/release").await.text, warning);
    assert_has(&service.run("release short").await.err, warning);
}

async fn of_two_payments_racing_for_an_order_one_completes(database: Database) {
    let (first, second) =
        (Service::on(&database).start().await, Service::on(&database).start().await);
    let race = async |number: u32| {
        let (reference, a, b) = (format!("o{number}"), format!("a{number}"), format!("b{number}"));
        first.act("orders", order(&reference)).await.expect(201);
        tokio::join!(
            first.post(ipn(&a, 100).with("invoice", &reference)),
            second.post(ipn(&b, 100).with("invoice", &reference))
        );
        let mut standings = [first.standing(&a).await, first.standing(&b).await];
        standings.sort();
        assert_eq!(standings, ["already_paid", "completed"]);
    };
    join_all((0..20).map(race)).await;
}

async fn a_late_order_rechecks_what_was_held_for_lack_of_it(database: Database) {
    let service = Service::on(&database).with(json!({"require_order": true})).start().await;
    for (id, amount) in [("short", 1), ("right", 25), ("again", 25)] {
        service.post(ipn(id, 100).with("invoice", "o1").with("amount1", amount)).await;
        assert_eq!(service.standing(id).await, "unknown_order");
    }
    service.post(movement("deposit", "CD1", 100)).await;
    service.act("orders", order("o1")).await.expect(201);
    let standings =
        join_all(["short", "right", "again", "CD1"].map(|id| service.standing(id))).await;
    assert_eq!(standings, ["short_amount", "completed", "already_paid", "completed"]);
}

async fn a_release_completes_once_however_often_it_is_called(database: Database) {
    let sink = Sink::new().await;
    let service = Service::on(&database).to(&sink, "shop", json!({})).start().await;
    service.post(ipn("CP1", 2).with("currency2", "LTCT")).await;
    let by_api = join_all(
        (0..5).map(async |_| service.act("payments/CP1/release", json!({})).await.expect(200)),
    );
    tokio::join!(by_api, async { service.run("release CP1").await.ok() });
    service.post(ipn("CP1", 100).with("currency2", "LTCT")).await;
    service.drain().await;
    assert_eq!(sink.types("CP1"), ["payment.held", "payment.completed", "payment.updated"]);
    assert_eq!(column(&sink.seen(), "/data/source"), ["notification", "operator", "notification"]);

    service.post(ipn("unpaid", 0)).await;
    service.act("payments/unpaid/release", json!({})).await.expect(409);
    service.act("payments/nothing/release", json!({})).await.expect(404);
    service.run("release unpaid").await.fails(1, "this one is pending");
}

async fn a_checkout_is_made_once_and_binds_its_order(database: Database) {
    let api = LegacyApi::new().await;
    let service = Service::on(&database).with(api.settings()).start().await;
    let mut request = json!({"reference": "o1", "amount": "25", "currency": "USD", "coin": "LTC", "buyer_email": "b@example.com"});

    api.account().canned = Some("<html>Bad gateway".into());
    service.act("checkouts", request.clone()).await.expect(502);
    api.account().canned = None;
    assert_eq!(api.commands(), ["create_transaction"]);

    let mut answers = join_all((0..4).map(|_| service.act("checkouts", request.clone()))).await;
    answers.sort_by_key(|answer| answer.status);
    assert!(answers.iter().all(|answer| answer.text == answers[0].text));
    let checkout = answers.pop().unwrap().expect(201);
    assert_eq!(
        [&checkout["payment_id"], &checkout["checkout_url"], &checkout["address"]],
        ["CPNEW1", "https://example.com/CPNEW1", "ltc1q"]
    );
    assert_eq!(api.account().calls[0]["invoice"], "o1");
    assert_eq!(api.commands(), ["create_transaction"]);
    request["amount"] = "1".into();
    service.act("checkouts", request).await.expect(409);

    service.post(ipn("button", 100).with("invoice", "o1")).await;
    service.post(ipn("CPNEW1", 100).with("invoice", "o1")).await;
    assert_eq!(
        [service.standing("button").await, service.standing("CPNEW1").await],
        ["wrong_payment", "completed"]
    );
}

async fn a_checkout_works_on_the_new_platform(database: Database) {
    let api = V2Api::new().await;
    let service = Service::on(&database).with(api.settings()).start().await;
    let checkout = service.act("checkouts", order("order-inv-1")).await.expect(201);
    assert_eq!(service.act("checkouts", order("order-inv-1")).await.expect(200), checkout);
    assert_eq!(
        [&checkout["platform"], &checkout["checkout_url"]],
        ["v2", "https://example.com/inv-1"]
    );
    assert_has(&api.calls().concat(), r#""currency":"5057""#);
    service.webhook(invoice("inv-1", "Completed")).await;
    assert_eq!(service.standing("inv-1").await, "completed");
}
