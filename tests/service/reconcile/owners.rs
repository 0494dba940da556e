//! Several shops on one account.

use super::*;

on_both! {
    another_shops_payment_is_left_alone_and_does_not_take_our_order,
    a_payment_in_doubt_is_held_until_a_setting_an_ipn_or_an_order_vouches_for_it,
    a_late_ipn_does_not_complete_a_payment_that_was_reversed_while_in_doubt,
    a_reversal_outlives_a_failed_lookup_and_is_told_once_its_owner_is_known,
    only_invoices_that_are_listed_under_our_client_complete,
    where_the_client_filter_is_ignored_only_a_setting_or_a_webhook_proves_an_invoice,
    only_a_whole_empty_list_proves_that_the_client_filter_works,
}

const OURS: &str = "https://pay.example.com/ipn";
const THEIRS: &str = "https://other.example.com/ipn";

fn pay_to(api: &LegacyApi, id: &str, status: i32, reference: &str, url: &str) {
    api.account().pay(id, status, reference)["checkout"]["ipn_url"] = url.into();
}

async fn another_shops_payment_is_left_alone_and_does_not_take_our_order(database: Database) {
    let api = LegacyApi::new().await;
    let service = Service::on(&database)
        .with(api.settings())
        .with(json!({"legacy.ipn_urls": [OURS]}))
        .start()
        .await;
    service
        .act("orders", json!({"reference": "1001", "amount": "25", "currency": "USD"}))
        .await
        .expect(201);
    pay_to(&api, "theirs", 100, "1001", THEIRS);
    pay_to(&api, "ours", 100, "1001", OURS);
    pay_to(&api, "lookalike", 100, "1002", "https://pay.example.com.example.org/ipn");
    let findings = service.run("reconcile --json").await.json();
    assert_eq!((&findings["events"], &findings["left_alone"][THEIRS]), (&json!(1), &json!(1)));
    assert_eq!(service.read("orders/1001").await["paid_by"], "ours");
    assert!(is_unknown(&service, "theirs").await && is_unknown(&service, "lookalike").await);
}

async fn a_payment_in_doubt_is_held_until_a_setting_an_ipn_or_an_order_vouches_for_it(
    database: Database,
) {
    let api = LegacyApi::new().await;
    let service = Service::on(&database).with(api.settings()).start().await;
    let ids = ["by-setting", "by-ipn", "by-order"];
    for id in ids {
        pay_to(&api, id, 100, id, OURS);
    }
    service.run("reconcile").await.ok();
    assert_eq!(standings(&service, ids).await, ["unknown_owner"; 3]);
    let line = format!(r#"ipn_urls = ["default", "{OURS}"]"#);
    assert_has(service.payment("by-setting").await["advice"].as_str().unwrap(), &line);

    service.post(ipn("by-ipn", 0)).await;
    let order = json!({"reference": "by-order", "amount": "25", "currency": "USD", "payment_id": "by-order"});
    service.act("orders", order).await.expect(201);
    assert_eq!(standings(&service, ids).await, ["unknown_owner", "completed", "completed"]);
    let service = service.with(json!({"legacy.ipn_urls": [OURS]})).start().await;
    service.run("reconcile").await.ok();
    assert_eq!(service.events("by-setting").await, ["payment.held", "payment.completed"]);
}

async fn a_late_ipn_does_not_complete_a_payment_that_was_reversed_while_in_doubt(
    database: Database,
) {
    let api = LegacyApi::new().await;
    let service = Service::on(&database).with(api.settings()).start().await;
    let late = [("waiting", 0), ("paid", 100), ("reversed", -2)];
    for (id, _) in late {
        pay_to(&api, id, -2, id, OURS);
    }
    assert_eq!(service.run("reconcile --json").await.json()["events"], 0);
    for (id, status) in late {
        service.post(ipn(id, status)).await;
        assert_eq!(service.events(id).await, ["payment.reversed"], "{id}");
        let effect = if id == "reversed" { "applied" } else { "late" };
        assert_eq!(service.payment(id).await["notifications"][1]["effect"], effect, "{id}");
    }

    service.run("reconcile").await.ok();
    assert_eq!(standings(&service, late.map(|(id, _)| id)).await, ["reversed"; 3]);
}

async fn a_reversal_outlives_a_failed_lookup_and_is_told_once_its_owner_is_known(
    database: Database,
) {
    let api = LegacyApi::new().await;
    let service = Service::on(&database).with(api.settings()).start().await;
    let urls = [
        ("by-ipn", ""),
        ("by-lookup", ""),
        ("by-order", OURS),
        ("by-setting", OURS),
        ("theirs", THEIRS),
    ];
    for (id, url) in urls {
        pay_to(&api, id, -2, id, url);
    }
    let told = async |service: &Service| {
        let mut told = Vec::new();
        for (id, _) in urls {
            assert_eq!(service.standing(id).await, "reversed", "{id}");
            told.extend(service.events(id).await.into_iter().map(|_| id));
        }
        told
    };
    api.account().faults = [("get_tx_info", "<html>")].into();
    service.run("reconcile").await.fails(1, "by-lookup");
    assert_has(&service.run("payments theirs").await.ok(), "not known to be this shop's");
    service.post(ipn("by-ipn", 100)).await;
    assert_eq!(told(&service).await, ["by-ipn"]);

    api.account().faults.clear();
    assert_eq!(service.run("reconcile --json").await.json()["in_doubt"][OURS], 2);
    let order =
        json!({"reference": "7", "amount": "25", "currency": "USD", "payment_id": "by-order"});
    service.act("orders", order).await.expect(201);
    service.run("reconcile").await.ok();
    assert_eq!(told(&service).await, ["by-ipn", "by-lookup", "by-order"]);

    let service = service.with(json!({"legacy.ipn_urls": [OURS]})).start().await;
    assert_eq!(service.run("reconcile --json").await.json()["left_alone"][THEIRS], 1);
    assert_eq!(told(&service).await, ["by-ipn", "by-lookup", "by-order", "by-setting"]);
    api.commands();
    service.run("reconcile").await.ok();
    assert!(!api.commands().contains(&"get_tx_info".into()));
}

async fn only_invoices_that_are_listed_under_our_client_complete(database: Database) {
    let api = V2Api::new().await;
    let service = Service::on(&database).with(api.settings()).start().await;
    api.account().makers.insert("theirs".into(), "another".into());
    for id in ["theirs", "ours"] {
        api.account().bill(id, "completed", "1001");
    }
    service.run("reconcile").await.ok();
    assert_eq!(service.standing("ours").await, "completed");
    assert!(is_unknown(&service, "theirs").await);
}

async fn where_the_client_filter_is_ignored_only_a_setting_or_a_webhook_proves_an_invoice(
    database: Database,
) {
    let api = V2Api::new().await;
    let service = Service::on(&database).with(api.settings()).start().await;
    api.account().ignores_client_filter = true;
    let ids = ["by-setting", "by-webhook"];
    for id in ids {
        api.account().bill(id, "completed", id);
    }
    service.run("reconcile").await.ok();
    service.webhook(invoice("by-webhook", "Created")).await;
    assert_eq!(standings(&service, ids).await, ["unknown_owner", "completed"]);
    let service = service.with(json!({"v2.only_integration": true})).start().await;
    service.run("reconcile").await.ok();
    assert_eq!(service.standing("by-setting").await, "completed");
}

async fn only_a_whole_empty_list_proves_that_the_client_filter_works(database: Database) {
    let api = V2Api::new().await;
    let service = Service::on(&database).with(api.settings()).start().await;
    api.account().bill("i1", "completed", "1001");
    let empty_so_far = json!({"items": [], "paging": {"cursors": {"after": "0"}}});
    for fault in
        [status(400), status(403), status(404), status(200), status(200).set_body_json(json!({}))]
    {
        api.account().faults = [("c01400000000", fault)].into();
        service.run("reconcile").await.fails(1, "i1");
        assert_eq!(service.standing("i1").await, "unknown_owner");
    }

    // The page after the empty one shows that the filter is ignored.
    api.account().ignores_client_filter = true;
    api.account().faults =
        [("invoices?clientId=00000000", status(200).set_body_json(empty_so_far))].into();
    service.run("reconcile").await.ok();
    assert_eq!(service.standing("i1").await, "unknown_owner");

    api.account().ignores_client_filter = false;
    service.run("reconcile").await.ok();
    assert_eq!(service.standing("i1").await, "completed");
}
