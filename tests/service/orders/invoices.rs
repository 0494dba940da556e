//! Invoices on the new platform: their attempts, their checkouts and their payouts.

use serde_json::{Value, json};

use crate::support::{v2_api::V2Api, *};

on_both! {
    a_buyer_who_walks_away_needs_nobody_and_one_who_pays_short_does_until_they_pay_again,
    a_payout_that_only_a_webhook_names_is_no_deposit,
}

fn with_attempts(state: &str, attempts: &[(&str, &str, u64)]) -> Value {
    let attempt = |&(id, state, received): &(&str, &str, u64)| {
        let wallet = json!({
            "currency": {"id": 1}, "paymentReceiveAddress": id,
            "paymentSubTotal": 25000, "confirmedAmount": received,
        });
        json!({"id": id, "state": state, "hotWallet": wallet})
    };
    let mut webhook = invoice("i1", "Pending");
    webhook["invoice"]["state"] = state.into();
    webhook["invoice"]["payments"] = attempts.iter().map(attempt).collect();
    webhook
}

async fn a_buyer_who_walks_away_needs_nobody_and_one_who_pays_short_does_until_they_pay_again(
    database: Database,
) {
    let service = Service::on(&database).start().await;
    let attempts = [
        ("one", "TimedOutWaitingRefund", 0),
        ("two", "TimedOutWaitingRefund", 24000),
        ("three", "Pending", 25000),
    ];
    for (made, listed) in [(1, 0), (2, 1), (3, 0)] {
        service.webhook(with_attempts("Unpaid", &attempts[..made])).await;
        assert_eq!(items(&service.read("payments?attention=true").await).len(), listed, "{made}");
        assert_eq!(service.payment("i1").await["address"], attempts[made - 1].0);
    }
}

async fn a_payout_that_only_a_webhook_names_is_no_deposit(database: Database) {
    let api = V2Api::new().await;
    let service = Service::on(&database).with(api.settings()).start().await;
    let mut paid = with_attempts("Completed", &[("one", "Completed", 25000)]);
    paid["invoice"]["payments"][0]["payout"] =
        json!({"merchantPayoutWalletId": "w1", "transactionId": "t1"});
    service.webhook(paid).await;
    service.webhook(wallet_event("t1", "InternalReceive", "completed", 0)).await;
    assert_eq!(column(items(&service.read("payments").await), "/id"), ["i1"]);
    for (action, body) in [("release", json!({})), ("close", json!({"note": "paid out"}))] {
        let answer = service.act(&format!("payments/w1:t1/{action}"), body).await.expect(200);
        assert_eq!(answer["state"], Value::Null);
    }
    assert!(service.events("w1:t1").await.is_empty());
}

#[tokio::test]
async fn a_checkout_keeps_to_the_platforms_limits_and_a_cancellation_withdraws_its_invoice() {
    let api = V2Api::new().await;
    let service = Service::new().with(api.settings()).start().await;
    let checkout = |more: Value| {
        let mut terms = json!({"reference": "7", "amount": "25", "currency": "5057", "buyer_email": "a@example.com"});
        terms.as_object_mut().unwrap().extend(more.as_object().unwrap().clone());
        service.act("checkouts", terms)
    };
    service
        .act("orders", json!({"reference": "7", "amount": "25", "currency": "5057"}))
        .await
        .expect(201);
    checkout(json!({"expires_at": "2020-01-01T00:00:00Z"})).await.expect(400);
    checkout(json!({"item_number": "1".repeat(128)})).await.expect(400);
    checkout(json!({"coin": "LTC", "item_name": "😀".repeat(100)})).await.expect(201);
    checkout(json!({"coin": "2"})).await.expect(200);
    let call = api.calls().into_iter().find(|call| call.starts_with("POST")).unwrap();
    assert!(call.contains(CLIENT_ID) && call.matches('😀').count() == 63, "{call}");

    // The mock answers this call with a 404.
    assert_eq!(service.act("orders/7/cancel", json!({})).await.expect(200)["currency"], "USD");
    assert_eq!(api.calls(), ["POST /api/v1/merchant/invoices/inv-1/cancel"]);
}
