//! What support and a bookkeeper do: finding, confirming and adding up.

use crate::support::{legacy_api::LegacyApi, *};

on_both! {
    exact_matches_come_first_on_every_page_whether_or_not_they_are_indexed,
    a_checkout_is_found_by_its_address_and_email_until_that_is_erased,
    a_period_by_completion_adds_up_each_coin,
    what_people_paste_is_found,
    a_word_is_read_in_any_case_and_a_wrong_one_is_named,
    a_bulk_question_is_asked_again_for_other_deliveries,
    signing_out_ends_the_session_on_every_replica,
}

/// All results of a search, two to a page. A `!` follows an exact one.
async fn found(service: &Service, list: &str, text: &str, name: &str) -> String {
    let (mut all, mut cursor) = (Vec::new(), String::new());
    loop {
        let query = serde_urlencoded::to_string([("q", text), ("cursor", &cursor)]).unwrap();
        let page = service.read(&format!("{list}?limit=2&{query}")).await;
        let mark = |it: &Value| if it["exact"] == true { "!" } else { "" };
        all.extend(
            items(&page).iter().map(|it| format!("{}{}", it[name].as_str().unwrap(), mark(it))),
        );
        let Some(next) = page["next"].as_str() else { return all.join(" ") };
        cursor = next.into();
    }
}

async fn exact_matches_come_first_on_every_page_whether_or_not_they_are_indexed(
    database: Database,
) {
    let service = Service::on(&database).start().await;
    for (at, reference) in
        ["Order-25", "a25", "b-025", "order-250", "x-25-7", "order-251"].into_iter().enumerate()
    {
        service
            .act("orders", json!({"reference": reference, "amount": "25", "currency": "USD"}))
            .await
            .expect(201);
        let email = if at == 0 { "maria@shop.co" } else { "maria@shop.com" };
        service
            .post(ipn(&format!("CP{at}"), 100).with("invoice", reference).with("email", email))
            .await;
    }
    for _ in 0..2 {
        for list in ["payments", "orders"] {
            assert_eq!(
                found(&service, list, "ORDER-25", "reference").await,
                "Order-25! order-251 order-250"
            );
            for text in ["25", "Order #25", "order 25"] {
                let all = found(&service, list, text, "reference").await;
                assert!(
                    all.starts_with("b-025! a25! Order-25!") && all.matches('!').count() == 3,
                    "{all}"
                );
                assert_eq!(all.contains("x-25-7"), list == "payments");
            }
        }
        assert_eq!(
            found(&service, "payments", "maria@shop.co", "id").await,
            "CP0! CP5 CP4 CP3 CP2 CP1"
        );
        assert_eq!(service.read("totals?q=maria@shop.co").await["count"], 6);
        eventually("the index", async || {
            service.admin("/metrics").await.text.contains("unindexed_notifications 0")
        })
        .await;
    }
    assert_has(&service.run("payments --search order-25").await.ok(), "CP0 (exact match)");
    assert_has(&service.admin("/orders?q=order-25").await.text, "exact match");
}

async fn a_checkout_is_found_by_its_address_and_email_until_that_is_erased(database: Database) {
    let api = LegacyApi::new().await;
    let service = Service::on(&database).with(api.settings()).start().await;
    for coin in ["BTC", "LTC"] {
        let order = json!({"reference": "7", "amount": "25", "currency": "USD", "coin": coin, "buyer_email": "Ada@example.com"});
        service.act("checkouts", order).await.expect(201);
    }
    assert_eq!(found(&service, "orders", "ada@EXAMPLE.com", "reference").await, "7!");
    service.post(ipn("CPNEW2", 100).with("send_tx", "00ff").with("buyer_name", "Zoë")).await;
    assert_eq!(found(&service, "payments", "ltc1q", "id").await, "CPNEW2!");
    let export = service.admin("/payments.csv").await.text;
    assert!(
        export.contains(",ltc1q,ada@example.com,") && export.contains(",00ff,false,"),
        "{export}"
    );
    let download = http().get(service.admin_url("/payments.csv")).bearer_auth(TOKEN).send();
    assert!(download.await.unwrap().bytes().await.unwrap().starts_with(b"\xef\xbb\xbfcreated_at"));
    service.post(ipn("CPNEW1", -1)).await;
    assert_has(
        &service.admin("/payments/CPNEW1").await.text,
        "Another payment has paid this order",
    );
    service
        .post(ipn("CPNEW1", -1).with("email", "other@example.com").with("received_amount", "0"))
        .await;
    for text in ["ada@example.com", "Ada Lovelace <ADA@example.com>", "mailto:ada@example.com"] {
        assert_eq!(found(&service, "payments", text, "id").await, "CPNEW2! CPNEW1!", "{text}");
    }
    assert_has(&service.admin("/payments/CPNEW2").await.text, "ada@example.com");
    let page = service.admin("/payments?q=ada@").await.text;
    assert!(page.find("CPNEW2").unwrap() < page.find("<h2>Orders").unwrap());

    let service = service.with(json!({"retention": "50ms"})).start().await;
    eventually("the erasure", async || {
        found(&service, "orders", "ada@", "reference").await.is_empty()
            && found(&service, "payments", "ada@", "id").await.is_empty()
    })
    .await;
}

async fn what_people_paste_is_found(database: Database) {
    let service = Service::on(&database).start().await;
    service.post(ipn("paid", 100).with("invoice", "order-1903")).await;
    for id in ["left1", "left2"] {
        service.post(ipn(id, -1).with("invoice", "order-1903")).await;
    }
    service.post(movement("deposit", "CD1", 100).with("label", "user:1903")).await;
    service.post(ipn("as-typed", 0).with("invoice", "order77-A")).await;
    for (texts, expected) in [
        (&["#order-1903", "(ORDER-1903).", "\"order-1903\"\u{a0}"][..], "paid! left2! left1!"),
        (&["order1903", "Order: #1903", "1903,", "01903"], "paid! left2! left1! CD1!"),
        (&["order-19"], "paid left2 left1"),
        (&["order77"], "as-typed"),
        (&["litecoin:ltc1qexample?amount=0.5", "LITECOIN:LTC1QEXAMPLE", "user:1903"], "CD1!"),
        (&["#", "<>", "order-1903\0x"], ""),
    ] {
        for text in texts {
            assert_eq!(found(&service, "payments", text, "id").await, expected, "{text}");
        }
    }
}

async fn a_word_is_read_in_any_case_and_a_wrong_one_is_named(database: Database) {
    let service = Service::on(&database).start().await;
    service.post(ipn("CP1", 100)).await;
    assert_eq!(service.run("payments --state Completed --json").await.json()["id"], "CP1");
    let totals = service.read("totals?kind=PAYMENT&by=+Completed&attention=False").await;
    assert_eq!(totals["count"], 1);
    for (query, saying) in [
        ("state=done", "`state`: expected one of: pending"),
        ("limit=many", "`limit`"),
        ("kind=payment&kind=deposit", "kind"),
        ("sate=held", "sate"),
    ] {
        let problem = service.admin(&format!("/api/v1/payments?{query}")).await.expect(400);
        assert_has(problem["detail"].as_str().unwrap(), saying);
    }
}

async fn a_period_by_completion_adds_up_each_coin(database: Database) {
    let service = Service::on(&database).start().await;
    service.post(ipn("earlier", 100)).await;
    service.post(ipn("slow", 0)).await;
    pause(20).await;
    let start = jiff::Timestamp::now();
    pause(20).await;
    service.post(ipn("slow", 2).with("fee", "0.00125")).await;
    service.post(ipn("no-fee", 100).with("fee", "").with("received_amount", "0.3")).await;
    service.post(movement("deposit", "CD1", 100).with("fee", "0.0025")).await;
    let mut spend = wallet_event("t1", "ExternalSpend", "completed", 3);
    spend["totalAmount"] = "0.501".into();
    service.webhook(spend).await;
    let totals = service.read(&format!("totals?by=completed&since={start}")).await;
    let row = |kind, coin, count, [gross, fee, net]: [&str; 3], without_fee| {
        json!({
            "kind": kind, "coin": coin, "count": count,
            "gross": gross, "fee": fee, "net": net, "without_fee": without_fee,
        })
    };
    assert_eq!(
        totals["coins"],
        json!([
            row("payment", "LTC", 2, ["0.5", "0.00125", "0.49875"], 1),
            row("deposit", "LTC", 1, ["0.5", "0.0025", "0.4975"], 0),
            row("withdrawal", "BTC", 1, ["0.5", "0.001", "0.501"], 0)
        ])
    );
    service.post(ipn("slow", 100)).await;
    for (by, before) in [("completed", &["earlier"][..]), ("seen", &["slow", "earlier"])] {
        assert_eq!(
            column(items(&service.read(&format!("payments?by={by}&until={start}")).await), "/id"),
            before
        );
    }
    assert_has(
        &service.admin("/payments?by=completed&since=1d").await.text,
        "of completion, in UTC",
    );
}

#[tokio::test]
async fn a_release_or_a_cancellation_is_asked_again_once_its_question_has_changed() {
    let service = Service::new().start().await;
    for reference in ["closed", "paid", "cancelled"] {
        service
            .act("orders", json!({"reference": reference, "amount": "25", "currency": "USD"}))
            .await
            .expect(201);
    }
    for id in ["closed", "paid"] {
        service.post(ipn(id, 100).with("invoice", id).with("amount1", 20)).await;
        let path = format!("/payments/{id}/release");
        let question = service.admin(&path).await;
        if id == "closed" {
            service.run("close closed --note refunded").await.ok();
        } else {
            service.post(ipn("other", 100).with("invoice", id)).await;
        }
        let again = submit(&service, &path, &yes(&question)).await;
        assert_eq!((again.status, service.standing(id).await.as_str()), (409, "short_amount"));
        assert_eq!(submit(&service, &path, &yes(&again)).await.status, 303);
        assert_eq!(service.standing(id).await, "completed");
    }
    let question = service.admin("/order/cancel?reference=cancelled").await;
    service.post(ipn("late", 1).with("invoice", "cancelled").with("received_amount", "0.25")).await;
    assert_has(
        &submit(&service, "/order/cancel", &yes(&question)).await.text,
        "The buyer has sent coins",
    );
    assert_eq!(service.read("orders/cancelled").await["state"], "open");
}

async fn a_bulk_question_is_asked_again_for_other_deliveries(database: Database) {
    let sink = Sink::new().await;
    sink.answer(|_| status(500));
    let service = Service::on(&database)
        .with(json!({"retry": []}))
        .to(&sink, "shop", json!({}))
        .start()
        .await;
    service.post(ipn("first", 100)).await;
    service.deliveries_reach("dead", 1).await;
    let question = submit(&service, "/discard", "state=dead&dry_run=true").await;
    service.run("discard --payment first").await.ok();
    service.post(ipn("second", 100)).await;
    service.deliveries_reach("dead", 1).await;
    let again = submit(&service, "/discard", &yes(&question)).await;
    assert_eq!(
        (again.status, &service.read("status").await["deliveries"]["dead"]),
        (409, &json!(1))
    );
    assert_eq!(submit(&service, "/discard", &yes(&again)).await.status, 303);

    let page = service.admin("/payments/first").await.text;
    assert!(
        page.contains("Delivery discarded by the command line")
            && page.contains("delivery discarded")
    );
    sink.answer(|_| status(200));
    let question = submit(&service, "/replay", "since=1d&dry_run=true").await;
    assert_has(&question.text, "will not skip them: 2.");
    service.post(ipn("meanwhile", 100)).await;
    assert_eq!(submit(&service, "/replay", &yes(&question)).await.status, 303);
    service.deliveries_reach("delivered", 3).await;
    assert!(!service.admin("/payments/first").await.text.contains("delivery discarded"));
}

async fn sign_in(service: &Service, token: &str) -> String {
    let answer =
        Answer::to(http().post(service.admin_url("/sign-in")).body(format!("token={token}"))).await;
    answer.header("set-cookie").split(';').next().unwrap().to_owned()
}

async fn signing_out_ends_the_session_on_every_replica(database: Database) {
    let (first, second) =
        (Service::on(&database).start().await, Service::on(&database).start().await);
    let (ended, other) = (sign_in(&first, TOKEN).await, sign_in(&first, TOKEN).await);
    let visit = async |cookie: &str| {
        Answer::to(http().get(second.admin_url("/")).header("cookie", cookie)).await
    };
    let csrf =
        visit(&ended).await.text.split(r#"name="csrf" value=""#).nth(1).unwrap()[..64].to_owned();
    Answer::to(
        http()
            .post(first.admin_url("/sign-out"))
            .header("cookie", &ended)
            .body(format!("csrf={csrf}")),
    )
    .await;
    assert_eq!([visit(&ended).await.status, visit(&other).await.status], [401, 200]);
    let sandbox = first.with(json!({"sandbox": true})).start().await;
    assert!(sign_in(&sandbox, TOKEN).await.starts_with("coinhook_sandbox="));
}

#[tokio::test]
async fn a_viewer_sees_no_button_and_an_error_leads_back() {
    const VIEWER: &str = "viewer-0123456789abcdef";
    let service = Service::new()
        .with(json!({"admin.tokens.v.token": VIEWER, "admin.tokens.v.role": "viewer"}))
        .start()
        .await;
    service
        .act("orders", json!({"reference": "7", "amount": "25", "currency": "USD"}))
        .await
        .expect(201);
    service.post(ipn("CP1", 100).with("currency2", "LTCT")).await;
    for path in [
        "/",
        "/payments/CP1",
        "/payments/CP1/release",
        "/order?reference=7",
        "/order/cancel?reference=7",
        "/deliveries",
    ] {
        let page = Answer::to(http().get(service.admin_url(path)).bearer_auth(VIEWER)).await;
        assert!(page.status == 200 && !page.text.contains(r#"method="post""#), "{path}");
    }
    let refusal = submit(&service, "/payments/CP1/close", "note=+&back=/payments/CP1").await;
    assert_has(&refusal.text, r#"href="/payments/CP1">Back"#);
    let lost = http()
        .get(service.admin_url("/payments/none"))
        .bearer_auth(TOKEN)
        .header("referer", service.admin_url("/payments?q=x"));
    assert_has(&Answer::to(lost).await.text, r#"href="/payments?q=x">Back"#);
}
