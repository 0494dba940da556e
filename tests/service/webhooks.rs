//! The new platform's webhooks, through the same store and rules.

use crate::support::*;

on_both! {
    an_invoice_completes_at_completed_or_by_choice_at_paid,
    a_timed_out_attempt_does_not_fail_its_invoice,
    a_wallet_transaction_completes_as_its_type_demands,
    totals_convert_exactly_and_pass_the_same_checks,
}

async fn an_invoice_completes_at_completed_or_by_choice_at_paid(database: Database) {
    let sink = Sink::new().await;
    let service = Service::on(&database)
        .to(&sink, "paid", json!({"type": "invoice", "status": "paid"}))
        .start()
        .await;
    let play = async |service: &Service, id| {
        for state in ["Unpaid", "Paid", "Pending", "Completed", "Completed", "TimedOut"] {
            service.webhook(invoice(id, state)).await;
        }
        service.drain().await;
        service.events(id).await
    };
    assert_eq!(
        play(&service, "i1").await,
        ["payment.pending", "payment.pending", "payment.completed"]
    );
    let data = service.payment("i1").await;
    let shown = ["platform", "type", "reference", "amount", "currency", "coin", "coin_received"]
        .map(|name| &data[name]);
    assert_eq!(shown, ["v2", "invoice", "order-i1", "25", "USD", "BTC", "0.00025"]);

    let service = service.with(json!({"v2.wait_for_payout": false})).start().await;
    assert_eq!(
        play(&service, "i2").await,
        ["payment.pending", "payment.completed", "payment.updated"]
    );
    assert_eq!(column(&sink.seen(), "/type"), ["payment.pending", "payment.completed"]);
}

async fn a_timed_out_attempt_does_not_fail_its_invoice(database: Database) {
    let service = Service::on(&database).start().await;
    let mut attempt = invoice("i1", "TimedOut");
    attempt["type"] = "InvoicePaymentTimedOut".into();
    service.webhook(attempt).await;
    assert_eq!(service.standing("i1").await, "pending");
    service.webhook(invoice("i1", "TimedOut")).await;
    assert_eq!(service.standing("i1").await, "failed");
}

async fn a_wallet_transaction_completes_as_its_type_demands(database: Database) {
    let service = Service::on(&database).start().await;
    let cases = [
        ("UtxoExternalReceive", "completed", 2, "deposit.pending"),
        ("utxoExternalReceive", "pending", 3, "deposit.completed"),
        ("AccountBasedExternalReceive", "failedOnBlockchain", 3, "deposit.failed"),
        ("InternalReceive", "completed", 0, "deposit.completed"),
        ("SameUserReceive", "completed", 0, "transfer.completed"),
        ("ExternalSpend", "confirmedOnBlockchain", 3, "withdrawal.completed"),
        ("AutoSweeping", "completed", 3, "other.received"),
    ];
    for (r#type, status, confirmations, event) in cases {
        service.webhook(wallet_event(r#type, r#type, status, confirmations)).await;
        assert_eq!(service.events(&format!("w1:{type}")).await, [event]);
    }
}

async fn totals_convert_exactly_and_pass_the_same_checks(database: Database) {
    let service = Service::on(&database).start().await;
    let changed = |id, from: &str, to: &str| invoice(id, "Completed").to_string().replace(from, to);
    service
        .webhook(
            changed("wei", r#""total":2500"#, r#""total":123456789012345678901234"#)
                .replace("5057", "4"),
        )
        .await;
    assert_eq!(service.payment("wei").await["amount"], "123456.789012345678901234");
    service.webhook(changed("free", r#"{"id":1}"#, r#"{"id":1002}"#)).await;
    assert_eq!(service.standing("free").await, "test_coin");
    for (id, total, standing) in
        [("short", "2499", "short_amount"), ("text", r#""2500""#, "unknown_currency")]
    {
        service
            .act(
                "orders",
                json!({"reference": format!("order-{id}"), "amount": "25", "currency": "USD"}),
            )
            .await
            .expect(201);
        service.webhook(changed(id, r#""total":2500"#, &format!(r#""total":{total}"#))).await;
        assert_eq!(service.standing(id).await, standing);
    }
    service.webhook("[".repeat(100_000) + &"]".repeat(100_000)).await;
    assert_eq!(
        service.read("unreadable").await["items"][0]["note"],
        "nested deeper than 32 levels"
    );
}

#[tokio::test]
async fn a_refused_webhook_is_logged_with_its_likely_cause() {
    let service = Service::new().with(json!({"v2.previous_client_secret": "old"})).start().await;
    let offer = async |signing: Signing<'_>| {
        Answer::to(signing.request(&service.url("/webhook"), invoice("i1", "Completed"))).await
    };
    let cases = [
        (Signing { age: 400, ..RIGHTLY }, 401, "The clock"),
        (Signing { url: &service.url("/webhook"), ..RIGHTLY }, 401, "The URL"),
        (Signing { client: "other", ..RIGHTLY }, 403, "The client"),
        (Signing { secret: "wrong", ..RIGHTLY }, 401, "The secret"),
    ];
    for (signing, status, cause) in cases {
        let answer = offer(signing).await;
        assert!(answer.status == status && answer.text.len() <= "Unauthorized".len(), "{answer:?}");
        service.logged(cause).await;
    }
    assert_eq!(service.read("status").await["notifications"], 0);
    assert_eq!(offer(Signing { secret: "old", ..RIGHTLY }).await.status, 200);
}

#[tokio::test]
async fn a_url_that_ends_in_a_star_takes_any_query_that_is_signed() {
    const URL: &str = "https://pay.example.com/webhook";
    let service = Service::sandbox().with(json!({"v2.webhook_urls": [format!("{URL}?*")]}));
    let service = service.start().await;
    for (id, signed, sent, status) in [
        ("named", "?customer=a%20b", "?customer=a%20b", 200),
        ("plain", "", "", 200),
        ("changed", "?customer=7", "?customer=8", 401),
        ("added", "", "?customer=8", 401),
    ] {
        let signing = Signing { url: &format!("{URL}{signed}"), ..RIGHTLY };
        let request =
            signing.request(&service.url(&format!("/webhook{sent}")), invoice(id, "Completed"));
        assert_eq!(Answer::to(request).await.status, status, "{id}");
    }
    assert_eq!(service.payment("named").await["route"], "/webhook?customer=a%20b");
    let send = format!("send --platform v2 --url {}", service.url("/webhook?customer=9"));
    assert_has(&service.run(&send).await.ok(), "is completed");
}
