//! No retry, replay or upgrade takes a handler back down the ladder.

use crate::support::*;

on_both! {
    a_dead_delivery_is_superseded_once_a_higher_state_is_delivered,
    a_failing_failure_does_not_delay_the_completion,
    a_replay_ends_where_the_payment_stands_and_ships_no_refund,
    a_replay_of_many_payments_sends_only_the_latest_state_of_each,
    a_replay_of_an_erased_payment_says_so,
    a_retry_by_hand_sends_no_earlier_state_after_a_later_one,
    what_format_1_left_waiting_or_dead_follows_the_ladder,
}

fn refusing(sink: &Sink, types: &'static [&str]) {
    sink.answer(|event| {
        status(if types.iter().any(|it| event["type"] == *it) { 500 } else { 200 })
    });
}

async fn states(service: &Service, payment: &str) -> Vec<String> {
    column(items(&service.payment(payment).await["deliveries"]), "/state")
}

async fn a_dead_delivery_is_superseded_once_a_higher_state_is_delivered(database: Database) {
    let sink = Sink::new().await;
    let service = Service::on(&database).with(json!({"retry": []})).to(&sink, "shop", json!({}));
    let service = service.start().await;
    sink.answer(|_| status(500));
    for (id, code) in [("refunded", 100), ("reopened", -1), ("paid-out", 2)] {
        service.post(ipn(id, code)).await;
    }
    service.post(ipn("released", 100).with("currency2", "LTCT")).await;
    service.deliveries_reach("dead", 4).await;

    sink.answer(|_| status(200));
    for (id, code) in [("refunded", -2), ("reopened", 100), ("paid-out", 100)] {
        service.post(ipn(id, code)).await;
    }
    service.run("release released").await.ok();
    service.deliveries_reach("delivered", 4).await;
    for id in ["refunded", "reopened", "released"] {
        assert_eq!(states(&service, id).await, ["superseded", "delivered"], "{id}");
    }
    // A mere update is no higher state.
    assert_eq!(service.run("retry --state dead --json").await.json()["count"], 1);
    service.deliveries_reach("delivered", 5).await;
    assert_eq!(sink.seen().len(), 9);
    assert_eq!(sink.types("paid-out")[2], "payment.completed");
}

async fn a_failing_failure_does_not_delay_the_completion(database: Database) {
    let sink = Sink::new().await;
    refusing(&sink, &["payment.failed", "payment.updated"]);
    let service = Service::on(&database).with(json!({"retry": ["1h"]}));
    let service = service.to(&sink, "shop", json!({})).start().await;
    for notification in
        [ipn("CP1", -1), ipn("CP1", -1).with("received_amount", "0.25"), ipn("CP1", 100)]
    {
        service.post(notification).await;
    }
    service.drain().await;
    assert_eq!(states(&service, "CP1").await, ["superseded", "superseded", "delivered"]);
}

async fn a_replay_ends_where_the_payment_stands_and_ships_no_refund(database: Database) {
    let sink = Sink::new().await;
    let service = Service::on(&database).to(&sink, "shop", json!({})).start().await;
    for code in [0, 100, -2] {
        service.post(ipn("CP1", code)).await;
    }
    service.drain().await;
    for id in &column(&sink.seen(), "/id")[..2] {
        let done = service.run(&format!("replay {id} --json")).await.json();
        assert_eq!(done["count"], 0);
        assert_has(&done["notes"].to_string(), "a later state: 1");
    }
    assert_eq!(service.run("replay --payment CP1 --dry-run --json").await.json()["count"], 1);
    service.run("replay --payment CP1").await.ok();
    service.deliveries_reach("delivered", 4).await;
    assert_eq!(sink.types("CP1")[3..], ["payment.reversed"]);
}

async fn a_replay_of_many_payments_sends_only_the_latest_state_of_each(database: Database) {
    let sink = Sink::new().await;
    let service = Service::on(&database).to(&sink, "shop", json!({})).start().await;
    // More events than one step takes, with each payment's two far apart.
    for code in [0, 100] {
        for batch in 0..5 {
            let post = |number| service.post(ipn(&format!("CP{batch}-{number}"), code));
            futures_util::future::join_all((0..30).map(post)).await;
        }
    }
    service.deliveries_reach("delivered", 300).await;
    assert_eq!(service.run("replay --since 1d --json").await.json()["count"], 150);
    service.deliveries_reach("delivered", 450).await;
    assert_eq!(sink.types("CP4-29")[2..], ["payment.completed"]);
}

async fn a_replay_of_an_erased_payment_says_so(database: Database) {
    let script = Script::new().await;
    let service = Service::on(&database).handler("old", script.keys()).start().await;
    service.post(ipn("CP1", 2).with("buyer_name", "Lovelace")).await;
    service.deliveries_reach("delivered", 1).await;
    assert!(!service.run("replay --payment CP1 --dry-run").await.ok().contains("erased"));
    assert_has(&service.payment("CP1").await["deliveries"].to_string(), "Lovelace");

    let service = service.with(json!({"retention": "1s"})).start().await;
    service.logged("erased").await;
    assert!(!service.payment("CP1").await.to_string().contains("Lovelace"));
    assert_has(&service.run("replay --payment CP1 --dry-run").await.ok(), "has erased");
    let answer = service.act("events/replay", json!({"payment": "CP1"})).await.expect(200);
    assert_has(&answer["notes"].to_string(), "has erased");
    service.deliveries_reach("delivered", 2).await;
    assert_eq!(script.statuses("CP1").await, ["100", "100"]);
}

async fn what_format_1_left_waiting_or_dead_follows_the_ladder(database: Database) {
    let fixture = |name| project_file(&format!("tests/fixtures/format-1/{name}"));
    match &database {
        Database::Sqlite(file, _) => drop(std::fs::copy(fixture("sqlite.db"), file).unwrap()),
        Database::Postgres(_) => {
            database.sql(&std::fs::read_to_string(fixture("postgres.sql")).unwrap()).await;
        }
    }
    // The rows that format 1 has once it has delivered a reversal of each.
    let reversed = "
        INSERT INTO events SELECT e.id + 100, payment, e.notification, public_id || 'r', 'reversed', e.created_at, e.data
        FROM events e JOIN payments p ON p.id = e.payment WHERE external_id IN ('dead', 'waits');
        INSERT INTO deliveries SELECT id + 100, event + 100, payment, handler, handler_group, 0, created_at, 'delivered', NULL, NULL, 0
        FROM deliveries WHERE event + 100 IN (SELECT id FROM events)";
    database.sql(reversed).await;

    let sink = Sink::new().await;
    let service = Service::on(&database).to(&sink, "shop", json!({})).start().await;
    for id in ["waits", "dead"] {
        eventually(id, async || states(&service, id).await == ["superseded", "delivered"]).await;
    }
    service.run("retry").await.ok();
    service.drain().await;
    assert_eq!([sink.of("dead"), sink.of("waits")].concat(), [] as [Value; 0]);
}

async fn a_retry_by_hand_sends_no_earlier_state_after_a_later_one(database: Database) {
    let sink = Sink::new().await;
    sink.answer(|_| status(500));
    let service = Service::on(&database).with(json!({"retry": []})).to(&sink, "shop", json!({}));
    let service = service.start().await;
    for code in [-1, 100] {
        service.post(ipn("CP1", code)).await;
        service.drain().await;
    }
    sink.answer(|_| status(200));
    service.run("retry --state dead").await.ok();
    service.run("replay --payment CP1").await.ok();
    service.drain().await;
    let after_the_failure = &sink.types("CP1")[1..];
    assert!(after_the_failure.len() > 1, "{after_the_failure:?}");
    assert!(after_the_failure.iter().all(|it| it == "payment.completed"), "{after_the_failure:?}");
}
