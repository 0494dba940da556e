//! The manual's steps for a backup and a restore, run as they are written.

use std::{fs, path::Path};

use crate::support::{legacy_api::LegacyApi, *};

on_both! {
    a_restore_ships_nothing_that_was_held_refunded_or_cancelled_since_the_backup,
    what_waited_in_the_backup_waits_for_a_person_who_is_told,
    a_backup_that_only_moves_a_service_loses_and_repeats_nothing,
}

/// The block of commands in docs/backup.md that has this text.
async fn run_block(service: &Service, database: &Database, text: &str) -> String {
    let page = fs::read_to_string(project_file("docs/backup.md")).unwrap();
    let mut blocks = page.split("```sh").skip(1).map(|rest| rest.split("```").next().unwrap());
    let block = blocks.find(|block| block.contains(text)).unwrap();
    let programs = Path::new(PROGRAM).parent().unwrap().display();
    let mut shell = tokio::process::Command::new("sh");
    shell.args(["-ec", &format!("PATH={programs}:$PATH\n{block}")]).current_dir(service.path(""));
    Output::of(shell.env("DATABASE_URL", database.setting())).await.ok()
}

async fn a_restore_ships_nothing_that_was_held_refunded_or_cancelled_since_the_backup(
    database: Database,
) {
    let (api, sink) = (LegacyApi::new().await, Sink::new().await);
    let mut service = Service::on(&database)
        .with(api.settings())
        .with(json!({"database": database.pick("coinhook.db".into(), database.setting())}))
        .to(&sink, "ship", json!({"type": "payment", "status": "completed"}))
        .start()
        .await;
    run_block(&service, &database, database.pick("coinhook backup", "pg_dump")).await;

    let enter_orders = async |service: &Service| {
        for (reference, amount) in [("twice", "25"), ("dear", "99"), ("cancelled", "25")] {
            let order = json!({"reference": reference, "amount": amount, "currency": "USD"});
            service.act("orders", order).await.expect(201);
        }
        service.run("cancel cancelled").await.ok();
    };
    enter_orders(&service).await;
    let sales =
        [("A", "twice"), ("B", "twice"), ("C", "dear"), ("D", "cancelled"), ("refunded", "")];
    for (id, reference) in sales {
        api.account().pay(id, 100, reference);
        service.post(ipn(id, 100).with("invoice", reference)).await;
    }
    api.account().pay("resent", 100, "");
    service.drain().await;
    let shipped = sink.seen();
    assert_eq!(shipped.len(), 2);

    service.terminate().await;
    run_block(&service, &database, database.pick("cp backup.db", "DROP SCHEMA")).await;
    let service = service.start().await;
    let listed = run_block(&service, &database, "--hold restored").await;
    assert_has(&listed, "refunded");
    assert_eq!(items(&service.read("payments?hold=restored").await).len(), 6);
    assert_has(&service.admin("/").await.text, "6 payments since the backup");
    assert_has(&service.admin("/payments?hold=restored").await.text, "End the pause");
    service.post(ipn("resent", 100)).await;
    assert_eq!(service.standing("resent").await, "restored");

    enter_orders(&service).await;
    for (id, hold) in [("C", "short_amount"), ("D", "order_closed")] {
        let question = service.admin(&format!("/payments/{id}/release")).await.text;
        assert_has(&question, &format!("also fails the check {hold}"));
    }
    service.run("close refunded --note refunded").await.ok();
    api.account().faults = [("get_tx_ids", "<html>")].into();
    service.run("release --restored").await.fails(1, "reconciliation has failed");
    api.account().faults.clear();
    api.account().pay("new", 100, "");
    service.run("release --restored").await.fails(1, "did not know: new");
    assert_eq!(sink.seen().len(), 2);

    assert_has(&run_block(&service, &database, "release --restored").await, ": 4");
    service.drain().await;
    let mut again = column(&sink.seen()[2..], "/data/id");
    again.sort();
    assert_eq!(again, ["new", "resent"]);
    for (id, hold) in [
        ("A", "restored"),
        ("B", "restored"),
        ("C", "short_amount"),
        ("D", "order_closed"),
        ("refunded", "restored"),
    ] {
        assert_eq!(service.standing(id).await, hold);
    }

    // Either may have shipped, so the order takes nothing more until a person has chosen.
    let checkout = json!({
        "reference": "twice", "amount": "25", "currency": "USD",
        "coin": "LTC", "buyer_email": "a@example.com",
    });
    service.act("checkouts", checkout).await.expect(409);
    service.post(ipn("third", 100).with("invoice", "twice")).await;
    assert_eq!(service.standing("third").await, "restored");
    service.run("release A").await.ok();
    service.drain().await;
    assert_eq!(column(&sink.of("A"), "/id"), [sink.of("A")[0]["id"].as_str().unwrap(); 2]);
    service.post(ipn("refunded", -2)).await;
    assert_eq!(service.payment("refunded").await["needs_attention"], true);
}

fn in_its_folder(database: &Database, sink: &Sink) -> Service {
    let store = database.pick("coinhook.db".into(), database.setting());
    let settings = json!({"database": store, "retry": vec!["100ms"; 500], "v2": null});
    Service::on(database).with(settings).to(sink, "shop", json!({}))
}

async fn back_up(service: &Service, database: &Database) {
    run_block(service, database, database.pick("coinhook backup", "pg_dump")).await;
}

async fn restore(mut service: Service, database: &Database) -> Service {
    service.terminate().await;
    run_block(&service, database, database.pick("cp backup.db", "DROP SCHEMA")).await;
    service.start().await
}

async fn what_waited_in_the_backup_waits_for_a_person_who_is_told(database: Database) {
    let (sink, chat) = (Sink::new().await, mock_server(|_| status(200)).await);
    sink.answer(|_| status(500));
    let mut service = in_its_folder(&database, &sink).start().await;
    for id in ["taken", "owed"] {
        service.post(ipn(id, 100)).await;
    }
    service.terminate().await;
    back_up(&service, &database).await;
    sink.answer(|_| status(200));
    let service = service.start().await;
    service.post(movement("withdrawal", "CW1", -1)).await;
    service.drain().await;
    let sent = sink.seen().len();

    let service = restore(service.with(json!({"alerts.url": chat.uri()})), &database).await;
    service.post(movement("withdrawal", "CW1", -1)).await;
    let is_told = |request: &wiremock::Request| {
        String::from_utf8_lossy(&request.body).contains("custom_store_paused")
    };
    eventually("the alert", async || chat.received_requests().await.unwrap().iter().any(is_told))
        .await;
    service.logged("release --restored").await;
    assert_has(&service.admin("/metrics").await.text, r#"trouble="store_paused"} 1"#);
    assert_has(&service.run("doctor").await.out, "paused");
    pause(1200).await;
    assert_eq!((service.get("/readyz").await.status, sink.seen().len()), (200, sent));

    service.run("discard --payment taken").await.ok();
    service.act("restored/release", json!({})).await.expect(200);
    service.drain().await;
    let mut since = column(&sink.seen()[sent..], "/data/id");
    since.sort();
    assert_eq!(since, ["CW1", "owed"]);
    let failures = column(&sink.of("CW1"), "/id");
    assert_eq!(failures[0], failures[1]);
}

async fn a_backup_that_only_moves_a_service_loses_and_repeats_nothing(database: Database) {
    let sink = Sink::new().await;
    let mut service = in_its_folder(&database, &sink).start().await;
    service.post(ipn("before", 100)).await;
    service.drain().await;
    service.terminate().await;
    back_up(&service, &database).await;
    let service = restore(service.start().await, &database).await;
    run_block(&service, &database, "release --restored").await;
    service.post(ipn("after", 100)).await;
    service.drain().await;
    assert_eq!(column(&sink.seen(), "/data/id"), ["before", "after"]);
}
