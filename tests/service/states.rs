//! From notifications to events, on both databases.

use futures_util::future::join_all;

use crate::support::*;

on_both! {
    every_order_of_five_statuses_completes_once,
    concurrent_duplicates_complete_once,
    an_event_has_the_documented_shape,
    each_report_causes_the_event_in_the_table,
    a_test_coin_is_held_unless_it_is_allowed,
    unreadable_and_unknown_notifications_are_stored,
    odd_text_is_stored_like_any_other,
}

fn orders(rest: &[i32]) -> Vec<Vec<i32>> {
    let starting_with = |at: usize| {
        let others = [&rest[..at], &rest[at + 1..]].concat();
        orders(&others).into_iter().map(move |order| [&[rest[at]], &order[..]].concat())
    };
    if rest.is_empty() { vec![vec![]] } else { (0..rest.len()).flat_map(starting_with).collect() }
}

async fn every_order_of_five_statuses_completes_once(database: Database) {
    let sink = Sink::new().await;
    let service = Service::on(&database).to(&sink, "all", json!({})).start().await;
    let orders = orders(&[0, 1, -1, 2, 100]);
    assert_eq!(orders.len(), 120);
    let play = async |order: &Vec<i32>| {
        for &status in order {
            service.post(ipn(&format!("{order:?}"), status)).await;
        }
    };
    join_all(orders.iter().map(play)).await;
    service.drain().await;
    for order in orders {
        let events = sink.of(&format!("{order:?}"));
        assert_eq!(
            events.iter().filter(|event| event["type"] == "payment.completed").count(),
            1,
            "{order:?}"
        );
        assert!(
            events.iter().zip(1..).all(|(event, number)| event["data"]["sequence"] == number),
            "{order:?}"
        );
        let last = &events.last().unwrap()["data"];
        assert_eq!((&last["state"], &last["status"]), (&json!("completed"), &json!("100")));
    }
}

async fn concurrent_duplicates_complete_once(database: Database) {
    let service = Service::on(&database).start().await;
    let same = ipn("CP1", 100);
    join_all(
        (0..60).map(|turn| service.post(if turn < 50 { same.clone() } else { ipn("CP1", 100) })),
    )
    .await;
    let counts = json!({"notifications": 11, "unreadable": 0, "payments": 1, "events": 1, "deliveries": {"waiting": 0, "delivered": 0, "dead": 0}});
    assert_eq!(service.run("status --json").await.json(), counts);
    service.post(same.clone()).await;
    let history = service.payment("CP1").await;
    let stored = history["notifications"].as_array().unwrap().iter();
    assert_eq!(stored.map(|it| it["repeats"].as_u64().unwrap()).sum::<u64>(), 50);

    // `ipn_id` alone does not make a duplicate.
    service.post(same.with("txn_id", "CP2")).await;
    assert_eq!(service.events("CP2").await, ["payment.completed"]);
}

async fn an_event_has_the_documented_shape(database: Database) {
    let sink = Sink::new().await;
    let service = Service::on(&database).to(&sink, "all", json!({})).start().await;
    let paid = ipn("CP1", 100)
        .with("invoice", "order-1")
        .with("received_amount", "0.2500")
        .with("empty", "");
    service.post(paid.clone()).await;
    service.drain().await;
    let fields: Value =
        serde_urlencoded::from_str::<serde_json::Map<_, _>>(&paid.body()).unwrap().into();
    let data = json!({
        "platform": "legacy", "kind": "payment", "type": "api", "id": "CP1", "sequence": 1, "state": "completed", "status": "100",
        "status_text": "a / b", "hold": null, "reference": "order-1", "amount": "25", "currency": "USD", "coin": "LTC",
        "coin_due": "0.25", "coin_received": "0.25", "fee": "0.00001", "net": "0.24999", "fiat": null, "hash": null,
        "confirmations": null, "confirmations_needed": null, "test": false, "address": null, "dest_tag": null, "custom": null, "route": "/ipn", "order": null,
        "source": "notification", "fields": fields,
    });
    let event = &sink.seen()[0];
    assert_eq!(event["data"], data);
    assert_eq!(service.run("payments --json").await.json(), data);
    assert_eq!(event["timestamp"].as_str().unwrap().len(), "2026-01-02T03:04:05Z".len());
    let headers = &sink.server.received_requests().await.unwrap()[0].headers;
    assert_eq!(event["id"], headers["webhook-id"].to_str().unwrap());
    assert!(headers["user-agent"].to_str().unwrap().starts_with("coinhook/"));
}

async fn each_report_causes_the_event_in_the_table(database: Database) {
    let mut service = Service::on(&database).start().await;
    let stories: [(_, &[i32], &[&str]); 7] = [
        (
            "api",
            &[0, 0, 1, 0, 2, 100, 1, -1],
            &["payment.pending", "payment.pending", "payment.completed", "payment.updated"],
        ),
        ("button", &[0, -1, 1, 100], &["payment.pending", "payment.failed", "payment.completed"]),
        ("cart", &[100, -2, 100], &["payment.completed", "payment.reversed"]),
        ("simple", &[-2, 100], &["payment.reversed"]),
        ("deposit", &[2, 100], &["deposit.pending", "deposit.completed"]),
        ("withdrawal", &[-2, 2], &["withdrawal.failed", "withdrawal.completed"]),
        ("transfer", &[2], &["transfer.completed"]),
    ];
    for (ipn_type, statuses, events) in stories {
        for &status in statuses {
            service.post(movement(ipn_type, ipn_type, status)).await;
        }
        assert_eq!(service.events(ipn_type).await, events);
    }
    for (received, confirmations) in [("0", 0), ("0.1", 0), ("0.1", 2), ("0.05", 1)] {
        service
            .post(
                ipn("progress", 0)
                    .with("received_amount", received)
                    .with("received_confirms", confirmations),
            )
            .await;
    }
    assert_eq!(service.events("progress").await.len(), 3);

    service = service
        .with(json!({"legacy.wait_for_payout": true, "legacy.reference_field": "custom"}))
        .start()
        .await;
    service.post(ipn("nightly", 2).with("custom", "c")).await;
    service.post(ipn("nightly", 100)).await;
    assert_eq!(service.events("nightly").await, ["payment.pending", "payment.completed"]);
    assert_eq!(service.payment("nightly").await["reference"], "c");
}

async fn a_test_coin_is_held_unless_it_is_allowed(database: Database) {
    let service = Service::on(&database).start().await;
    service.post(ipn("CP1", 2).with("currency2", "LTCT")).await;
    service.post(ipn("CP1", 100).with("currency2", "LTCT")).await;
    service.post(movement("deposit", "CD1", 100).with("currency", "ltct")).await;
    service.post(movement("withdrawal", "CW1", 2).with("currency", "LTCT")).await;
    assert_eq!(service.events("CP1").await, ["payment.held"]);
    assert_eq!(
        [
            service.standing("CP1").await,
            service.standing("CD1").await,
            service.standing("CW1").await
        ],
        ["test_coin", "test_coin", "completed"]
    );

    let service = service.with(json!({"allow_test_coins": true})).start().await;
    service.post(ipn("CP2", 100).with("currency2", "LTCT")).await;
    assert_eq!(service.standing("CP2").await, "completed");
}

async fn unreadable_and_unknown_notifications_are_stored(database: Database) {
    let sink = Sink::new().await;
    let service = Service::on(&database).to(&sink, "all", json!({})).start().await;
    let unreadable = ipn("CP1", 100).with("amount1", "1e999999999");
    for bad in [
        unreadable.clone(),
        unreadable.clone(),
        unreadable,
        ipn("", 100),
        ipn("CP1", 0).with("status", "x"),
        ipn(&"x".repeat(9000), 100),
    ] {
        service.post(bad).await;
    }
    service.post(ipn("X1", 100).with("ipn_type", "conversion")).await;
    service.drain().await;
    let status = service.read("status").await;
    assert_eq!([&status["notifications"], &status["unreadable"], &status["payments"]], [5, 4, 0]);
    assert_eq!(column(items(&service.read("unreadable").await), "/repeats"), ["0", "0", "0", "2"]);
    assert_eq!(column(&sink.seen(), "/type"), ["other.received"]);
    service.logged("cannot be read").await;
}

async fn odd_text_is_stored_like_any_other(database: Database) {
    let service = Service::on(&database).start().await;
    let text = format!("a\0b\u{1}0'; DROP TABLE payments; -- $1 ? {}", "é".repeat(5000));
    let body = ipn("CP\0", 100)
        .with("invoice", &text)
        .with("email", &text)
        .with("status_text", &text)
        .body();
    assert_eq!(
        Answer::to(signed_form(
            &service.url("/ipn"),
            [body.as_bytes(), b"&item_name=%E9\xff"].concat()
        ))
        .await
        .status,
        200
    );
    let found = service.read("payments?q=a%00b").await;
    assert_eq!(
        (&items(&found)[0]["reference"], &items(&found)[0]["fields"]["email"]),
        (&json!(text), &json!(text))
    );
    assert_eq!(service.standing("CP%00").await, "completed");
}
