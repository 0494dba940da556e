//! What a person has dealt with does not ship, and no page says more than is true.

use std::time::Duration;

use crate::support::{legacy_api::LegacyApi, *};

on_both! {
    nothing_ships_after_a_close_in_any_state_but_a_reversal_is_delivered,
    an_outcome_pays_the_order_or_records_a_refund,
    a_recheck_ships_nothing_that_the_same_run_reverses,
}

async fn register(service: &Service, reference: &str) {
    let order = json!({"reference": reference, "amount": "25", "currency": "USD"});
    service.act("orders", order).await.expect(201);
}

async fn close(service: &Service, id: &str, outcome: Option<&str>) -> Value {
    let request = json!({"note": "by hand", "outcome": outcome});
    service.act(&format!("payments/{id}/close"), request).await.expect(200)
}

async fn in_need(service: &Service) -> Vec<String> {
    column(items(&service.read("payments?attention=true").await), "/id")
}

async fn lead(service: &Service, id: &str) -> String {
    let page = service.admin(&format!("/payments/{id}")).await.text;
    page.split(r#"<p class="lead">"#).nth(1).unwrap().split('<').next().unwrap().to_owned()
}

async fn nothing_ships_after_a_close_in_any_state_but_a_reversal_is_delivered(database: Database) {
    let sink = Sink::new().await;
    sink.answer(|_| status(500));
    let service = Service::on(&database)
        .with(json!({"retry": []}))
        .to(&sink, "ship", json!({"type": "payment", "status": "completed"}))
        .to(&sink, "last", json!({"type": "payment", "status": 100}))
        .to(&sink, "recall", json!({"type": "payment", "status": "reversed"}))
        .start()
        .await;
    for (id, status) in [("pending", 0), ("dead", 2), ("recalled", 100)] {
        service.post(ipn(id, status)).await;
    }
    service.deliveries_reach("dead", 3).await;
    sink.answer(|_| status(200));
    let attempts = sink.seen().len();
    for id in ["pending", "dead", "recalled"] {
        assert_eq!(close(&service, id, None).await["under_way"], false);
    }
    assert_eq!(in_need(&service).await, [""; 0]);

    for (id, status) in [("pending", 100), ("dead", 100), ("recalled", -2)] {
        service.post(ipn(id, status)).await;
    }
    service.run("retry").await.ok();
    service.drain().await;
    assert_eq!(column(&sink.seen()[attempts..], "/via"), ["recall"]);
    assert_eq!(in_need(&service).await, ["recalled", "pending"]);

    service.run("release pending").await.ok();
    service.run("replay --payment dead --handler ship").await.ok();
    service.drain().await;
    assert_eq!(sink.seen()[attempts..].iter().filter(|it| it["via"] == "ship").count(), 2);
}

#[tokio::test]
async fn a_close_says_that_an_attempt_may_still_arrive() {
    let sink = Sink::new().await;
    sink.answer(|_| status(200).set_delay(Duration::from_secs(2)));
    let service = Service::new().to(&sink, "ship", json!({})).start().await;
    service.post(ipn("CP1", 100)).await;
    eventually("the attempt", async || !sink.seen().is_empty()).await;
    let closed = close(&service, "CP1", Some("shipped")).await;
    assert_eq!(closed["under_way"], true);
    assert_has(closed["message"].as_str().unwrap(), "may still arrive");
    service.deliveries_reach("delivered", 1).await;
}

async fn an_outcome_pays_the_order_or_records_a_refund(database: Database) {
    let sink = Sink::new().await;
    let service = Service::on(&database).to(&sink, "all", json!({})).start().await;
    let order = async |reference: &str| {
        let order = service.read(&format!("orders/{reference}")).await;
        json!([order["progress"], order["paid_by"]])
    };
    for reference in ["short", "early", "sent-back", "twice"] {
        register(&service, reference).await;
    }
    service.post(ipn("cheap", 100).with("invoice", "short").with("amount1", "24")).await;
    service.post(ipn("slow", 0).with("invoice", "early")).await;
    service.post(ipn("back", 100).with("invoice", "sent-back")).await;
    for id in ["first", "second"] {
        service.post(ipn(id, 100).with("invoice", "twice")).await;
    }
    service.post(ipn("unordered", 0).with("invoice", "later")).await;
    service.drain().await;
    let delivered = sink.seen().len();
    for id in ["cheap", "slow", "second", "unordered"] {
        close(&service, id, Some("Shipped")).await;
    }
    close(&service, "back", Some("refunded")).await;
    register(&service, "later").await;
    // The money that was shipped for arrives, which needs nobody and tells no handler.
    service.post(ipn("slow", 100).with("invoice", "early")).await;
    service.drain().await;
    assert_eq!((in_need(&service).await, sink.seen().len()), (vec![], delivered));
    for (reference, progress, payer) in [
        ("short", "paid", "cheap"),
        ("early", "paid", "slow"),
        ("sent-back", "refunded", "back"),
        ("twice", "paid", "first"),
        ("later", "paid", "unordered"),
    ] {
        assert_eq!(order(reference).await, json!([progress, payer]), "{reference}");
    }
    let sums = async || {
        let totals = service.read("totals?by=completed").await;
        json!([totals["completed"][0]["amount"], totals["refunds"][0]["amount"]])
    };
    assert_eq!(sums().await, json!(["124", "25"]));

    close(&service, "back", None).await;
    assert_eq!(sums().await, json!(["124", "25"]));
    close(&service, "back", Some("shipped")).await;
    assert_eq!(sums().await, json!(["124", null]));
    service.post(ipn("cheap", -2)).await;
    assert_eq!(
        (in_need(&service).await, sums().await),
        (vec!["cheap".into()], json!(["124", "24"]))
    );
}

#[tokio::test]
async fn a_script_hears_of_no_failure_for_an_order_that_was_shipped_by_hand() {
    let script = Script::new().await;
    let service = Service::new().handler("shop", script.keys()).start().await;
    service.post(ipn("cheap", 100).with("invoice", "7").with("currency2", "LTCT")).await;
    close(&service, "cheap", Some("shipped")).await;
    for (id, reference) in [("abandoned", "7"), ("unrelated", "8")] {
        service.post(ipn(id, -1).with("invoice", reference)).await;
    }
    service.drain().await;
    assert_eq!(column(&script.ipns().await, "/txn_id"), ["unrelated"]);
}

#[tokio::test]
async fn a_sale_that_is_refunded_after_a_restore_stays_in_the_books() {
    let service = Service::new().start().await;
    // The mock API is not there, so the run fails once it has paused the store.
    service.run("reconcile --restored").await;
    for (id, status) in [("by-hand", 100), ("reversed", 100), ("reversed", -2)] {
        service.post(ipn(id, status)).await;
    }
    close(&service, "by-hand", Some("refunded")).await;
    let totals = service.read("totals?by=completed").await;
    assert_eq!([&totals["completed"][0]["amount"], &totals["refunds"][0]["amount"]], ["50"; 2]);
}

#[tokio::test]
async fn an_invoice_whose_attempt_was_refunded_can_still_be_paid() {
    let service = Service::new().start().await;
    for (id, outcome, standing) in
        [("open", Some("refunded"), "completed"), ("shut", None, "order_closed")]
    {
        register(&service, &format!("order-{id}")).await;
        let mut short = invoice(id, "Unpaid");
        short["invoice"]["payments"][0]["id"] = "first".into();
        short["invoice"]["payments"][0]["state"] = "Refunded".into();
        service.webhook(short).await;
        assert_eq!(in_need(&service).await, [id]);
        close(&service, id, outcome).await;
        assert_eq!(in_need(&service).await, [""; 0]);

        let mut paid = invoice(id, "Completed");
        paid["invoice"]["payments"][0]["id"] = "second".into();
        service.webhook(paid).await;
        assert_eq!(service.standing(id).await, standing);
    }
    assert_eq!(service.read("orders/order-open").await["progress"], "paid");
    assert_eq!(service.read("totals?by=completed").await["refunds"], json!([]));
}

async fn a_recheck_ships_nothing_that_the_same_run_reverses(database: Database) {
    let sink = Sink::new().await;
    let service = Service::on(&database)
        .with(json!({"legacy.ipn_secret": "mistyped"}))
        .to(&sink, "ship", json!({"type": "payment", "status": "completed"}))
        .start()
        .await;
    let sales = (0..20).map(|number| ipn(&format!("CP{number}"), 100));
    for refused in sales.chain([ipn("CP0", -2)]) {
        assert_eq!(service.offer(&refused).await, 401);
    }
    eventually("the refusals", async || items(&service.read("refusals").await).len() == 21).await;
    let service = service.with(json!({"legacy.ipn_secret": IPN_SECRET})).start().await;
    service.act("refusals/recheck", json!({})).await.expect(200);
    assert_eq!(service.events("CP0").await, ["payment.reversed"]);

    // As if an earlier release had not been able to read them.
    for status in [100, -2] {
        service.post(ipn("unread", status).with("amount1", "")).await;
    }
    for (status, place) in [(100, "min"), (-2, "max")] {
        let body = ipn("unread", status).body();
        let bytes = database.pick(format!("CAST('{body}' AS BLOB)"), format!("'{body}'"));
        let which = format!("SELECT {place}(id) FROM notifications WHERE payment IS NULL");
        database
            .sql(&format!("UPDATE notifications SET body = {bytes} WHERE id = ({which})"))
            .await;
    }
    assert_eq!(service.run("reread --json").await.json()["count"], 2);
    assert_eq!(service.events("unread").await, ["payment.reversed"]);
    service.drain().await;
    assert_eq!(sink.seen().len(), 19);
}

#[tokio::test]
async fn a_failed_payment_that_is_then_paid_needs_nobody_while_it_waits_for_its_payout() {
    let service = Service::new().with(json!({"legacy.wait_for_payout": true})).start().await;
    register(&service, "7").await;
    let report = |status, received| {
        ipn("CP1", status).with("invoice", "7").with("received_amount", received)
    };
    service.post(report(-1, "0.1")).await;
    assert_eq!(in_need(&service).await, ["CP1"]);
    service.post(report(2, "0.25")).await;
    assert_eq!(in_need(&service).await, [""; 0]);
    assert_eq!(service.read("orders/7").await["progress"], "confirming");
    assert_eq!(lead(&service, "CP1").await, "Paid, and waiting for CoinPayments to pay it out.");
    service.post(report(100, "0.25")).await;
    assert_eq!(service.standing("CP1").await, "completed");
}

#[tokio::test]
async fn a_page_says_first_where_its_payment_stands() {
    let (api, sink) = (LegacyApi::new().await, Sink::new().await);
    sink.answer(|event| status(if event["data"]["id"] == "stuck" { 500 } else { 200 }));
    let service = Service::new()
        .with(api.settings())
        .to(&sink, "ship", json!({"type": "payment", "status": "completed"}))
        .start()
        .await;
    let checkout = json!({"reference": "7", "amount": "25", "currency": "USD", "coin": "LTC", "buyer_email": "a@b.co"});
    service.act("checkouts", checkout).await.expect(201);
    let funded = |id, status, sum| ipn(id, status).with("received_amount", sum);
    for (id, report, sentence) in [
        ("new", ipn("new", 0), "Waiting for the buyer's coins."),
        ("part", funded("part", 0, "0.1"), "Waiting for the rest of the buyer's coins."),
        (
            "CPNEW1",
            funded("CPNEW1", 0, "0.25").with("received_confirms", 2),
            "The coins have arrived, and are waiting for confirmations (2 of 3).",
        ),
        ("late", ipn("late", -1), "Ended unpaid: no coins came."),
        ("stuck", ipn("stuck", 100), "Paid, but the shop has not got it."),
        ("back", ipn("back", -2), "Refunded or charged back at CoinPayments."),
        ("CD1", movement("deposit", "CD1", 100), "Paid, and no handler has been told."),
        ("CW1", movement("withdrawal", "CW1", 1), "Waiting for CoinPayments to send it."),
    ] {
        service.post(report).await;
        assert_eq!(lead(&service, id).await, sentence);
    }
    assert!(!service.admin("/payments/new").await.text.contains("No handler"));
    let page = service.admin("/payments/CD1").await.text;
    assert!(page.contains("<code>ignore_unhandled</code>") && !page.contains('`'), "{page}");
}

#[tokio::test]
async fn the_console_asks_again_before_it_closes_a_payment_that_has_changed() {
    let service = Service::new().start().await;
    service.post(ipn("CP1", -1).with("received_amount", "0.1")).await;
    let typed = |page: &Answer| yes(page) + "&note=sent+back&outcome=refunded";
    let old_page = service.admin("/payments/CP1").await;
    service.post(ipn("CP1", -1).with("received_amount", "0.2")).await;
    let again = submit(&service, "/payments/CP1/close", &typed(&old_page)).await;
    assert_eq!((again.status, in_need(&service).await), (409, vec!["CP1".into()]));
    assert_has(&again.text, r#"value="sent back""#);
    assert_eq!(submit(&service, "/payments/CP1/close", &typed(&again)).await.status, 303);
    assert_eq!(lead(&service, "CP1").await, "Refunded by hand.");
}

#[tokio::test]
async fn the_end_of_a_pause_names_what_it_starts_and_what_was_found() {
    let (api, sink) = (LegacyApi::new().await, Sink::new().await);
    sink.answer(|_| status(500));
    let service = Service::new()
        .with(api.settings())
        .with(json!({"retry": ["1h"]}))
        .to(&sink, "ship", json!({"type": "payment", "status": "completed"}))
        .start()
        .await;
    let sale = |id: &str| {
        api.account().pay(id, 100, &format!("order-{id}"));
        ipn(id, 100).with("invoice", format!("order-{id}"))
    };
    service.post(sale("waits")).await;
    eventually("the attempt", async || !sink.seen().is_empty()).await;
    service.run("reconcile --restored").await.ok();
    assert_has(&service.admin("/deliveries").await.text, "order-waits");
    assert_has(
        &submit(&service, "/discard", "payment=waits&dry_run=true").await.text,
        "order-waits (waits), for ship",
    );
    assert_has(
        &submit(&service, "/retry", "payment=waits").await.text,
        "The store is paused, so nothing is sent",
    );

    service.post(sale("first")).await;
    let end = async |form: &str| submit(&service, "/release_restored", form).await;
    let question = end("dry_run=true").await;
    assert_has(&question.text, "Completes: order-first (first)");
    assert_has(
        &question.text,
        "To be delivered: payment.completed of order-waits (waits), for ship",
    );

    // The number of payments stays the same.
    close(&service, "first", Some("shipped")).await;
    service.post(sale("second").with("currency2", "LTCT")).await;
    let changed = end(&yes(&question)).await;
    assert_has(&changed.text, "Stays held as test_coin: order-second (second)");

    sale("lost");
    let found = end(&yes(&changed)).await;
    assert_has(&found.text, "what the store did not know: lost.");
    assert!(found.text.contains("Completes: order-lost") && !found.text.contains("force"));
    assert_eq!(end(&yes(&found)).await.status, 303);

    assert_eq!(service.standing("lost").await, "completed");
    assert_eq!(service.payment("second").await["interventions"], json!([]));
    assert_has(&end("dry_run=true").await.text, "Nothing to do");
}

#[tokio::test]
async fn a_retry_for_a_removed_handler_says_that_nothing_is_sent() {
    let sink = Sink::new().await;
    sink.answer(|_| status(500));
    let service =
        Service::new().with(json!({"retry": []})).to(&sink, "old", json!({})).start().await;
    service.post(ipn("CP1", 100)).await;
    service.deliveries_reach("dead", 1).await;
    let service = service.with(json!({"handlers": null})).start().await;
    for command in ["retry", "discard --payment CP1", "replay --payment CP1"] {
        let said = service.run(command).await.ok();
        assert_eq!(
            said.contains("`old` is not configured"),
            !command.starts_with("discard"),
            "{said}"
        );
    }
}
