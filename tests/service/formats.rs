//! Stores that a released format wrote. The program wrote the fixtures, through
//! `tests/fixtures/record`, and they never change.

use std::fs;

use jiff::Timestamp;
use rustix::process::Signal;

use crate::support::{legacy_api::LegacyApi, *};

on_both! {
    a_store_of_format_1_opens_whole,
    a_store_of_format_2_opens_whole,
    a_store_of_format_3_opens_whole,
    a_store_of_format_4_opens_whole,
    a_store_of_format_5_opens_whole,

    what_format_1_knew_is_not_doubted_and_its_open_payments_are_asked_about,
    what_only_the_api_told_format_1_is_in_doubt_and_its_failures_with_funds_are_listed,
    format_2_finds_each_payments_order_by_its_first_binding,
    a_migration_from_format_1_that_is_killed_midway_is_made_again,
    a_migration_from_format_2_that_is_killed_midway_is_made_again,
    a_migration_from_format_3_that_is_killed_midway_is_made_again,
    a_migration_from_format_4_that_is_killed_midway_is_made_again,
    format_3_loses_its_false_refunds_and_its_held_payouts,
    what_only_a_body_held_is_kept_with_its_payment_and_its_events,
    the_books_of_an_earlier_store_are_corrected,
    handlers_of_an_unknown_sort_get_events_until_a_service_starts_with_them,
    what_format_1_stored_is_indexed_again,
    an_earlier_order_is_found_by_its_number_and_its_checkout,

    only_serve_and_migrate_change_an_earlier_store,
    a_command_does_not_migrate_a_store_that_is_in_use,
    a_start_that_cannot_listen_does_not_migrate,
    a_service_whose_store_has_become_newer_turns_unready,
}

fn fixture(database: &Database, format: u32, ending: &str) -> String {
    let name = database.pick("sqlite", "postgres");
    project_file(&format!("tests/fixtures/format-{format}/{name}.{ending}"))
}

async fn load(database: &Database, format: u32) {
    match database {
        Database::Sqlite(file, _) => drop(fs::copy(fixture(database, format, "db"), file).unwrap()),
        Database::Postgres(_) => {
            database.sql(&fs::read_to_string(fixture(database, format, "sql")).unwrap()).await
        }
    }
}

/// It gives the answers that were recorded, and goes on with its payments and deliveries.
async fn assert_whole(database: &Database, format: u32) {
    let (sink, service) = (Sink::new().await, Service::on(database).start().await);
    let mut recorded: Value =
        serde_json::from_slice(&fs::read(fixture(database, format, "json")).unwrap()).unwrap();
    if let Some(totals) = recorded.get_mut("totals").filter(|_| format < 5) {
        take_out_the_test_coin(totals);
    }
    for (path, answer) in recorded.as_object().unwrap() {
        let mut now = service.read(path).await;
        // A later release may know more troubles. Its own tests say which.
        if path.ends_with("attention=true") {
            let recorded = column(items(answer), "/id");
            now["items"]
                .as_array_mut()
                .unwrap()
                .retain(|it| recorded.iter().any(|id| it["id"] == **id));
        } else if answer["needs_attention"] == false && answer["kind"] == "withdrawal" {
            now["needs_attention"] = false.into();
        }
        assert_holds(&now, answer, path);
    }

    let service = service.to(&sink, "shop", json!({})).start().await;
    service.post(ipn("paid", 100)).await;
    service.post(ipn("second", 100).with("invoice", "o1")).await;
    assert_eq!(service.events("paid").await, ["payment.pending", "payment.completed"]);
    assert_eq!(service.standing("second").await, "already_paid");
    for (id, test) in [("released", "true"), ("paid", "false")] {
        let events = service.payment(id).await["events"].take();
        assert_eq!(column(items(&events), "/data/test"), [test; 2], "{id}");
    }
    let cursor = recorded["events"]["next"].as_str().unwrap();
    assert_eq!(
        column(items(&service.read(&format!("events?cursor={cursor}")).await), "/data/id"),
        ["second"]
    );
    service.run("retry").await.ok();
    eventually("the old deliveries", async || {
        sink.of("dead").len() == 1 && sink.of("waits").len() == 1
    })
    .await;
}

/// Up to format 4, the recorded totals have one released payment of 25 USD in the test coin.
fn take_out_the_test_coin(totals: &mut Value) {
    let prices = totals["completed"].as_array_mut().unwrap();
    let dollars = prices.iter_mut().find(|it| it["currency"] == "USD").unwrap();
    assert_eq!(dollars["amount"], "100.99");
    dollars["amount"] = "75.99".into();
    dollars["count"] = (dollars["count"].as_u64().unwrap() - 1).into();
    if let Some(Value::Array(coins)) = totals.get_mut("coins") {
        coins.retain(|it| it["coin"] != "LTCT");
    }
    totals["test"] = 1.into();
}

async fn a_store_of_format_1_opens_whole(database: Database) {
    load(&database, 1).await;
    assert_whole(&database, 1).await;
}

async fn a_store_of_format_2_opens_whole(database: Database) {
    load(&database, 2).await;
    assert_whole(&database, 2).await;
}

async fn a_store_of_format_3_opens_whole(database: Database) {
    load(&database, 3).await;
    assert_whole(&database, 3).await;
}

async fn a_store_of_format_5_opens_whole(database: Database) {
    load(&database, 5).await;
    // From this format on, a store notices that it is a copy.
    let service = Service::on(&database);
    assert_has(&service.run("status").await.err, "paused");
    service.run("release --restored --force").await.ok();
    assert_whole(&database, 5).await;
}

async fn a_store_of_format_4_opens_whole(database: Database) {
    load(&database, 4).await;
    assert_whole(&database, 4).await;
    let service = Service::on(&database).start().await;
    let deposit = movement("deposit", "tagged", 100).with("currency", "XRP");
    service.post(deposit.with("address", "rShared").with("dest_tag", "7")).await;
    assert_eq!(service.payment("tagged").await["reference"], "ada");
    service.post(movement("withdrawal", "taken", 2)).await;
    let withdrawals = service.read("withdrawals").await;
    assert_eq!(column(items(&withdrawals), "/state"), ["unknown", "failed", "completed"]);
    assert_eq!(items(&withdrawals)[1]["failure"], "refused");
    assert_eq!(service.events("taken").await, ["withdrawal.pending", "withdrawal.completed"]);

    // The history has the note that release 0.4 wrote.
    let (api, id) = (LegacyApi::new().await, items(&withdrawals)[0]["payment_id"].clone());
    let name = database.pick("d3d2d2238291", "9c59f46075c1");
    let note = format!("coinhook-{name}-7-garbled");
    let time = Timestamp::now().as_second();
    api.account()
        .withdrawals
        .push(json!({"id": "CW9", "time_created": time, "status": 2, "note": note}));
    let service = service.with(api.settings());
    service.run("reconcile").await;
    let payment = service.payment(id.as_str().unwrap()).await;
    assert_eq!(
        [&payment["id"], &payment["state"], &payment["reference"]],
        ["CW9", "completed", "garbled"]
    );
}

async fn what_format_1_knew_is_not_doubted_and_its_open_payments_are_asked_about(
    database: Database,
) {
    const UUID: &str = "0c01400b-5eed-4a11-8bad-c0ffee000001";
    load(&database, 1).await;
    let (spelling, now) = (UUID.replace('-', "").to_uppercase(), Timestamp::now().as_millisecond());
    let changes = format!(
        "UPDATE payments SET external_id = '{spelling}' WHERE external_id = 'invoice';
         UPDATE payments SET created_at = {now}, updated_at = {now}"
    );
    database.sql(&changes).await;
    let api = LegacyApi::new().await;
    for id in ["failed", "short", "paid"] {
        let mut account = api.account();
        let payment = account.pay(id, 100, "");
        // Too old to be listed, and with a URL that the settings do not name.
        (payment["time_created"], payment["checkout"]["ipn_url"]) =
            (1.into(), "https://example.com/".into());
    }
    api.account().withdrawals.push(json!({"id": "withdrawal", "time_created": 1, "status": 2}));

    let service = Service::on(&database).start().await;
    service.webhook(invoice(UUID, "Completed")).await;
    assert_eq!(service.events(UUID).await, ["payment.completed"]);
    assert_eq!(service.read("status").await["payments"], 10);
    assert_eq!(service.read("orders/o1").await["paid_by"], "paid");
    assert_eq!(
        column(items(&service.read("payments?attention=true").await), "/id"),
        ["waits", "dead", "withdrawal", "short"]
    );

    let findings = service.with(api.settings()).run("reconcile --json").await.json();
    assert_eq!(
        column(items(&findings["changes"]), "/event_type"),
        ["payment.completed", "withdrawal.completed"]
    );
    assert_eq!(column(items(&findings["changes"]), "/payment_id"), ["failed", "withdrawal"]);
}

async fn what_only_the_api_told_format_1_is_in_doubt_and_its_failures_with_funds_are_listed(
    database: Database,
) {
    load(&database, 1).await;
    let now = Timestamp::now().as_millisecond();
    for (row, id, state, received) in
        [(100, "theirs", "pending", "0"), (101, "part", "failed", "0.1")]
    {
        let event = json!([
            "legacy",
            "payment",
            null,
            id,
            1,
            state,
            "0",
            "Text",
            null,
            "",
            "25",
            "USD",
            "LTC",
            "0.25",
            received,
            null,
            "reconciliation"
        ]);
        let data = json!([event, 0, null, null, null]);
        let insert = format!(
            "INSERT INTO payments VALUES ({row}, '{MERCHANT}', 'payment', '{id}', {now}, '{state}', 1, {now}, '{data}')"
        );
        database.sql(&insert).await;
    }
    let api = LegacyApi::new().await;
    api.account().pay("theirs", 100, "")["checkout"]["ipn_url"] = "https://other.example/".into();
    let service = Service::on(&database).with(api.settings()).start().await;
    let in_need = service.read("payments?attention=true").await;
    assert_eq!(column(items(&in_need), "/id"), ["part", "waits", "dead", "withdrawal", "short"]);
    service.run("reconcile").await;
    assert_eq!(service.standing("theirs").await, "unknown_owner");
}

async fn format_2_finds_each_payments_order_by_its_first_binding(database: Database) {
    load(&database, 2).await;
    let orders = "INSERT INTO orders (id, reference, amount, currency, created_at) VALUES
        (100, 'one', '99', 'USD', 1), (101, 'two', '25', 'USD', 2), (102, 'three', '25', 'USD', 3);
        INSERT INTO bindings VALUES (100, 'one', 'CP1', NULL), (101, 'two', 'CP1', NULL), (102, 'three', 'failed', NULL)";
    database.sql(orders).await;
    let service = Service::on(&database).start().await;
    service.post(ipn("CP1", 100).with("invoice", "two")).await;
    let payment = service.payment("CP1").await;
    assert_eq!([&payment["reference"], &payment["hold"]], ["one", "short_amount"]);
    assert_eq!(service.read("orders/two").await["payment_ids"], json!([]));
    service.post(ipn("failed", 100)).await;
    assert_eq!(service.read("orders/three").await["paid_by"], "failed");
}

async fn format_3_loses_its_false_refunds_and_its_held_payouts(database: Database) {
    load(&database, 3).await;
    let now = Timestamp::now().as_millisecond();
    let unknown = json!([null, 0]);
    for (row, id, kind, state, owner, received) in [
        (100, "walked-away", "payment", "pending", "ours", "0"),
        (101, "timed-out", "payment", "failed", "ours", "0"),
        (102, "paid-short", "payment", "pending", "ours", "0.1"),
        (103, "w:payout", "deposit", "held", "payout", "0.1"),
    ] {
        let hold = (state == "held").then_some("already_paid");
        let coin =
            json!(["BTC", 1, unknown, unknown, unknown, received, null, hold.is_none(), null]);
        let status = json!([if hold.is_some() { "paid" } else { state }, 2, null, "unpaid", null]);
        let facts = json!([
            status,
            owner,
            true,
            unknown,
            unknown,
            unknown,
            [["25", "USD", null], 1],
            [coin],
            null,
            ""
        ]);
        let data =
            json!(["v2", state, hold, 1, "notification", null, hold.is_none(), null, facts, null]);
        let insert = format!(
            "INSERT INTO payments VALUES ({row}, '', '{kind}', '{id}', {now}, '{state}', {row}, {now}, '{data}', 1, NULL, NULL);
             INSERT INTO notifications VALUES ({row}, {row}, 'webhook', {digest}, NULL, 'applied', NULL, 0, {now}, NULL);
             UPDATE counters SET value = value + 1 WHERE name = 'total:payments:{state}'", digest = database.pick("x'00'", "''"));
        database.sql(&insert).await;
    }
    database
        .sql(r#"INSERT INTO state VALUES ('restored', '{"started_at":"2026-01-02T03:04:05Z"}')"#)
        .await;
    let held = "SELECT value FROM counters WHERE name = 'total:payments:held'";
    let held_before = database.number(held).await;
    let service = Service::on(&database).start().await;
    let listed = column(items(&service.read("payments?attention=true").await), "/id");
    assert_eq!(listed[0], "paid-short");
    assert!(!listed.iter().any(|id| ["walked-away", "timed-out", "w:payout"].contains(&&**id)));
    assert_eq!(service.payment("w:payout").await["state"], Value::Null);
    assert_eq!(database.number(held).await, held_before - 1);
    service.post(ipn("not-paused", 100)).await;
    assert_eq!(service.standing("not-paused").await, "completed");
}

/// Makes this the body of every notification of the payment `paid`.
async fn replace_bodies(database: &Database, id: &str, body: &str) {
    let bytes = database.pick(format!("CAST('{body}' AS BLOB)"), format!("'{body}'"));
    let of_payment = format!("payment = (SELECT id FROM payments WHERE external_id = '{id}')");
    database.sql(&format!("UPDATE notifications SET body = {bytes} WHERE {of_payment}")).await;
}

async fn what_only_a_body_held_is_kept_with_its_payment_and_its_events(database: Database) {
    load(&database, 3).await;
    replace_bodies(&database, "paid", "custom=cart-7&dest_tag=77&send_tx=feed01").await;
    let service = Service::on(&database);
    service.run("migrate").await.ok();
    replace_bodies(&database, "paid", "").await;

    let service = service.start().await;
    let payment = service.payment("paid").await;
    assert_eq!([&payment["custom"], &payment["dest_tag"]], ["cart-7", "77"]);
    assert_eq!(column(items(&payment["events"]), "/data/custom"), ["cart-7"; 2]);
    assert_eq!(column(items(&payment["events"]), "/data/dest_tag"), ["77"; 2]);
    assert_has(&service.run("payments --csv").await.ok(), ",77,feed01,");
}

async fn the_books_of_an_earlier_store_are_corrected(database: Database) {
    load(&database, 4).await;
    let mut paid = invoice("invoice", "Completed");
    paid["invoice"]["payments"][0]["hotWallet"]["merchantFee"] =
        json!({"coinPaymentsFee": 1, "networkFee": 8});
    let valued = movement("deposit", "deposit", 100).with("fee", "0").with("fiat_coin", "USD");
    for (id, body) in [
        ("paid", ipn("paid", 100).with("net", "0.24").body()),
        ("invoice", paid.to_string()),
        ("deposit", valued.with("fiat_amount", "50").body()),
    ] {
        replace_bodies(&database, id, &body).await;
    }
    let checkout = "UPDATE bindings SET email = 'bo@example.com' WHERE payment_id = 'closed'";
    let reversal = "UPDATE payments SET completed_at = created_at WHERE external_id = 'reversed'";
    database.sql(&format!("{checkout}; {reversal}")).await;

    let service = Service::on(&database).start().await;
    for (id, field, expected) in
        [("paid", "/net", "0.24"), ("invoice", "/net", "0.0000009"), ("deposit", "/fiat/net", "50")]
    {
        let payment = service.payment(id).await;
        let completion = &items(&payment["events"]).last().unwrap()["data"];
        assert_eq!(column([&payment, completion], field), [expected; 2], "{id}");
    }
    assert_eq!(service.payment("closed").await["email"], "bo@example.com");
    assert_eq!(column(items(&service.read("payments?q=bo@example.com").await), "/id"), ["closed"]);
    assert_eq!(service.read("totals?by=completed").await["refunds"][0]["amount"], "25");
}

async fn handlers_of_an_unknown_sort_get_events_until_a_service_starts_with_them(
    database: Database,
) {
    load(&database, 3).await;
    let route = json!({"group": "shop", "selector": {"type": "any", "status": "any"}});
    let routing = json!([[route, {"name": "shop", "takes_ipns": false}]]);
    database.sql(&format!("UPDATE state SET value = '{routing}' WHERE name = 'routing'")).await;
    let service = Service::on(&database).start().await;
    service.post(ipn("CP1", 100)).await;

    let sink = Sink::new().await;
    let _service = service.to(&sink, "shop", json!({})).start().await;
    eventually("the event", async || sink.of("CP1").len() == 1).await;
    let in_settings_only =
        r#"SELECT count(*) FROM state WHERE name = 'handlers' AND value LIKE '%"rust":[]%'"#;
    assert_eq!(database.number(in_settings_only).await, 1);
}

async fn what_format_1_stored_is_indexed_again(database: Database) {
    load(&database, 1).await;
    replace_bodies(&database, "paid", "send_tx=feed01").await;
    let service = Service::on(&database).start().await;
    assert_eq!(column(items(&service.read("payments?q=feed01").await), "/id"), ["paid"]);
    let indexed = "SELECT count(*) FROM terms WHERE term = 'feed01'";
    eventually("the index", async || database.number(indexed).await == 1).await;
}

async fn an_earlier_order_is_found_by_its_number_and_its_checkout(database: Database) {
    load(&database, 4).await;
    let order = "INSERT INTO orders (id, reference, amount, currency, created_at, number, term)
        VALUES (100, 'Cart-0815', '25', 'USD', 1, '815', 'cart-0815');
        INSERT INTO bindings VALUES (100, 'Cart-0815', 'CPBOUND', NULL, 'mabc', 'eve@example.com')";
    database.sql(order).await;
    let service = Service::on(&database).start().await;
    for text in ["815", "CART-08", "cpbound", "cpbou", "mAbc", "eve@", "Eve@example.com"] {
        let found = service.read(&format!("orders?q={text}")).await;
        assert_eq!(column(items(&found), "/reference"), ["Cart-0815"], "{text}");
    }
}

async fn kill_a_migration(database: &Database) {
    let service = Service::on(database);
    let migrating = Process::spawn(&mut service.command(&["migrate"]));
    let under_way = async || match database {
        Database::Sqlite(file, _) => {
            fs::metadata(file.with_extension("db-wal")).is_ok_and(|log| log.len() > 1 << 20)
        }
        Database::Postgres(_) => {
            let locks = "SELECT count(*) FROM pg_locks JOIN pg_database ON oid = database
                         WHERE datname = current_database() AND mode = 'AccessExclusiveLock'";
            database.number(locks).await > 0
        }
    };
    eventually("the migration", under_way).await;
    assert_eq!(migrating.end(Signal::KILL).await, None);
}

async fn a_migration_from_format_1_that_is_killed_midway_is_made_again(database: Database) {
    const ORDERS: i64 = 150_000;
    load(&database, 1).await;
    let bulk = format!(
        "INSERT INTO orders WITH RECURSIVE numbers (n) AS (SELECT 1 UNION ALL SELECT n + 1 FROM numbers WHERE n < {ORDERS})
         SELECT 'bulk-' || n, '1', 'USD', 'CP' || n, CAST(NULL AS BIGINT), NULL, n FROM numbers"
    );
    database.sql(&bulk).await;

    kill_a_migration(&database).await;

    // Only format 1 has this column.
    assert_eq!(database.number("SELECT count(payment_id) FROM orders").await, ORDERS);
    Service::on(&database).run("migrate").await.ok();
    assert_whole(&database, 1).await;
    assert_eq!(database.number("SELECT count(*) FROM bindings").await, ORDERS);
    let order = Service::on(&database).run("orders bulk-77 --json").await.json();
    assert_eq!(order["payment_ids"], json!(["CP77"]));
}

async fn a_migration_from_format_2_that_is_killed_midway_is_made_again(database: Database) {
    const CHECKOUTS: i64 = 60_000;
    load(&database, 2).await;
    let bulk = format!(
        r#"INSERT INTO bindings WITH RECURSIVE numbers (n) AS (SELECT 1 UNION ALL SELECT n + 1 FROM numbers WHERE n < {CHECKOUTS})
           SELECT n + 100, 'bulk-' || n, 'CP' || n, '{{"address":"m' || n || '"}}' FROM numbers;
           INSERT INTO orders (id, reference, amount, currency, created_at)
           SELECT id, reference, '1', 'USD', 1 FROM bindings WHERE id > 100"#
    );
    database.sql(&bulk).await;
    kill_a_migration(&database).await;

    // Only format 2 has this column.
    assert_eq!(database.number("SELECT count(url) FROM asks").await, 0);
    Service::on(&database).run("migrate").await.ok();
    let addresses = "SELECT count(*) FROM terms WHERE subject = 'o' AND term LIKE 'm%'";
    assert_eq!(database.number(addresses).await, CHECKOUTS);
    database.sql("DELETE FROM orders WHERE id > 100").await;
    assert_whole(&database, 2).await;
}

async fn a_migration_from_format_3_that_is_killed_midway_is_made_again(database: Database) {
    const ORDERS: i64 = 60_000;
    load(&database, 3).await;
    let bulk = format!(
        "INSERT INTO orders (id, reference, amount, currency, created_at)
         WITH RECURSIVE numbers (n) AS (SELECT 1 UNION ALL SELECT n + 1 FROM numbers WHERE n < {ORDERS})
         SELECT n + 100, 'BULK-' || n, '1', 'USD', n FROM numbers"
    );
    database.sql(&bulk).await;
    kill_a_migration(&database).await;

    // Only the formats up to 3 have this column.
    assert!(database.number("SELECT count(attention) FROM payments").await > 0);
    Service::on(&database).run("migrate").await.ok();
    let references = "SELECT count(*) FROM terms WHERE subject = 'o' AND term LIKE 'bulk-%'";
    assert_eq!(database.number(references).await, ORDERS);
    database.sql("DELETE FROM orders WHERE id > 100").await;
    assert_whole(&database, 3).await;
}

async fn a_migration_from_format_4_that_is_killed_midway_is_made_again(database: Database) {
    const ORDERS: i64 = 60_000;
    load(&database, 4).await;
    let bulk = format!(
        "INSERT INTO orders (id, reference, term, amount, currency, created_at)
         WITH RECURSIVE numbers (n) AS (SELECT 1 UNION ALL SELECT n + 1 FROM numbers WHERE n < {ORDERS})
         SELECT n + 100, 'BULK-' || n, 'bulk-' || n, '1', 'USD', n FROM numbers"
    );
    database.sql(&bulk).await;
    kill_a_migration(&database).await;

    // Only format 4 has this column.
    assert_eq!(database.number("SELECT count(term) FROM orders").await, ORDERS);
    Service::on(&database).run("migrate").await.ok();
    let references = "SELECT count(*) FROM terms WHERE subject = 'o' AND term LIKE 'bulk-%'";
    assert_eq!(database.number(references).await, ORDERS);
    database.sql("DELETE FROM orders WHERE id > 100").await;
    assert_whole(&database, 4).await;
}

#[tokio::test]
async fn a_migration_leaves_no_large_log_behind() {
    let database = Database::sqlite();
    load(&database, 4).await;
    let Database::Sqlite(file, _) = &database else { unreachable!() };
    let half_of_store = fs::metadata(file).unwrap().len() / 2;
    let _service = Service::on(&database).start().await;
    assert!(fs::metadata(file.with_extension("db-wal")).unwrap().len() < half_of_store);
}

#[tokio::test]
async fn a_backup_of_each_format_keeps_that_format_and_opens_paused_and_whole() {
    for format in 1..=4 {
        let (database, restored) = (Database::sqlite(), Database::sqlite());
        load(&database, format).await;
        let backup = Service::on(&database).run(&format!("backup {}", restored.setting())).await;
        assert_eq!((backup.code, &*backup.err), (0, ""), "{format}");

        let service = Service::on(&restored);
        assert_has(&service.run("migrate").await.err, &format!("from format {format}"));
        assert_has(&service.run("doctor").await.out, "paused");
        service.run("release --restored --force").await.ok();
        assert_whole(&restored, format).await;
    }
}

async fn only_serve_and_migrate_change_an_earlier_store(database: Database) {
    load(&database, 4).await;
    let service = Service::on(&database);
    for command in
        ["status", "payments", "doctor", "retry --dry-run", "reconcile --dry-run", "cancel o1"]
    {
        service.run(command).await.fails(1, "coinhook migrate");
    }
    let format = database.pick("PRAGMA user_version", "SELECT max(version) FROM format");
    assert_eq!(database.number(format).await, 4);
    for _ in 0..2 {
        assert_eq!(service.run("migrate --json").await.json()["format"], 5);
    }
    assert_whole(&database, 4).await;
}

#[tokio::test]
#[ignore = "needs PostgreSQL; run scripts/test"]
async fn copy_migrates_neither_its_source_nor_its_target() {
    let (source, target) = (Database::sqlite(), Database::postgres().await);
    load(&source, 4).await;
    load(&target, 4).await;
    let (service, copy) = (Service::on(&source), format!("copy --to {}", target.setting()));
    service.run(&copy).await.fails(1, "coinhook migrate");
    service.run("migrate").await.ok();
    service.run(&copy).await.fails(1, "the target holds the store of an earlier release");
    assert_eq!(target.number("SELECT max(version) FROM format").await, 4);
}

async fn a_command_does_not_migrate_a_store_that_is_in_use(database: Database) {
    // PostgreSQL shows a running service by its heartbeat, which format 1 lacks.
    let format = database.pick(1, 2);
    load(&database, format).await;
    let (service, earlier_release) = (Service::on(&database), database.occupy().await);
    for command in ["migrate", "serve"] {
        service.run(command).await.fails(1, "an earlier release is running");
    }
    drop(earlier_release);
    // The last heartbeat has to expire first.
    pause(database.pick(0, 7000)).await;
    let migrate = service.run("migrate").await;
    assert_has(&migrate.err, &format!("migrated the store from format {format}"));
    migrate.ok();
}

#[tokio::test]
async fn a_store_whose_name_begins_with_sqlite_is_neither_opened_nor_made_anew() {
    let database = Database::sqlite();
    let service = Service::new().with(json!({"database": "sqlite:shop.db"}));
    fs::copy(fixture(&database, 4, "db"), service.path("sqlite:shop.db")).unwrap();
    service.run("serve").await.fails(2, "./sqlite:NAME");
    assert!(!fs::exists(service.path("shop.db")).unwrap());
    service.with(json!({"database": "./sqlite:shop.db"})).run("migrate").await.ok();
}

async fn a_start_that_cannot_listen_does_not_migrate(database: Database) {
    load(&database, 2).await;
    let service = Service::on(&database);
    let _taken = std::net::TcpListener::bind(("127.0.0.1", service.admin_port)).unwrap();
    service.run("serve").await.fails(1, "admin.listen");
    assert_has(&service.run("migrate").await.err, "migrated the store from format 2");
}

async fn a_service_whose_store_has_become_newer_turns_unready(database: Database) {
    let service = Service::on(&database).start().await;
    assert_has(&service.run("--version").await.ok(), " (store format 5)");
    database.sql(database.pick("PRAGMA user_version = 6", "INSERT INTO format VALUES (6)")).await;
    eventually("unreadiness", async || service.get("/readyz").await.status == 503).await;
    assert_eq!(service.offer(&ipn("CP1", 100)).await, 503);
}

/// A later release may add members to an answer, and may change none but to reword its advice.
fn assert_holds(now: &Value, then: &Value, place: &str) {
    match (now, then) {
        (Value::String(_), Value::String(_)) if place.ends_with(".advice") => {}
        (_, Value::Object(members)) => members
            .iter()
            .for_each(|(name, then)| assert_holds(&now[name], then, &format!("{place}.{name}"))),
        (Value::Array(now), Value::Array(then)) if now.len() == then.len() => {
            now.iter().zip(then).for_each(|(now, then)| assert_holds(now, then, place));
        }
        _ => assert_eq!(now, then, "{place}"),
    }
}
