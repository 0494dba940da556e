//! An API that fails in part, and what a run costs.

use super::*;

on_both! {
    an_id_that_keeps_failing_blocks_no_other_and_is_not_forgotten,
    a_listed_reversal_is_kept_by_a_run_that_never_reaches_its_lookup,
    a_list_that_was_not_read_is_read_by_a_later_run,
    an_empty_page_with_a_cursor_does_not_end_a_list,
    a_permission_that_the_shop_does_not_need_is_no_failure,
    calls_grow_with_pages_of_open_things,
    a_429_pauses_the_new_platform,
}

async fn an_id_that_keeps_failing_blocks_no_other_and_is_not_forgotten(database: Database) {
    let (legacy, v2) = (LegacyApi::new().await, V2Api::new().await);
    let service = on_both_platforms(&database, &legacy, &v2).start().await;
    legacy.account().faults =
        [("bad1", "<html>"), ("bad2", r#"{"error": "Internal error"}"#)].into();
    v2.account().faults = [("/invoices/bad3", status(500)), ("/bad4/", status(403))].into();
    for id in ["bad1", "good1", "bad2"] {
        legacy.account().pay(id, 100, id);
    }
    for id in ["bad3", "good2"] {
        v2.account().bill(id, "completed", id);
    }
    for wallet in ["bad4", "good3"] {
        v2.account().receive(wallet, "t", "utxoExternalReceive", 3);
    }
    v2.account()
        .invoices
        .push(json!({"id": "odd", "created": Timestamp::now(), "status": "", "amount": []}));
    service.run("reconcile").await.fails(1, "bad1");
    assert_eq!(standings(&service, ["good1", "good2", "good3:t"]).await, ["completed"; 3]);

    legacy.account().faults.clear();
    v2.account().faults.clear();
    service.run("reconcile").await;
    assert_eq!(standings(&service, ["bad1", "bad2", "bad3", "bad4:t"]).await, ["completed"; 4]);
}

async fn a_listed_reversal_is_kept_by_a_run_that_never_reaches_its_lookup(database: Database) {
    let api = LegacyApi::new().await;
    let service = Service::on(&database).with(api.settings()).start().await;
    api.account().pay("CP1", 100, "a");
    for id in ["new", "pending"] {
        api.account().pay(id, -2, id);
    }
    service.post(ipn("pending", 0)).await;
    let throttle = r#"{"error": "Too many errors in the last two minutes from 127.0.0.1"}"#;
    api.account().faults = [("get_tx_info", throttle)].into();
    service.run("reconcile").await.fails(1, "Too many errors");
    assert_eq!(api.commands().iter().filter(|command| *command == "get_tx_info").count(), 1);

    for id in ["new", "pending"] {
        service.post(ipn(id, 100)).await;
    }
    assert_eq!(service.events("new").await, ["payment.reversed"]);
    assert_eq!(service.events("pending").await, ["payment.pending", "payment.reversed"]);
}

async fn a_list_that_was_not_read_is_read_by_a_later_run(database: Database) {
    let (legacy, v2) = (LegacyApi::new().await, V2Api::new().await);
    let service = on_both_platforms(&database, &legacy, &v2).start().await;
    legacy.account().pay("CP1", 100, "a");
    v2.account().bill("i1", "completed", "b");
    v2.account().receive("w1", "t1", "utxoExternalReceive", 3);
    legacy.account().faults = [("get_tx_ids", r#"{"error": "ok"}"#)].into();
    v2.account().faults =
        [("/invoices?", status(200)), ("/transactions?", status(200).set_body_string("[]"))].into();
    service.run("reconcile").await.fails(1, "shorter than its count");
    assert_eq!(service.read("status").await["payments"], 0);

    legacy.account().faults.clear();
    v2.account().faults.clear();
    service.run("reconcile").await.ok();
    assert_eq!(standings(&service, ["CP1", "i1", "w1:t1"]).await, ["completed"; 3]);
}

async fn an_empty_page_with_a_cursor_does_not_end_a_list(database: Database) {
    let api = V2Api::new().await;
    let service =
        Service::on(&database).with(api.settings()).with(json!({"v2.only_integration": true}));
    // What is paid before the store exists is not taken in.
    let service = service.start().await;
    api.account().bill("i1", "completed", "");
    let empty = json!({"items": [], "paging": {"cursors": {"after": "0"}}});
    // Only the first page's query begins so.
    api.account().faults = [("invoices?from=", status(200).set_body_json(empty))].into();
    assert_eq!(service.run("reconcile --json").await.json()["events"], 1);
}

async fn a_permission_that_the_shop_does_not_need_is_no_failure(database: Database) {
    let (legacy, v2) = (LegacyApi::new().await, V2Api::new().await);
    let service = on_both_platforms(&database, &legacy, &v2).start().await;
    let denied = r#"{"error": "This API Key does not have permission to use that command!"}"#;
    legacy.account().faults = [("get_withdrawal_history", denied)].into();
    v2.account().faults = [("/wallets", status(403))].into();
    v2.account().bill("i1", "completed", "b");
    let findings = service.run("reconcile --json").await.json();
    assert_eq!((&findings["events"], items(&findings["notes"]).len()), (&json!(1), 2));
}

async fn calls_grow_with_pages_of_open_things(database: Database) {
    let (legacy, v2) = (LegacyApi::new().await, V2Api::new().await);
    let service = on_both_platforms(&database, &legacy, &v2).start().await;
    for id in (0..200).map(|number| format!("n{number}")) {
        let withdrawal = json!({"id": id, "time_created": Timestamp::now().as_second(), "status": 1, "coin": "LTC", "amount": 1});
        legacy.account().withdrawals.push(withdrawal);
        legacy.account().pay(&format!("CP{id}"), 0, "");
        v2.account().bill(&format!("i{id}"), "unpaid", "");
        v2.account().wallets.insert(id, Vec::new());
    }
    service.run("reconcile").await.ok();
    drop((legacy.commands(), v2.calls()));

    v2.account().bill("in7", "completed", "");
    v2.account().receive("n150", "t1", "utxoExternalReceive", 3);
    assert_eq!(service.run("reconcile --json").await.json()["events"], 2);
    let (commands, calls) = (legacy.commands(), v2.calls());
    assert!(commands.len() <= 15 && calls.len() <= 30, "{commands:?} {calls:#?}");
}

async fn a_429_pauses_the_new_platform(database: Database) {
    let api = V2Api::new().await;
    api.account().faults = [("/merchant/", status(429))].into();
    let service = Service::on(&database)
        .with(api.settings())
        .with(json!({"reconcile.every": "200ms"}))
        .start()
        .await;
    eventually("the pause", async || service.admin("/").await.text.contains("paused")).await;
    api.calls();
    service.await_a_whole_run().await;
    assert_eq!(api.calls(), [""; 0]);
}
