//! Getting events to handlers: choice, order, retries and dead deliveries.

mod ladder;
mod leases;
mod overruled;
mod renaming;
mod requests;

use std::time::Duration;

use crate::support::*;

on_both! {
    each_group_runs_its_most_specific_handler,
    a_failing_delivery_keeps_its_id_and_holds_back_later_events,
    a_failed_pending_is_superseded_by_the_completion,
    a_dead_delivery_is_out_of_the_way_and_can_be_retried,
    a_bad_receiver_delays_neither_the_200_nor_other_payments,
    replay_sends_the_original_ids_and_counts_first,
}

async fn each_group_runs_its_most_specific_handler(database: Database) {
    let sink = Sink::new().await;
    let service = Service::on(&database)
        .to(&sink, "rest", json!({"group": "shop"}))
        .to(&sink, "paid", json!({"group": "shop", "type": "payment", "status": "completed"}))
        .to(&sink, "failed", json!({"group": "shop", "type": "any", "status": "failed"}))
        .to(&sink, "payout", json!({"type": "api", "status": 100}));
    let service = service.start().await;
    for status in [0, 2, 100, -2] {
        service.post(ipn("CP1", status)).await;
        // Or the reversal would supersede what is still on its way.
        service.drain().await;
    }
    service.post(ipn("held", 100).with("currency2", "LTCT")).await;
    service.post(movement("withdrawal", "CW1", 2)).await;
    service.drain().await;
    let (payout, shop): (Vec<_>, Vec<_>) =
        sink.of("CP1").into_iter().partition(|event| event["via"] == "payout");
    assert_eq!(column(&shop, "/via"), ["rest", "paid", "rest", "failed"]);
    assert_eq!(column(&payout, "/type"), ["payment.updated"]);
    assert_eq!(column(&[sink.of("held"), sink.of("CW1")].concat(), "/via"), ["rest", "rest"]);
}

async fn a_failing_delivery_keeps_its_id_and_holds_back_later_events(database: Database) {
    let sink = Sink::new().await;
    sink.answer(|_| status(500).set_body_string("the shop is down"));
    let service = Service::on(&database).to(&sink, "shop", json!({})).start().await;
    service.post(ipn("CP1", 100)).await;
    service.post(ipn("CP1", -2)).await;
    eventually("retries", async || sink.seen().len() >= 3).await;
    sink.answer(|_| status(204));
    service.drain().await;
    let mut seen = sink.seen();
    seen.dedup();
    assert_eq!(column(&seen, "/type"), ["payment.completed", "payment.reversed"]);
    let attempt = &service.read("deliveries").await["items"][1]["attempts"][0];
    assert_eq!(
        (&attempt["outcome"], &attempt["reply"]),
        (&json!("HTTP 500"), &json!("the shop is down"))
    );
}

async fn a_failed_pending_is_superseded_by_the_completion(database: Database) {
    let sink = Sink::new().await;
    sink.answer(|event| status(if event["type"] == "payment.pending" { 500 } else { 200 }));
    let service = Service::on(&database)
        .with(json!({"retry": ["1h"]}))
        .to(&sink, "shop", json!({}))
        .start()
        .await;
    service.post(ipn("CP1", 0)).await;
    service.post(ipn("CP1", 100)).await;
    service.drain().await;
    assert_eq!(
        column(items(&service.read("deliveries").await), "/state"),
        ["delivered", "superseded"]
    );
}

async fn a_dead_delivery_is_out_of_the_way_and_can_be_retried(database: Database) {
    let sink = Sink::new().await;
    let elsewhere = sink.url("elsewhere");
    sink.answer(move |event| {
        status(if event["type"] == "payment.completed" { 307 } else { 200 })
            .insert_header("location", &*elsewhere)
    });
    let service = Service::on(&database)
        .with(json!({"retry": ["10ms", "10ms"]}))
        .to(&sink, "shop", json!({}))
        .start()
        .await;
    service.post(ipn("CP1", 2)).await;
    service.post(ipn("CP1", 100)).await;
    service.drain().await;
    assert_eq!(
        sink.types("CP1"),
        ["payment.completed", "payment.completed", "payment.completed", "payment.updated"]
    );
    assert_has(
        &service.admin("/metrics").await.text,
        r#"coinhook_deliveries{handler="shop",state="dead"} 1"#,
    );

    sink.answer(|_| status(200));
    assert_eq!(service.run("retry --state dead --dry-run --json").await.json()["count"], 1);
    assert_eq!(service.read("status").await["deliveries"]["dead"], 1);
    service.run("retry --state dead").await.ok();
    service.deliveries_reach("delivered", 2).await;
    assert_eq!(sink.seen()[4], sink.seen()[0]);
    service.run("retry 1").await.fails(1, "no dead or waiting delivery");
}

async fn a_bad_receiver_delays_neither_the_200_nor_other_payments(database: Database) {
    let (sink, (resets, _)) = (Sink::new().await, rude_server("", b"").await);
    let (endless, _) = rude_server("HTTP/1.1 200 OK\r\n\r\n", &[b'x'; 4096]).await;
    sink.answer(|event| {
        match (event["via"].as_str().unwrap(), event["data"]["id"].as_str().unwrap()) {
            ("hangs", _) | (_, "slow") => status(200).set_delay(Duration::from_secs(600)),
            (_, "failing") => status(500),
            _ => status(200),
        }
    });
    let service = Service::on(&database)
        .to(&sink, "shop", json!({"timeout": "10m"}))
        .to(&sink, "hangs", json!({"timeout": "10m", "concurrency": 2}))
        .to(&sink, "down", json!({"url": "http://127.0.0.1:1/"}))
        .to(&sink, "resets", json!({"url": resets}))
        .to(&sink, "endless", json!({"url": endless}));
    let service = service.start().await;
    for id in ["slow", "failing", "CP1", "CP2", "CP3"] {
        service.post(ipn(id, 100)).await;
    }
    // Three to the shop, and five to the receiver whose 200 never ends.
    service.deliveries_reach("delivered", 8).await;
    assert_eq!(sink.seen().iter().filter(|event| event["via"] == "hangs").count(), 2);
}

async fn replay_sends_the_original_ids_and_counts_first(database: Database) {
    let (sink, service) = (Sink::new().await, Service::on(&database).start().await);
    for notification in [
        ipn("CP1", 0),
        ipn("CP1", 100),
        ipn("CP2", 100),
        ipn("held", 100).with("currency2", "LTCT"),
    ] {
        service.post(notification).await;
    }
    service.logged("payment.completed is unhandled").await;
    let service =
        service.to(&sink, "shop", json!({"type": "payment", "status": "completed"})).start().await;
    assert_eq!(
        service.act("events/replay", json!({"handler": "shop", "dry_run": true})).await.expect(200)
            ["count"],
        2
    );
    assert_eq!(service.read("status").await["deliveries"]["waiting"], 0);

    service.run("replay --handler shop --payment CP1").await.ok();
    service.drain().await;
    let id = service.payment("CP1").await["events"][1]["id"].as_str().unwrap().to_owned();
    service.act(&format!("events/{id}/replay"), json!({})).await.expect(200);
    service.drain().await;
    assert_eq!(column(&sink.seen(), "/id"), [&*id, &*id]);
    service.run("replay --handler shpo").await.fails(1, "the handlers are: shop");
}

#[tokio::test]
async fn a_command_gets_the_event_on_its_input_and_no_secret_in_its_environment() {
    let service = Service::new().handler(
        "run",
        json!({"command": ["sh", "-c", "env > env; cat > event; echo $0 > argument", "$(id)"]}),
    );
    let log = std::fs::File::create(service.path("log")).unwrap();
    let _process = Process::spawn(
        service.command(&["serve"]).env("COINHOOK_LEGACY__IPN_SECRET", IPN_SECRET).stderr(log),
    );
    service.logged("listening").await;
    service.post(ipn("CP1", 100).with("invoice", "$(touch pwned)")).await;
    service.drain().await;
    let read = |name| std::fs::read_to_string(service.path(name)).unwrap();
    let event: Value = serde_json::from_str(&read("event")).unwrap();
    assert_has(&read("env"), &format!("EVENT_ID={}\n", event["id"].as_str().unwrap()));
    assert_has(&read("env"), "EVENT_TYPE=payment.completed\n");
    assert!(!read("env").contains(IPN_SECRET) && !service.path("pwned").exists());
    assert_eq!(read("argument"), "$(id)\n");
}

#[tokio::test]
async fn a_command_fails_by_its_exit_code_and_at_the_timeout_its_whole_group_is_killed() {
    let service = Service::new()
        .with(json!({"retry": []}))
        .handler("a", json!({"command": ["sh", "-c", "echo no stock >&2; exit 3"]}))
        .handler(
            "b",
            json!({"command": ["sh", "-c", "sleep 90 & echo $! > child; wait"], "timeout": "1s"}),
        )
        .handler("c", json!({"command": ["./missing"]}));
    let service = service.start().await;
    service.post(ipn("CP1", 100)).await;
    service.deliveries_reach("dead", 3).await;
    let deliveries = service.payment("CP1").await["deliveries"].take();
    let outcomes = column(items(&deliveries), "/attempts/0/outcome");
    assert_eq!(outcomes[..2], ["exit status: 3", "timed out after 1s"]);
    assert_has(&outcomes[2], "cannot start ./missing");
    assert_eq!(deliveries[0]["attempts"][0]["reply"], "no stock");
    let child = std::fs::read_to_string(service.path("child")).unwrap();
    // A zombie has no command line.
    let command_line = || std::fs::read(format!("/proc/{}/cmdline", child.trim()));
    eventually("its child to die", async || command_line().unwrap_or_default().is_empty()).await;
}

#[tokio::test]
async fn during_a_rotation_both_handler_secrets_sign() {
    let sink = Sink::new().await;
    let new = Service::new().run("secret").await.ok();
    let service = Service::new()
        .to(&sink, "shop", json!({"secret": new.trim(), "previous_secret": HANDLER_SECRET}))
        .start()
        .await;
    service.post(ipn("CP1", 100)).await;
    service.drain().await;
    let request = &sink.server.received_requests().await.unwrap()[0];
    standardwebhooks::Webhook::new(new.trim())
        .unwrap()
        .verify(&request.body, &request.headers)
        .unwrap();
}
