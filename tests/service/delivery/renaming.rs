//! Handlers that are renamed or removed while they have deliveries.

use crate::support::*;

on_both! {
    a_renamed_handler_holds_up_nothing_and_its_deliveries_can_be_moved,
    only_what_the_new_handler_takes_and_has_not_had_is_moved,
    a_moved_event_does_not_follow_a_later_one_whose_response_was_lost,
    only_what_no_handler_will_get_is_discarded,
    a_replica_with_the_old_name_does_not_block_the_group_once_it_is_gone,
    a_handler_that_comes_back_takes_its_place_in_the_group_again,
}

/// A service whose handler `old` has failed on these, and is now called `new`.
async fn renamed(database: &Database, sink: &Sink, ipns: &[Ipn], new: Value) -> Service {
    sink.answer(|event| status(if event["via"] == "old" { 500 } else { 200 }));
    let service = Service::on(database).with(json!({"retry": ["1h"]}));
    let mut service = service.to(sink, "old", json!({"group": "shop"})).start().await;
    for ipn in ipns {
        service.post(ipn.clone()).await;
    }
    eventually("the attempts", async || sink.seen().len() == ipns.len()).await;
    service.terminate().await;
    service.with(json!({"handlers.old": null})).to(sink, "new", new).start().await
}

fn taken(sink: &Sink) -> Vec<String> {
    let line = |it: &Value| format!("{} {}", it["data"]["id"], it["type"]).replace('"', "");
    let mut lines: Vec<_> = sink.seen().iter().filter(|it| it["via"] == "new").map(line).collect();
    lines.sort();
    lines
}

async fn a_renamed_handler_holds_up_nothing_and_its_deliveries_can_be_moved(database: Database) {
    let (sink, paid) = (Sink::new().await, [ipn("CP1", 2), ipn("CP2", 100)]);
    let service = renamed(&database, &sink, &paid, json!({"group": "shop"})).await;
    service.logged("coinhook retry --handler old --to NEW").await;
    service.post(ipn("CP1", 100)).await;
    service.post(ipn("CP2", -2)).await;
    service.deliveries_reach("delivered", 2).await;
    let page = service.admin("/deliveries?state=waiting").await.text;
    assert!(page.contains("Give to it") && page.contains(r#"action="/discard""#), "{page}");

    service.run("retry --to new").await.fails(2, "`to` needs `handler`");
    service.run("retry --handler old --to nwe").await.fails(1, "the handlers are: new");
    let counted = service.run("retry --handler old --to new --dry-run --json").await.json();
    assert_eq!((&counted["count"], taken(&sink).len()), (&json!(1), 2));
    service.act("deliveries/retry", json!({"handler": "old", "to": "new"})).await.expect(200);
    service.drain().await;
    assert_eq!(
        taken(&sink),
        ["CP1 payment.completed", "CP1 payment.updated", "CP2 payment.reversed"]
    );
    assert_eq!(sink.of("CP1")[0]["id"], sink.of("CP1")[2]["id"]);
    let metrics = service.admin("/metrics").await.text;
    assert_has(&metrics, r#"coinhook_deliveries{handler="old",state="waiting"} 0"#);
}

async fn only_what_the_new_handler_takes_and_has_not_had_is_moved(database: Database) {
    let sink = Sink::new().await;
    let ipns = [ipn("CP1", 100), ipn("CP2", 100), ipn("held", 100).with("currency2", "LTCT")];
    let ships = json!({"type": "payment", "status": "completed"});
    let service = renamed(&database, &sink, &ipns, ships).await;
    service.run("replay --payment CP2").await.ok();
    service.deliveries_reach("delivered", 1).await;
    let said = service.run("retry --handler old --to new").await.ok();
    assert_has(&said, "moved and made due: 1");
    assert_has(&said, "does not take their events: 1");
    service.deliveries_reach("waiting", 1).await;
    assert_eq!(taken(&sink), ["CP1 payment.completed", "CP2 payment.completed"]);
}

async fn a_moved_event_does_not_follow_a_later_one_whose_response_was_lost(database: Database) {
    let sink = Sink::new().await;
    let held = ipn("CP1", 100).with("currency2", "LTCT");
    let service = renamed(&database, &sink, &[held], json!({"group": "shop"})).await;
    sink.answer(|_| status(500));
    service.run("release CP1").await.ok();
    eventually("the completion", async || taken(&sink).len() == 1).await;
    service.run("retry --handler old --to new").await.ok();
    assert_eq!(items(&service.read("deliveries?state=superseded").await).len(), 1);
    assert_eq!(taken(&sink), ["CP1 payment.completed"]);
}

async fn only_what_no_handler_will_get_is_discarded(database: Database) {
    let (sink, paid) = (Sink::new().await, [ipn("CP1", 100), ipn("CP2", 100)]);
    let service = renamed(&database, &sink, &paid, json!({})).await;
    sink.answer(|_| status(500));
    service.post(ipn("CP3", 100)).await;
    service.run("discard").await.fails(2, "say what to discard");
    service.act("deliveries/9/discard", json!({})).await.expect(404);
    assert_has(&service.run("discard --state waiting --dry-run").await.ok(), "is configured: 1");
    assert_eq!(service.read("status").await["deliveries"]["waiting"], 3);

    let form = http().post(service.admin_url("/discard")).bearer_auth(TOKEN).body("delivery=1");
    assert_has(Answer::to(form).await.header("set-cookie"), "=discard-1;");
    assert_eq!(service.run("discard --handler old --json").await.json()["count"], 1);
    eventually("the last retry", async || {
        service.act("deliveries/retry", json!({"state": "waiting"})).await.expect(200);
        service.read("status").await["deliveries"]["dead"] == 1
    })
    .await;
    service.act("deliveries/discard", json!({"state": "dead"})).await.expect(200);
    assert_eq!(column(items(&service.read("deliveries").await), "/state"), ["discarded"; 3]);
    assert_eq!(service.run("retry --json").await.json()["count"], 0);

    sink.answer(|_| status(200));
    service.run("replay --payment CP1").await.ok();
    service.deliveries_reach("delivered", 1).await;
}

async fn a_replica_with_the_old_name_does_not_block_the_group_once_it_is_gone(database: Database) {
    let sink = Sink::new().await;
    sink.answer(|event| status(if event["via"] == "old" { 500 } else { 200 }));
    let replica = |name| {
        let ships = json!({"group": "shop", "type": "payment", "status": "completed"});
        let service = Service::on(&database).with(json!({"retry": ["1h"]}));
        service.to(&sink, name, ships).to(&sink, "rest", json!({"group": "shop"})).start()
    };
    let (mut older, newer) = (replica("old").await, replica("new").await);
    older.post(ipn("CP1", 100)).await;
    older.post(ipn("CP1", -2)).await;
    older.terminate().await;
    newer.deliveries_reach("delivered", 1).await;
    assert_eq!(sink.types("CP1").last().unwrap(), "payment.reversed");
}

async fn a_handler_that_comes_back_takes_its_place_in_the_group_again(database: Database) {
    let sink = Sink::new().await;
    sink.answer(|_| status(500));
    let ships = json!({"group": "shop", "type": "payment", "status": "completed"});
    let service = Service::on(&database).with(json!({"retry": ["1h"]}));
    let service = service.to(&sink, "ship", ships.clone());
    let mut service = service.to(&sink, "rest", json!({"group": "shop"})).start().await;
    service.post(ipn("CP1", 2)).await;
    service.post(ipn("CP1", 100)).await;
    let due = async || database.number("SELECT count(due_at) FROM deliveries").await;
    eventually("the completion's attempt", async || sink.seen().len() == 1).await;
    assert_eq!(due().await, 1);

    service.terminate().await;
    let mut service = service.with(json!({"handlers.ship": null})).start().await;
    eventually("the update's attempt", async || sink.seen().len() == 2).await;
    service.terminate().await;
    assert_eq!(due().await, 2);

    let _service = service.to(&sink, "ship", ships).start().await;
    eventually("the update to wait behind the completion", async || due().await == 1).await;
}
