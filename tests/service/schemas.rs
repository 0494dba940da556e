//! Several shops in one PostgreSQL database.

use futures_util::future::join_all;
use rustix::process::Signal;

use crate::support::*;

const OTHER: &str = "ffffffffffffffffffffffffffffffff";

#[tokio::test]
#[ignore = "needs PostgreSQL; run scripts/test"]
async fn shops_on_their_own_schemas_share_no_event_and_no_lock() {
    let (database, sinks) = (Database::postgres().await, [Sink::new().await, Sink::new().await]);
    let ours = Service::on(&database).to(&sinks[0], "ship", json!({})).start().await;
    let theirs = Service::on(&database).to(&sinks[1], "ship", json!({}));
    // A reserved word, to show that it is quoted.
    let theirs = theirs.with(json!({"database_schema": "order", "legacy.merchant_id": OTHER}));
    let theirs = theirs.start().await;
    join_all((0..40).map(|number| ours.post(ipn(&format!("CP{number}"), 100)))).await;
    ours.drain().await;

    // Our next write waits for the table, and keeps our write lock meanwhile.
    let lock = database.lock().await;
    assert_eq!(ours.offer(&ipn("stuck", 100)).await, 503);
    theirs.post(ipn("CP0", 100).with("merchant", OTHER)).await;
    theirs.drain().await;
    assert_eq!(sinks.map(|sink| sink.seen().len()), [40, 1]);
    drop(lock);
    assert_eq!(database.number(r#"SELECT count(*) FROM "order".payments"#).await, 1);
}

#[tokio::test]
#[ignore = "needs PostgreSQL; run scripts/test"]
async fn another_account_is_refused_by_name_while_the_schema_is_in_use() {
    let database = Database::postgres().await;
    let ours = Service::on(&database).with(json!({"v2": null})).start().await;
    for other in [json!({"legacy.merchant_id": OTHER}), json!({"legacy": null})] {
        let other = Service::on(&database).with(other);
        for command in ["serve", "status"] {
            assert_has(&other.run(command).await.fails(1, "database_schema").err, MERCHANT);
        }
    }
    ours.post(ipn("CP1", 100)).await;
}

#[tokio::test]
#[ignore = "needs PostgreSQL; run scripts/test"]
async fn a_rolling_deploy_may_add_a_platform_and_then_drop_one() {
    let database = Database::postgres().await;
    let mut legacy = Service::on(&database).with(json!({"v2": null})).start().await;
    let both = Service::on(&database).start().await;
    legacy.post(ipn("CP1", 100)).await;
    legacy.terminate().await;
    let new = Service::on(&database).with(json!({"legacy": null})).start().await;
    new.webhook(invoice("i1", "Completed")).await;
    assert_eq!(both.read("status").await["payments"], 2);
}

#[tokio::test]
#[ignore = "needs PostgreSQL; run scripts/test"]
async fn a_merchant_who_changes_account_keeps_the_store_and_an_old_replica_writes_no_more() {
    let database = Database::postgres().await;
    let old = Service::on(&database).start().await;
    old.post(ipn("CP1", 100)).await;
    old.signal(Signal::STOP);
    let mut new = Service::on(&database).with(json!({"legacy.merchant_id": OTHER})).start().await;
    assert_eq!(new.standing("CP1").await, "completed");

    old.signal(Signal::CONT);
    assert_eq!(old.offer(&ipn("CP2", 100)).await, 503);
    old.logged(OTHER).await;
    old.signal(Signal::KILL);
    new.terminate().await;
    let signed = "SELECT json_array_length(value::json) FROM state WHERE name = 'tenants'";
    assert_eq!(database.number(signed).await, 0);
}

#[tokio::test]
#[ignore = "needs PostgreSQL; run scripts/test"]
async fn copy_goes_into_the_schema_of_the_settings() {
    let database = Database::postgres().await;
    let mut service = Service::new().with(json!({"database_schema": "Shop-B"})).start().await;
    service.post(ipn("CP1", 100)).await;
    service.terminate().await;
    service.run(&format!("copy --to {}", database.setting())).await.ok();
    let service = service.with(json!({"database": database.setting()})).start().await;
    assert_eq!(service.standing("CP1").await, "completed");
}

#[tokio::test]
async fn a_schema_needs_a_plain_name() {
    for name in ["a\"b", "a b", "pg_temp", &"x".repeat(64)] {
        let service = Service::new().with(json!({"database_schema": name}));
        service.run("check").await.fails(2, "database_schema");
    }
}
