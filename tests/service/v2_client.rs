//! The new platform's client, against a mock that checks each signature.

use coinhook::{
    Amount,
    api::{Error, Reason},
    v2::{EventType, InvoiceState, client::*},
};

use crate::support::{
    v2_api::{V2Api, client_for},
    *,
};

fn sum(text: &str) -> Option<Amount> {
    text.parse().ok()
}

/// Sends a request, checks that it arrives as `sent`, and reads `reply` as its reply.
async fn exchange<T>(api: &V2Api, request: impl Into<Call<T>>, sent: &str, reply: &str) -> T {
    api.account().canned.push_back(status(201).set_body_string(reply));
    let output = api.client().send(request).await.unwrap();
    assert_eq!(
        api.calls(),
        [sent.replace("WALLETS", "/api/v2/merchant/wallets").replace("CLIENT", CLIENT_ID)]
    );
    output
}

#[tokio::test]
async fn currency_routes() {
    let (api, coin) = (&V2Api::new().await, r#"{"id": 1, "symbol": "BTC", "decimalPlaces": "8"}"#);
    let listed = exchange(
        api,
        ListCurrencies::new().types(&["crypto", "fiat"]),
        "GET /api/v2/currencies?types=crypto%2Cfiat",
        &format!("[{coin}]"),
    )
    .await;
    assert_eq!(
        exchange(api, GetCurrency::new("4:0x/.."), "GET /api/v2/currencies/4%3A0x%2F..", coin)
            .await,
        listed[0]
    );
    assert_eq!((&*listed[0].id, listed[0].decimal_places), ("1", Some(8)));
    let needed = r#"[{"currencyId": "1", "confirmationsCount": 2}]"#;
    assert_eq!(
        exchange(
            api,
            ListRequiredConfirmations::new(),
            "GET /api/v2/currencies/required-confirmations",
            needed
        )
        .await[0]
            .count,
        Some(2)
    );
    assert_eq!(
        exchange(
            api,
            ListConversions::new(),
            "GET /api/v2/currencies/conversions",
            r#"[{"from": 1, "to": 4}]"#
        )
        .await[0]
            .to,
        "4"
    );
    assert_eq!(
        exchange(
            api,
            GetConversionLimits::new("1", "4"),
            "GET /api/v2/currencies/limits/1/4",
            r#"{"min": 1e-8}"#
        )
        .await
        .min,
        sum("0.00000001")
    );
    let block = exchange(
        api,
        GetLatestBlock::new("1"),
        "GET /api/v2/currencies/blockchain-nodes/1/latest-block-number",
        r#"{"latestBlockNumber": 9}"#,
    )
    .await;
    assert_eq!(block.number, 9);
    let rates = exchange(
        api,
        GetRates::new(&["1"]).to(&["5057"]),
        "GET /api/v2/rates?from=1&to=5057",
        r#"{"items": [{"rate": "99.5"}]}"#,
    )
    .await;
    assert_eq!(rates.items[0].rate, sum("99.5"));
    assert_eq!(
        Some(
            exchange(api, GetBlockchainFee::new("1"), "GET /api/v2/fees/blockchain/1", "0.0001")
                .await
        ),
        sum("0.0001")
    );
    let own = exchange(
        api,
        ListMerchantCurrencies::new(),
        "GET /api/v1/merchant/currencies",
        &format!(r#"{{"items": [{{"currency": {coin}}}]}}"#),
    )
    .await;
    assert_eq!(own.items[0].currency, listed[0]);
}

#[tokio::test]
async fn invoice_routes() {
    let (api, one) = (
        &V2Api::new().await,
        r#"{"id": "i", "status": "TimedOut", "amount": {"total": "25.00"}, "created": "2026-01-02T03:04:05"}"#,
    );
    let body = json!({
        "amount": {"breakdown": {"subtotal": "25"}, "total": "25"}, "currency": "5057", "invoiceId": "o1",
        "items": [{"amount": "25", "name": "Mug é", "quantity": {"type": "quantity", "value": 1}}], "payment": {"refundEmail": "b@example.com"},
    });
    let create = CreateInvoice::for_item("5057", "Mug é", 25.into())
        .invoice_id("o1")
        .refund_email("b@example.com");
    assert_eq!(
        exchange(
            api,
            create,
            &format!("POST /api/v2/merchant/invoices {body}"),
            r#"{"invoices": [{"id": "i"}]}"#
        )
        .await
        .invoices[0]
            .id,
        "i"
    );

    let wrapped = format!(r#"[{{"items": [{one}], "paging": {{"cursor": {{"after": "next"}}}}}}]"#);
    let page = exchange(
        api,
        ListInvoices::new().status(InvoiceState::TimedOut).search("a b"),
        "GET /api/v2/merchant/invoices?q=a%20b&status=timedOut",
        &wrapped,
    )
    .await;
    let invoice = exchange(
        api,
        GetInvoice::new("i").include_full_details(true),
        "GET /api/v2/merchant/invoices/i?include_full_details=true",
        one,
    )
    .await;
    assert_eq!((&page.items[0], page.after.as_deref()), (&invoice, Some("next")));
    assert_eq!((invoice.status, invoice.amount.total), (InvoiceState::TimedOut, sum("25")));

    exchange(api, CancelInvoice::new("i"), "POST /api/v1/merchant/invoices/i/cancel", "").await;
    let history = exchange(
        api,
        GetInvoiceHistory::new("i"),
        "GET /api/v2/merchant/invoices/i/history",
        r#"{"items": [{"eventType": "paid"}]}"#,
    )
    .await;
    assert_eq!(history.items[0].event_type.as_deref(), Some("paid"));
    let payouts = exchange(
        api,
        GetInvoicePayouts::new("i"),
        "GET /api/v2/merchant/invoices/i/payouts",
        r#"{"paidTransactions": [{"hash": "ff"}]}"#,
    )
    .await;
    assert_eq!(payouts.paid_transactions[0].hash.as_deref(), Some("ff"));
    let issued = exchange(
        api,
        IssuePaymentAddress::new("i", "1"),
        "GET /api/v1/invoices/i/payment-currencies/1",
        r#"{"addresses": {"address": "a"}}"#,
    )
    .await;
    assert_eq!(issued.addresses.address.as_deref(), Some("a"));
    let progress = exchange(
        api,
        GetPaymentStatus::new("i", "1"),
        "GET /api/v1/invoices/i/payment-currencies/1/status",
        r#"{"status": "paid"}"#,
    )
    .await;
    assert_eq!(progress.status, Some(InvoiceState::Paid));
}

#[tokio::test]
async fn subscription_routes() {
    let (api, events) = (&V2Api::new().await, &[EventType::InvoicePaid]);
    let (hooks, body) = (
        "/api/v1/merchant/clients/CLIENT/webhooks",
        r#"{"notifications":["invoicePaid"],"notificationsUrl":"u"}"#,
    );
    assert_eq!(
        exchange(
            api,
            CreateWebhook::new("u", events),
            &format!("POST {hooks} {body}"),
            r#"{"id": "h"}"#
        )
        .await
        .id,
        "h"
    );
    let listed = exchange(
        api,
        ListWebhooks::new(),
        &format!("GET {hooks}"),
        r#"{"items": [{"id": "h", "notificationUrl": "u"}]}"#,
    )
    .await;
    assert_eq!(listed.items[0].url.as_deref(), Some("u"));
    exchange(api, UpdateWebhook::new("h", "u", events), &format!("PUT {hooks}/h {body}"), "").await;
    exchange(api, DeleteWebhook::new("h"), &format!("DELETE {hooks}/h"), "").await;
    exchange(
        api,
        SetWalletWebhook::new("w", "u"),
        r#"PUT WALLETS/w/webhook {"notificationUrl":"u"}"#,
        "",
    )
    .await;
    exchange(
        api,
        SetAddressWebhook::new("w", "a", "u"),
        r#"PUT WALLETS/w/addresses/a/webhook {"notificationUrl":"u"}"#,
        "",
    )
    .await;
}

#[tokio::test]
async fn wallet_routes() {
    let (api, wallet, address) = (
        &V2Api::new().await,
        r#"{"walletId": "w", "currencyId": 1}"#,
        r#"{"addressId": "a", "networkAddress": "bc1"}"#,
    );
    assert_eq!(
        exchange(
            api,
            CreateWallet::new("1", "l"),
            r#"POST WALLETS {"currency":"1","label":"l"}"#,
            wallet
        )
        .await
        .wallet_id,
        "w"
    );
    let listed = exchange(
        api,
        ListWallets::new().skip(0).take(1),
        "GET WALLETS?skip=0&take=1",
        &format!("[{wallet}]"),
    )
    .await;
    assert_eq!(exchange(api, GetWallet::new("w"), "GET WALLETS/w", wallet).await, listed[0]);
    let created = exchange(
        api,
        CreateAddress::new("w", "l"),
        r#"POST WALLETS/w/addresses {"label":"l"}"#,
        address,
    )
    .await;
    assert_eq!(created.address.as_deref(), Some("bc1"));
    assert_eq!(
        exchange(api, GetAddress::new("w", "a"), "GET WALLETS/w/addresses/a", address).await,
        created
    );
    assert_eq!(
        exchange(api, ListAddresses::new("w"), "GET WALLETS/w/addresses", &format!("[{address}]"))
            .await,
        [created]
    );
    assert_eq!(exchange(api, CountWallets::new(), "GET WALLETS/count", "1").await, 1);
    assert_eq!(
        exchange(api, CountAddresses::new("w"), "GET WALLETS/w/addresses/count", "2").await,
        2
    );
    assert_eq!(
        exchange(api, CountTransactions::new("w"), "GET WALLETS/w/transactions/count", r#""3""#)
            .await,
        3
    );

    let moved = r#"{"id": "t", "transactionType": "externalSpend", "coinpaymentsFee": "0.001"}"#;
    let listed = exchange(
        api,
        ListTransactions::new("w"),
        "GET WALLETS/w/transactions",
        &format!("[{moved}]"),
    )
    .await;
    assert_eq!(
        exchange(
            api,
            GetTransaction::new("w", "t"),
            "GET WALLETS/w/transaction?transactionId=t",
            moved
        )
        .await,
        listed[0]
    );
    assert_eq!(
        exchange(
            api,
            GetSpendTransaction::new("w", "s"),
            "GET WALLETS/w/transaction?spendRequestId=s",
            moved
        )
        .await
        .coinpayments_fee,
        sum("0.001")
    );
    let spend = RequestSpend::new("w", "bc1", "1", "1E-8".parse().unwrap()).receiver_pays_fee(true);
    let sent = r#"POST WALLETS/w/spend/request {"amount":"0.00000001","receiverPaysFee":true,"toAddress":"bc1","toCurrency":"1"}"#;
    assert_eq!(
        exchange(api, spend, sent, r#"{"spendRequestId": "s"}"#).await.spend_request_id,
        "s"
    );
    exchange(
        api,
        ConfirmSpend::new("w", "s"),
        r#"POST WALLETS/w/spend/confirmation {"spendRequestId":"s"}"#,
        "",
    )
    .await;
    let raw = exchange(
        api,
        Call::new(Method::Put, "/api/v3/merchant/wallets").param("a.b", 1),
        r#"PUT /api/v3/merchant/wallets {"a":{"b":1}}"#,
        "[7]",
    )
    .await;
    assert_eq!(raw.as_str(), "[7]");
}

#[tokio::test]
async fn both_paging_styles_read_everything() {
    let api = V2Api::new().await;
    for number in 0..130 {
        api.account().bill(&format!("i{number}"), "paid", "");
        api.account().receive("w1", &format!("t{number}"), "conversion", 0);
    }
    assert_eq!(api.client().all_invoices(ListInvoices::new()).await.unwrap().len(), 130);
    assert_eq!(api.client().all_transactions("w1").await.unwrap().len(), 130);
}

#[tokio::test]
async fn a_throttled_read_is_signed_afresh_and_a_spend_is_never_sent_twice() {
    let api = V2Api::new().await;
    api.account().wallets.insert("w1".into(), Vec::new());
    api.account().canned.push_back(status(429).insert_header("retry-after", "1"));
    assert_eq!(api.client().send(ListWallets::new()).await.unwrap().len(), 1);
    let requests = api.server.received_requests().await.unwrap();
    assert_ne!(
        requests[0].headers["x-coinpayments-signature"],
        requests[1].headers["x-coinpayments-signature"]
    );

    api.calls();
    api.account().canned.extend([
        status(500),
        status(429),
        status(400).set_body_json(json!({"title": "Insufficient funds"})),
    ]);
    let confirm = async || api.client().send(ConfirmSpend::new("w", "s")).await.unwrap_err();
    assert!(matches!(confirm().await, Error::OutcomeUnknown(_)));
    assert_eq!(
        [confirm().await.reason(), confirm().await.reason()],
        [Some(Reason::Throttled), Some(Reason::InsufficientFunds)]
    );
    assert_eq!(api.calls().len(), 3);

    let (url, requests) = rude_server("", b"").await;
    assert!(matches!(
        client_for(&url, "secret").send(ConfirmSpend::new("w", "s")).await,
        Err(Error::OutcomeUnknown(_))
    ));
    assert_eq!(requests.lock().unwrap().len(), 1);
    let wrong = client_for(&api.server.uri(), "wrong").send(ListWallets::new()).await.unwrap_err();
    assert_eq!(wrong.reason(), Some(Reason::Unauthorized));
}
