//! Each sending first searches the account's history, so no restore sends a withdrawal twice.

use super::*;

on_both! {
    a_store_that_has_gone_back_unnoticed_sends_nothing_twice,
}

/// Erases all that the store knows of its withdrawals, as a snapshot of its disk would.
async fn go_back(service: &mut Service, database: &Database) {
    service.kill().await;
    for table in [
        "withdrawals",
        "payments",
        "notifications",
        "events",
        "deliveries",
        "attempts",
        "asks",
        "counters",
    ] {
        database.sql(&format!("DELETE FROM {table}")).await;
    }
    let names = "name LIKE 'history:%' OR name LIKE 'spending:%' OR name LIKE 'own_wallet:%' OR name LIKE 'lease:%'";
    database.sql(&format!("DELETE FROM state WHERE {names}")).await;
}

async fn a_store_that_has_gone_back_unnoticed_sends_nothing_twice(database: Database) {
    for api in Api::both().await {
        let (database, sink) = (database.another().await, Sink::new().await);
        let limit = json!({"withdrawals.daily_limit.BTC": "1"});
        let mut service = site(&database, &sink, api.settings()).with(limit).start().await;
        for reference in ["a", "b"] {
            withdraw(&service, reference).await.expect(201);
        }
        go_back(&mut service, &database).await;

        let service = service.start().await;
        assert_eq!(withdraw(&service, "a").await.expect(200)["state"], "pending");
        // What has been learnt again counts toward the limit, and has its amount.
        assert_eq!(withdraw(&service, "c").await.expect(201)["failure"], "over_limit");
        let mut other = terms("b");
        other["amount"] = "0.4".into();
        Answer::to(request(&service, &other)).await.expect(409);
        assert_eq!(api.sent(), 2);
    }
}

#[tokio::test]
async fn a_cut_note_stops_a_second_sending_and_its_event_waits_for_the_reference() {
    let (api, sink, database) = (LegacyApi::new().await, Sink::new().await, Database::sqlite());
    let mut service = site(&database, &sink, api.settings()).start().await;
    withdraw(&service, "a").await.expect(201);
    cut_notes(&api, 32);
    {
        let entry = &mut api.account().withdrawals[0];
        (entry["status"], entry["amountf"]) = ((-1).into(), "0.501".into());
    }
    go_back(&mut service, &database).await;

    let service = service.start().await;
    service.run("reconcile").await.ok();
    assert_eq!(endings(&service, &sink).await, [""; 0]);
    assert_has(&service.admin("/").await.text, "1 failed withdrawal without a reference");
    assert_eq!(withdraw(&service, "a").await.expect(200)["failure"], "cancelled");
    assert_eq!(endings(&service, &sink).await, ["a failed"]);
    assert_eq!(sink.seen().last().unwrap()["data"]["amount"], "0.5");
    assert_has(&service.admin("/").await.text, "Nothing needs attention");
}

#[tokio::test]
async fn a_mark_is_found_in_an_entry_that_cannot_be_read_or_was_taken_for_a_strangers() {
    let (api, sink, database) = (LegacyApi::new().await, Sink::new().await, Database::sqlite());
    let mut service = site(&database, &sink, api.settings()).start().await;
    for reference in ["garbled", "notified"] {
        withdraw(&service, reference).await.expect(201);
    }
    api.account().withdrawals[0]["status"] = "?".into();
    go_back(&mut service, &database).await;

    let (service, api) = (service.start().await, Api::Legacy(api));
    api.finish(2, &service).await;
    assert_eq!(withdraw(&service, "garbled").await.expect(200)["state"], "unknown");
    assert_eq!(withdraw(&service, "notified").await.expect(200)["state"], "completed");
    assert_eq!((api.sent(), items(&service.read("payments").await).len()), (2, 2));
}

#[tokio::test]
async fn a_mark_outweighs_a_garbled_id() {
    let (api, sink) = (LegacyApi::new().await, Sink::new().await);
    let service = site(&Database::sqlite(), &sink, api.settings()).start().await;
    let reply = json!({"error": "ok", "result": {"id": "CW?", "status": 1}});
    api.account().after_withdrawal = Some(status(200).set_body_json(reply));
    assert_eq!(withdraw(&service, "a").await.expect(201)["payment_id"], "CW?");
    api.account().withdrawals[0]["status"] = 2.into();
    service.post(movement("withdrawal", "CW1", 2).with("address", "mAda")).await;
    service.run("reconcile").await;
    assert_eq!(endings(&service, &sink).await, ["a completed"]);
    assert_eq!(service.read("withdrawals/a").await["payment_id"], "CW1");
}

#[tokio::test]
async fn a_notification_stays_in_doubt_until_the_history_has_its_note() {
    let (api, sink) = (LegacyApi::new().await, Sink::new().await);
    let service = site(&Database::sqlite(), &sink, api.settings()).start().await;
    api.account().after_withdrawal = Some(status(502));
    withdraw(&service, "a").await.expect(201);
    // It is too old for reconciliation's own list.
    api.account().withdrawals[0]["time_created"] = 5.into();
    api.account().withdrawals[0]["status"] = 2.into();
    service.post(movement("withdrawal", "CW1", 2)).await;

    api.account().faults = [("get_withdrawal_history", "<html>")].into();
    service.run("reconcile").await.fails(1, "not JSON");
    assert_eq!(endings(&service, &sink).await, [""; 0]);
    api.account().faults.clear();
    service.run("reconcile").await.ok();
    assert_eq!(endings(&service, &sink).await, ["a completed"]);
}

#[tokio::test]
async fn a_long_legacy_history_is_read_once() {
    let (api, sink) = (LegacyApi::new().await, Sink::new().await);
    let service = site(&Database::sqlite(), &sink, api.settings()).start().await;
    let now = jiff::Timestamp::now().as_second();
    // Of these, 250 are from the day before the store was made.
    let times = (0..900).chain(now - 250..now);
    let entry = |time| json!({"id": format!("other-{time}"), "time_created": time, "status": 2});
    api.account().withdrawals.extend(times.map(entry));
    for (reference, reads) in [("a", 3), ("b", 1), ("c", 1)] {
        withdraw(&service, reference).await.expect(201);
        assert_eq!(api.commands().len(), reads + 1, "{reference}");
    }
}

#[tokio::test]
async fn a_long_wallet_is_read_at_its_ends_unless_they_lack_what_is_new() {
    for place in ["first", "last", "middle"] {
        let (api, sink, database) = (V2Api::new().await, Sink::new().await, Database::sqlite());
        let service = site(&database, &sink, api.settings()).start().await;
        withdraw(&service, "first").await.expect(201);
        for number in 0..450 {
            api.account().receive("w1", &format!("in-{number}"), "utxoExternalReceive", 3);
        }
        withdraw(&service, "forgotten").await.expect(201);
        // The store goes back to just before that sending.
        database.sql("DELETE FROM withdrawals WHERE reference = 'forgotten'").await;
        {
            let mut account = api.account();
            let listed = account.wallets.get_mut("w1").unwrap();
            match place {
                "first" => listed.reverse(),
                "middle" => listed.rotate_left(200),
                _ => {}
            }
        }
        api.account().calls.clear();
        withdraw(&service, "forgotten").await.expect(200);
        assert_eq!(
            api.calls_to("/transactions?"),
            if place == "middle" { 7 } else { 2 },
            "{place}"
        );
    }
}
