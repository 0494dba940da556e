//! The client for `api.php`, against a mock that checks each signature.

use std::time::Duration;

use coinhook::{
    Amount,
    api::{Error, Options, Reason, SetupError},
    legacy::client::*,
};
use futures_util::future::join_all;

use crate::support::{
    legacy_api::{Form, LegacyApi, PRIVATE_KEY, PUBLIC_KEY, client_for},
    *,
};

fn sum(text: &str) -> Amount {
    text.parse().unwrap()
}

fn withdrawal() -> CreateWithdrawal {
    CreateWithdrawal::new(sum("1.50"), "LTC", Destination::Address("ltc1q"))
}

/// Sends a command, checks that it arrives as the form `sent`, and reads `result` as its reply.
async fn exchange<T>(api: &LegacyApi, command: impl Into<Call<T>>, sent: &str, result: &str) -> T {
    api.account().canned = Some(format!(r#"{{"error": "ok", "result": {result}}}"#));
    let output = api.client().send(command).await.unwrap();
    let expected: Form =
        serde_urlencoded::from_str(&format!("version=1&format=json&key={PUBLIC_KEY}&cmd={sent}"))
            .unwrap();
    assert_eq!(api.account().calls.pop().unwrap(), expected);
    output
}

#[tokio::test]
async fn account_commands() {
    let api = &LegacyApi::new().await;
    let info = exchange(
        api,
        GetBasicInfo::new(),
        "get_basic_info",
        r#"{"uername": "shop", "merchant_id": "m", "kyc_status": true}"#,
    )
    .await;
    assert_eq!((info.username.as_deref(), info.raw.get("kyc_status")), (Some("shop"), Some(true)));
    let rate = r#"{"LTC": {"is_fiat": 0, "rate_btc": "0.002000000000000000000001", "confirms": "3", "last_update": "1700000000", "capabilities": []}}"#;
    let rate =
        &exchange(api, GetRates::new().short(true).accepted(2), "rates&short=1&accepted=2", rate)
            .await["LTC"];
    assert_eq!(
        (rate.is_fiat, rate.confirms, rate.rate_btc.clone()),
        (Some(false), Some(3), Some(sum("0.002000000000000000000001")))
    );
    assert!(exchange(api, GetBalances::new(), "balances", "[]").await.is_empty());
    let balances = exchange(
        api,
        GetBalances::new().all(true),
        "balances&all=1",
        r#"{"SHIB": {"balance": 123456789012345678901234}}"#,
    )
    .await;
    assert_eq!(balances["SHIB"].balance, Some(sum("1234567890123456.78901234")));
    let address = exchange(
        api,
        GetDepositAddress::new("XRP"),
        "get_deposit_address&currency=XRP",
        r#"{"address": "r", "dest_tag": "7"}"#,
    )
    .await;
    assert_eq!(address.dest_tag.unwrap(), "7");
    let callback = GetCallbackAddress::new("XRP").label("a & b=é");
    let address = exchange(
        api,
        callback,
        "get_callback_address&currency=XRP&label=a+%26+b%3D%C3%A9",
        r#"{"address": "r", "pubkey": "", "dest_tag": 7}"#,
    )
    .await;
    assert_eq!((address.dest_tag.as_deref(), address.pubkey), (Some("7"), None));
}

#[tokio::test]
async fn payment_commands() {
    let api = &LegacyApi::new().await;
    let create = CreateTransaction::new(sum("2.5E1"), "USD", "LTC", "b@example.com")
        .invoice("o1")
        .param("new", 1);
    let sent = "create_transaction&amount=25&currency1=USD&currency2=LTC&buyer_email=b@example.com&invoice=o1&new=1";
    let created = exchange(
        api,
        create,
        sent,
        r#"{"txn_id": "CP1", "amount": "0.25000000", "confirms_needed": "3", "timeout": 5400}"#,
    )
    .await;
    assert_eq!((created.amount, created.confirms_needed), (Some(sum("0.25")), Some(3)));

    let full = r#"{"status": "100", "amount": 25000000, "checkout": {"amountf": 0.1000000000000000055511, "tax": 50000000}, "shipping": []}"#;
    let info =
        exchange(api, GetTxInfo::new("CP1").full(true), "get_tx_info&txid=CP1&full=1", full).await;
    let checkout = info.checkout.unwrap();
    assert_eq!((info.status, info.amount), (100, Some(sum("0.25"))));
    assert_eq!(
        (checkout.amount, checkout.tax),
        (Some(sum("0.1000000000000000055511")), Some(sum("0.5")))
    );

    let several = r#"{"a": {"error": "ok", "status": 0}, "b": {"error": "No such payment"}}"#;
    let infos = exchange(
        api,
        GetTxInfoMulti::new(&["a", "b", "c"]),
        "get_tx_info_multi&txid=a|b|c",
        several,
    )
    .await;
    assert!(matches!(
        [&infos["a"], &infos["b"], &infos["c"]],
        [Ok(_), Err(Error::Refused(_)), Err(Error::UnexpectedReply(_))]
    ));
    assert_eq!(
        exchange(api, GetTxIds::new().limit(5), "get_tx_ids&limit=5", r#"["CP1"]"#).await[0].txid,
        "CP1"
    );
    let ids = exchange(
        api,
        GetTxIds::new().all(true),
        "get_tx_ids&all=1",
        r#"[{"txid": "CP1", "user_is": "buyer"}]"#,
    )
    .await;
    assert_eq!(ids[0].user_is.as_deref(), Some("buyer"));
}

#[tokio::test]
async fn payout_commands() {
    let (api, paid) = (
        &LegacyApi::new().await,
        r#"{"error": "ok", "id": "CW1", "status": 1, "amount": "1.50000000"}"#,
    );
    let transfer =
        CreateTransfer::new(sum("1"), "LTC", Recipient::PbnTag("$Shop")).auto_confirm(true);
    assert_eq!(
        exchange(
            api,
            transfer,
            "create_transfer&amount=1&currency=LTC&pbntag=$Shop&auto_confirm=1",
            paid
        )
        .await
        .id,
        "CW1"
    );
    let sent = "create_withdrawal&amount=1.5&currency=LTC&address=ltc1q&add_tx_fee=0";
    assert_eq!(
        exchange(api, withdrawal().add_tx_fee(false), sent, paid).await.amount,
        Some(sum("1.5"))
    );

    let keys = ["a", "b", "c"];
    let sent = keys
        .map(|key| {
            format!("&wd[{key}][amount]=1.5&wd[{key}][currency]=LTC&wd[{key}][address]=ltc1q")
        })
        .concat();
    let result =
        format!(r#"{{"a": {paid}, "b": {{"error": "That amount is larger than your balance!"}}}}"#);
    let items = exchange(
        api,
        CreateMassWithdrawal::new(keys.map(|key| (key, withdrawal())).into()),
        &format!("create_mass_withdrawal{sent}"),
        &result,
    )
    .await;
    assert!(matches!([&items["a"], &items["c"]], [Ok(_), Err(Error::OutcomeUnknown(_))]));
    assert_eq!(items["b"].as_ref().unwrap_err().reason(), Some(Reason::InsufficientFunds));
    assert!(
        api.server
            .received_requests()
            .await
            .unwrap()
            .pop()
            .unwrap()
            .body
            .starts_with(b"wd%5Ba%5D%5Bamount%5D=1.5&")
    );
    for keys in [&["wd_1"][..], &["1"], &["a", "a"], &[]] {
        let mass = CreateMassWithdrawal::new(keys.iter().map(|key| (*key, withdrawal())).collect());
        assert!(matches!(api.client().send(mass).await, Err(Error::NotSent(_))), "{keys:?}");
    }

    for nothing in ["[]", "{}", "null"] {
        exchange(api, CancelWithdrawal::new("CW1"), "cancel_withdrawal&id=CW1", nothing).await;
    }
    let entry = r#"{"id": "CW1", "status": 2, "amount": 100000000, "amountf": "1.00000000", "send_dest_tag": 7}"#;
    let history = exchange(
        api,
        GetWithdrawalHistory::new().newer(jiff::Timestamp::UNIX_EPOCH),
        "get_withdrawal_history&newer=0",
        &format!("[{entry}]"),
    )
    .await;
    assert_eq!(
        exchange(api, GetWithdrawalInfo::new("CW1"), "get_withdrawal_info&id=CW1", entry).await,
        history[0]
    );
    assert_eq!(
        (history[0].amount.clone(), history[0].send_dest_tag.as_deref()),
        (Some(sum("1")), Some("7"))
    );
}

#[tokio::test]
async fn conversion_and_pay_by_name_commands() {
    let api = &LegacyApi::new().await;
    assert_eq!(
        exchange(
            api,
            Convert::new(sum("1"), "BTC", "LTC"),
            "convert&amount=1&from=BTC&to=LTC",
            r#"{"id": 70001}"#
        )
        .await
        .id,
        "70001"
    );
    let limits = exchange(
        api,
        GetConvertLimits::new("BTC", "LTC"),
        "convert_limits&from=BTC&to=LTC",
        r#"{"min": "0.001", "max": 0}"#,
    )
    .await;
    assert_eq!((limits.min, limits.max), (sum("0.001"), sum("0")));
    let info = exchange(
        api,
        GetConversionInfo::new("7"),
        "get_conversion_info&id=7",
        r#"{"status": 2, "received": 99000000}"#,
    )
    .await;
    assert_eq!(info.received, Some(sum("0.99")));

    let profile =
        r#"{"pbntag": "$Shop", "feedback": {"pos": 9, "neut": "1", "percent": "No Rating"}}"#;
    assert_eq!(
        exchange(api, GetPbnInfo::new("Shop"), "get_pbn_info&pbntag=Shop", profile)
            .await
            .feedback
            .neutral,
        Some(1)
    );
    assert_eq!(
        exchange(api, GetPbnList::new(), "get_pbn_list", r#"[{"tagid": "t", "pbntag": ""}]"#).await
            [0]
        .pbntag,
        None
    );
    exchange(api, BuyPbnTags::new("LTC").num(5), "buy_pbn_tags&coin=LTC&num=5", "[]").await;
    exchange(api, ClaimPbnTag::new("t", "Shop"), "claim_pbn_tag&tagid=t&name=Shop", "[]").await;
    exchange(api, UpdatePbnTag::new("t").url("u"), "update_pbn_tag&tagid=t&url=u", "[]").await;
    exchange(
        api,
        RenewPbnTag::new("t", "LTC").years(2),
        "renew_pbn_tag&tagid=t&coin=LTC&years=2",
        "[]",
    )
    .await;
    exchange(api, DeletePbnTag::new("t"), "delete_pbn_tag&tagid=t", "[]").await;
    let tag = exchange(
        api,
        ClaimPbnCoupon::new("c"),
        "claim_pbn_coupon&coupon=c",
        r#"{"tagid": "t", "expires": 1800000000}"#,
    )
    .await;
    assert_eq!(tag.expires.unwrap().as_second(), 1_800_000_000);
}

#[tokio::test]
async fn the_escape_hatch_gives_the_raw_reply() {
    let api = LegacyApi::new().await;
    let reply = api.client().send_raw(Call::new("brand_new").param("x", 1)).await.unwrap();
    assert_eq!((reply.status, reply.header("Content-Type")), (200, Some("text/plain")));
    assert_eq!(reply.json().unwrap().get("error"), Some("Unknown command (cmd)".to_owned()));
}

#[tokio::test]
async fn refusals_are_told_apart_and_not_retried() {
    let api = LegacyApi::new().await;
    let with_keys = |public, private| {
        Client::with_options(public, private, Options::default().url(api.server.uri())).unwrap()
    };
    let reason = async |client: Client| {
        client.send(GetBasicInfo::new()).await.unwrap_err().reason().unwrap()
    };
    assert_eq!(reason(with_keys("wrong", PRIVATE_KEY)).await, Reason::BadKey);
    assert_eq!(reason(with_keys(PUBLIC_KEY, "wrong")).await, Reason::BadSignature);
    let cases = [
        ("This API Key does not have permission to use that command!", Reason::MissingPermission),
        (
            "Too many errors in the last two minutes from 127.0.0.1 - please fix your code and try again",
            Reason::Throttled,
        ),
        ("OK", Reason::Other),
    ];
    for (text, expected) in cases {
        api.account().canned = Some(json!({"error": text, "result": []}).to_string());
        assert_eq!(reason(api.client()).await, expected);
    }
    assert_eq!(api.commands().len(), 5);
    assert!(!format!("{:?}", api.client()).contains(PRIVATE_KEY));
}

#[tokio::test]
async fn a_withdrawal_without_a_clear_reply_is_sent_once_and_its_outcome_is_unknown() {
    let replies = [
        "",
        "HTTP/1.1 200 OK\r\nContent-Length: 99\r\n\r\n{",
        "HTTP/1.1 307 Again\r\nLocation: /\r\nContent-Length: 0\r\n\r\n",
        "HTTP/1.1 502 Bad Gateway\r\n\r\n<html>",
        "HTTP/1.1 200 OK\r\n\r\n{\"error\": \"ok\", \"result\": []}",
    ];
    for reply in replies {
        let (url, requests) = rude_server(reply, b"").await;
        let error = client_for(&url).send(withdrawal()).await.unwrap_err();
        assert!(
            matches!(error, Error::OutcomeUnknown(_))
                && error.to_string().starts_with("outcome unknown"),
            "{error:?}"
        );
        assert_eq!(requests.lock().unwrap().len(), 1);
    }
    assert!(matches!(
        client_for("http://127.0.0.1:1/").send(withdrawal()).await,
        Err(Error::NotSent(_))
    ));
}

#[tokio::test]
async fn reads_are_retried_and_time_and_size_are_bounded() {
    let (url, requests) = rude_server("HTTP/1.1 503 Busy\r\n\r\n<h1>Down\x1b", b"").await;
    let error = client_for(&url).send(GetBalances::new()).await.unwrap_err();
    assert_eq!(
        (&*error.to_string(), requests.lock().unwrap().len()),
        (r"the reply is not JSON (HTTP 503): <h1>Down\u{1b}", 4)
    );

    let (endless, _) = rude_server("HTTP/1.1 200 OK\r\n\r\n", &[b' '; 65_536]).await;
    assert_has(
        &client_for(&endless).send(GetBalances::new()).await.unwrap_err().to_string(),
        "larger than 8 MiB",
    );
    let slow = mock_server(|_| status(200).set_delay(Duration::from_secs(600))).await;
    let impatient = Client::with_options(
        "a",
        "b",
        Options::default().url(slow.uri()).timeout(Duration::from_secs(1)),
    )
    .unwrap();
    assert!(matches!(impatient.send(withdrawal()).await, Err(Error::OutcomeUnknown(_))));

    for url in ["http://example.com/", "http://127.0.0.1.example.com/", "ftp://127.0.0.1/"] {
        assert_eq!(
            Client::with_options("a", "b", Options::default().url(url)).unwrap_err(),
            SetupError::InsecureUrl
        );
    }
}

#[tokio::test]
async fn the_nonce_rises_across_concurrent_calls_and_restarts() {
    let api = LegacyApi::new().await;
    for _restart in 0..2 {
        let client = api.client().with_nonce();
        join_all((0..10).map(async |_| client.clone().send(GetBasicInfo::new()).await.unwrap()))
            .await;
    }
    let nonces: Vec<u64> =
        api.account().calls.iter().map(|call| call["nonce"].parse().unwrap()).collect();
    assert!(nonces.len() == 20 && nonces.is_sorted_by(|a, b| a < b));
}

#[tokio::test]
async fn paging_has_no_repeats_and_lookups_are_split() {
    let api = LegacyApi::new().await;
    // The same id on both sides of a page break, as when a new payment shifts the offsets.
    for number in (0..=150).chain(150..250) {
        api.account()
            .payments
            .push((format!("CP{number}"), json!({"time_created": 1, "status": 0})));
        api.account()
            .withdrawals
            .push(json!({"id": format!("CW{number}"), "time_created": 1, "status": 2}));
    }
    let ids: Vec<_> = api
        .client()
        .all_tx_ids(GetTxIds::new())
        .await
        .unwrap()
        .into_iter()
        .map(|entry| entry.txid)
        .collect();
    assert_eq!(
        (ids.len(), api.client().all_withdrawals(GetWithdrawalHistory::new()).await.unwrap().len()),
        (250, 250)
    );
    api.commands();
    let infos = api.client().tx_infos(&ids[..60]).await.unwrap();
    assert_eq!((infos.values().flatten().count(), api.commands().len()), (60, 3));
}
