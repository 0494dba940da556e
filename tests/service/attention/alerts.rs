//! Telling a person.

use std::sync::{Arc, Mutex};

use wiremock::MockServer;

use futures_util::future::join_all;

use crate::support::{legacy_api::LegacyApi, *};

on_both! {
    each_sort_of_trouble_is_told_once_by_one_replica_and_without_buyers_text,
    a_flood_is_a_few_summaries_that_leave_nothing_out,
    a_handler_that_has_failed_for_a_quarter_of_an_hour_is_told_of,
    newer_failures_do_not_hide_a_long_outage_and_a_flood_is_counted_only_so_far,
}

const SECRET_PATH: &str = "/hooks/T0ps3cret";

pub struct Chat(MockServer, Arc<Mutex<Vec<Value>>>);

impl Chat {
    pub async fn new() -> Self {
        let heard = Arc::<Mutex<Vec<Value>>>::default();
        let record = heard.clone();
        let server = mock_server(move |request| {
            record.lock().unwrap().push(request.body_json().unwrap());
            status(200)
        });
        Self(server.await, heard)
    }

    pub fn settings(&self) -> Value {
        json!({"alerts.url": self.0.uri() + SECRET_PATH})
    }

    pub fn texts(&self) -> Vec<String> {
        column(self.1.lock().unwrap().iter(), "/text")
    }

    /// Waits for an alert that has this in it, and gives its text.
    pub async fn hears(&self, part: &str) -> String {
        eventually(part, async || self.texts().concat().contains(part)).await;
        self.texts().into_iter().find(|text| text.contains(part)).unwrap()
    }
}

async fn each_sort_of_trouble_is_told_once_by_one_replica_and_without_buyers_text(
    database: Database,
) {
    let (chat, sink, api) = (Chat::new().await, Sink::new().await, LegacyApi::new().await);
    sink.answer(|_| status(500).set_body_string("@here"));
    api.account().canned = Some("@here".into());
    let replica = || {
        let service = Service::on(&database).with(chat.settings()).with(api.settings());
        let service = service.with(json!({"retry": [], "reconcile.every": "300ms"}));
        service.to(&sink, "shop", json!({"type": "payment", "status": "completed"})).start()
    };
    let (mut first, second) = (replica().await, replica().await);
    let hostile =
        |id, status| ipn(id, status).with("invoice", "<!channel>").with("buyer_name", "@here");
    first.post(hostile("@here", 100).with("currency2", "LTCT")).await;
    second.post(hostile("dead", 100)).await;
    first.post(hostile("late", -1).with("received_amount", "0.1")).await;
    second.post(hostile("odd", 100).with("amount1", "@here")).await;
    Answer::to(http().post(first.url("/ipn")).header("hmac", "00").body("a=@here")).await;
    for part in [
        "held as `test_coin`",
        "1 dead delivery (dead), to the handler shop",
        "1 failed payment with funds (late)",
        "1 unreadable notification",
        "1 refused request",
        "1 failing reconciliation",
    ] {
        chat.hears(part).await;
    }

    // The other takes over, and knows what has been told.
    let noted =
        "SELECT count(*) FROM state WHERE name = 'alerts:told' AND value LIKE '%,%,%,%,%,%'";
    eventually("all six marks", async || database.number(noted).await == 1).await;
    first.terminate().await;
    second.post(ipn("next", 100).with("currency2", "LTCT")).await;
    chat.hears("1 held payment (next)").await;
    let texts = chat.texts();
    assert_eq!(texts.len(), 7, "{texts:#?}");
    assert!(!texts.concat().contains(['@', '<']), "{texts:#?}");
}

async fn a_flood_is_a_few_summaries_that_leave_nothing_out(database: Database) {
    let chat = Chat::new().await;
    let service = Service::on(&database).with(chat.settings()).start().await;
    join_all(
        (0..200)
            .map(|number| service.post(ipn(&format!("CP{number}"), 100).with("currency2", "LTCT"))),
    )
    .await;
    let count = |text: &String| text.split(' ').nth(1).unwrap().parse().unwrap_or(1);
    eventually("all", async || chat.texts().iter().map(count).sum::<u32>() == 200).await;
    assert!(chat.texts().len() <= 3);
}

async fn a_handler_that_has_failed_for_a_quarter_of_an_hour_is_told_of(database: Database) {
    let (chat, sink) = (Chat::new().await, Sink::new().await);
    sink.answer(|_| status(500));
    let service = Service::on(&database).with(chat.settings()).with(json!({"retry": ["1h"]}));
    let service = service.to(&sink, "shop", json!({})).start().await;
    service.post(ipn("CP1", 100)).await;
    eventually("a failure", async || service.admin("/payments").await.text.contains("failing"))
        .await;
    // Its alert shows that the troubles have been looked at since.
    service.post(movement("deposit", "CD1", 100).with("amount", "x")).await;
    chat.hears("unreadable").await;
    assert_eq!(chat.texts().len(), 1);
    database.sql("UPDATE attempts SET started_at = started_at - 900000").await;
    chat.hears("1 failing delivery (CP1), to the handler shop").await;

    // The first one goes on failing, and must not hide this.
    service.post(ipn("CP2", 100)).await;
    let attempts = "SELECT count(*) FROM attempts";
    eventually("a second failure", async || database.number(attempts).await == 2).await;
    database.sql("UPDATE attempts SET started_at = started_at - 900000").await;
    chat.hears("1 failing delivery (CP2)").await;
}

#[tokio::test]
async fn a_broken_target_holds_nothing_up_and_its_url_stays_secret() {
    let command = ["sh", "-c", "cat >> alerts"];
    let settings = json!({"alerts.url": format!("http://127.0.0.1:1{SECRET_PATH}"), "alerts.command": command});
    let service = Service::new().with(settings).start().await;
    service.post(ipn("CP1", 100).with("currency2", "LTCT")).await;
    service.logged("could not send an alert").await;
    let alert: Value =
        serde_json::from_slice(&std::fs::read(service.path("alerts")).unwrap()).unwrap();
    assert_eq!(alert["type"], "custom_payment_held");
    assert!(!(service.log() + &service.run("check").await.ok()).contains(SECRET_PATH));
}

#[tokio::test]
async fn a_store_that_is_down_is_told_of() {
    let (chat, database) = (Chat::new().await, Database::sqlite());
    let service = Service::on(&database).with(chat.settings()).start().await;
    service.post(ipn("CP1", 100).with("currency2", "LTCT")).await;
    chat.hears("CP1").await;
    std::fs::remove_file(database.setting()).unwrap();
    chat.hears(&format!(", port {}). This replica answers 503", service.port)).await;
}

#[tokio::test]
async fn each_chat_gets_its_own_form() {
    for (format, pointer, members) in [
        ("json", "/text", &["text", "type"][..]),
        ("discord", "/content", &["content"]),
        ("google_chat", "/text", &["text"]),
        ("teams", "/attachments/0/content/body/0/text", &["attachments", "text", "type"]),
    ] {
        let chat = Chat::new().await;
        let service = Service::new().with(chat.settings()).with(json!({"alerts.format": format}));
        service.run("doctor --test-alert").await;
        let body = chat.1.lock().unwrap().remove(0);
        assert_has(body.pointer(pointer).unwrap().as_str().unwrap(), "This is a test");
        let mut names: Vec<_> = body.as_object().unwrap().keys().collect();
        names.sort();
        assert_eq!(names, members);
    }
    let chat =
        mock_server(|request| status(if request.body.starts_with(b"This is") { 200 } else { 400 }))
            .await;
    let service = Service::new().with(json!({"alerts.url": chat.uri(), "alerts.format": "text"}));
    assert_has(&service.run("doctor --test-alert").await.out, "it took the test alert");
}

#[tokio::test]
async fn a_refusal_shows_its_reason_without_the_secret_and_the_alert_comes_again() {
    let refusals = Arc::new(Mutex::new(4));
    let left = refusals.clone();
    let chat = mock_server(move |request| {
        *left.lock().unwrap() -= 1;
        let reason = format!("Cannot send an empty message to {}", request.url.path());
        if *left.lock().unwrap() < 0 { status(200) } else { status(400).set_body_string(reason) }
    });
    let chat = chat.await;
    let command = ["sh", "-c", "echo no mail for $0 >&2; exit 3", "s3cret-argument"];
    let settings = json!({"alerts.url": chat.uri() + SECRET_PATH, "alerts.command": command});
    let service = Service::new().with(settings).start().await;
    let doctor = service.run("doctor --test-alert").await.out;
    assert_has(&doctor, "HTTP 400, saying: Cannot send an empty message to /hooks/*");
    assert_has(&doctor, "exit status: 3, saying: no mail for *");

    service.post(ipn("CP1", 100).with("currency2", "LTCT")).await;
    eventually("the alert", async || *refusals.lock().unwrap() < 0).await;
    assert!(!service.log().contains("s3cret"));
}

#[tokio::test]
async fn the_running_service_sends_the_test_alert() {
    let command = ["sh", "-c", "echo $PPID > sender"];
    let service = Service::new().with(json!({"alerts.command": command}));
    assert_has(&service.run("doctor --test-alert").await.out, "from this command");
    let service = service.start().await;
    let by_service =
        async || service.run("doctor --test-alert").await.out.contains("from the running service");
    eventually("the service's test", by_service).await;
    let sender = std::fs::read_to_string(service.path("sender")).unwrap();
    assert_eq!(sender.trim(), service.id().as_raw_nonzero().to_string());
}

async fn newer_failures_do_not_hide_a_long_outage_and_a_flood_is_counted_only_so_far(
    database: Database,
) {
    let chat = Chat::new().await;
    let service = Service::on(&database).with(chat.settings());
    let service = service.handler("shop", json!({"command": ["true"]})).start().await;
    service.post(ipn("CP1", 100)).await;
    service.drain().await;
    // The first 1,500 have been failing since 1970, and the others have only just begun.
    let now = jiff::Timestamp::now().as_millisecond();
    let failing = format!(
        "INSERT INTO deliveries WITH RECURSIVE numbers (n) AS (SELECT 1 UNION ALL SELECT n + 1 FROM numbers WHERE n < 3000)
         SELECT n + 1, event, payment, handler, handler_group, rung, CASE WHEN n <= 1500 THEN n ELSE {now} END,
                'waiting', {now} + 3600000, CAST(NULL AS BIGINT), 2, NULL, 1 FROM numbers, deliveries WHERE id = 1"
    );
    database.sql(&failing).await;
    chat.hears("1000 or more failing deliveries").await;
    assert_has(&service.admin("/metrics").await.text, r#"{trouble="delivery_failing"} 1000"#);
}
