//! `send` says what became of its sample.

use crate::support::*;

#[tokio::test]
async fn send_says_delivered_failing_held_late_duplicate_or_unreadable() {
    let sink = Sink::new().await;
    sink.answer(|event| status(if event["data"]["reference"] == "broken" { 500 } else { 200 }));
    let selector = json!({"type": "payment", "status": "completed"});
    let service = Service::sandbox().to(&sink, "shop", selector).start().await;
    service
        .act("orders", json!({"reference": "7", "amount": "25", "currency": "USD"}))
        .await
        .expect(201);
    service.write("saved", ipn("CP2", 100).body());
    for (line, fate) in [
        ("--id CP1 --life-cycle", "CP1 is completed.\npayment.completed was delivered to `shop`"),
        ("--id CP1 --status pending", "Late:"),
        ("invoice=broken", "`shop` failed on payment.completed (HTTP 500"),
        ("invoice=7 amount1=5", "held as short_amount. Priced below the order"),
        ("--type deposit", "No handler takes deposit.completed"),
        ("amount1=five", "unreadable, and causes no event: the field `amount1`"),
        ("--file saved", "CP2 is completed"),
        ("--file saved", "A duplicate"),
    ] {
        assert_has(&service.run(&format!("send {line}")).await.ok(), fate);
    }
    assert_eq!(
        service.run("send --json currency2=LTCT").await.json()["outcome"]["hold"],
        "test_coin"
    );

    let elsewhere = Service::new().with(json!({"database": "none.db"}));
    let sent = elsewhere.run(&format!("send --url {}", service.url(""))).await;
    assert!(sent.code == 0 && sent.err.contains("is not known"), "{sent:?}");
    assert!(!elsewhere.path("none.db").exists());
}

#[tokio::test]
async fn a_states_word_is_a_status_on_both_platforms() {
    let service = Service::sandbox().start().await;
    for sort in ["", "--type withdrawal", "--type invoice", "--platform v2 --type deposit"] {
        for state in ["pending", "failed", "completed"] {
            let sent = service.run(&format!("send --json {sort} --status {state}")).await.json();
            assert_eq!(sent["outcome"]["state"], state, "{sort}");
        }
    }
    assert_has(&service.run("send --status Reversed").await.ok(), "is reversed");
    service.run("send --status held").await.fails(2, "--coin LTCT");
    service.run("send --type deposit --status reversed").await.fails(2, "only a payment");
}

#[tokio::test]
async fn samples_of_one_id_have_one_reference() {
    let service = Service::sandbox().start().await;
    for platform in ["legacy", "v2"] {
        for status in ["pending", "completed"] {
            let flags = format!("--platform {platform} --id {platform} --status {status}");
            service.run(&format!("send {flags}")).await.ok();
            assert_eq!(service.payment(platform).await["reference"], format!("sample-{platform}"));
        }
    }
}

#[tokio::test]
async fn a_field_without_effect_is_named_with_the_one_that_was_meant() {
    let service =
        Service::sandbox().with(json!({"legacy.reference_field": "custom"})).start().await;
    for (line, warning) in [
        ("amount=5", "did you mean `--amount`"),
        ("--type deposit amount1=5", "did you mean `amount`"),
        ("curency2=BTC", "did you mean `currency2`"),
        ("reference=7", "did you mean `--reference`"),
        ("invoice=7", "write custom="),
        ("--type invoice amount=5", "did you mean `--amount`"),
        ("--type invoice invoice.invoiceID2=7", "did you mean `invoice.invoiceId`"),
    ] {
        assert_has(&service.run(&format!("send {line}")).await.err, warning);
    }
    for line in [
        "amount1=5 custom=7 item_number=3 fee=",
        "--type deposit dest_tag=1",
        "--type invoice invoice.buyer.email=a@example.com",
    ] {
        assert_eq!(service.run(&format!("send {line}")).await.err, "");
    }
}

#[tokio::test]
async fn the_same_flags_make_the_same_payment_on_both_platforms() {
    let api = v2_api::V2Api::new().await;
    api.account().currencies = vec![json!({"id": "5195", "symbol": "EUR", "decimalPlaces": 2})];
    let service = Service::sandbox().with(api.settings()).start().await;
    for platform in ["legacy", "v2"] {
        let send = async |flags: &str| {
            let sent =
                service.run(&format!("send --json --platform {platform} {flags}")).await.json();
            let payment = service.payment(sent["outcome"]["id"].as_str().unwrap()).await;
            let told = ["/state", "/reference", "/amount", "/currency", "/coin"];
            told.map(|pointer| column([&payment], pointer).remove(0))
        };
        let paid = send("--reference 007 --amount 9.99 --currency EUR --coin ETH").await;
        assert_eq!(paid, ["completed", "007", "9.99", "EUR", "ETH"]);
        assert_eq!(send("--reference 8 --coin LTCT").await, ["held", "8", "25", "USD", "LTCT"]);
        assert_eq!(send("--type withdrawal --amount 2 --coin LTC").await[2..4], ["2", "LTC"]);
    }
}

#[tokio::test]
async fn what_a_platform_cannot_carry_is_refused_before_anything_is_sent() {
    let service = Service::sandbox().start().await;
    for (flags, problem) in [
        ("--platform v2 currency2=LTCT", "of the legacy platform"),
        ("--platform v2 invoice=7", "of the legacy platform"),
        ("--platform v2 custom=7", "of the legacy platform"),
        ("--platform v2 --type deposit label=7", "of the legacy platform"),
        ("invoice.invoiceId=7", "of the new platform"),
        ("--type deposit symbol=BTC", "of the new platform"),
        ("--platform v2 --amount 9.999", "at most 2 decimals"),
        ("--platform v2 --coin NONE", "is not known"),
        ("--type withdrawal --reference 7", "has no reference"),
    ] {
        service.run(&format!("send {flags}")).await.fails(2, problem);
    }
    assert_eq!(service.read("status").await["notifications"], 0);
}
