//! The one list of what needs a person.

pub mod alerts;
mod unclaimed;

use self::alerts::Chat;
use crate::support::{v2_api::V2Api, *};

on_both! {
    a_reversal_needs_a_person_only_after_a_completion,
    a_completion_that_has_failed_twice_is_a_trouble_until_it_arrives,
    an_attempt_that_ends_with_funds_is_a_trouble_until_the_invoice_is_paid_or_closed,
    a_checkout_is_found_before_its_first_notification,
}

async fn listed(service: &Service) -> Vec<String> {
    column(items(&service.read("payments?attention=true").await["items"]), "/id")
}

/// The overview, `doctor`, the metrics and the list of payments say the same.
async fn assert_shown(service: &Service, trouble: &str, headline: &str, payments: &[&str]) {
    assert_has(&service.admin("/").await.text, headline);
    assert_has(&service.run("doctor").await.out, headline);
    let (metrics, count) = (service.admin("/metrics").await.text, payments.len());
    assert_has(&metrics, &format!("coinhook_troubles{{trouble=\"{trouble}\"}} {count}\n"));
    assert_has(&metrics, &format!("coinhook_payments_needing_attention {count}\n"));
    assert_eq!(listed(service).await, payments);
}

async fn assert_all_clear(service: &Service) {
    assert_has(&service.admin("/").await.text, "Nothing needs attention");
    assert!(!service.run("doctor").await.out.contains("attention"));
    assert_eq!(listed(service).await, [""; 0]);
}

async fn a_reversal_needs_a_person_only_after_a_completion(database: Database) {
    let chat = Chat::new().await;
    let service = Service::on(&database).with(chat.settings()).start().await;
    for (id, code) in [("unpaid", 0), ("unpaid", -2), ("shipped", 100), ("shipped", -2)] {
        service.post(ipn(id, code)).await;
    }
    chat.hears("1 reversed payment (shipped)").await;
    assert_shown(&service, "payment_reversed", "1 reversed payment", &["shipped"]).await;
    service.run("close shipped --note recalled").await.ok();
    assert_all_clear(&service).await;
}

async fn a_completion_that_has_failed_twice_is_a_trouble_until_it_arrives(database: Database) {
    let sink = Sink::new().await;
    sink.answer(|_| status(500));
    let service = Service::on(&database).with(json!({"retry": ["1h", "1h", "1h"]}));
    let service = service.to(&sink, "shop", json!({})).start().await;
    let failures = async |count| {
        let sql = "SELECT count(*) FROM attempts";
        eventually("the failures", async || database.number(sql).await == count).await;
    };
    service.post(ipn("paid", 100)).await;
    service.post(ipn("pending", 0)).await;
    failures(2).await;
    assert_all_clear(&service).await;
    service.run("retry --state waiting").await.ok();
    failures(4).await;
    assert_shown(&service, "delivery_failing", "1 failing delivery", &["paid"]).await;

    sink.answer(|_| status(200));
    service.run("retry --state waiting").await.ok();
    service.drain().await;
    assert_all_clear(&service).await;
}

fn timed_out_attempt(id: &str) -> Value {
    let mut webhook = invoice(id, "Unpaid");
    webhook["type"] = "InvoicePaymentTimedOut".into();
    let attempt = &mut webhook["invoice"]["payments"][0];
    attempt["state"] = "TimedOutWaitingRefund".into();
    attempt["hotWallet"]["confirmedAmount"] = 24000.into();
    webhook
}

async fn an_attempt_that_ends_with_funds_is_a_trouble_until_the_invoice_is_paid_or_closed(
    database: Database,
) {
    let (chat, api) = (Chat::new().await, V2Api::new().await);
    let service = Service::on(&database).with(chat.settings()).with(api.settings()).start().await;
    for id in ["notified", "asked"] {
        service.webhook(invoice(id, "Pending")).await;
    }
    service.webhook(timed_out_attempt("notified")).await;
    chat.hears("(notified). CoinPayments refunds the buyer").await;
    api.account().bill("asked", "unpaid", "order-asked")["payments"] = json!([{"paymentCurrencyId": "1", "state": "timedOutWaitingRefund", "actualAmount": "0.00024"}]);
    service.run("reconcile").await;
    let headline = "2 invoices paid short or late";
    assert_shown(&service, "attempt_refunded", headline, &["asked", "notified"]).await;
    assert_has(&service.admin("/payments/notified").await.text, "CoinPayments refunds it");

    service.webhook(invoice("notified", "Completed")).await;
    service.run("close asked --note abandoned").await.ok();
    service.webhook(timed_out_attempt("asked")).await;
    assert_eq!(listed(&service).await, [""; 0]);
}

#[tokio::test]
async fn a_deposit_that_failed_on_the_chain_has_no_funds() {
    let service = Service::new().start().await;
    for state in ["pending", "failedOnBlockchain"] {
        service.webhook(wallet_event("t1", "UtxoExternalReceive", state, 0)).await;
    }
    assert_eq!(service.standing("w1:t1").await, "failed");
    assert_all_clear(&service).await;
}

#[tokio::test]
async fn a_release_and_the_export_show_the_hold_and_the_note_of_a_close() {
    let service = Service::new().start().await;
    service.post(ipn("CP1", 100).with("currency2", "LTCT")).await;
    service.run("close CP1 --note =refunded").await.ok();
    assert_has(&service.run("payments --csv").await.ok(), ",,'=refunded,,,true,");
    let page = service.admin("/payments/CP1/release").await.text;
    for text in [page, service.run("release CP1").await.err] {
        assert_has(&text, "worthless test coin");
        assert_has(&text, "closed with the note: =refunded");
    }
    let completed_at = service.payment("CP1").await["events"][1]["timestamp"].take();
    let export = service.run("payments --csv").await.ok();
    assert_has(&export, ",email,completed_at,closed,dest_tag,hash,test,");
    assert_has(&export, &format!(",{},'=refunded", completed_at.as_str().unwrap()));
}

async fn a_checkout_is_found_before_its_first_notification(database: Database) {
    let api = legacy_api::LegacyApi::new().await;
    let service = Service::on(&database).with(api.settings()).start().await;
    let order = json!({"reference": "order-4711", "amount": "25", "currency": "USD", "coin": "LTC",
        "buyer_email": "ada@example.com"});
    let made = service.act("checkouts", order).await.expect(201);
    let [id, address] = ["payment_id", "address"].map(|name| made[name].as_str().unwrap());
    for text in [id, &id.to_lowercase(), address, &address.to_uppercase()] {
        assert_has(&service.admin(&format!("/payments?q={text}")).await.text, "order-4711");
        assert_has(&service.run(&format!("payments --search {text}")).await.ok(), "order-4711");
    }
    service.run(&format!("payments {id}")).await.fails(1, "order-4711");
}
