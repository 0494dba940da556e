//! What webhooks and the API say of one invoice, taken together.

use super::*;

on_both! {
    an_invoice_is_judged_by_the_price_at_which_it_was_paid,
    the_attempt_with_funds_is_the_one_that_pays,
    one_uuid_is_one_invoice_in_any_spelling_and_keys_have_any_case,
}

async fn an_invoice_is_judged_by_the_price_at_which_it_was_paid(database: Database) {
    let api = V2Api::new().await;
    let service = Service::on(&database).with(api.settings()).start().await;
    for id in ["by-webhook", "by-api"] {
        let order = json!({"reference": format!("order-{id}"), "amount": "25", "currency": "USD"});
        service.act("orders", order).await.expect(201);
        service.webhook(invoice(id, "Created")).await;
    }
    let mut edited = invoice("by-webhook", "Completed");
    edited["invoice"]["amount"]["total"] = 500.into();
    service.webhook(edited).await;
    api.account().bill("by-api", "completed", "order-by-api")["amount"]["total"] = "5.00".into();
    service.run("reconcile").await.ok();
    service.webhook(invoice("by-api", "Pending")).await;
    assert_eq!(standings(&service, ["by-webhook", "by-api"]).await, ["short_amount"; 2]);
}

async fn the_attempt_with_funds_is_the_one_that_pays(database: Database) {
    let service = Service::on(&database).start().await;
    let attempt = |coin: u32, funds: u32| json!({"state": "Pending", "hotWallet": {"currency": {"id": coin}, "paymentSubTotal": 25000, "confirmedAmount": funds}});
    let (bitcoin, test_coin) = (1, 1002);
    for (id, attempts, standing) in [
        ("real", [attempt(bitcoin, 25000), attempt(test_coin, 0)], "completed"),
        ("free", [attempt(test_coin, 25000), attempt(bitcoin, 0)], "test_coin"),
        ("free-last", [attempt(bitcoin, 0), attempt(test_coin, 25000)], "test_coin"),
    ] {
        let mut paid = invoice(id, "Completed");
        paid["invoice"]["payments"] = json!(attempts);
        service.webhook(paid).await;
        assert_eq!(service.standing(id).await, standing, "{id}");
    }
}

async fn one_uuid_is_one_invoice_in_any_spelling_and_keys_have_any_case(database: Database) {
    const ID: &str = "0c01400b-5eed-4a11-8bad-c0ffee000001";
    let api = V2Api::new().await;
    let service = Service::on(&database).with(api.settings()).start().await;
    let shouted = invoice(&ID.to_uppercase(), "Completed").to_string();
    service
        .webhook(shouted.replace("\"invoice", "\"Invoice").replace("\"amount", "\"Amount"))
        .await;
    api.account().bill(&ID.replace('-', ""), "completed", "");
    service.run("reconcile").await.ok();
    assert_eq!(service.read("status").await["events"], 1);
    assert_eq!(
        (service.standing(ID).await, &service.payment(ID).await["amount"]),
        ("completed".into(), &json!("25"))
    );
}
