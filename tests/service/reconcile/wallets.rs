//! Money that comes into wallets.

use super::*;

on_both! {
    a_deposit_means_the_same_from_every_source,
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
