//! What the doctor finds out at CoinPayments.

use crate::support::{legacy_api::LegacyApi, v2_api::V2Api, *};

#[tokio::test]
async fn each_missing_permission_of_a_legacy_key_is_named_and_nothing_is_created() {
    const REFUSAL: &str =
        r#"{"error": "This API Key does not have permission to use that command!", "result": []}"#;
    let api = LegacyApi::new().await;
    let service = Service::new().with(api.settings());
    assert!(!service.run("doctor").await.out.contains("permission"));
    assert!(api.account().payments.is_empty());
    for command in [
        "get_tx_ids",
        "get_tx_info",
        "get_tx_info_multi",
        "get_withdrawal_info",
        "create_transaction",
    ] {
        api.account().faults = [(command, REFUSAL)].into();
        let report = service.run("doctor").await.out;
        assert_has(&report, &format!("the permission {command} is missing"));
        assert_eq!(report.matches("is missing").count(), 1);
    }
}

#[tokio::test]
async fn each_missing_permission_of_an_integration_is_named_and_nothing_is_created() {
    let api = V2Api::new().await;
    let service = Service::new().with(api.settings());
    assert!(!service.run("doctor").await.out.contains("permission"));
    assert!(api.account().invoices.is_empty());
    for (path, permission) in [
        ("invoices?", "listInvoices"),
        ("invoices/", "findInvoice"),
        ("/payouts", "invoicePayouts"),
        ("/wallets", "to list wallets"),
        ("/invoices", "to create invoices"),
    ] {
        api.account().faults = [(path, status(403))].into();
        assert_has(
            &service.run("doctor").await.out,
            &format!("the permission {permission} is missing"),
        );
    }
}

#[tokio::test]
async fn a_webhook_that_lacks_a_subscription_or_an_event_is_noticed() {
    const URL: &str = "https://pay.example.com/webhook";
    let api = V2Api::new().await;
    let any_query = json!({"v2.webhook_urls": [format!("{URL}?*")]});
    let service = Service::new().with(api.settings()).with(any_query);
    assert_has(&service.run("doctor").await.out, "no URL of v2.webhook_urls is subscribed");
    api.account().webhooks =
        vec![json!({"id": "h", "notificationsUrl": URL, "notifications": ["invoicePaid"]})];
    assert_has(&service.run("doctor").await.out, "invoicePending, invoiceCompleted");
    assert_has(&service.run("v2 register-webhooks").await.ok(), "extended");
    assert_has(&service.run("doctor").await.out, "subscribed to every invoice event");
}
