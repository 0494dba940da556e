//! Whatever happens between a request and its last event, a withdrawal is sent once and ends once.

use std::time::Duration;

use super::*;

on_both! {
    whatever_cuts_its_call_short_it_is_found_and_not_sent_again,
    a_notification_that_overtakes_the_reply_waits_for_its_reference,
    a_restored_store_sends_nothing_until_it_has_learnt_its_withdrawals_again,
}

async fn whatever_cuts_its_call_short_it_is_found_and_not_sent_again(database: Database) {
    for api in Api::both().await {
        let (database, sink) = (database.another().await, Sink::new().await);
        let mut service = site(&database, &sink, api.settings())
            .with(json!({"shutdown_grace": "200ms"}))
            .start()
            .await;
        for (number, cut) in (1..).zip(["gateway", "hang-up", "stop", "kill"]) {
            let delay = Duration::from_secs(if cut == "gateway" { 0 } else { 3 });
            api.reply_once_taken(Some(status(502).set_delay(delay)));
            let call = tokio::spawn(request(&service, &terms(cut)).send());
            eventually("the call", async || api.sent() == number).await;
            if cut != "gateway" {
                let refusal =
                    service.act(&format!("withdrawals/{cut}/fail"), json!({"note": "gone"})).await;
                assert_has(&refusal.text, "still under way");
            }
            match cut {
                "gateway" => drop(call.await),
                "hang-up" => call.abort(),
                "stop" => {
                    service.terminate().await;
                    service = service.start().await;
                }
                _ => service = service.start().await,
            }
            assert_eq!(withdraw(&service, cut).await.expect(200)["state"], "unknown", "{cut}");
            api.finish(number, &service).await;
            assert_eq!(endings(&service, &sink).await.len(), number - 1, "{cut}");
            service.run("reconcile").await.ok();
            assert_eq!(
                (state(&service, cut).await, api.sent()),
                ("completed".into(), number),
                "{cut}"
            );
        }
        assert_eq!(
            endings(&service, &sink).await,
            ["gateway completed", "hang-up completed", "kill completed", "stop completed"]
        );
        assert_has(&service.admin("/").await.text, "Nothing needs attention");
    }
}

async fn a_notification_that_overtakes_the_reply_waits_for_its_reference(database: Database) {
    let (api, sink) = (LegacyApi::new().await, Sink::new().await);
    let service = site(&database, &sink, api.settings()).start().await;
    let reply = json!({"error": "ok", "result": {"id": "CW1", "status": 1}});
    api.account().after_withdrawal =
        Some(status(200).set_body_json(reply).set_delay(Duration::from_secs(2)));
    let api = Api::Legacy(api);
    // The site hangs up, and the reply is recorded all the same.
    let call = tokio::spawn(request(&service, &terms("ours")).send());
    eventually("the call", async || api.sent() == 1).await;
    call.abort();
    api.finish(1, &service).await;
    service.post(movement("withdrawal", "by-hand", 2).with("currency", "BTC")).await;
    eventually("the reply", async || state(&service, "ours").await == "completed").await;
    assert_eq!(endings(&service, &sink).await, ["ours completed"]);
    let payment = service.payment("CW1").await;
    assert_eq!(column(items(&payment["notifications"]), "/format"), ["api", "ipn", "api"]);
    assert_eq!(payment["fields"]["ipn_type"], "withdrawal");

    let Api::Legacy(api) = api else { unreachable!() };
    api.account().withdrawals.push(json!({"id": "by-hand", "time_created": 1, "status": 2}));
    service.run("reconcile").await.ok();
    assert_eq!(endings(&service, &sink).await, ["null completed", "ours completed"]);
}

async fn a_restored_store_sends_nothing_until_it_has_learnt_its_withdrawals_again(
    database: Database,
) {
    for api in Api::both().await {
        let (database, sink) = (database.another().await, Sink::new().await);
        let service = site(&database, &sink, api.settings()).start().await;
        snapshot(&service, &database).await;
        for reference in ["done", "open"] {
            withdraw(&service, reference).await.expect(201);
        }
        api.finish(1, &service).await;
        service.run("reconcile").await.ok();
        assert_eq!(endings(&service, &sink).await, ["done completed"]);

        let service = restore(service, &database).await;
        api.finish(2, &service).await;
        withdraw(&service, "done").await.expect(503);
        let offline = format!(
            "COINHOOK_LEGACY__API_URL=http://127.0.0.1:1 COINHOOK_V2__API_URL=http://127.0.0.1:1 {PROGRAM}"
        );
        service.shell(&format!("{offline} release --restored --force")).await;
        assert_eq!(withdraw(&service, "done").await.expect(200)["state"], "completed");
        for reference in ["done", "open"] {
            assert_eq!(withdraw(&service, reference).await.expect(200)["state"], "completed");
        }
        assert_eq!(endings(&service, &sink).await, ["done completed", "open completed"]);
        withdraw(&service, "new").await.expect(201);
        assert_eq!(api.sent(), 3);

        // Another shop on the account takes none of them for its own.
        let other = site(&database.another().await, &sink, api.settings()).start().await;
        other.run("reconcile --since 1h").await.ok();
        assert_eq!(items(&other.read("withdrawals").await).len(), 0);
    }
}

#[tokio::test]
async fn a_backup_from_the_middle_of_a_send_cannot_fail_it_unread() {
    let (api, sink, database) = (V2Api::new().await, Sink::new().await, Database::sqlite());
    let service = site(&database, &sink, api.settings()).start().await;
    api.account().after_spend = Some(status(502));
    assert_eq!(withdraw(&service, "sent").await.expect(201)["state"], "unknown");
    let service = service.with(json!({"v2.api_url": "http://127.0.0.1:1"}));
    service.run("reconcile --restored").await;
    assert_ne!(service.run("withdrawals sent --fail gone").await.code, 0);
    assert_eq!(state(&service, "sent").await, "unknown");
}

#[tokio::test]
async fn a_note_that_has_lost_part_of_its_mark_fails_no_withdrawal() {
    let (api, sink) = (LegacyApi::new().await, Sink::new().await);
    let service = site(&Database::sqlite(), &sink, api.settings()).start().await;
    api.account().after_withdrawal = Some(status(502));
    assert_eq!(withdraw(&service, "payout-12").await.expect(201)["state"], "unknown");
    cut_notes(&api, 20);
    service.run("withdrawals payout-12 --fail gone").await.fails(1, "cut short");
}

#[tokio::test]
async fn withdrawals_that_wait_for_a_history_that_cannot_be_read_are_a_problem() {
    let (api, sink) = (LegacyApi::new().await, Sink::new().await);
    let service = site(&Database::sqlite(), &sink, api.settings()).start().await;
    let refusal = r#"{"error": "This API Key does not have permission to use that command!"}"#;
    api.account().faults = [("get_withdrawal_history", refusal)].into();
    service.run("reconcile --restored").await;
    service.run("release --restored").await.fails(1, "withdrawals: CoinPayments refused");
}
