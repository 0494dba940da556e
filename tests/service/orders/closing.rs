//! Clearing what needs attention.

use super::*;

on_both! {
    a_closed_payment_needs_no_attention_and_never_ships_by_itself,
    a_dismissed_warning_shows_again_when_it_comes_again,
}

async fn in_need(service: &Service) -> Vec<String> {
    column(items(&service.read("payments?attention=true").await), "/id")
}

async fn a_closed_payment_needs_no_attention_and_never_ships_by_itself(database: Database) {
    let service = Service::on(&database).with(json!({"require_order": true})).start().await;
    service.post(ipn("held", 100).with("invoice", "o1")).await;
    for id in ["late", "unpaid"] {
        service.post(ipn(id, -1).with("invoice", "o1")).await;
    }
    service.post(ipn("late", -1).with("invoice", "o1").with("received_amount", "0.1")).await;
    assert_eq!(service.events("late").await, ["payment.failed", "payment.updated"]);
    assert_eq!(in_need(&service).await, ["late", "held"]);

    service.act("payments/held/close", json!({"note": " "})).await.expect(400);
    service.act("payments/held/close", json!({"note": "refunded"})).await.expect(200);
    service.run("close late --note refunded").await.ok();
    assert_eq!(in_need(&service).await, [""; 0]);
    assert_has(&service.admin("/").await.text, "Nothing needs attention");
    assert_has(&service.admin("/metrics").await.text, "coinhook_payments_needing_attention 0");

    service.act("orders", order("o1")).await.expect(201);
    for id in ["held", "late"] {
        service.post(ipn(id, 101).with("invoice", "o1")).await;
    }
    assert_eq!(service.read("orders/o1").await["state"], "open");
    assert_eq!(service.payment("held").await["closed"], "refunded");
    assert_eq!(in_need(&service).await, ["late"]);
}

async fn a_dismissed_warning_shows_again_when_it_comes_again(database: Database) {
    let service = Service::on(&database).start().await;
    let overview = async || service.admin("/").await.text;
    for round in 0..2 {
        service.post(ipn("odd", 100).with("amount1", format!("x{round}"))).await;
        Answer::to(http().post(service.url("/ipn")).header("hmac", "00").body("a=b")).await;
        eventually("both warnings", async || {
            let page = overview().await;
            page.contains("1 refused request<") && page.contains("1 unreadable notification<")
        })
        .await;
        for form in overview().await.split(r#"name="warning" value=""#).skip(1) {
            let parts: Vec<_> = form.split('"').collect();
            let fields = format!("warning={}&mark={}", parts[0], parts[6]);
            Answer::to(http().post(service.admin_url("/dismiss")).bearer_auth(TOKEN).body(fields))
                .await;
        }
        assert_has(&overview().await, "Nothing needs attention");
    }
}
