//! What the account has gained, in which period, and that no list or total is cut off.

use std::collections::BTreeMap;

use coinhook::Amount;
use futures_util::future::join_all;
use jiff::{SignedDuration, Timestamp};

use crate::support::{legacy_api::LegacyApi, v2_api::V2Api, *};

on_both! {
    a_closed_period_stays_as_it_was_and_its_export_adds_up,
    a_search_with_a_filter_is_whole_in_the_list_the_totals_and_the_export,
}

fn sums(payment: &Value) -> String {
    ["fee", "net"].map(|name| payment[name].as_str().unwrap_or("-")).join(" ")
}

/// The rows of the export, each by the names of its columns.
async fn export(service: &Service, options: &str) -> Vec<BTreeMap<String, String>> {
    let csv = service.run(&format!("payments --csv {options}")).await.ok();
    csv::Reader::from_reader(csv.as_bytes()).deserialize().map(Result::unwrap).collect()
}

fn add_up(rows: &[BTreeMap<String, String>], name: &str) -> String {
    let cells = rows.iter().map(|row| row[name].parse::<Amount>().unwrap());
    cells.fold(Amount::from(0), |sum, cell| sum.checked_add(&cell).unwrap()).to_string()
}

#[tokio::test]
async fn net_is_coinpayments_own_figure_or_else_what_was_due_less_the_fee() {
    let service = Service::new().start().await;
    // 1 LTC is due, and the IPN lists a fee of 0.005.
    for (id, status, received, net, expected) in [
        ("plain", 100, "1", "0.995", "0.005 0.995"),
        ("untold", 2, "1", "", "0.005 0.995"),
        ("over", 100, "1.5", "", "0.005 0.995"),
        ("short", 100, "0.9", "", "0.005 0.895"),
        ("kept-more", 100, "1", "0.99", "0.01 0.99"),
        ("credited-excess", 100, "1.002", "0.997", "0.005 0.997"),
        ("impossible", 100, "1", "7", "0.005 0.995"),
        ("unpaid", 0, "0.5", "", "0.005 -"),
    ] {
        let sums_of_ipn = ipn(id, status).with("amount2", "1").with("fee", "0.005");
        service.post(sums_of_ipn.with("received_amount", received).with("net", net)).await;
        let payment = service.payment(id).await;
        assert_eq!([sums(&payment), sums(&payment["events"][0]["data"])], [expected; 2], "{id}");
    }
    assert_has(&service.admin("/payments/over").await.text, "0.5 more than was due");
}

#[tokio::test]
async fn every_fee_of_an_invoice_counts_whoever_reports_it() {
    let api = V2Api::new().await;
    let service = Service::new().with(api.settings()).start().await;
    let with_fees = |id, state, network| {
        let mut webhook = invoice(id, state);
        let wallet = &mut webhook["invoice"]["payments"][0]["hotWallet"];
        wallet["confirmedAmount"] = 30_000.into();
        wallet["buyerFee"] = json!({"networkFee": 1000});
        wallet["merchantFee"] =
            json!({"coinPaymentsFee": 125, "networkFee": network, "conversionFee": 75});
        webhook
    };
    // The network's fee is known only with the payout.
    service.webhook(with_fees("added", "Paid", 0)).await;
    service.webhook(with_fees("added", "Completed", 300)).await;
    for (id, payout_coin) in [("told", 1), ("converted", 2)] {
        // The estimate comes late, and does not count.
        for (state, network, payout) in [("Completed", 300, 24_000), ("Paid", 900, 23_000)] {
            let mut webhook = with_fees(id, state, network);
            let attempt = &mut webhook["invoice"]["payments"][0];
            attempt["payout"] = json!({"payoutAmountToMerchant": payout});
            attempt["hotWallet"]["merchantPayoutCurrency"] = json!({"id": payout_coin});
            service.webhook(webhook).await;
        }
    }
    for (id, payout) in
        [("listed", json!(null)), ("listed-told", json!({"value": "24000", "currencyId": "1"}))]
    {
        let mut account = api.account();
        let attempt = &mut account.bill(id, "completed", id)["payments"][0];
        attempt["actualAmount"] = "0.0003".into();
        attempt["payout"] = payout;
        attempt["fees"] = json!({
            "paymentSubTotal": "0.00025", "buyerFee": {"total": "0.00001"},
            "merchantFee": {"coinPaymentsFee": "0.00000125", "networkFee": "0.00000375"},
        });
    }
    service.run("reconcile").await.ok();
    for (ids, expected) in [
        (&["added", "converted", "listed"][..], "0.000015 0.000245"),
        (&["told", "listed-told"], "0.00002 0.00024"),
    ] {
        for id in ids {
            assert_eq!(sums(&service.payment(id).await), expected, "{id}");
        }
    }
}

#[tokio::test]
async fn a_deposit_has_the_same_value_whoever_reports_it() {
    let api = V2Api::new().await;
    let service = Service::new().with(api.settings()).start().await;
    let valued = movement("deposit", "CD1", 100).with("fee", "0.0025").with("fiat_coin", "USD");
    let valued = valued.with("fiat_amount", "50.00000000").with("fiat_fee", "0.25000000");
    service.post(valued.with("txn_id", "00ff").with("confirms", 3)).await;

    let mut webhook = wallet_event("t1", "UtxoExternalReceive", "completed", 3);
    let told = json!({
        "amount": "0.4975", "coinPaymentsFee": "0.0025", "txHash": "00ff",
        "nativeSymbol": "USD", "nativeAmount": "49.75", "totalNativeAmount": "50.00",
    });
    webhook.as_object_mut().unwrap().extend(told.as_object().unwrap().clone());
    service.webhook(webhook).await;

    let listed = json!({
        "toAmount": "0.4975", "coinpaymentsFee": "0.0025", "txHash": "00ff",
        "nativeCurrency": "5057", "toAmountNative": "49.75", "coinpaymentsFeeNative": "0.25",
    });
    (api.account().receive("w1", "t2", "utxoExternalReceive", 3).as_object_mut().unwrap())
        .extend(listed.as_object().unwrap().clone());
    service.run("reconcile").await.ok();

    let fiat = json!({"currency": "USD", "amount": "50", "net": "49.75"});
    for (id, needed) in [("CD1", json!(null)), ("w1:t1", json!(3)), ("w1:t2", json!(3))] {
        let data = service.payment(id).await["events"][0]["data"].take();
        let shown = ["net", "fiat", "hash", "confirmations", "confirmations_needed"];
        assert_eq!(
            json!(shown.map(|name| &data[name])),
            json!(["0.4975", fiat, "00ff", 3, needed]),
            "{id}"
        );
    }
    let rows = export(&service, "").await;
    assert_eq!([add_up(&rows, "fiat_amount"), add_up(&rows, "fiat_net")], ["150", "149.25"]);
}

async fn a_closed_period_stays_as_it_was_and_its_export_adds_up(database: Database) {
    let api = LegacyApi::new().await;
    let service = Service::on(&database).with(api.settings()).start().await;
    for (id, status) in [("kept", 100), ("reversed", 100), ("lost", 0), ("open", 0)] {
        service.post(ipn(id, status)).await;
    }
    service.post(ipn("released", 100).with("currency2", "LTCT")).await;
    let paid_at = Timestamp::now() - SignedDuration::from_secs(1);
    api.account().pay("lost", 100, "")["time_completed"] = paid_at.as_second().into();
    for id in ["open", "released"] {
        api.account().pay(id, 0, "");
    }
    pause(20).await;
    let turn = Timestamp::now();
    pause(20).await;
    service.run("reconcile").await.ok();
    service.run("release released").await.ok();
    service.post(ipn("reversed", -2)).await;
    service.post(ipn("later", 100).with("amount1", "7")).await;

    for (side, count, completed, refunds, net) in
        [("until", 3, "75", "0", "0.74997"), ("since", 2, "7", "25", "0.24999")]
    {
        let totals = service.read(&format!("totals?by=completed&{side}={turn}")).await;
        let refunded = totals["refunds"][0]["amount"].as_str().unwrap_or("0");
        let shown = json!([
            totals["count"],
            totals["completed"][0]["amount"],
            refunded,
            totals["coins"][0]["net"]
        ]);
        assert_eq!(shown, json!([count, completed, refunds, net]), "{side}");

        let rows = export(&service, &format!("--by completed --{side} {turn}")).await;
        assert_eq!(
            [add_up(&rows, "completed_amount"), add_up(&rows, "refunded_amount")],
            [completed, refunds]
        );
        for name in ["gross", "fee", "net"] {
            assert_eq!(add_up(&rows, name), totals["coins"][0][name], "{side} {name}");
        }
    }
    // Without `by`, the totals are of payments as they stand now.
    let totals = service.read("totals").await;
    assert_eq!(json!([totals["completed"][0]["amount"], totals["refunds"]]), json!(["57", []]));
    assert_eq!(add_up(&export(&service, "").await, "fee"), totals["coins"][0]["fee"]);
}

async fn a_search_with_a_filter_is_whole_in_the_list_the_totals_and_the_export(database: Database) {
    let service = Service::on(&database).start().await;
    for batch in 0..25 {
        let sale = |number: i32| {
            let status = if number % 100 == 0 { -1 } else { 100 };
            let sale =
                ipn(&format!("CP{number}"), status).with("invoice", format!("order-{number}"));
            service.post(sale.with("email", if number % 2 == 0 { "a@b.co" } else { "a@b.com" }))
        };
        join_all((batch * 100..batch * 100 + 100).map(sale)).await;
    }
    for (text, state, count) in
        [("order-", "failed", 25), ("a@b.co", "completed", 2475), ("cp", "failed", 25)]
    {
        let (mut ids, mut cursor) = (Vec::new(), Some(String::new()));
        while let Some(after) = cursor {
            let page = service
                .read(&format!("payments?q={text}&state={state}&limit=300&cursor={after}"))
                .await;
            ids.extend(column(items(&page), "/id"));
            cursor = page["next"].as_str().map(str::to_owned);
        }
        let rows = export(&service, &format!("--search {text} --state {state}")).await;
        assert_eq!(ids, Vec::from_iter(rows.iter().map(|row| row["id"].as_str())));
        ids.sort();
        ids.dedup();
        let totals = service.read(&format!("totals?q={text}&state={state}")).await;
        assert_eq!(
            json!([ids.len(), totals["count"], totals["whole"]]),
            json!([count, count, true]),
            "{text}"
        );
    }
}
