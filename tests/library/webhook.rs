use coinhook::{
    Json, Kind,
    v2::{EventType, InvoiceEvent, InvoiceState, Payload, TransactionStatus, Webhook},
};

fn invoice(body: &str) -> InvoiceEvent {
    let Payload::Invoice(event) = Webhook::from_bytes(body.as_bytes()).unwrap().payload else {
        panic!()
    };
    *event
}

#[test]
fn both_the_capture_and_the_schema_are_read() {
    let capture = r#"{"type": "InvoicePaid", "invoice": {"id": "i", "state": "Paid", "createdAt": 1767322000,
        "amount": {"currency": {"id": 5057, "smartContract": null}, "total": 2500}, "lineItems": [{"quantity": 2}]}}"#;
    let schema = r#"{"type": "invoicepaid", "invoice": {"id": "i", "status": "PAID", "createdAt": "2026-01-02T02:46:40",
        "amount": {"currencyId": "5057", "total": 2500}, "lineItems": {"quantity": "2"}, "buyer": 7}}"#;
    for event in [capture, schema].map(invoice) {
        assert_eq!(
            (event.r#type, event.invoice.state),
            (Some(EventType::InvoicePaid), Some(InvoiceState::Paid))
        );
        assert_eq!(event.invoice.created_at.unwrap().as_second(), 1_767_322_000);
        assert_eq!(event.invoice.amount.currency.unwrap().as_str(), "5057");
        assert_eq!(event.invoice.amount.total.unwrap().to_amount(2), Some(25.into()));
        assert_eq!(event.invoice.line_items[0].quantity, Some(2));
    }
}

#[test]
fn unknown_words_are_kept_and_unknown_units_are_not_guessed() {
    let event = invoice(
        r#"{"type": "paymentTimedOut", "invoice": {"id": 1, "state": "Frozen", "amount": {"total": "25"}}}"#,
    );
    assert_eq!(event.r#type, Some(EventType::PaymentTimedOut));
    assert_eq!(event.invoice.state, Some(InvoiceState::Other("Frozen".into())));
    assert_eq!(event.invoice.amount.total.unwrap().to_amount(2), None);
}

#[test]
fn a_wallet_amount_is_exact_even_as_a_json_number() {
    let body = br#"{"walletId": "w", "transactionId": "t", "transactionType": "SameUserReceive",
        "transactionStatus": "Completed", "amount": 12345678901234567890.123456789012345678, "confirmations": "3"}"#;
    let Payload::Wallet(event) = Webhook::from_bytes(body).unwrap().payload else { panic!() };
    assert_eq!(event.amount.to_string(), "12345678901234567890.123456789012345678");
    assert_eq!((event.transaction_type.kind(), event.confirmations), (Kind::Transfer, Some(3)));
    assert_eq!(event.transaction_status, Some(TransactionStatus::Completed));
}

#[test]
fn deep_nesting_is_an_error_and_no_stack_overflow() {
    let nested = |depth| format!("{}1{}", r#"{"a":"#.repeat(depth), "}".repeat(depth));
    assert!(Json::parse(nested(32).as_bytes()).is_ok());
    for depth in [33, 40_000] {
        assert_eq!(
            Webhook::from_bytes(nested(depth).as_bytes()).unwrap_err().to_string(),
            "nested deeper than 32 levels"
        );
    }
}
