//! Telling an invoice's payout from a deposit, when the API does not simply say.

use std::time::Duration;

use jiff::SignedDuration;
use wiremock::ResponseTemplate;

use super::*;

on_both! {
    an_invoices_payout_is_not_also_a_deposit,
    no_failed_lookup_turns_a_payout_into_a_deposit,
    a_doubt_lasts_until_each_invoice_has_named_its_transaction,
    a_receipt_over_a_chain_flows_in_an_outage_unless_an_invoice_has_named_its_wallet,
    a_payout_over_a_chain_is_matched_by_its_hash,
    a_shop_without_invoices_needs_no_lookup,
    a_release_does_not_complete_the_first_invoices_payout,
    a_doubt_is_looked_at_again_soon_and_alerts_only_if_it_lasts,
}

const LOOKUP: &str = "payoutWalletId";

fn pay_out(api: &V2Api, invoice: &str, state: &str, details: Value) {
    api.account().bill(invoice, state, invoice)["payoutDetails"] = details;
}

fn internal(id: &str) -> Value {
    wallet_event(id, "InternalReceive", "completed", 3)
}

fn over_a_chain(wallet: &str, id: &str) -> Value {
    let mut event = wallet_event(id, "UtxoExternalReceive", "confirmedOnBlockchain", 3);
    event["walletId"] = wallet.into();
    event
}

async fn completed(service: &Service) -> Vec<String> {
    let mut ids = column(items(&service.read("payments?state=completed&limit=1000").await), "/id");
    ids.sort();
    ids
}

async fn an_invoices_payout_is_not_also_a_deposit(database: Database) {
    let api = V2Api::new().await;
    let service = Service::on(&database).with(api.settings()).start().await;
    for id in ["notified", "listed"] {
        let details = json!({"destinationWalletId": "w1", "completedTxId": id});
        pay_out(&api, &format!("invoice-{id}"), "completed", details);
    }
    for id in ["notified", "listed", "gift"] {
        api.account().receive("w1", id, "internalReceive", 3);
    }
    service.webhook(internal("notified")).await;
    service.run("reconcile").await.ok();
    let mut told = column(items(&service.read("events").await), "/data/id");
    told.sort();
    assert_eq!(told, ["invoice-listed", "invoice-notified", "w1:gift"]);
    assert_eq!(items(&service.read("payments?attention=true").await).len(), 0);
}

async fn no_failed_lookup_turns_a_payout_into_a_deposit(database: Database) {
    let api = V2Api::new().await;
    let service = Service::on(&database).with(api.settings()).start().await;
    service.webhook(invoice("i0", "Completed")).await;
    let faults: [(&str, &str, ResponseTemplate); 10] = [
        ("400", LOOKUP, status(400)),
        ("401", LOOKUP, status(401)),
        ("403", LOOKUP, status(403).set_body_string("<html>Denied</html>")),
        ("404", LOOKUP, status(404)),
        ("429", LOOKUP, status(429)),
        ("503", LOOKUP, status(503)),
        ("empty", LOOKUP, status(200)),
        ("no-list", LOOKUP, status(200).set_body_json(json!({"paging": {}}))),
        ("slow", LOOKUP, status(200).set_body_json(json!([])).set_delay(Duration::from_secs(3))),
        ("second-page", "after=", status(503)),
    ];
    // It fills the first page of a list, so that the others need the second.
    let other = json!({"destinationWalletId": "w1", "completedTxId": "other"});
    let mut receipts = Vec::new();
    for (name, call, fault) in faults {
        let (payout, gift) = (format!("payout-{name}"), format!("gift-{name}"));
        pay_out(
            &api,
            name,
            "completed",
            json!({"destinationWalletId": "w1", "completedTxId": payout}),
        );
        if call == "after=" {
            (0..40).for_each(|number| {
                pay_out(&api, &format!("n{number}"), "completed", other.clone())
            });
        }
        api.account().faults = [(call, fault)].into();
        for id in [payout, gift] {
            api.account().receive("w1", &id, "internalReceive", 3);
            service.webhook(internal(&id)).await;
            assert_eq!(service.standing(&format!("w1:{id}")).await, "unknown_owner", "{id}");
            receipts.push(format!("w1:{id}"));
        }
    }

    api.account().receive("w1", "payout-listed", "internalReceive", 3);
    pay_out(
        &api,
        "listed",
        "completed",
        json!({"destinationWalletId": "w1", "completedTxId": "payout-listed"}),
    );
    api.account().faults = [(LOOKUP, status(403))].into();
    service.run("reconcile").await.fails(1, "w1:");
    assert!(completed(&service).await.iter().all(|id| !id.starts_with("w1:")));

    api.account().faults.clear();
    service.run("reconcile").await.ok();
    let mut deposits = completed(&service).await;
    deposits.retain(|id| id.starts_with("w1:"));
    receipts.retain(|id| id.contains("gift"));
    receipts.sort();
    assert_eq!(deposits, receipts);
    assert_eq!(items(&service.read("payments?attention=true").await).len(), 0);
}

async fn a_doubt_lasts_until_each_invoice_has_named_its_transaction(database: Database) {
    let api = V2Api::new().await;
    let service = Service::on(&database).with(api.settings()).start().await;
    pay_out(&api, "i1", "paid", json!({"destinationWalletId": "w1"}));
    let half_an_hour_ago = Timestamp::now() - SignedDuration::from_mins(30);
    for id in ["payout", "gift"] {
        service.webhook(internal(id)).await;
        api.account().receive("w1", id, "internalReceive", 3)["dateCreated"] =
            json!(half_an_hour_ago);
    }
    service.run("reconcile").await.ok();
    assert_eq!(standings(&service, ["w1:payout", "w1:gift"]).await, ["unknown_owner"; 2]);
    api.account().faults = [("/payouts", status(404))].into();
    service.run("reconcile").await.fails(1, "w1:gift");
    api.account().faults.clear();

    // An invoice that was paid long after a receipt is not its cause.
    api.account().bill("later", "paid", "")["confirmed"] =
        json!(Timestamp::now() + SignedDuration::from_hours(2));
    api.account().invoices[1]["payoutDetails"] = json!({"destinationWalletId": "w1"});
    pay_out(
        &api,
        "i1",
        "completed",
        json!({"destinationWalletId": "w1", "completedTxId": "payout"}),
    );
    service.run("reconcile").await.ok();
    assert_eq!(completed(&service).await, ["i1", "w1:gift"]);
}

async fn a_receipt_over_a_chain_flows_in_an_outage_unless_an_invoice_has_named_its_wallet(
    database: Database,
) {
    let api = V2Api::new().await;
    let service = Service::on(&database).with(api.settings()).start().await;
    pay_out(&api, "listed", "paid", json!({"destinationWalletId": "by-list"}));
    service.run("reconcile").await.ok();
    let mut paid = invoice("notified", "Paid");
    paid["invoice"]["payments"][0]["payout"] = json!({"walletId": "by-webhook"});
    service.webhook(paid).await;

    let service = service.start().await;
    api.account().faults = [(LOOKUP, status(503))].into();
    for wallet in ["by-list", "by-webhook", "unnamed"] {
        service.webhook(over_a_chain(wallet, "t")).await;
    }
    let found = standings(&service, ["by-list:t", "by-webhook:t", "unnamed:t"]).await;
    assert_eq!(found, ["unknown_owner", "unknown_owner", "completed"]);
}

async fn a_payout_over_a_chain_is_matched_by_its_hash(database: Database) {
    let api = V2Api::new().await;
    let service = Service::on(&database).with(api.settings()).start().await;
    service.webhook(invoice("i1", "Paid")).await;
    let mut details =
        json!({"destinationWalletId": "w1", "isConversion": true, "completedTxId": "sent"});
    pay_out(&api, "i1", "paid", details.clone());
    let mut receipt = over_a_chain("w1", "t1");
    receipt["txHash"] = "0xAB12".into();
    service.webhook(receipt).await;
    assert_eq!(service.standing("w1:t1").await, "unknown_owner");

    details["receivedBlockchainTxId"] = "ab12".into();
    pay_out(&api, "i1", "completed", details);
    api.account().receive("w1", "t1", "utxoExternalReceive", 3)["txHash"] = "0xAB12".into();
    api.account().receive("w1", "t2", "utxoExternalReceive", 3)["txHash"] = "0xCD34".into();
    service.run("reconcile").await.ok();
    assert_eq!(completed(&service).await, ["i1", "w1:t2"]);
}

async fn a_shop_without_invoices_needs_no_lookup(database: Database) {
    let api = V2Api::new().await;
    api.account().faults = [("/invoices", status(403))].into();
    let service = Service::on(&database).with(api.settings()).start().await;
    service.webhook(over_a_chain("w1", "chain")).await;
    assert_eq!(api.calls(), [""; 0]);
    service.webhook(internal("inside")).await;
    assert_eq!(completed(&service).await, ["w1:chain", "w1:inside"]);
}

async fn a_release_does_not_complete_the_first_invoices_payout(database: Database) {
    let api = V2Api::new().await;
    let service = Service::on(&database).with(api.settings()).start().await;
    pay_out(
        &api,
        "i1",
        "completed",
        json!({"destinationWalletId": "w1", "completedTxId": "payout"}),
    );
    api.account().faults = [(LOOKUP, status(503))].into();
    for id in ["payout", "gift"] {
        api.account().receive("w1", id, "internalReceive", 3);
        service.webhook(internal(id)).await;
    }
    api.account().faults.clear();
    service.run("release w1:payout").await.fails(1, "it is the payout of an invoice");
    service.run("release w1:gift").await.ok();
    assert_eq!(completed(&service).await, ["w1:gift"]);
}

async fn a_doubt_is_looked_at_again_soon_and_alerts_only_if_it_lasts(database: Database) {
    let (api, chat) = (V2Api::new().await, mock_server(|_| status(200)).await);
    let settings = json!({"reconcile.every": "1h", "alerts.url": chat.uri()});
    let service = Service::on(&database).with(api.settings()).with(settings).start().await;
    let alerts = async || {
        let requests = chat.received_requests().await.unwrap();
        requests
            .iter()
            .map(|request| String::from_utf8_lossy(&request.body).into_owned())
            .collect::<String>()
    };
    api.account().bill("i1", "unpaid", "");
    service.webhook(invoice("i1", "Created")).await;
    api.account().faults = [(LOOKUP, status(503))].into();
    for id in ["brief", "lasting"] {
        api.account().receive("w1", id, "internalReceive", 3);
        service.webhook(internal(id)).await;
    }
    // Its alert proves that the doubts, which are older, have been looked at too.
    service.post(ipn("CP1", 100).with("currency2", "LTCT")).await;
    eventually("the other alert", async || alerts().await.contains("CP1")).await;
    assert!(!alerts().await.contains("w1:"));

    database.sql("UPDATE payments SET concern_mark = concern_mark - 900000000 WHERE external_id = 'w1:lasting'").await;
    eventually("the alert", async || alerts().await.contains("w1:lasting")).await;
    api.account().faults.clear();
    eventually("the next lookup", async || completed(&service).await.len() == 2).await;
    assert!(!alerts().await.contains("w1:brief"));
}
