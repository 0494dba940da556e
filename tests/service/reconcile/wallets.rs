//! Money that comes into wallets.

use super::*;

on_both! {
    an_invoices_payout_is_not_also_a_deposit,
    a_deposit_means_the_same_from_every_source,
}

async fn an_invoices_payout_is_not_also_a_deposit(database: Database) {
    let api = V2Api::new().await;
    let service = Service::on(&database).with(api.settings()).start().await;
    for id in ["notified", "listed"] {
        api.account().bill(&format!("invoice-{id}"), "completed", id)["payoutDetails"] =
            json!({"destinationWalletId": "w1", "completedTxId": id});
    }
    for id in ["notified", "listed", "gift"] {
        api.account().receive("w1", id, "internalReceive", 3);
    }
    service.webhook(wallet_event("notified", "InternalReceive", "completed", 3)).await;
    service.run("reconcile").await.ok();
    let events = service.read("events").await;
    let mut told = column(items(&events), "/data/id");
    told.sort();
    assert_eq!(told, ["invoice-listed", "invoice-notified", "w1:gift"]);
    assert_eq!(items(&service.read("payments?attention=true").await).len(), 0);
}

async fn a_deposit_means_the_same_from_every_source(database: Database) {
    let api = V2Api::new().await;
    let service = Service::on(&database).with(api.settings()).start().await;
    service
        .post(movement("deposit", "CD1", 100).with("fee", "0.0025").with("address", "bc1q"))
        .await;
    let mut notified = wallet_event("t1", "UtxoExternalReceive", "completed", 3);
    for (name, value) in [("amount", "0.4975"), ("coinPaymentsFee", "0.0025"), ("address", "bc1q")]
    {
        notified[name] = value.into();
    }
    service.webhook(notified).await;
    {
        let mut account = api.account();
        let listed = account.receive("w1", "t2", "migratedAddressUtxoExternalReceive", 3);
        for (name, value) in
            [("toAmount", "0.4975"), ("coinPaymentsFee", "0.0025"), ("toAddress", "bc1q")]
        {
            listed[name] = value.into();
        }
    }
    service.run("reconcile").await.ok();
    for id in ["CD1", "w1:t1", "w1:t2"] {
        let deposit = service.payment(id).await;
        let told = ["kind", "state", "amount", "fee", "address"].map(|name| deposit[name].clone());
        assert_eq!(told, ["deposit", "completed", "0.5", "0.0025", "bc1q"], "{id}");
    }
}
