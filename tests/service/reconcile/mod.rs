//! Finding what notifications failed to tell.

mod faults;
mod invoices;
mod owners;
mod payouts;
mod scope;
mod wallets;

use jiff::Timestamp;

use crate::support::{legacy_api::LegacyApi, v2_api::V2Api, *};

on_both! {
    more_than_100_lost_payments_are_recovered_once_each,
    open_payments_and_withdrawals_are_refreshed_through_the_same_checks,
    nothing_from_before_the_store_ships_unless_since_says_so,
    an_unknown_type_is_held_where_a_handler_depends_on_it,
    the_schedule_runs_on_one_replica_and_respects_the_throttle,
    lost_invoices_and_wallet_transactions_are_recovered,
    an_unknown_currency_is_held_until_it_is_known,
    what_is_older_than_the_store_or_has_failed_is_found_when_it_is_paid,
}

async fn more_than_100_lost_payments_are_recovered_once_each(database: Database) {
    let (api, sink) = (LegacyApi::new().await, Sink::new().await);
    let service = Service::on(&database)
        .with(api.settings())
        .to(&sink, "shop", json!({"type": "payment", "status": "completed"}))
        .start()
        .await;
    for number in 0..130 {
        api.account().pay(&format!("CP{number}"), 100, &format!("o{number}"));
    }
    assert_eq!(service.run("reconcile --dry-run --json").await.json()["events"], 130);
    assert_eq!(service.read("status").await["payments"], 0);
    assert_eq!(service.run("reconcile --json").await.json()["events"], 130);
    service.post(ipn("CP7", 100)).await;

    api.commands();
    assert_eq!(service.act("reconcile", json!({})).await.expect(200)["events"], 0);
    assert_eq!(api.commands(), ["get_tx_ids", "get_tx_ids", "get_withdrawal_history"]);
    service.drain().await;
    assert_eq!(sink.seen().len(), 130);
    let data = &sink.of("CP7")[0]["data"];
    assert_eq!(
        [&data["source"], &data["reference"], &data["amount"], &data["currency"]],
        ["reconciliation", "o7", "25", "USD"]
    );
}

async fn open_payments_and_withdrawals_are_refreshed_through_the_same_checks(database: Database) {
    let api = LegacyApi::new().await;
    let service = Service::on(&database).with(api.settings()).start().await;
    service
        .act("orders", json!({"reference": "dear", "amount": "99", "currency": "USD"}))
        .await
        .expect(201);
    service.post(ipn("open", 0)).await;
    service.post(ipn("gone", 0)).await;
    service.post(movement("withdrawal", "CW1", 1)).await;
    {
        let mut account = api.account();
        account.pay("open", 100, "")["time_created"] = 1_600_000_000.into();
        account.pay("short", 100, "dear");
        account.pay("free", 100, "")["coin"] = "LTCT".into();
        for (id, time) in [("CW1", 1_600_000_000), ("CW2", Timestamp::now().as_second())] {
            account.withdrawals.push(json!({"id": id, "time_created": time, "status": 2, "coin": "LTC", "amount": 50_000_000}));
        }
    }
    assert_has(&service.run("reconcile").await.ok(), "gone: CoinPayments refused");
    for (id, standing) in [
        ("open", "completed"),
        ("short", "short_amount"),
        ("free", "test_coin"),
        ("CW1", "completed"),
        ("CW2", "completed"),
    ] {
        assert_eq!(service.standing(id).await, standing, "{id}");
    }
}

async fn nothing_from_before_the_store_ships_unless_since_says_so(database: Database) {
    let api = LegacyApi::new().await;
    for time in ["time_created", "time_completed"] {
        api.account().pay("old", 0, "")[time] = (Timestamp::now().as_second() - 120).into();
    }
    api.account().payments[0].1["status"] = 100.into();
    let service = Service::on(&database).with(api.settings()).start().await;
    for (command, events) in [("reconcile", 0), ("reconcile", 0), ("reconcile --since 1h", 1)] {
        assert_eq!(service.run(&format!("{command} --json")).await.json()["events"], events);
    }
    service.run("reconcile --since yesterday").await.fails(2, "must be a date");
}

async fn an_unknown_type_is_held_where_a_handler_depends_on_it(database: Database) {
    let (api, sink) = (LegacyApi::new().await, Sink::new().await);
    let service = Service::on(&database)
        .with(api.settings())
        .to(&sink, "shop", json!({"type": "api", "status": "completed"}))
        .start()
        .await;
    let checkout = json!({"reference": "o1", "amount": "25", "currency": "USD", "coin": "LTC", "buyer_email": "b@example.com"});
    service.act("checkouts", checkout).await.expect(201);
    for id in ["CPNEW1", "by-ipn", "by-hand"] {
        api.account().pay(id, 100, "");
    }
    service.run("reconcile").await.ok();
    assert_eq!(
        [service.standing("CPNEW1").await, service.standing("by-ipn").await],
        ["completed", "unknown_type"]
    );

    service.post(ipn("by-ipn", 100)).await;
    service.run("release by-hand").await.fails(1, "release it with a type");
    service.run("release by-hand --type api").await.ok();
    service.deliveries_reach("delivered", 3).await;
    assert_eq!(column(&sink.seen(), "/data/type"), ["api"; 3]);
}

async fn the_schedule_runs_on_one_replica_and_respects_the_throttle(database: Database) {
    let api = LegacyApi::new().await;
    let replica = || {
        Service::on(&database)
            .with(api.settings())
            .with(json!({"reconcile.every": "200ms"}))
            .start()
    };
    let (first, _second) = (replica().await, replica().await);
    api.account().pay("lost", 100, "");
    eventually("a scheduled run", async || first.read("status").await["events"] == 1).await;
    assert_eq!(api.commands().iter().filter(|command| *command == "get_tx_info").count(), 1);

    api.account().canned = Some(
        json!({"error": "Too many errors in the last two minutes from 127.0.0.1"}).to_string(),
    );
    eventually("the pause", async || first.admin("/").await.text.contains("paused")).await;
    api.commands();
    first.post(ipn("CP1", 100)).await;
    first.await_a_whole_run().await;
    assert_eq!(api.commands(), [""; 0]);
}

async fn lost_invoices_and_wallet_transactions_are_recovered(database: Database) {
    let api = V2Api::new().await;
    let service = Service::on(&database).with(api.settings()).start().await;
    for number in 0..45 {
        api.account().bill(&format!("i{number}"), "completed", &format!("o{number}"));
    }
    api.account().receive("w1", "t1", "utxoExternalReceive", 1);
    api.account().receive("w1", "t2", "sameUserReceive", 0);
    assert_eq!(service.run("reconcile --json").await.json()["events"], 47);
    api.account().receive("w1", "t1", "utxoExternalReceive", 3);
    assert_eq!(service.run("reconcile --json").await.json()["events"], 1);

    service.webhook(invoice("i44", "Completed")).await;
    service.webhook(wallet_event("t1", "UtxoExternalReceive", "completed", 3)).await;
    assert_eq!(service.events("i44").await, ["payment.completed"]);
    assert_eq!(service.events("w1:t1").await, ["deposit.pending", "deposit.completed"]);
    assert_eq!(service.events("w1:t2").await, ["transfer.completed"]);
}

async fn an_unknown_currency_is_held_until_it_is_known(database: Database) {
    let api = V2Api::new().await;
    let service = Service::on(&database).with(api.settings()).start().await;
    service
        .act("orders", json!({"reference": "order-checked", "amount": "2.5", "currency": "KWD"}))
        .await
        .expect(201);
    let in_dinars = |id| invoice(id, "Completed").to_string().replace("5057", "5099");
    service.webhook(in_dinars("checked")).await;
    service.webhook(in_dinars("unchecked")).await;
    assert_eq!(
        [service.standing("checked").await, service.standing("unchecked").await],
        ["unknown_currency"; 2]
    );
    assert_eq!(
        (&service.payment("unchecked").await["amount"], api.calls().len()),
        (&Value::Null, 0)
    );

    api.account().currencies.push(json!({"id": "5099", "symbol": "KWD", "decimalPlaces": 3}));
    service.run("reconcile").await.ok();
    for id in ["checked", "unchecked"] {
        assert_eq!(service.events(id).await, ["payment.held", "payment.completed"]);
    }
    let service = service.with(json!({"v2.api_url": "http://127.0.0.1:1"})).start().await;
    service.webhook(in_dinars("later")).await;
    assert_eq!(service.payment("later").await["amount"], "2.5");
}

async fn what_is_older_than_the_store_or_has_failed_is_found_when_it_is_paid(database: Database) {
    let (legacy, v2) = (LegacyApi::new().await, V2Api::new().await);
    let last_month = Timestamp::now() - jiff::SignedDuration::from_hours(30 * 24);
    legacy.account().pay("old", 0, "")["time_created"] = last_month.as_second().into();
    v2.account().bill("old-invoice", "unpaid", "")["created"] = json!(last_month);
    let service = on_both_platforms(&database, &legacy, &v2).start().await;
    legacy.account().pay("reopened", -1, "");
    service.post(ipn("reopened", -1)).await;
    assert_eq!(service.run("reconcile --json").await.json()["events"], 0);

    legacy.account().pay("old", 100, "");
    legacy.account().pay("reopened", 100, "");
    v2.account().bill("old-invoice", "completed", "");
    service.run("reconcile").await.ok();
    assert_eq!(standings(&service, ["old", "reopened", "old-invoice"]).await, ["completed"; 3]);
}

fn on_both_platforms(database: &Database, legacy: &LegacyApi, v2: &V2Api) -> Service {
    let mut keys = legacy.settings();
    keys.as_object_mut().unwrap().remove("v2");
    Service::on(database).with(keys).with(v2.settings())
}

async fn standings<const N: usize>(service: &Service, ids: [&str; N]) -> Vec<String> {
    futures_util::future::join_all(ids.map(|id| service.standing(id))).await
}

async fn is_unknown(service: &Service, id: &str) -> bool {
    service.admin(&format!("/api/v1/payments/{id}")).await.status == 404
}
