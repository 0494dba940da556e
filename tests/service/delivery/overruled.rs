//! What a reversal or a person has overruled is not sent.

use std::time::Duration;

use crate::support::*;

on_both! {
    a_delivery_that_is_claimed_ahead_is_stopped_by_a_reversal_or_a_discard,
    a_reversed_payment_is_not_shipped_by_a_wait_a_retry_or_a_replay,
    a_group_that_gets_the_reversal_gets_the_completion_before_it,
    an_attempt_that_a_reversal_overtakes_is_still_recorded,
    a_refusal_is_not_retried_for_long_and_an_outage_is,
    a_person_can_stop_one_payments_deliveries,
}

fn ship() -> Value {
    json!({"type": "payment", "status": "completed"})
}

async fn states(service: &Service, payment: &str) -> Vec<String> {
    column(items(&service.payment(payment).await["deliveries"]), "/state")
}

async fn has_failed(service: &Service, payment: &str, times: usize) {
    eventually("the failures", async || {
        items(&service.payment(payment).await["deliveries"][0]["attempts"]).len() >= times
    })
    .await;
}

async fn a_reversed_payment_is_not_shipped_by_a_wait_a_retry_or_a_replay(database: Database) {
    let sink = Sink::new().await;
    sink.answer(|event| status(if event["data"]["id"] == "shipped" { 200 } else { 500 }));
    let service = Service::on(&database).to(&sink, "ship", ship());
    let service = service.with(json!({"retry": []})).start().await;
    for id in ["shipped", "dead"] {
        service.post(ipn(id, 100)).await;
    }
    service.drain().await;
    let service = service.with(json!({"retry": ["1h"]})).start().await;
    service.post(ipn("waiting", 100)).await;
    has_failed(&service, "waiting", 1).await;

    sink.answer(|_| status(200));
    for id in ["shipped", "dead", "waiting"] {
        service.post(ipn(id, -2)).await;
    }
    assert_eq!(service.run("retry --json").await.json()["count"], 0);
    assert_has(&service.run("replay --since 1h").await.ok(), "or a later state: 3");
    for id in ["dead", "waiting"] {
        assert_eq!(states(&service, id).await, ["superseded"]);
    }
    assert_eq!(sink.seen().len(), 3);
}

async fn a_group_that_gets_the_reversal_gets_the_completion_before_it(database: Database) {
    let sink = Sink::new().await;
    sink.answer(|_| status(500));
    let service = Service::on(&database)
        .to(&sink, "ship", json!({"type": "payment", "status": "completed", "group": "shop"}))
        .to(&sink, "undo", json!({"type": "payment", "status": "reversed", "group": "shop"}))
        .start()
        .await;
    for code in [100, -2] {
        service.post(ipn("CP1", code)).await;
    }
    sink.answer(|_| status(200));
    service.drain().await;
    assert_eq!(states(&service, "CP1").await, ["delivered"; 2]);
    assert_eq!(sink.types("CP1").last().unwrap(), "payment.reversed");
}

async fn an_attempt_that_a_reversal_overtakes_is_still_recorded(database: Database) {
    let sink = Sink::new().await;
    sink.answer(|_| status(200).set_delay(Duration::from_secs(1)));
    let service = Service::on(&database).to(&sink, "ship", ship()).start().await;
    service.post(ipn("CP1", 100)).await;
    eventually("the attempt", async || sink.seen().len() == 1).await;
    service.post(ipn("CP1", -2)).await;
    service.deliveries_reach("delivered", 1).await;
    assert_eq!(service.payment("CP1").await["deliveries"][0]["attempts"][0]["succeeded"], true);
}

async fn a_refusal_is_not_retried_for_long_and_an_outage_is(database: Database) {
    let script = Script::new().await;
    let service = Service::on(&database)
        .with(json!({"retry": ["10ms", "11m"]}))
        .handler("old", script.keys())
        .handler("old", json!({"success_text": ["IPN OK"]}))
        .start()
        .await;
    for (id, reply, state) in
        [("refused", "IPN Error: too little", "dead"), ("down", "Back soon", "waiting")]
    {
        script.reply(reply);
        service.post(ipn(id, 100)).await;
        has_failed(&service, id, 2).await;
        assert_eq!(states(&service, id).await, [state]);
    }
}

async fn a_person_can_stop_one_payments_deliveries(database: Database) {
    let sink = Sink::new().await;
    sink.answer(|_| status(500));
    let service = Service::on(&database).to(&sink, "ship", ship());
    let service = service.with(json!({"retry": ["1h"]})).start().await;
    for id in ["command", "console", "number", "kept"] {
        service.post(ipn(id, 100)).await;
        has_failed(&service, id, 1).await;
    }
    assert_eq!(service.run("discard --handler ship --json").await.json()["count"], 0);
    service.run("discard --payment command").await.ok();
    assert_has(
        &service.admin("/payments/console").await.text,
        "If you have dealt with it by hand, close it",
    );
    let form =
        http().post(service.admin_url("/discard")).bearer_auth(TOKEN).body("payment=console");
    assert_has(Answer::to(form).await.header("set-cookie"), "=discard-1;");
    service.act("deliveries/3/discard", json!({})).await.expect(200);
    let states = column(items(&service.read("deliveries").await), "/state");
    assert_eq!(states, ["waiting", "discarded", "discarded", "discarded"]);
}

/// The handler takes one event at a time, so the others are claimed ahead while it works.
async fn a_delivery_that_is_claimed_ahead_is_stopped_by_a_reversal_or_a_discard(
    database: Database,
) {
    let sink = Sink::new().await;
    let delay = |event: &serde_json::Value| {
        Duration::from_millis(if event["data"]["id"] == "CP0" { 700 } else { 2000 })
    };
    sink.answer(move |event| status(200).set_delay(delay(event)));
    let keys = json!({"type": "payment", "status": "completed", "concurrency": 1});
    let service = Service::on(&database).to(&sink, "ship", keys).start().await;
    let ids = ["CP0", "CP1", "CP2", "CP3"];
    for id in ids {
        service.post(ipn(id, 100)).await;
    }
    eventually("the second attempt", async || sink.seen().len() == 2).await;
    let waiting: Vec<_> = ids.into_iter().filter(|id| sink.of(id).is_empty()).collect();
    service.post(ipn(waiting[0], -2)).await;
    service.act("deliveries/discard", json!({"payment": waiting[1]})).await.expect(200);
    service.drain().await;
    pause(300).await;
    assert_eq!(sink.seen().len(), 2);
}
