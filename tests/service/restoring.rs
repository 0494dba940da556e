//! The manual's steps for a backup and a restore, run as they are written.

use std::{fs, path::Path};

use jiff::Timestamp;

use crate::support::{legacy_api::LegacyApi, *};

on_both! {
    a_restore_ships_nothing_that_was_held_refunded_or_cancelled_since_the_backup,
}

/// The block of commands in docs/deployment.md that has this text.
async fn run_block(service: &Service, database: &Database, text: &str) -> String {
    let page = fs::read_to_string(project_file("docs/deployment.md")).unwrap();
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
    assert_has(&service.admin("/payments?hold=restored").await.text, "Release all");

    // What is paid from now on, and what CoinPayments tells by itself, is not in doubt.
    let started = Timestamp::now().as_second();
    eventually("the next second", async || Timestamp::now().as_second() > started).await;
    api.account().pay("new", 100, "");
    service.run("reconcile").await.ok();
    service.drain().await;
    service.post(ipn("resent", 100)).await;
    service.drain().await;
    assert_eq!(column(&sink.seen()[2..], "/data/id"), ["new", "resent"]);

    enter_orders(&service).await;
    for (id, hold) in [("C", "short_amount"), ("D", "order_closed")] {
        let question = service.admin(&format!("/payments/{id}/release")).await.text;
        assert_has(&question, &format!("also fails the check {hold}"));
    }
    service.run("close refunded --note refunded").await.ok();
    assert_has(&run_block(&service, &database, "release --restored").await, ": 4");
    service.run("reconcile").await.ok();
    service.drain().await;
    let first_time = shipped.iter().filter(|event| event["data"]["id"] == "A");
    assert_eq!(column(&sink.seen()[4..], "/id"), column(first_time, "/id"));
    for (id, hold) in [
        ("B", "already_paid"),
        ("C", "short_amount"),
        ("D", "order_closed"),
        ("refunded", "restored"),
    ] {
        assert_eq!(service.standing(id).await, hold);
    }
}
