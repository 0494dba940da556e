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
    let names = "name LIKE 'history:%' OR name LIKE 'spending:%' OR name LIKE '%_wallet:%' OR name LIKE 'lease:%'";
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
    assert_has(&service.admin("/").await.text, "1 withdrawal without a reference");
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
    assert_eq!(withdraw(&service, "garbled").await.expect(200)["state"], "pending");
    assert_eq!(withdraw(&service, "notified").await.expect(200)["state"], "completed");
    assert_eq!((api.sent(), items(&service.read("payments").await).len()), (2, 2));
}

#[tokio::test]
async fn what_has_its_mark_cannot_be_failed_even_if_it_is_not_taken_for_it() {
    let (legacy, v2, sink) = (LegacyApi::new().await, V2Api::new().await, Sink::new().await);
    let service = site(&Database::sqlite(), &sink, legacy.settings()).start().await;
    legacy.account().after_withdrawal = Some(status(502));
    withdraw(&service, "a").await.expect(201);
    legacy.account().withdrawals[0]["id"] = Value::Null;
    service.run("withdrawals a --fail gone").await.fails(1, "an entry with its mark");

    let service = site(&Database::sqlite(), &sink, v2.settings()).start().await;
    v2.account().after_spend = Some(status(502));
    withdraw(&service, "a").await.expect(201);
    {
        let mut account = v2.account();
        let spend = &mut account.wallets.get_mut("w1").unwrap()[0];
        (spend["transactionType"], spend["toAddress"]) =
            ("sameUserSpend".into(), "coin:mAda".into());
    }
    service.run("withdrawals a --fail gone").await.fails(1, "say so with `sent`");
    assert_has(&service.run("withdrawals a --sent own --payment-id t1").await.ok(), "completed");
}

#[tokio::test]
async fn a_failure_whose_amount_is_forgotten_has_none_rather_than_one_with_the_fee() {
    let (api, sink, database) = (LegacyApi::new().await, Sink::new().await, Database::sqlite());
    let service = site(&database, &sink, api.settings()).start().await;
    withdraw(&service, "a").await.expect(201);
    database.sql("UPDATE withdrawals SET amount = NULL, address = NULL").await;
    service.post(movement("withdrawal", "CW1", -1).with("amount", "0.501")).await;
    assert_eq!(endings(&service, &sink).await, ["a failed"]);
    assert_eq!(sink.seen().last().unwrap()["data"]["amount"], Value::Null);
}

#[tokio::test]
async fn a_restored_store_that_has_lost_its_keys_fails_nothing() {
    let (legacy, v2, sink) = (LegacyApi::new().await, V2Api::new().await, Sink::new().await);
    let database = Database::sqlite();
    let service = site(&database, &sink, legacy.settings()).start().await;
    snapshot(&service, &database).await;
    withdraw(&service, "a").await.expect(201);
    restore(service, &database).await.kill().await;

    let service = site(&database, &sink, v2.settings()).start().await;
    service.run("release --restored").await.ok();
    let mut terms = terms("a");
    terms["platform"] = "legacy".into();
    assert_has(&Answer::to(request(&service, &terms)).await.expect(503).to_string(), "API keys");
}

#[tokio::test]
async fn an_accepted_withdrawal_that_only_a_lookup_shows_cannot_be_failed() {
    let (api, sink, database) = (LegacyApi::new().await, Sink::new().await, Database::sqlite());
    let service = site(&database, &sink, api.settings()).start().await;
    withdraw(&service, "a").await.expect(201);
    database.sql("UPDATE withdrawals SET requested_at = requested_at - 900000").await;
    api.account().faults = [("get_withdrawal_history", r#"{"error": "ok", "result": []}"#)].into();
    service.run("withdrawals a --fail gone").await.fails(1, "CoinPayments has it as CW1");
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
async fn a_long_legacy_history_is_read_only_twice() {
    let (api, sink) = (LegacyApi::new().await, Sink::new().await);
    let service = site(&Database::sqlite(), &sink, api.settings()).start().await;
    let now = jiff::Timestamp::now().as_second();
    // Of these, 250 are from the day before the store was made.
    let times = (0..900).chain(now - 250..now);
    let entry = |time| json!({"id": format!("other-{time}"), "time_created": time, "status": 2});
    api.account().withdrawals.extend(times.map(entry));
    for (reference, reads) in [("a", 3), ("b", 3), ("c", 1), ("d", 1)] {
        withdraw(&service, reference).await.expect(201);
        assert_eq!(api.commands().len(), reads + 1, "{reference}");
    }
    api.account().withdrawals.clear();
    assert_has(&withdraw(&service, "e").await.expect(503).to_string(), "lacks entries");
}

#[tokio::test]
async fn a_long_wallet_is_read_at_its_ends_unless_they_lack_what_is_new() {
    for (place, calls) in [(0, 2), (451, 2), (200, 7)] {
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
            let forgotten = listed.pop().unwrap();
            listed.insert(place, forgotten);
        }
        api.account().calls.clear();
        withdraw(&service, "forgotten").await.expect(200);
        assert_eq!(api.calls_to("/transactions?"), calls, "{place}");
        api.account().faults = [("/transactions/count", status(500))].into();
        withdraw(&service, "uncounted").await.expect(503);
    }
}

#[tokio::test]
async fn a_note_that_is_cut_within_its_mark_stops_a_second_sending_until_a_person_has_looked() {
    let (api, sink, database) = (LegacyApi::new().await, Sink::new().await, Database::sqlite());
    let mut service = site(&database, &sink, api.settings()).start().await;
    withdraw(&service, "a").await.expect(201);
    cut_notes(&api, 20);
    go_back(&mut service, &database).await;

    let service = service.start().await;
    assert_eq!(withdraw(&service, "b").await.expect(201)["state"], "pending");
    assert_eq!(withdraw(&service, "a").await.expect(201)["state"], "unknown");
    assert_eq!(api.account().withdrawals.len(), 2);
    assert_has(&service.run("withdrawals a --sent same --payment-id CW1").await.ok(), "pending");
}
