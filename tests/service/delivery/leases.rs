//! No attempt starts unless its lease is known to hold.

use std::time::Duration;

use rustix::process::Signal;

use crate::support::*;

on_both!(a_replica_that_thaws_sends_nothing_that_it_had_claimed);

async fn a_replica_that_thaws_sends_nothing_that_it_had_claimed(database: Database) {
    let sink = Sink::new().await;
    let mut filler = Service::on(&database).start().await;
    for number in 0..8 {
        filler.post(ipn(&format!("CP{number}"), 100)).await;
    }
    filler.terminate().await;
    // After the quick first attempt it claims ahead, and the slow second keeps those waiting.
    let calls = std::sync::atomic::AtomicU32::new(0);
    sink.answer(move |_| match calls.fetch_add(1, std::sync::atomic::Ordering::Relaxed) {
        1 => status(200).set_delay(Duration::from_secs(10)),
        _ => status(200),
    });
    let replica = |path| {
        let keys = json!({"concurrency": 1, "timeout": "1m", "url": sink.url(path)});
        Service::on(&database).to(&sink, "shop", keys).start()
    };
    let frozen = replica("frozen").await;
    frozen.run("replay --handler shop").await.ok();
    eventually("the slow attempt", async || sink.seen().len() == 2).await;
    // Outside a transaction: on SQLite, nothing could take the write lock from it.
    let lock = database.lock().await;
    frozen.signal(Signal::STOP);
    drop(lock);
    let claimed = database.number("SELECT count(*) FROM deliveries WHERE lease IS NOT NULL").await;
    assert!(claimed > 1, "nothing is claimed ahead");

    let mut other = replica("other").await;
    other.deliveries_reach("delivered", 8).await;
    other.terminate().await;
    let before = sink.seen().len();
    frozen.signal(Signal::CONT);
    // It sends one at a time, so this comes after all that it had claimed.
    frozen.post(ipn("last", 100)).await;
    frozen.deliveries_reach("delivered", 9).await;
    assert_eq!(column(&sink.seen()[before..], "/data/id"), ["last"]);
}

#[tokio::test]
#[ignore = "needs PostgreSQL and faketime; run scripts/test"]
async fn a_wrong_clock_neither_takes_a_live_lease_nor_delays_a_retry() {
    for skew in ["+2m", "-2m"] {
        let (database, sink) = (Database::postgres().await, Sink::new().await);
        sink.answer(|_| status(200).set_delay(Duration::from_secs(600)));
        let replica = || Service::on(&database).to(&sink, "shop", json!({"timeout": "10m"}));
        let right = replica().handler("shop", json!({"concurrency": 1})).start().await;
        right.post(ipn("held", 100)).await;
        eventually("the attempt", async || sink.seen().len() == 1).await;

        sink.answer(|_| status(500));
        let faked = ["env", "FAKETIME_DONT_FAKE_MONOTONIC=1", "faketime", "-f", skew];
        let wrong = replica().start_under(&faked).await;
        wrong.post(ipn("retried", 100)).await;
        eventually("retries", async || sink.of("retried").len() > 3).await;
        assert_eq!(sink.of("held").len(), 1, "{skew}");
    }
}

#[tokio::test]
async fn a_delivery_whose_event_is_lost_dies_and_holds_up_no_other() {
    let (database, sink) = (Database::sqlite(), Sink::new().await);
    let down = json!({"url": "http://127.0.0.1:1/", "concurrency": 1});
    let service = Service::on(&database).with(json!({"retry": ["1h"]})).to(&sink, "shop", down);
    let service = service.start().await;
    service.post(ipn("lost", 100)).await;
    let attempts = "SELECT count(*) FROM attempts";
    eventually("an attempt", async || database.number(attempts).await == 1).await;
    drop(service);
    database.sql("UPDATE events SET notification = -1; UPDATE deliveries SET due_at = 0").await;

    let service = Service::on(&database).with(json!({"retry": ["1h"]}));
    let service = service.to(&sink, "shop", json!({"concurrency": 1})).start().await;
    service.post(ipn("next", 100)).await;
    service.deliveries_reach("dead", 1).await;
    service.deliveries_reach("delivered", 1).await;
}
