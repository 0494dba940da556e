//! Refusals, their likely causes, and the doctor.

mod account;
mod handlers;

use futures_util::future::join_all;

use crate::support::{
    legacy_api::{LegacyApi, PRIVATE_KEY},
    *,
};

on_both! {
    after_a_wrong_secret_is_corrected_one_action_takes_in_what_was_refused,
    unreadable_notifications_can_be_read_again,
}

async fn refusals_reach(service: &Service, count: usize) -> Value {
    eventually("the refusal to be kept", async || {
        items(&service.read("refusals").await).len() == count
    })
    .await;
    service.read("refusals").await
}

async fn after_a_wrong_secret_is_corrected_one_action_takes_in_what_was_refused(
    database: Database,
) {
    let service = Service::on(&database)
        .with(json!({"legacy.ipn_secret": "wrong", "v2.client_secret": "wrong"}))
        .start()
        .await;
    assert_eq!(
        [service.offer(&ipn("CP1", 0)).await, service.offer(&ipn("CP1", 100)).await],
        [401, 401]
    );
    Answer::to(RIGHTLY.request(&service.url("/webhook"), invoice("i1", "Completed"))).await;
    Answer::to(
        http()
            .post(service.url("/ipn"))
            .header("hmac", "0".repeat(128))
            .body(ipn("forged", 100).body()),
    )
    .await;
    refusals_reach(&service, 4).await;
    assert_eq!(service.act("refusals/recheck", json!({})).await.expect(200)["count"], 0);

    let service = service
        .with(json!({"legacy.ipn_secret": IPN_SECRET, "v2.client_secret": CLIENT_SECRET}))
        .start()
        .await;
    for (line, count) in [("recheck --dry-run", 3), ("recheck", 3), ("recheck", 0)] {
        assert_eq!(service.run(&format!("{line} --json")).await.json()["count"], count);
    }
    assert_eq!(service.events("CP1").await, ["payment.pending", "payment.completed"]);
    assert_eq!(
        (service.standing("i1").await, &service.read("status").await["payments"]),
        ("completed".into(), &json!(2))
    );
}

async fn unreadable_notifications_can_be_read_again(database: Database) {
    let service = Service::on(&database).start().await;
    service.post(ipn("CP1", 100).with("amount1", "x")).await;
    service.post(ipn("CP2", 100).with("amount1", "x")).await;
    // As if an earlier release had failed on a body that this one can read.
    let body = hex::encode(ipn("CP1", 100).body());
    database
        .sql(&format!(
            "UPDATE notifications SET body = {} WHERE id = 1",
            database.pick(format!("x'{body}'"), format!("'\\x{body}'"))
        ))
        .await;
    for count in [1, 0] {
        assert_eq!(service.run("reread --json").await.json()["count"], count);
    }
    assert_eq!(
        (service.standing("CP1").await, &service.read("status").await["unreadable"]),
        ("completed".into(), &json!(1))
    );
}

#[tokio::test]
async fn the_likely_cause_is_named_to_the_operator_only() {
    let service = Service::new()
        .with(json!({"legacy.public_key": "public", "legacy.private_key": PRIVATE_KEY}))
        .start()
        .await;
    let (url, body) = (service.url("/ipn"), ipn("CP1", 100).body());
    let signed =
        |secret: &str| http().post(&url).header("hmac", hmac_sha512(secret, body.as_bytes()));
    let cases = [
        (signed(PRIVATE_KEY).body(body.clone()), "API private key"),
        (signed(&format!("{IPN_SECRET} ")).body(body.clone()), "whitespace"),
        (signed(IPN_SECRET).body(body.replace("%2F", "/")), "re-encoded"),
        (http().post(&url).body(body.clone()), "stripped the HMAC header"),
        (http().get(&url), "redirected"),
        (RIGHTLY.request(&url, invoice("i1", "Paid")), "Point it at /webhook"),
        (signed_form(&service.url("/webhook"), &*body), "Point it at /ipn"),
    ];
    for ((request, hint), count) in cases.into_iter().zip(1..) {
        let answer = Answer::to(request).await;
        assert!(["Unauthorized", "Method Not Allowed"].contains(&&*answer.text), "{answer:?}");
        let newest = &refusals_reach(&service, count).await["items"][0];
        assert_has(newest["hint"].as_str().unwrap(), hint);
        assert_eq!(newest["sender"], "127.0.0.1");
    }
}

#[tokio::test]
async fn a_flood_of_refusals_is_bounded_in_count_and_bytes() {
    let service = Service::new().start().await;
    let flood = async |_| {
        for _ in 0..40 {
            Answer::to(http().post(service.url("/ipn")).body("x".repeat(100_000))).await;
        }
    };
    tokio::join!(join_all((0..8).map(flood)), service.post(ipn("CP1", 100)));
    let kept = service.read("refusals?limit=1000").await;
    assert!((20..=25).contains(&items(&kept).len()));
    assert_eq!(
        (kept["items"][0]["body"].as_str().unwrap().len(), &kept["items"][0]["truncated"]),
        (32 * 1024, &json!(true))
    );
}

#[tokio::test]
async fn the_doctor_passes_a_sound_set_up_and_its_probe_leaves_no_trace() {
    let (api, sink) = (LegacyApi::new().await, Sink::new().await);
    let service = Service::new().with(api.settings()).to(&sink, "shop", json!({})).start().await;
    assert_has(&service.run("doctor").await.ok(), "set alerts.url or alerts.command");
    let service = service.with(json!({"alerts.command": ["true"]}));
    let report = service.run(&format!("doctor --url {}", service.url(""))).await.ok();
    assert!(
        report.lines().count() == 6 && report.lines().all(|line| line.starts_with("ok")),
        "{report}"
    );
    let status = service.read("status").await;
    assert_eq!([&status["notifications"], &status["payments"], &status["events"]], [0, 0, 0]);
    assert!(sink.seen().is_empty());
}

#[tokio::test]
async fn the_doctor_names_each_fault_with_its_fix() {
    let api = LegacyApi::new().await;
    let service = Service::new().with(api.settings()).with(json!({"legacy.private_key": "wrong"}));
    let service = service
        .to(&Sink::new().await, "down", json!({"url": "http://127.0.0.1:1/"}))
        .handler("lost", json!({"command": ["./lost"]}))
        .start()
        .await;
    let report = service.run("doctor").await.fails(1, "checks that failed: 3").out;
    for fix in ["check the private API key", "start it, or correct its `url`", "./lost is missing"]
    {
        assert_has(&report, fix);
    }
    for (code, fix) in [
        (301, "give CoinPayments the final URL"),
        (200, "would swallow payments"),
        (502, "cannot reach the service"),
    ] {
        let proxy = mock_server(move |_| status(code)).await;
        service.run(&format!("doctor --url {}", proxy.uri())).await.fails(1, fix);
    }
    service
        .run(&format!("doctor --url {}", service.admin_url("")))
        .await
        .fails(1, "the admin listener is reachable");
}

#[tokio::test]
async fn orders_that_are_not_required_are_a_warning() {
    let service = Service::new().start().await;
    assert!(!service.run("doctor").await.out.contains("require_order"));
    service
        .act("orders", json!({"reference": "o1", "amount": "25", "currency": "USD"}))
        .await
        .expect(201);
    assert_has(&service.run("doctor").await.out, "require_order is false");
    let service = service.with(json!({"require_order": true}));
    assert!(!service.run("doctor").await.out.contains("require_order"));
}
