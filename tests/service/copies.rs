//! A store notices that it is a copy, and takes nothing else for one.

use crate::support::*;

/// A shop whose store is `data/coinhook.db`.
async fn shop() -> Service {
    Service::new().with(json!({"database": "data/coinhook.db"})).start().await
}

/// Pays the order 7, and gives the payment's state or hold.
async fn pay(service: &Service) -> String {
    service.post(ipn("CP1", 100).with("invoice", "7")).await;
    service.standing("CP1").await
}

async fn register(service: &Service) {
    let order = json!({"reference": "7", "amount": "25", "currency": "USD"});
    service.act("orders", order).await.expect(201);
}

#[tokio::test]
async fn any_copy_of_a_stopped_store_is_a_restore_however_it_is_put_back() {
    for put_back in [
        "rm data/coinhook.db*; cp backup/coinhook.db data",
        "rm -r data; cp -a backup data",
        "rm -r data; mv backup data",
        "mv backup/coinhook.db data",
        // These keep the files that are there, and write over them.
        "cp backup/coinhook.db data",
        "cp -a backup/. data",
    ] {
        let mut service = shop().await;
        register(&service).await;
        service.terminate().await;
        service.shell("cp -a data backup").await;
        let mut service = service.start().await;
        service.run("cancel 7").await.ok();
        service.terminate().await;
        service.shell(put_back).await;

        assert_has(&service.run("status").await.err, "paused");
        let mut service = service.start().await;
        assert_eq!(pay(&service).await, "restored", "{put_back}");
        service.run("release --restored --force").await.ok();
        service.kill().await;
        assert!(!service.start().await.run("status").await.err.contains("paused"), "{put_back}");
    }
}

#[tokio::test]
async fn a_copy_that_lacks_only_the_last_commit_before_a_crash_is_a_restore() {
    let mut service = shop().await;
    register(&service).await;
    let store = rusqlite::Connection::open(service.path("data/coinhook.db")).unwrap();
    store.execute("VACUUM INTO ?1", [service.path("copy.db").to_str()]).unwrap();
    drop(store);
    service.act("orders/7/cancel", json!({})).await.expect(200);
    service.kill().await;
    service.shell("rm data/coinhook.db-*; cp copy.db data/coinhook.db").await;
    assert_eq!(pay(&service.start().await).await, "restored");
}

#[tokio::test]
async fn a_folder_that_was_copied_under_a_running_service_is_a_restore() {
    let mut service = shop().await;
    register(&service).await;
    service.shell("cp -a data backup; sleep 1").await;
    service.act("orders/7/cancel", json!({})).await.expect(200);
    service.terminate().await;
    service.shell("cp -a backup/. data").await;
    assert_eq!(pay(&service.start().await).await, "restored");
}

#[tokio::test]
async fn a_store_that_goes_back_between_two_commits_is_paused_at_the_second() {
    let service = shop().await;
    register(&service).await;
    let store = rusqlite::Connection::open(service.path("data/coinhook.db")).unwrap();
    store.execute_batch("UPDATE home SET commits = commits - 1").unwrap();
    drop(store);
    assert_eq!(pay(&service).await, "restored");
}

#[tokio::test]
async fn the_log_of_a_crash_is_not_applied_to_a_backup() {
    let mut service = shop().await;
    register(&service).await;
    service.run("backup copy.db").await.ok();
    service.terminate().await;
    let mut service = service.start().await;
    for number in 0..50 {
        service.post(ipn(&format!("CP-{number}"), 100)).await;
    }
    service.terminate().await;
    let mut service = service.start().await;
    service.post(ipn("CP-last", 100)).await;
    service.kill().await;
    service.shell("sleep 0.1; cp -a copy.db data/coinhook.db").await;

    assert_has(&service.run("status").await.err, "coinhook.db-wal");
    service.shell("rm data/coinhook.db-*").await;
    assert_eq!(pay(&service.start().await).await, "restored");
}

#[tokio::test]
async fn a_copy_that_failed_before_its_first_byte_is_a_restore() {
    let mut service = shop().await;
    register(&service).await;
    service.terminate().await;
    service.shell(": >data/coinhook.db").await;
    assert_eq!(pay(&service.start().await).await, "restored");
}

#[tokio::test]
async fn a_crash_a_move_a_vacuum_and_a_new_store_are_no_restore() {
    for (change, place) in [
        ("true", "data/coinhook.db"),
        ("mv data moved", "moved/coinhook.db"),
        ("mkdir moved; mv data/coinhook.db* moved", "moved/coinhook.db"),
        ("ln -s data/coinhook.db link.db", "link.db"),
        ("chmod -R g+r data; touch data/* data/.c*", "data/coinhook.db"),
        ("rm data/.c*", "data/coinhook.db"),
        ("rm data/coinhook.db*", "data/coinhook.db"),
    ] {
        let mut service = shop().await;
        register(&service).await;
        let store = rusqlite::Connection::open(service.path("data/coinhook.db")).unwrap();
        store.execute_batch("VACUUM").unwrap();
        drop(store);
        service.kill().await;
        service.shell(change).await;
        let service = service.with(json!({"database": place})).start().await;
        assert_eq!(pay(&service).await, "completed", "{change}");
    }
}

#[tokio::test]
#[ignore = "needs PostgreSQL; run scripts/test"]
async fn a_dump_is_a_restore_however_it_is_loaded() {
    const DUMP: &str = "pg_dump -n coinhook $URL";
    for (dump, load) in [
        ("--clean", "psql -q $URL -f dump"),
        ("--format=custom", "pg_restore --clean -d $URL dump"),
        (
            "--data-only",
            "psql -At $URL -c \"SELECT 'TRUNCATE coinhook.' || tablename || ';' FROM pg_tables \
             WHERE schemaname = 'coinhook'\" | psql -q $URL; psql -q $URL -f dump",
        ),
    ] {
        let database = Database::postgres().await;
        let url = database.setting();
        let mut service = Service::on(&database).start().await;
        register(&service).await;
        service.shell(&format!("URL={url}; {DUMP} {dump} >dump")).await;
        service.run("cancel 7").await.ok();
        service.terminate().await;
        service.shell(&format!("URL={url}; {load}")).await;
        assert_eq!(pay(&service.start().await).await, "restored", "{dump}");
    }
}

#[tokio::test]
#[ignore = "needs PostgreSQL; run scripts/test"]
async fn a_dump_that_is_loaded_under_a_running_service_is_a_restore() {
    let database = Database::postgres().await;
    let url = database.setting();
    let service = Service::on(&database).start().await;
    register(&service).await;
    service.shell(&format!("pg_dump -n coinhook --clean {url} >dump")).await;
    service.run("cancel 7").await.ok();
    service.signal(rustix::process::Signal::STOP);
    service.shell(&format!("psql -q {url} -f dump; sleep 1")).await;
    service.signal(rustix::process::Signal::CONT);
    eventually("readiness", async || service.get("/readyz").await.status == 200).await;
    assert_eq!(pay(&service).await, "restored");
}

#[tokio::test]
#[ignore = "needs PostgreSQL; run scripts/test"]
async fn a_vacuum_and_a_restarted_server_are_no_restore() {
    let server = OwnPostgres::new();
    server.start(&[]).await;
    let database = server.database();
    let mut service = Service::on(&database).start().await;
    register(&service).await;
    service.kill().await;
    for upkeep in ["VACUUM FREEZE", "VACUUM FULL", "REINDEX SCHEMA coinhook"] {
        database.sql(upkeep).await;
    }
    server.stop();
    server.start(&[]).await;
    assert_eq!(pay(&service.start().await).await, "completed");
}
