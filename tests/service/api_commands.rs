//! `coinhook api` and `coinhook v2`.

use crate::support::{legacy_api::LegacyApi, v2_api::V2Api, *};

#[tokio::test]
async fn a_wrong_argument_exits_2_before_anything_is_sent() {
    let api = LegacyApi::new().await;
    let service = Service::new().with(api.settings());
    let cases = [
        ("get_tx_inf", "did you mean `get_tx_info`"),
        ("get_tx_info", "get_tx_info takes: txid=… [full=…]"),
        ("get_tx_info txn_id=1", "did you mean `txid`"),
        ("get_tx_info txid=1 txid=2", "given twice"),
        ("get_tx_info txid", "NAME=VALUE"),
        (
            "--yes create_withdrawal amount=1 currency=LTC",
            "`address` or `pbntag` or `domain` is missing",
        ),
        ("--yes create_transfer amount=1 currency=LTC merchant=a pbntag=b", "only one of"),
        ("--yes convert amount=1,5 from=BTC to=LTC", "decimal above zero"),
        (
            "--yes create_mass_withdrawal wd[a][amount]=1 wd[a][currency]=LTC wd[a][adress]=x",
            "did you mean `address`",
        ),
        ("--yes create_mass_withdrawal wd[a_1][amount]=1", "only letters and digits"),
        ("--yes update_pbn_tag tagid=1 image=x", "unknown argument `image`"),
        ("create_withdrawal amount=1 currency=LTC address=x", "add --yes"),
        ("--unchecked brand_new", "add --yes"),
    ];
    for (line, complaint) in cases {
        service.run(&format!("api {line}")).await.fails(2, complaint);
    }
    assert_eq!(api.commands(), [""; 0]);
}

#[tokio::test]
async fn results_are_tables_for_people_and_exact_json_for_scripts() {
    let api = LegacyApi::new().await;
    let service = Service::new().with(api.settings());
    let result = r#"{"LTC":{"balance":123456789012345678901234,"status":"a\u001b[2J"}}"#;
    api.account().canned = Some(format!(r#"{{"error":"ok","result":{result}}}"#));
    assert_eq!(service.run("api --json --yes balances all=1").await.ok().trim(), result);
    assert_eq!(
        service.run("api balances").await.ok(),
        "LTC.balance  123456789012345678901234\nLTC.status   a\\u{1b}[2J\n",
    );

    api.account().canned =
        Some(r#"{"error":"ok","result":{"a":{"error":"ok","id":"CW1"}}}"#.into());
    let two = ["a", "b"]
        .map(|key| format!("wd[{key}][amount]=1.00 wd[{key}][currency]=LTC wd[{key}][address]=x"))
        .join(" ");
    let output = service
        .run(&format!("api --yes create_mass_withdrawal {two}"))
        .await
        .fails(1, "1 of 2 items");
    assert_has(&output.out, "outcome unknown");
    assert_eq!(api.account().calls.pop().unwrap()["wd[b][amount]"], "1.00");
    assert_has(&output.err, "the outcome of 1 is unknown");

    api.account().canned = Some(
        r#"{"error":"ok","result":{"a":{"error":"No funds"},"b":{"error":"No funds"}}}"#.into(),
    );
    let output = service.run(&format!("api --yes create_mass_withdrawal {two}")).await;
    assert_eq!(output.fails(1, "").err, "error: none of the 2 items succeeded\n");
    service
        .with(json!({"legacy.private_key": "wrong"}))
        .run("api rates")
        .await
        .fails(1, "check the private API key");
}

#[tokio::test]
async fn the_manual_lists_every_command_of_both_apis() {
    for (platform, page, count) in
        [("api", "docs/legacy-api.md", 26), ("v2", "docs/new-platform.md", 38)]
    {
        let (listed, page) = (
            Service::new().run(platform).await.ok(),
            std::fs::read_to_string(project_file(page)).unwrap(),
        );
        let commands: Vec<_> =
            listed.lines().skip(1).filter_map(|line| line.split(' ').next()).collect();
        assert_eq!(commands.len(), count);
        commands.iter().for_each(|command| assert_has(&page, &format!("`{command}`")));
    }
}

#[tokio::test]
async fn registering_webhooks_is_safe_to_repeat() {
    let api = V2Api::new().await;
    api.account().webhooks.push(
        json!({"id": "old", "notificationsUrl": WEBHOOK_URL, "notifications": ["invoicePaid"]}),
    );
    let service = Service::new()
        .with(api.settings())
        .with(json!({"v2.webhook_urls": [WEBHOOK_URL, "https://b.example/webhook"]}));
    let first = service.run("v2 register-webhooks").await.ok();
    assert_eq!(
        first,
        "https://pay.example.com/hooks/cp: extended\nhttps://b.example/webhook: created\n"
    );
    assert_eq!(service.run("v2 register-webhooks").await.ok().matches("unchanged").count(), 2);
    assert_eq!(
        api.account()
            .webhooks
            .iter()
            .map(|hook| items(&hook["notifications"]).len())
            .collect::<Vec<_>>(),
        [8, 8]
    );
}

#[tokio::test]
async fn v2_commands_take_the_apis_own_names() {
    let api = V2Api::new().await;
    api.account().wallets.insert("w1".into(), Vec::new());
    let service = Service::new().with(api.settings());
    let create =
        r#"v2 --json create-invoice currency=5057 invoiceId=o1 items=[] amount={"total":"25"}"#;
    assert_eq!(service.run(create).await.json()["invoices"][0]["id"], "inv-1");
    assert_has(&service.run("v2 list-invoices limit=5").await.ok(), "inv-1");
    api.account().wallets.insert("w1".into(), Vec::new());
    let raw = Output::of(&mut service.command(&[
        "v2",
        "--unchecked",
        "--json",
        "GET /api/v2/merchant/wallets",
        "take=1",
    ]))
    .await;
    assert_eq!(raw.json()[0]["walletId"], "w1");

    api.calls();
    service.run(&create.replace(r#""25""#, "25.1")).await.fails(2, "amounts in quotes");
    service.run("v2 confirm-spend id=w1 spendRequestId=s").await.fails(2, "add --yes");
    assert_eq!(api.calls(), [""; 0]);
}

#[tokio::test]
async fn a_table_shows_what_nested_members_hold() {
    let api = v2_api::V2Api::new().await;
    let item =
        json!({"order": 1, "currency": {"id": "1", "symbol": "BTC", "logo": {"imageUrl": "x"}}});
    api.account().canned.push_back(status(200).set_body_json(json!({"items": [item]})));
    let table = Service::new().with(api.settings()).run("v2 list-merchant-currencies").await.ok();
    assert!(table.contains("currency.symbol") && table.contains("BTC"), "{table}");
}
