//! Nothing that was answered 200 is lost, and nothing is answered 200 that is not stored.

use std::{cell::RefCell, collections::BTreeSet, time::Duration};

use futures_util::future::join_all;

use crate::support::*;

on_both! {
    what_was_acknowledged_survives_kill_9_and_is_delivered,
    a_store_that_cannot_write_gives_503_and_recovers,
    one_bad_notification_does_not_fail_its_batch,
    a_claim_that_fails_fails_no_notification,
    a_store_from_a_newer_release_is_refused_untouched,
    sigterm_lets_deliveries_in_flight_finish,
}

async fn what_was_acknowledged_survives_kill_9_and_is_delivered(database: Database) {
    let sink = Sink::new().await;
    sink.answer(|_| status(200).set_delay(Duration::from_secs(60)));
    let mut service =
        Service::on(&database).to(&sink, "shop", json!({"timeout": "5m"})).start().await;
    let (url, acknowledged) = (service.url("/ipn"), RefCell::new(BTreeSet::new()));
    let send = async |sender| {
        for id in (0..2000).map(|number| format!("CP{sender}-{number}")) {
            if Answer::to(ipn(&id, 100).request(&url)).await.status != 200 {
                break;
            }
            acknowledged.borrow_mut().insert(id);
        }
    };
    let kill = async {
        eventually("a stream of IPNs", async || {
            acknowledged.borrow().len() > 100 && !sink.seen().is_empty()
        })
        .await;
        service.kill().await;
    };
    tokio::join!(join_all((0..16).map(send)), kill);

    sink.answer(|_| status(200));
    service.start().await.drain().await;
    let delivered: BTreeSet<_> = column(&sink.seen(), "/data/id").into_iter().collect();
    assert!(acknowledged.borrow().is_subset(&delivered));
    assert_eq!(
        column(&sink.seen(), "/id").into_iter().collect::<BTreeSet<_>>().len(),
        delivered.len()
    );
}

async fn a_store_that_cannot_write_gives_503_and_recovers(database: Database) {
    let service = Service::on(&database).start().await;
    let (paid, lock) = (ipn("CP1", 100), database.lock().await);
    assert_eq!(service.offer(&paid).await, 503);
    assert_eq!(
        (service.get("/readyz").await.status, service.get("/healthz").await.status),
        (503, 200)
    );
    drop(lock);
    eventually("readiness", async || service.get("/readyz").await.status == 200).await;
    service.post(paid).await;
    assert_eq!(service.events("CP1").await, ["payment.completed"]);
}

async fn one_bad_notification_does_not_fail_its_batch(database: Database) {
    let service = Service::on(&database).start().await;
    let sqlite = "CREATE TRIGGER bad BEFORE INSERT ON payments WHEN new.external_id = 'CP7' BEGIN SELECT raise(ABORT, 'no'); END";
    database
        .sql(database.pick(sqlite, "ALTER TABLE payments ADD CHECK (external_id <> 'CP7')"))
        .await;
    let expected: Vec<_> = (0..20).map(|number| if number == 7 { 503 } else { 200 }).collect();
    eventually("a batch with the bad one and others", async || {
        // The lock makes them likely to wait together. The log shows whether they did.
        let lock = database.lock().await;
        let offers = join_all(
            (0..20).map(async |number| service.offer(&ipn(&format!("CP{number}"), 100)).await),
        );
        let (answers, ()) = tokio::join!(offers, async move {
            pause(300).await;
            drop(lock);
        });
        assert_eq!(answers, expected);
        service.log().contains("a batch failed")
    })
    .await;
    assert_eq!(service.read("status").await["events"], 19);
}

async fn a_claim_that_fails_fails_no_notification(database: Database) {
    let sink = Sink::new().await;
    let service = Service::on(&database).to(&sink, "shop", json!({})).start().await;
    let sqlite =
        "CREATE TRIGGER bad BEFORE UPDATE ON deliveries BEGIN SELECT raise(ABORT, 'no'); END";
    let postgres = "ALTER TABLE deliveries ADD CONSTRAINT bad CHECK (lease IS NULL)";
    database.sql(database.pick(sqlite, postgres)).await;
    service.post(ipn("CP1", 100)).await;
    service.logged("deliveries are paused").await;

    let postgres = "ALTER TABLE deliveries DROP CONSTRAINT bad";
    database.sql(database.pick("DROP TRIGGER bad", postgres)).await;
    service.drain().await;
    assert_eq!(sink.of("CP1").len(), 1);
}

async fn a_store_from_a_newer_release_is_refused_untouched(database: Database) {
    let mut service = Service::on(&database).start().await;
    assert_eq!(service.terminate().await, Some(0));
    database.sql(database.pick("PRAGMA user_version = 99", "INSERT INTO format VALUES (99)")).await;
    let before = std::fs::read(database.setting()).ok();
    for command in ["serve", "status"] {
        service.run(command).await.fails(1, "run a newer coinhook");
    }
    assert_eq!(std::fs::read(database.setting()).ok(), before);
}

async fn sigterm_lets_deliveries_in_flight_finish(database: Database) {
    let sink = Sink::new().await;
    sink.answer(|_| status(200).set_delay(Duration::from_secs(1)));
    let mut service = Service::on(&database).to(&sink, "shop", json!({})).start().await;
    service.post(ipn("CP1", 100)).await;
    eventually("the attempt", async || sink.seen().len() == 1).await;
    assert_eq!(service.terminate().await, Some(0));
    // A stopped SQLite store is one file, which can be moved.
    assert!(!std::path::Path::new(&format!("{}-wal", database.setting())).exists());
    assert_eq!(
        service.run("status --json").await.json()["deliveries"],
        json!({"waiting": 0, "delivered": 1, "dead": 0})
    );
}

#[tokio::test]
async fn sigterm_finishes_a_request_in_flight_and_ends_after_the_grace_period() {
    use tokio::io::{AsyncReadExt, AsyncWriteExt};

    let sink = Sink::new().await;
    sink.answer(|_| status(200).set_delay(Duration::from_secs(600)));
    let service = Service::new().to(&sink, "shop", json!({"timeout": "10m"}));
    let mut service = service.with(json!({"shutdown_grace": "3s"})).start().await;
    service.post(ipn("CP1", 100)).await;

    let body = ipn("CP2", 100).body();
    let head = format!(
        "POST /ipn HTTP/1.1\r\nHost: x\r\nExpect: 100-continue\r\nHMAC: {}\r\nContent-Length: {}\r\n\r\n",
        hmac_sha512(IPN_SECRET, body.as_bytes()),
        body.len()
    );
    let mut stream = tokio::net::TcpStream::connect(("127.0.0.1", service.port)).await.unwrap();
    stream.write_all(head.as_bytes()).await.unwrap();
    let mut interim = [0; 12];
    stream.read_exact(&mut interim).await.unwrap();
    assert_eq!(&interim, b"HTTP/1.1 100");
    let (ending, mut answer) = (tokio::spawn(service.terminate()), String::new());
    eventually("the listener to close", async || service.get("/healthz").await.status == 0).await;
    stream.write_all(body.as_bytes()).await.unwrap();
    stream.read_to_string(&mut answer).await.unwrap();
    assert_has(&answer, "IPN OK");
    assert_eq!(ending.await.unwrap(), Some(0));
    assert_eq!(service.run("status --json").await.json()["deliveries"]["waiting"], 2);
}

#[tokio::test]
async fn a_file_that_is_not_a_store_is_left_alone() {
    let database = Database::sqlite();
    database.sql("CREATE TABLE customers (name)").await;
    Service::on(&database).run("serve").await.fails(1, "not a coinhook store");
    assert_eq!(database.number("SELECT count(*) FROM sqlite_schema").await, 1);
}

#[tokio::test]
async fn nothing_is_acknowledged_once_a_file_of_the_store_is_deleted_or_replaced() {
    for (mishap, named) in [
        ("rm store.db*", "store.db was deleted"),
        ("rm store.db*; cp backup.db store.db", "store.db was deleted"),
        ("cp backup.db new.db; mv new.db store.db", "store.db was deleted"),
        ("rm store.db-wal", "store.db-wal was deleted"),
        ("cp backup.db store.db", "store.db was overwritten"),
        (": >store.db", "store.db was overwritten"),
    ] {
        let mut service = Service::new().with(json!({"database": "store.db"})).start().await;
        service.post(ipn("CP1", 100)).await;
        service.run("backup backup.db").await.ok();
        service.post(ipn("CP2", 100)).await;
        service.shell(mishap).await;
        assert_eq!(service.offer(&ipn("CP3", 100)).await, 503, "{mishap}");
        eventually("unreadiness", async || service.get("/readyz").await.status == 503).await;
        service.logged(named).await;
        service.terminate().await;
        if mishap.contains("backup") {
            service.shell("cmp backup.db store.db").await;
        }
    }
}

#[tokio::test]
async fn a_file_that_is_touched_vacuumed_or_moved_back_is_still_the_store() {
    let database = Database::sqlite();
    let (service, file) = (Service::on(&database).start().await, database.setting());
    database.sql("CREATE TABLE big AS SELECT zeroblob(1000000); PRAGMA wal_checkpoint").await;
    service.post(ipn("CP1", 100)).await;
    database.sql("DROP TABLE big; VACUUM").await;
    service.post(ipn("CP2", 100)).await;
    database.sql("PRAGMA wal_checkpoint").await;
    service.post(ipn("CP3", 100)).await;
    service.shell(&format!("touch {file}")).await;
    service.post(ipn("CP4", 100)).await;
    service.shell(&format!("mv {file} {file}.away")).await;
    assert_eq!(service.offer(&ipn("CP5", 100)).await, 503);
    service.shell(&format!("mv {file}.away {file}")).await;
    service.post(ipn("CP5", 100)).await;
    assert_eq!(service.read("status").await["payments"], 5);
}
