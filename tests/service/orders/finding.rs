//! Answering a buyer, and adding up a month.

use super::*;

on_both! {
    a_payment_is_found_at_once_by_whatever_the_buyer_has,
    totals_are_exact_and_by_currency,
    a_completed_payment_that_no_handler_took_is_not_plain_green,
}

async fn a_payment_is_found_at_once_by_whatever_the_buyer_has(database: Database) {
    let service = Service::on(&database).start().await;
    service.post(ipn("other", 100).with("invoice", "order-11903")).await;
    service.post(ipn("CP1", 0).with("invoice", "order-1903")).await;
    service
        .post(
            ipn("CP1", 100)
                .with("invoice", "order-1903")
                .with("send_tx", "AbC123")
                .with("note", "x".repeat(20_000)),
        )
        .await;
    service
        .post(movement("deposit", "CD1", 100).with("txn_id", "dEf456").with("dest_tag", "77001"))
        .await;
    let mut spend = wallet_event("t1", "ExternalSpend", "completed", 3);
    (spend["txHash"], spend["spendRequestId"]) = ("0xFeeD".into(), "Spend-9".into());
    service.webhook(spend).await;
    for (text, id) in [
        ("1903", "CP1"),
        ("%231903", "CP1"),
        ("ORDER-1903", "CP1"),
        ("abc123", "CP1"),
        ("DEF456", "CD1"),
        ("77001", "CD1"),
        ("0xfeed", "w1:t1"),
        ("spend-9", "w1:t1"),
    ] {
        assert_eq!(
            column(items(&service.read(&format!("payments?q={text}")).await), "/id"),
            [id],
            "{text}"
        );
    }
    service.act("orders", order("order-2044")).await.expect(201);
    assert_has(&service.admin("/payments?q=%232044").await.text, "/order?reference=order-2044");
}

async fn totals_are_exact_and_by_currency(database: Database) {
    let service = Service::on(&database).start().await;
    for (id, status, amount, currency) in [
        ("a", 100, "0.1", "USD"),
        ("b", 100, "89.8", "USD"),
        ("c", 100, "5", "EUR"),
        ("d", 0, "7", "USD"),
    ] {
        service.post(ipn(id, status).with("amount1", amount).with("currency1", currency)).await;
    }
    let totals = service.read("totals?since=1h").await;
    assert_eq!(totals["count"], 4);
    assert_eq!(column(items(&totals["completed"]), "/amount"), ["5", "89.9"]);
    assert_has(&service.admin("/payments?since=1h").await.text, "5.00 EUR (1), 89.90 USD (2)");
}

async fn a_completed_payment_that_no_handler_took_is_not_plain_green(database: Database) {
    let sink = Sink::new().await;
    sink.answer(|_| status(500));
    let service = Service::on(&database)
        .with(json!({"retry": ["1h"]}))
        .to(&sink, "shop", json!({}))
        .start()
        .await;
    service.post(ipn("CP1", 100)).await;
    let shows = async |text: &str| {
        service.admin("/payments").await.text.contains(text)
            && service.admin("/payments/CP1").await.text.contains(text)
    };
    eventually("the warning", async || shows("delivery failing").await).await;
    sink.answer(|_| status(200));
    service.run("retry").await.ok();
    eventually("green", async || {
        shows("badge completed").await && !shows("delivery failing").await
    })
    .await;
}
