//! Money that has moved reaches a handler or a person.

use std::time::Duration;

use super::{alerts::Chat, assert_all_clear, assert_shown, listed};
use crate::support::{legacy_api::LegacyApi, v2_api::V2Api, *};

on_both! {
    a_deposit_that_no_handler_takes_is_a_trouble_until_it_is_replayed_closed_or_ignored,
    a_process_without_handlers_uses_those_of_the_store_until_they_are_discarded,
    a_deposit_that_is_pending_for_a_day_is_a_trouble,
    all_completions_count_behind_a_handler_that_hangs,
    refusals_that_are_not_kept_are_told_of,
}

fn ships() -> Value {
    json!({"type": "payment", "status": "completed"})
}

async fn a_deposit_that_no_handler_takes_is_a_trouble_until_it_is_replayed_closed_or_ignored(
    database: Database,
) {
    let (chat, sink) = (Chat::new().await, Sink::new().await);
    let service = Service::on(&database).with(chat.settings()).start().await;
    service.post(movement("deposit", "polled", 100)).await;
    let service = service.to(&sink, "ship", ships()).start().await;
    assert_has(&service.run("check").await.ok(), "no handler takes: deposit, transfer.");
    service.post(movement("withdrawal", "own", 2)).await;
    assert_all_clear(&service).await;
    for id in ["ignored", "closed", "replayed"] {
        service.post(movement("deposit", id, 100)).await;
    }
    chat.hears("that no handler took").await;
    assert_shown(
        &service,
        "payment_unhandled",
        "3 payments that no handler took",
        &["replayed", "closed", "ignored"],
    )
    .await;
    service.run("replay --payment replayed").await.ok();
    service.run("close closed --note credited").await.ok();
    assert_eq!(listed(&service).await, ["replayed", "ignored"]);

    let service = service.to(&sink, "credit", json!({"type": "deposit"})).start().await;
    service.run("replay --payment replayed").await.ok();
    assert_eq!(listed(&service).await, ["ignored"]);
    let service = service.with(json!({"handlers.credit": null, "ignore_unhandled": ["deposit"]}));
    service.drain().await;
    let service = service.start().await;
    service.post(movement("deposit", "later", 100)).await;
    assert_all_clear(&service).await;
}

#[tokio::test]
async fn a_handler_for_one_paid_status_counts_as_taking_the_payment() {
    let sink = Sink::new().await;
    for (status, waits) in [(100, false), (2, true)] {
        let service = Service::new().with(json!({"legacy.wait_for_payout": waits}));
        let service =
            service.to(&sink, "ship", json!({"type": "payment", "status": status})).start().await;
        for code in [2, 100] {
            service.post(ipn("CP1", code)).await;
            assert_eq!(listed(&service).await, [""; 0], "{status} at {code}");
        }
    }
}

async fn a_process_without_handlers_uses_those_of_the_store_until_they_are_discarded(
    database: Database,
) {
    let sink = Sink::new().await;
    let web = Service::on(&database).start().await;
    let mut worker = Service::on(&database).to(&sink, "ship", ships()).start().await;
    web.post(ipn("first", 100)).await;
    let web = web.start().await;
    web.post(ipn("second", 100)).await;
    web.deliveries_reach("delivered", 2).await;

    worker.terminate().await;
    web.post(ipn("third", 100)).await;
    assert_all_clear(&web).await;
    database.sql("UPDATE deliveries SET due_at = due_at - 61000").await;
    assert_has(&web.admin("/").await.text, "Missing: ship");
    assert_has(&web.run("discard --handler ship --dry-run").await.ok(), "would be discarded: 1");
    assert_has(&web.run("discard --handler ship").await.ok(), "leaves the store's list");
    web.post(ipn("fourth", 100)).await;
    assert_eq!(web.read("status").await["deliveries"]["waiting"], 0);
}

#[tokio::test]
async fn an_unknown_type_or_state_is_a_trouble_whoever_reports_it() {
    let (sink, api) = (Sink::new().await, V2Api::new().await);
    let service = Service::new().with(api.settings()).to(&sink, "ship", ships()).start().await;
    service.webhook(wallet_event("swept", "AutoSweeping", "completed", 3)).await;
    service.webhook(wallet_event("new", "SomeNewReceive", "completed", 3)).await;
    api.account().receive("w1", "lost", "compensation", 3);
    for _ in 0..2 {
        service.run("reconcile").await.ok();
    }
    assert_eq!(service.events("w1:lost").await, ["other.received"]);
    assert_eq!(listed(&service).await, ["w1:lost", "w1:new"]);
    for id in ["w1:lost", "w1:new"] {
        service.run(&format!("close {id} --note seen")).await.ok();
    }

    for (state, is_trouble) in [("Reviewed", true), ("Completed", false), ("Disputed", true)] {
        service.webhook(invoice("i1", state)).await;
        assert_eq!(listed(&service).await.len(), usize::from(is_trouble), "{state}");
    }
    assert_shown(&service, "status_unknown", "1 payment with an unknown status", &["i1"]).await;
    service.run("close i1 --note seen").await.ok();
    service.webhook(invoice("i1", "Disputed")).await;
    assert_eq!(listed(&service).await, [""; 0]);
    service.webhook(invoice("i1", "Refunded")).await;
    assert_eq!(listed(&service).await, ["i1"]);
}

async fn a_deposit_that_is_pending_for_a_day_is_a_trouble(database: Database) {
    let service = Service::on(&database).start().await;
    service.post(movement("deposit", "CD1", 0)).await;
    service.post(ipn("unpaid", 0)).await;
    assert_all_clear(&service).await;
    assert_eq!(service.payment("CD1").await["needs_attention"], false);
    database.sql("UPDATE payments SET concern_mark = concern_mark - 86400000000").await;
    assert_shown(&service, "payment_stalled", "1 stalled deposit or withdrawal", &["CD1"]).await;
    service.post(movement("deposit", "CD1", 100)).await;
    assert_all_clear(&service).await;
}

#[tokio::test]
async fn a_withdrawal_that_is_reported_both_ways_is_a_trouble_in_either_order() {
    let service = Service::new().start().await;
    for (id, status) in [("a", -1), ("a", 2), ("b", 2), ("b", -1)] {
        service.post(movement("withdrawal", id, status)).await;
    }
    assert_shown(
        &service,
        "withdrawal_contradicted",
        "2 withdrawals reported both ways",
        &["b", "a"],
    )
    .await;
}

async fn all_completions_count_behind_a_handler_that_hangs(database: Database) {
    let sink = Sink::new().await;
    sink.answer(|_| status(200).set_delay(Duration::from_secs(60)));
    let service = Service::on(&database).with(json!({"retry": ["1h", "1h"]}));
    let service =
        service.to(&sink, "shop", json!({"timeout": "1s", "concurrency": 3})).start().await;
    for number in 0..60 {
        service.post(ipn(&format!("CP{number}"), 100)).await;
    }
    eventually("the trouble", async || {
        service.admin("/").await.text.contains("60 failing deliveries")
    })
    .await;
}

async fn refusals_that_are_not_kept_are_told_of(database: Database) {
    let service = Service::on(&database).with(json!({"legacy.ipn_secret": "wrong"})).start().await;
    for number in 0..150 {
        assert_eq!(service.offer(&ipn(&format!("CP{number}"), 100)).await, 401);
    }
    eventually("the warning", async || {
        service.admin("/refusals").await.text.contains("Not kept: ")
    })
    .await;
    let service = service.with(json!({"legacy.ipn_secret": IPN_SECRET})).start().await;
    assert_has(&service.run("recheck").await.ok(), "Not kept: ");
    assert_has(&service.admin("/").await.text, "1 gap in the refused requests");
}

#[tokio::test]
async fn the_overview_shows_a_store_that_takes_no_writes() {
    let database = Database::sqlite();
    let service = Service::on(&database).start().await;
    let other = rusqlite::Connection::open(database.setting()).unwrap();
    other.execute_batch("BEGIN IMMEDIATE").unwrap();
    eventually("the trouble", async || {
        service.admin("/").await.text.contains("cannot write to the store")
    })
    .await;
}

#[tokio::test]
async fn a_script_gets_the_path_a_webhooks_query_and_a_failed_withdrawal_that_only_the_api_reports()
{
    let (script, api) = (Script::new().await, LegacyApi::new().await);
    let mut settings = api.settings();
    settings.as_object_mut().unwrap().remove("v2");
    let keys = json!({"url": script.server.uri() + "/notify", "format": "ipn", "success_text": [], "pass_path": true, "pass_query": true});
    let service = Service::new().with(settings).handler("site", keys).start().await;
    Answer::to(movement("deposit", "CD1", 100).request(&service.url("/ipn/id:42"))).await;
    service.drain().await;
    Answer::to(RIGHTLY.request(&service.url("/webhook?shop=7"), invoice("i1", "Completed"))).await;
    service.drain().await;
    let now = jiff::Timestamp::now().as_second();
    api.account().withdrawals.push(
        json!({"id": "CW1", "time_created": now, "status": -1, "coin": "LTC", "amountf": "1.0"}),
    );
    service.run("reconcile").await;
    service.drain().await;
    let asked: Vec<_> = script
        .requests()
        .await
        .iter()
        .map(|it| it.url.as_str().replace("http://localhost", ""))
        .collect();
    assert_eq!(asked, ["/notify/id:42", "/notify?shop=7", "/notify"]);
    assert_eq!(column(&script.ipns().await, "/status"), ["100", "100", "-1"]);
}
