//! Several attempts to pay one order.

use super::*;

on_both! {
    a_buyer_switches_coins_and_only_the_first_paid_attempt_counts,
    a_checkout_that_has_failed_is_made_anew_under_the_same_reference,
    an_order_that_is_cancelled_or_has_expired_holds_its_payment,
    a_tolerance_is_exact,
    terms_that_no_payment_could_meet_are_refused_before_anything_is_created,
}

fn checkout(reference: &str, coin: &str) -> Value {
    json!({"reference": reference, "amount": "25", "currency": "USD", "coin": coin, "buyer_email": "b@example.com"})
}

async fn a_buyer_switches_coins_and_only_the_first_paid_attempt_counts(database: Database) {
    const REFERENCE: &str = "INV/2026 #7";
    let api = LegacyApi::new().await;
    let service = Service::on(&database).with(api.settings()).start().await;
    let mut made = Vec::new();
    for coin in ["BTC", "LTC", "DOGE"] {
        made.push(service.act("checkouts", checkout(REFERENCE, coin)).await.expect(201));
    }
    for (id, status) in [("CPNEW2", 100), ("CPNEW1", -1), ("CPNEW3", 100), ("stranger", 100)] {
        service.post(ipn(id, status).with("invoice", REFERENCE)).await;
    }
    let order = service.read("orders/INV%2F2026%20%237").await;
    assert_eq!([&order["state"], &order["paid_by"]], ["paid", "CPNEW2"]);
    assert_eq!(
        column(items(&order["payments"]), "/hold"),
        ["null", "null", "already_paid", "wrong_payment"]
    );
    let abandoned = &service.payment("CPNEW1").await["events"][0]["data"];
    assert_eq!(abandoned["order"], json!({"state": "paid", "paid_by": "CPNEW2"}));

    made[1]["address"].take();
    assert_eq!(service.act("checkouts", checkout(REFERENCE, "ltc")).await.expect(200), made[1]);
    service.act("checkouts", checkout(REFERENCE, "ETH")).await.expect(409);
    assert_eq!(api.commands().len(), 3);
}

async fn a_checkout_that_has_failed_is_made_anew_under_the_same_reference(database: Database) {
    let api = LegacyApi::new().await;
    let service = Service::on(&database).with(api.settings()).start().await;
    for number in 1..=100 {
        let made = service.act("checkouts", checkout("o1", "LTC")).await.expect(201);
        assert_eq!(made["payment_id"], format!("CPNEW{number}"));
        service.post(ipn(&format!("CPNEW{number}"), -1).with("invoice", "o1")).await;
    }
    assert_has(&service.act("checkouts", checkout("o1", "LTC")).await.text, "100 checkouts");
    service.post(ipn("CPNEW1", 100).with("invoice", "o1")).await;
    assert_eq!(service.read("orders/o1").await["paid_by"], "CPNEW1");
}

async fn an_order_that_is_cancelled_or_has_expired_holds_its_payment(database: Database) {
    let service = Service::on(&database).start().await;
    for (reference, end) in [("cancelled", "2200"), ("expired", "2020"), ("paid", "2200")] {
        let mut order = order(reference);
        order["expires_at"] = format!("{end}-01-01T00:00:00Z").into();
        service.act("orders", order).await.expect(201);
    }
    service.run("cancel cancelled").await.ok();
    service.act("orders/cancelled/cancel", json!({})).await.expect(200);
    for (state, standing) in
        [("cancelled", "order_closed"), ("expired", "order_closed"), ("paid", "completed")]
    {
        service.post(ipn(state, 100).with("invoice", state)).await;
        assert_eq!(service.standing(state).await, standing);
        assert_eq!(
            column(items(&service.read(&format!("orders?state={state}")).await), "/reference"),
            [state]
        );
    }
    service.act("orders/paid/cancel", json!({})).await.expect(409);
    service.run("release expired").await.ok();
    assert_eq!(service.run("orders expired --json").await.json()["state"], "paid");
}

async fn a_tolerance_is_exact(database: Database) {
    let mut service = Service::on(&database);
    for (tolerance, least, less) in
        [("0.01", "24.99", "24.98999999"), ("0.5%", "24.875", "24.87499999")]
    {
        service = service.with(json!({"short_tolerance": tolerance})).start().await;
        for (price, standing) in [(less, "short_amount"), (least, "completed")] {
            service.act("orders", order(price)).await.expect(201);
            service.post(ipn(price, 100).with("invoice", price).with("amount1", price)).await;
            assert_eq!(service.standing(price).await, standing, "{price}");
        }
    }
}

async fn terms_that_no_payment_could_meet_are_refused_before_anything_is_created(
    database: Database,
) {
    let api = V2Api::new().await;
    let service = Service::on(&database).with(api.settings()).start().await;
    for (route, name, value, cause) in [
        ("orders", "currency", "$".to_owned(), "ticker"),
        ("orders", "amount", "19.990000000000002".into(), "15 decimals"),
        ("checkouts", "amount", "19.999".into(), "at most 2"),
        ("checkouts", "reference", "r".repeat(128), "at most 127"),
    ] {
        let mut terms = order("o1");
        terms[name] = value.into();
        assert_has(&service.act(route, terms).await.expect(400).to_string(), cause);
    }
    assert_eq!(api.account().invoices.len(), 0);
    assert_eq!(items(&service.read("orders").await).len(), 0);
}
