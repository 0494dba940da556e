//! Who may withdraw what, and what each reply means.

use futures_util::future::join_all;

use super::*;
use crate::support::legacy_api::{PRIVATE_KEY, SECOND_KEY};

on_both! {
    replicas_send_a_reference_once_and_share_the_limit,
    only_a_certain_no_fails_a_withdrawal,
    a_person_fails_what_no_lookup_finds_and_hears_if_it_went_out_after_all,
}

async fn replicas_send_a_reference_once_and_share_the_limit(database: Database) {
    for api in Api::both().await {
        let (database, sink) = (database.another().await, Sink::new().await);
        let replica = async || {
            site(&database, &sink, api.settings())
                .with(json!({"withdrawals.daily_limit.BTC": "2"}))
                .start()
                .await
        };
        let replicas = [replica().await, replica().await];
        let statuses = async |reference: fn(usize) -> String| {
            let calls =
                (0..8).map(async |at| withdraw(&replicas[at % 2], &reference(at)).await.status);
            let mut statuses = join_all(calls).await;
            statuses.sort_unstable();
            statuses
        };
        assert_eq!(statuses(|_| "same".into()).await, [200, 200, 200, 200, 200, 200, 200, 201]);
        assert_eq!(statuses(|at| at.to_string()).await, [201; 8]);
        assert_eq!(api.sent(), 4);
        let failed = replicas[0].read("withdrawals?state=failed").await;
        assert_eq!(column(items(&failed), "/failure"), ["over_limit"; 5]);
        api.finish(1, &replicas[0]).await;
        replicas[1].run("reconcile").await.ok();
        let endings = endings(&replicas[0], &sink).await;
        assert_eq!((endings.len(), endings[5].as_str()), (6, "same completed"));
        assert_eq!(replicas[0].read("status").await["payments"], 9);
        assert_eq!(items(&replicas[0].read("payments?kind=withdrawal").await).len(), 9);
    }
}

#[tokio::test]
async fn only_a_payer_sends_and_only_the_second_key_is_used_for_it() {
    let (api, sink) = (LegacyApi::new().await, Sink::new().await);
    let service = site(&Database::sqlite(), &sink, api.settings())
        .with(json!({"withdrawals.public_key": SECOND_KEY, "withdrawals.private_key": PRIVATE_KEY}))
        .start()
        .await;
    service.act("withdrawals", terms("a")).await.expect(403);
    let mut tagged = terms("a");
    tagged["dest_tag"] = "7".into();
    assert_eq!(Answer::to(request(&service, &tagged)).await.expect(201)["payment_id"], "CW1");
    let fail = http().post(service.admin_url("/api/v1/withdrawals/a/fail")).bearer_auth(PAYER);
    Answer::to(fail.body(r#"{"note": "no"}"#)).await.expect(403);
    let findings = service.run("doctor").await.out;
    assert_has(&findings, "the permissions are there");
    assert_has(&findings, "auto_confirm");
    service.run("reconcile").await.ok();
    let account = api.account();
    assert!(
        account
            .calls
            .iter()
            .all(|call| (call["key"] == SECOND_KEY) == (call["cmd"] == "create_withdrawal"))
    );
    assert_eq!(
        ["add_tx_fee", "auto_confirm", "dest_tag"].map(|name| &*account.calls[1][name]),
        ["1", "1", "7"]
    );
    assert_eq!(account.withdrawals.len(), 1);
}

#[tokio::test]
async fn terms_that_cannot_be_met_store_nothing() {
    let (api, sink) = (V2Api::new().await, Sink::new().await);
    let service = site(&Database::sqlite(), &sink, api.settings()).start().await;
    for (name, value, cause) in [
        ("amount", json!("0"), "above zero"),
        ("amount", json!("0.123456789"), "9 decimals"),
        ("dest_tag", json!("7"), "cannot pass on"),
        ("dest_tag", json!(false), "is a boolean"),
        ("address", json!(true), "is a boolean"),
        ("address", json!("m Ada"), "' '"),
        ("address", json!("mAda\u{200b}"), "200b"),
        ("address", json!("rAda?dt=7"), "'?'"),
        ("reference", json!("r".repeat(101)), "1 to 100"),
        ("dry_run", json!(true), "dry_run"),
    ] {
        let mut terms = terms("a");
        terms[name] = value;
        assert_has(&Answer::to(request(&service, &terms)).await.expect(400).to_string(), cause);
    }
    assert_eq!(service.run("withdrawals").await.ok(), "No withdrawals.\n");
    assert_eq!(api.calls_to("/spend"), 0);
}

#[tokio::test]
async fn terms_as_people_type_them_are_the_same_terms() {
    let (api, sink) = (LegacyApi::new().await, Sink::new().await);
    let service = site(&Database::sqlite(), &sink, api.settings()).start().await;
    let typed = json!({"reference": "a", "amount": " 0.50 ", "coin": " btc", "address": "mAda\r\n", "dest_tag": ""});
    Answer::to(request(&service, &typed)).await.expect(201);
    withdraw(&service, "a").await.expect(200);
    let call = api.account().calls.pop().unwrap();
    assert_eq!([&call["amount"], &call["currency"], &call["address"]], ["0.5", "BTC", "mAda"]);
    assert!(!call.contains_key("dest_tag"));
}

#[tokio::test]
async fn the_recipient_can_bear_the_fee() {
    let (legacy, v2, sink) = (LegacyApi::new().await, V2Api::new().await, Sink::new().await);
    let mut terms = terms("a");
    terms["receiver_pays_fee"] = true.into();
    for api in [legacy.settings(), v2.settings()] {
        let service = site(&Database::sqlite(), &sink, api).start().await;
        let made = Answer::to(request(&service, &terms)).await.expect(201);
        assert_eq!([&made["state"], &made["receiver_pays_fee"]], [&json!("pending"), &json!(true)]);
        withdraw(&service, "a").await.expect(409);
    }
    assert_eq!(legacy.account().calls[1]["add_tx_fee"], "0");
    assert_eq!(v2.account().spends[0]["receiverPaysFee"], true);
}

async fn only_a_certain_no_fails_a_withdrawal(database: Database) {
    let (legacy, v2, sink) = (LegacyApi::new().await, V2Api::new().await, Sink::new().await);
    let service = site(&database, &sink, legacy.settings()).start().await;
    let body = |code, text: &str| status(code).set_body_string(text);
    let no = r#"{"error": "That amount is larger than your balance!"}"#;
    for (at, (reply, expected)) in [
        (body(200, no), "failed"),
        (body(502, no), "unknown"),
        (body(408, no), "unknown"),
        (body(200, "<html>"), "unknown"),
        (body(200, r#"{"error": ""}"#), "unknown"),
        (body(200, r#"{"error": "ok", "result": []}"#), "unknown"),
        (body(200, r#"{"error": "Warning", "result": {"id": "CW7", "status": "?"}}"#), "pending"),
        (body(200, r#"{"error": false}"#), "unknown"),
        (body(200, r#"{"error": "Gateway timeout"}"#), "unknown"),
    ]
    .into_iter()
    .enumerate()
    {
        legacy.account().after_withdrawal = Some(reply);
        assert_eq!(
            withdraw(&service, &format!("legacy-{at}")).await.expect(201)["state"],
            expected,
            "{at}"
        );
    }
    assert_eq!(endings(&service, &sink).await, ["legacy-0 failed"]);

    let service = site(&database.another().await, &sink, v2.settings()).start().await;
    for (at, (path, reply, expected)) in [
        ("/request", status(502), "failed"),
        ("/request", body(200, r#"{"spendRequestId": "9", "toAmount": "5"}"#), "failed"),
        ("/confirmation", status(404), "failed"),
        ("/confirmation", status(500), "unknown"),
        ("/confirmation", status(409), "unknown"),
        ("/confirmation", body(403, "<html>"), "unknown"),
    ]
    .into_iter()
    .enumerate()
    {
        v2.account().faults = [(path, reply)].into();
        assert_eq!(
            withdraw(&service, &format!("v2-{at}")).await.expect(201)["state"],
            expected,
            "{at}"
        );
    }
    assert_eq!(v2.calls_to("/confirmation"), 4);
}

async fn a_person_fails_what_no_lookup_finds_and_hears_if_it_went_out_after_all(
    database: Database,
) {
    let (api, sink) = (LegacyApi::new().await, Sink::new().await);
    let service = site(&database, &sink, api.settings()).start().await;
    api.account().after_withdrawal = Some(status(502));
    for reference in ["shown", "late"] {
        withdraw(&service, reference).await.expect(201);
    }
    let late = api.account().withdrawals.pop().unwrap();
    assert_eq!(items(&service.read("payments?attention=true").await).len(), 0);
    database.sql("UPDATE payments SET concern_mark = concern_mark - 900000000").await;
    // The second sending has found the first.
    assert_has(&service.admin("/").await.text, "1 withdrawal with an unknown outcome");
    assert_has(&service.admin("/withdrawals?state=unknown").await.text, "late");

    api.account().canned = Some("<html>".into());
    let unread = service.run("withdrawals late --fail gone").await;
    unread.fails(1, "it may have gone out").fails(1, "not JSON");
    api.account().canned = None;
    service.run("withdrawals shown --fail gone").await.fails(1, "CoinPayments has it as CW1");
    let id = service.read("withdrawals/late").await["payment_id"].as_str().unwrap().to_owned();
    let page = service.admin(&format!("/payments/{id}")).await.text;
    assert_has(&page, "It never went out");
    assert_has(&service.admin("/withdrawals/fail?reference=late").await.text, "never gone out?");
    service.act(&format!("payments/{id}/close"), json!({"note": "no"})).await.expect(409);
    assert!(!page.contains("Raw body"));
    for shown in [page, service.run(&format!("payments {id}")).await.ok()] {
        assert_has(&shown, "It may have gone out: the reply is not JSON (HTTP 502)");
    }
    service.logged(&format!("has gone out payment={id}")).await;
    assert!(!service.read("withdrawals/shown").await.to_string().contains("may have gone out"));
    for _ in 0..2 {
        service.act("withdrawals/late/fail", json!({"note": "gone"})).await.expect(200);
    }
    assert_eq!(endings(&service, &sink).await, ["late failed"]);
    assert_has(&service.admin("/").await.text, "Nothing needs attention");

    api.account().withdrawals.push(late);
    let api = Api::Legacy(api);
    api.finish(2, &service).await;
    service.run("reconcile").await.ok();
    assert_eq!(service.events("CW2").await, ["withdrawal.failed", "withdrawal.completed"]);
    assert_has(&service.admin("/").await.text, "1 withdrawal reported both ways");
    assert_eq!(service.payment(&id).await["id"], "CW2");
    assert_eq!(column(items(&service.read("payments?q=CW2").await), "/reference"), ["late"]);
}

#[tokio::test]
async fn a_spend_to_the_merchants_own_address_ends_as_a_withdrawal() {
    let (api, sink) = (V2Api::new().await, Sink::new().await);
    let service = site(&Database::sqlite(), &sink, api.settings()).start().await;
    withdraw(&service, "a").await.expect(201);
    for r#type in ["SameUserReceive", "SameUserSpend"] {
        let mut webhook = wallet_event(r#type, r#type, "completed", 0);
        (webhook["spendRequestId"], webhook["address"]) = ("1".into(), "mAda".into());
        service.webhook(webhook).await;
    }
    assert_eq!(endings(&service, &sink).await, ["a completed"]);
    assert_eq!(service.events("w1:SameUserReceive").await, ["transfer.completed"]);
}

#[tokio::test]
async fn a_consolidation_is_not_the_withdrawal() {
    for (r#type, sum) in [("sameUserSpend", "0.5"), ("internalSpend", "0.7")] {
        let (api, sink) = (V2Api::new().await, Sink::new().await);
        let service = site(&Database::sqlite(), &sink, api.settings()).start().await;
        withdraw(&service, "a").await.expect(201);
        {
            let mut account = api.account();
            let listed = account.wallets.get_mut("w1").unwrap();
            listed.insert(0, listed[0].clone());
            listed[1]["transactionStatus"] = "failed".into();
            let first = &mut listed[0];
            (first["id"], first["transactionType"]) = ("gathering".into(), r#type.into());
            (first["toAddress"], first["toAmount"]) = ("bc1qOwn".into(), sum.into());
        }
        service.run("reconcile").await.ok();
        assert_eq!(service.read("withdrawals/a").await["state"], "failed");
        assert!(endings(&service, &sink).await.contains(&"a failed".into()));
    }
}

#[tokio::test]
async fn a_person_says_which_withdrawal_it_was() {
    let (api, sink) = (LegacyApi::new().await, Sink::new().await);
    let service = site(&Database::sqlite(), &sink, api.settings()).start().await;
    withdraw(&service, "first").await.expect(201);
    api.account().after_withdrawal = Some(status(502));
    withdraw(&service, "lost").await.expect(201);
    api.account().withdrawals[1]["note"] = "".into();
    // It has been reported as a stranger's by now.
    let api = Api::Legacy(api);
    api.finish(2, &service).await;
    service.run("reconcile").await.ok();
    assert_has(&service.admin("/withdrawals/fail?reference=lost").await.text, "It may be CW2");
    service.run("withdrawals lost --fail gone").await.fails(1, "It may be CW2").fails(1, "--yes");

    for other in ["CW1", "CW9"] {
        let claim = format!("withdrawals lost --sent same --payment-id {other}");
        service.run(&claim).await.fails(1, "has no withdrawal");
    }
    for _ in 0..2 {
        let claim = json!({"note": "same address", "payment_id": " CW2"});
        assert_eq!(
            service.act("withdrawals/lost/sent", claim).await.expect(200)["state"],
            "completed"
        );
    }
    assert_eq!(endings(&service, &sink).await, ["lost completed", "null completed"]);
    assert_eq!(service.read("totals").await["completed"][0]["count"], 1);
    assert_has(&service.run("payments CW2").await.ok(), "Declared sent");
}

#[tokio::test]
async fn a_person_settles_withdrawals_in_the_console() {
    let (api, sink) = (LegacyApi::new().await, Sink::new().await);
    let service = site(&Database::sqlite(), &sink, api.settings()).start().await;
    for reference in ["sent", "gone"] {
        api.account().after_withdrawal = Some(status(502));
        withdraw(&service, reference).await.expect(201);
    }
    api.account().withdrawals[0]["note"] = "".into();
    api.account().withdrawals.truncate(1);

    let claim = "reference=sent&payment_id=CW1&note=same+address";
    submit(&service, "/withdrawals/sent", claim).await;
    assert_eq!(service.read("withdrawals/sent").await["payment_id"], "CW1");
    let question = service.admin("/withdrawals/fail?reference=gone").await;
    submit(&service, "/withdrawals/fail", &format!("{}&note=not+there", yes(&question))).await;
    assert_eq!(service.read("withdrawals/gone").await["state"], "failed");
}

#[tokio::test]
async fn a_confirmed_spend_without_a_transaction_can_be_failed_after_a_while() {
    for denial in [status(404), status(200).set_body_string("null"), status(204), status(400)] {
        let (api, sink, database) = (V2Api::new().await, Sink::new().await, Database::sqlite());
        let service = site(&database, &sink, api.settings()).start().await;
        withdraw(&service, "a").await.expect(201);
        api.account().wallets.get_mut("w1").unwrap().clear();
        api.account().faults = [("/transaction?", denial)].into();
        service.run("withdrawals a --fail gone").await.fails(1, "wait 15 minutes");
        database.sql("UPDATE withdrawals SET requested_at = requested_at - 900000").await;
        assert_has(&service.run("withdrawals a --fail gone").await.ok(), "cancelled");
    }
}

#[tokio::test]
async fn a_spend_has_one_amount_and_fee_whoever_reports_it() {
    let api = V2Api::new().await;
    let service = Service::new().with(api.settings()).start().await;
    let mut webhook = wallet_event("notified", "ExternalSpend", "completed", 3);
    webhook["totalAmount"] = "0.501".into();
    service.webhook(webhook).await;
    for (id, to_amount) in [("listed", json!("0.5")), ("bare", Value::Null)] {
        let mut account = api.account();
        let spend = account.receive("w1", id, "externalSpend", 3);
        (spend["fromAmount"], spend["toAmount"], spend["blockchainFee"]) =
            ("0.501".into(), to_amount, "0.001".into());
    }
    service.run("reconcile").await.ok();
    for id in ["notified", "listed", "bare"] {
        let payment = service.payment(&format!("w1:{id}")).await;
        assert_eq!([&payment["amount"], &payment["fee"]], ["0.5", "0.001"], "{id}");
    }
}
