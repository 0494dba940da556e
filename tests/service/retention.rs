//! Erasing what is older than the retention period.

use futures_util::future::join_all;

use crate::support::{legacy_api::LegacyApi, *};

on_both! {
    buyers_are_erased_but_a_replayed_ipn_never_completes_again,
    an_earlier_email_is_erased_and_a_reference_that_is_one_stays,
    a_checkouts_email_is_erased_and_no_longer_finds_its_order,
    a_handlers_answer_to_a_later_replay_is_erased,
    rows_stamped_in_the_future_hold_up_no_others,
    a_payment_with_a_dead_delivery_is_erased_once_that_is_delivered,
}

fn retaining(service: Service) -> Service {
    service.with(json!({"retention": "500ms"}))
}

async fn bodies_reach(database: &Database, count: i64) {
    let bodies = "SELECT count(body) FROM notifications";
    eventually(&format!("{count} bodies"), async || database.number(bodies).await == count).await;
}

async fn fill(service: &Service, count: u32, buyer: impl Fn(u32) -> String) {
    let numbers: Vec<_> = (0..count).collect();
    for (batch, status) in numbers.chunks(50).flat_map(|batch| [(batch, 0), (batch, 100)]) {
        let paid = |number: &u32| {
            let ipn = ipn(&format!("CP{number}"), status).with("buyer_name", buyer(*number));
            service.post(ipn.with("email", format!("{}@example.com", buyer(*number))))
        };
        join_all(batch.iter().map(paid)).await;
    }
}

async fn buyers_are_erased_but_a_replayed_ipn_never_completes_again(database: Database) {
    let service = retaining(Service::on(&database)).start().await;
    let paid = ipn("CP1", 100).with("email", "forget@example.com").with("first_name", "Forget");
    let paid = paid.with("invoice", "o1");
    service.post(paid.clone()).await;
    service
        .post(ipn("held", 100).with("currency2", "LTCT").with("email", "keep@example.com"))
        .await;
    bodies_reach(&database, 1).await;
    assert!(!service.payment("CP1").await.to_string().to_lowercase().contains("forget"));
    assert_eq!(service.read("payments?q=forget").await["items"], json!([]));
    assert_eq!(service.payment("held").await["fields"]["email"], "keep@example.com");

    service.post(paid).await;
    service.post(ipn("CP1", 100)).await;
    assert_eq!(service.events("CP1").await.len(), 1);
    assert_eq!(service.payment("CP1").await["reference"], "o1");
}

async fn an_earlier_email_is_erased_and_a_reference_that_is_one_stays(database: Database) {
    let service = Service::on(&database).start().await;
    let found = async |service: &Service, text: &str| {
        column(items(&service.read(&format!("payments?q={text}")).await), "/id")
    };
    for (status, email) in [(0, "first@example.com"), (100, "second@example.com")] {
        service.post(ipn("CP1", status).with("email", email)).await;
        assert_eq!(found(&service, email).await, ["CP1"]);
    }
    let own = "own@example.com";
    service.post(ipn("CP2", 100).with("email", own).with("invoice", own)).await;

    let service = retaining(service).start().await;
    service.logged("erased").await;
    assert_eq!(database.number("SELECT count(*) FROM terms WHERE term LIKE '%@%'").await, 1);
    assert_eq!(found(&service, own).await, ["CP2"]);
}

async fn a_checkouts_email_is_erased_and_no_longer_finds_its_order(database: Database) {
    let api = LegacyApi::new().await;
    let service = Service::on(&database).with(api.settings()).start().await;
    let found = async |service: &Service, text: &str| {
        column(items(&service.read(&format!("orders?q={text}")).await), "/reference")
    };
    for (reference, email) in [("o1", "Ada@example.com"), ("Own@example.com", "own@example.com")] {
        let checkout = json!({
            "reference": reference, "amount": "25", "currency": "USD", "coin": "LTC",
            "buyer_email": email,
        });
        service.act("checkouts", checkout).await.expect(201);
        assert_eq!(found(&service, email).await, [reference]);
    }

    let service = retaining(service).start().await;
    let emails = "SELECT count(email) FROM bindings";
    eventually("the erasure", async || database.number(emails).await == 0).await;
    assert_eq!(database.number("SELECT count(*) FROM terms WHERE term LIKE '%@%'").await, 1);
    assert_eq!(found(&service, "ada@").await, [""; 0]);
    assert_eq!(found(&service, "own@example.com").await, ["Own@example.com"]);
}

async fn a_handlers_answer_to_a_later_replay_is_erased(database: Database) {
    let sink = Sink::new().await;
    sink.answer(|_| status(200).set_body_string("Thank you, Ada"));
    let service = retaining(Service::on(&database)).to(&sink, "shop", json!({})).start().await;
    service.post(ipn("CP1", 100)).await;
    bodies_reach(&database, 0).await;
    service.run("replay --since 1d").await.ok();
    let erased = "SELECT count(*) FROM attempts WHERE reply IS NULL";
    eventually("both answers", async || database.number(erased).await == 2).await;
}

async fn rows_stamped_in_the_future_hold_up_no_others(database: Database) {
    let service = Service::on(&database).start().await;
    fill(&service, 150, |number| format!("buyer{number}")).await;
    database.sql("UPDATE notifications SET received_at = 4102444800000 WHERE id <= 250").await;
    let _service = retaining(service).start().await;
    bodies_reach(&database, 250).await;
    // Their time comes.
    database.sql("UPDATE notifications SET received_at = 0").await;
    bodies_reach(&database, 0).await;
}

async fn a_payment_with_a_dead_delivery_is_erased_once_that_is_delivered(database: Database) {
    let sink = Sink::new().await;
    sink.answer(|event| status(if event["data"]["id"] == "dead" { 500 } else { 200 }));
    let service = retaining(Service::on(&database)).with(json!({"retry": ["10ms"]}));
    let service = service.to(&sink, "shop", json!({})).start().await;
    service.post(ipn("dead", 100).with("custom", "needed")).await;
    service.deliveries_reach("dead", 1).await;
    service.post(ipn("CP1", 100)).await;
    bodies_reach(&database, 1).await;
    sink.answer(|_| status(200));
    service.run("retry --state dead").await.ok();
    bodies_reach(&database, 0).await;
    assert_eq!(sink.of("dead").last().unwrap()["data"]["fields"]["custom"], "needed");
}

#[tokio::test]
async fn erased_text_leaves_the_sqlite_files_while_the_service_runs() {
    let sink = Sink::new().await;
    sink.answer(|event| status(200).set_body_string(event["data"]["fields"]["email"].to_string()));
    let service = Service::new().with(json!({"database": "store.db"}));
    let service = service.to(&sink, "shop", json!({})).start().await;
    // In no order, and some too long for a page, so that pages split and overflow.
    let buyer = |number: u32| {
        let length = if number.is_multiple_of(97) { 9000 } else { number as usize % 40 };
        format!("{:x}{}lovelace", number.wrapping_mul(2_654_435_761), "x".repeat(length))
    };
    fill(&service, 1500, buyer).await;
    service.drain().await;
    let traces = |service: &Service| {
        let bytes = ["store.db", "store.db-wal"].map(|it| std::fs::read(service.path(it)).unwrap());
        bytes.concat().windows(8).filter(|window| window == b"lovelace").count()
    };
    assert!(traces(&service) > 1500);
    pause(500).await;
    let service = retaining(service).start().await;
    service.logged("erased").await;
    assert_eq!(traces(&service), 0);
}

#[tokio::test]
#[ignore = "needs PostgreSQL; run scripts/test"]
async fn a_first_pass_on_a_distant_database_fails_no_notification() {
    let database = Database::postgres().await;
    let link = Link::to(&database).await;
    let service = Service::on(&link.database).start().await;
    fill(&service, 400, |number| format!("buyer{number}")).await;
    link.turn(Weather::Slow(10));
    let service = retaining(service).start().await;
    let old = "SELECT count(body) FROM notifications WHERE id <= 800";
    eventually("the pass", async || {
        service.post(ipn(&format!("new{}", fastrand::u64(..)), 100)).await;
        database.number(old).await == 0
    })
    .await;
}
