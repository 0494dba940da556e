//! Copies and backups.

use futures_util::future::join_all;

use crate::support::*;

#[tokio::test]
#[ignore = "needs PostgreSQL; run scripts/test"]
async fn copy_moves_a_store_whole_so_that_nothing_completes_again() {
    let (sink, target) = (Sink::new().await, Database::postgres().await);
    sink.answer(|event| status(if event["data"]["id"] == "waits" { 500 } else { 200 }));
    let mut service = Service::new().to(&sink, "shop", json!({})).start().await;
    service
        .act("orders", json!({"reference": "o1", "amount": "25", "currency": "USD"}))
        .await
        .expect(201);
    for batch in 0..12 {
        join_all((0..50).map(|number| {
            service.post(ipn(&format!("CP{batch}-{number}"), 100).with("email", "a\0b"))
        }))
        .await;
    }
    service.post(ipn("waits", 100).with("invoice", "o1")).await;
    service.deliveries_reach("delivered", 600).await;
    for mistaken in ["x.db", "sqlite:x.db", "mysql://db/shop"] {
        service
            .run(&format!("copy --to {mistaken}"))
            .await
            .fails(2, "--to takes a postgres:// URL");
    }
    let copy = format!("copy --json --to {}", target.setting());
    service.run(&copy).await.fails(1, "stop the service first");
    service.terminate().await;

    let before = service.run("payments --json").await.ok();
    assert_eq!(service.run(&copy).await.json()["payments"], 601);
    service.run(&copy).await.fails(1, "already holds data");
    sink.answer(|_| status(200));
    let service = service.with(json!({"database": target.setting()})).start().await;
    assert_eq!(service.run("payments --json").await.ok(), before);
    service.deliveries_reach("delivered", 601).await;
    let mut other = Service::new().start().await;
    other.terminate().await;
    other.run(&copy).await.fails(1, "a service is running on the target");
    service.post(ipn("CP0-0", 100)).await;
    service.post(ipn("second", 100).with("invoice", "o1")).await;
    assert_eq!(
        (service.events("CP0-0").await.len(), service.standing("second").await),
        (1, "already_paid".into())
    );
}

#[tokio::test]
async fn a_backup_of_a_live_store_is_whole_and_a_restored_one_keeps_completion_ids() {
    let service = Service::new().start().await;
    let load = async {
        for number in 0..100 {
            service.post(ipn(&format!("CP{number}"), 100)).await;
        }
    };
    service.post(ipn("early", 100)).await;
    tokio::join!(load, async { service.run("backup copy.db").await.ok() });
    service.run("backup copy.db").await.fails(1, "exists");
    service.post(ipn("late", 100)).await;
    let id = service.payment("late").await["events"][0]["id"].take();

    let cursor = service.read("events?limit=1000").await["next"].take();

    let restored = service.with(json!({"database": "copy.db"})).start().await;
    let status = restored.read("status").await;
    assert_eq!([&status["payments"], &status["events"]], [&status["notifications"]; 2]);
    assert_eq!(restored.standing("early").await, "completed");
    restored.run("release --restored --force").await.ok();
    restored.post(ipn("late", 100)).await;
    assert_eq!(restored.payment("late").await["events"][0]["id"], id);
    // A reader who is ahead of the backup misses nothing that is new.
    let feed = restored.read(&format!("events?cursor={}", cursor.as_str().unwrap())).await;
    assert_eq!(column(items(&feed), "/data/id"), ["late"]);
}
