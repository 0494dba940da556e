//! The sandbox takes a checkout to the merchant's handlers, and touches nothing real.

use crate::support::*;

fn order(reference: &str) -> Value {
    json!({"reference": reference, "amount": "9.99", "currency": "USD", "coin": "LTC", "buyer_email": "a@example.com"})
}

async fn choose(checkout: &Value, outcome: &str) -> Answer {
    let page = checkout["checkout_url"].as_str().unwrap();
    Answer::to(http().post(page).body(format!("outcome={outcome}"))).await
}

#[tokio::test]
async fn each_story_reaches_the_handler_and_nothing_reaches_the_api_the_store_or_the_alerts() {
    let (sink, outside) = (Sink::new().await, mock_server(|_| status(200)).await);
    let service = Service::new().to(&sink, "shop", json!({})).with(json!({
        "require_order": true, "database": "real.db", "reconcile.every": "50ms", "legacy.reference_field": "custom",
        "legacy.public_key": "public", "legacy.private_key": "private", "legacy.ipn_urls": [format!("{}/ipn?shop=1", outside.uri())],
        "legacy.api_url": outside.uri(), "v2.api_url": outside.uri(), "alerts.url": outside.uri(),
        "alerts.command": ["touch", "alerted"],
    }));
    let (sandbox, told) = service.start_sandbox().await;
    for (story, last, received) in [
        ("pay", "payment.completed", "0.0999"),
        ("confirming", "payment.pending", "0.0999"),
        ("overpay", "payment.completed", "0.14985"),
        ("underpay", "payment.failed", "0.04995"),
        ("expire", "payment.failed", "0"),
        ("test_coin", "payment.held", "0.0999"),
    ] {
        let checkout = service.act("checkouts", order(story)).await.expect(201);
        assert_eq!(choose(&checkout, story).await.status, 200);
        service.drain().await;
        let event = sink.of(checkout["payment_id"].as_str().unwrap()).pop().unwrap();
        let told =
            ["/type", "/data/reference", "/data/amount", "/data/coin_received", "/data/route"];
        assert_eq!(
            told.map(|pointer| event.pointer(pointer).unwrap()),
            [last, story, "9.99", received, "/ipn?shop=1"]
        );
    }
    assert_eq!(service.read("orders/pay").await["state"], "paid");

    let config = told["config"].as_str().unwrap();
    assert!(!std::fs::read_to_string(config).unwrap().contains(IPN_SECRET));
    assert_has(&service.run(&format!("send --config {config}")).await.ok(), "unknown_order");
    service
        .run(&format!("doctor --config {config} --test-alert"))
        .await
        .fails(1, "nowhere to send")
        .fails(1, "not tested: the sandbox runs it");
    assert_eq!(sandbox.end(rustix::process::Signal::TERM).await, Some(0));
    assert!(outside.received_requests().await.unwrap().is_empty());
    assert!(
        ![service.path("real.db"), service.path("alerted"), config.into()]
            .iter()
            .any(|file| file.exists())
    );
}

#[tokio::test]
async fn a_checkout_costs_what_the_rates_say_and_gets_a_new_address_after_its_end() {
    for other in ["v2", "legacy"] {
        let service = Service::new().with(json!({other: null}));
        let _sandbox = service.start_sandbox().await;
        for (currency, rate, due) in [("EUR", "100", "0.0999"), ("BTC", "1", "9.99")] {
            let coins = service.read(&format!("coins?currency={currency}")).await;
            let litecoin = items(&coins).iter().find(|it| it["coin"] == "LTC").unwrap();
            let mut request = order(currency);
            request["currency"] = currency.into();
            let checkout = service.act("checkouts", request).await.expect(201);
            assert_eq!([&litecoin["rate"], &checkout["coin_due"]], [rate, due]);
        }

        let first = service.act("checkouts", order("7")).await.expect(201);
        choose(&first, "expire").await;
        assert_eq!(service.read("orders/7").await["progress"], "timed_out");
        let second = service.act("checkouts", order("7")).await.expect(201);
        assert_ne!(first["address"], second["address"]);
        for (outcome, progress) in [("confirming", "confirming"), ("pay", "paid")] {
            choose(&second, outcome).await;
            assert_eq!(service.read("orders/7").await["progress"], progress, "without {other}");
        }
        let payment = service.payment(second["payment_id"].as_str().unwrap()).await;
        assert_eq!(
            [&payment["address"], &payment["fee"]],
            [&second["address"], &json!("0.0004995")]
        );
    }
}

#[tokio::test]
async fn an_unknown_ticker_is_refused_as_the_callers_mistake() {
    // The new platform's list of currencies shows the mistake before anything is asked of it.
    for (other, status) in [("v2", 422), ("legacy", 400)] {
        let service = Service::new().with(json!({other: null}));
        let _sandbox = service.start_sandbox().await;
        let mut checkout = order("7");
        checkout["coin"] = "LTCC".into();
        let address = json!({"reference": "ada", "coin": "LTCC"});
        for (route, body) in [("checkouts", checkout), ("addresses", address)] {
            assert_has(&service.act(route, body).await.expect(status).to_string(), "LTCC");
        }
        service.admin("/api/v1/coins?currency=USDD").await.expect(400);
    }
}

#[tokio::test]
async fn the_page_says_what_is_due_and_a_buyers_text_stays_text() {
    let service = Service::new().with(json!({"v2": null}));
    let _sandbox = service.start_sandbox().await;
    let mut request = order("7");
    request["item_name"] = "<script>x</script>".into();
    request["success_url"] = "javascript:x".into();
    let checkout = service.act("checkouts", request).await.expect(201);
    let url = checkout["checkout_url"].as_str().unwrap();
    let page = Answer::to(http().get(url)).await.text;
    for part in [
        "No money moves",
        "0.0999 LTC is due",
        "&lt;script&gt;",
        "\"pay\"",
        "\"underpay\"",
        "\"expire\"",
        "\"test_coin\"",
    ] {
        assert_has(&page, part);
    }
    assert_eq!(choose(&checkout, "steal").await.status, 400);
    assert_eq!(Answer::to(http().post(format!("{url}0")).body("outcome=pay")).await.status, 404);
    for outcome in ["pay", "test_coin"] {
        let page = choose(&checkout, outcome).await.text;
        assert!(page.contains("is completed") && !page.contains("javascript:"), "{page}");
    }
    let events = service.events(checkout["payment_id"].as_str().unwrap()).await;
    assert_eq!(events.iter().filter(|event| *event == "payment.completed").count(), 1);
}

#[tokio::test]
async fn production_settings_run_on_loopback_without_their_secrets() {
    let service = Service::new();
    let production = std::fs::read_to_string(project_file("config/production.toml")).unwrap();
    let absent = service.path("absent/").display().to_string();
    let production =
        (production.replace("/etc/coinhook/", &absent).replace("/var/lib/coinhook/", &absent))
            .replace("127.0.0.1:3000", "127.0.0.1:1")
            .replace("[admin]", "[admin]\nlisten = '0.0.0.0:0'");
    service.write("coinhook.toml", format!("listen = '0.0.0.0:{}'\n{production}", service.port));
    let (_sandbox, told) = service.start_sandbox().await;
    assert_eq!(told["public"], service.url(""));
    let (admin, made_up) = (told["admin"].as_str().unwrap(), told["made_up"].as_object().unwrap());
    assert!(admin.starts_with("http://127.0.0.1:"));
    assert_eq!(
        made_up.keys().collect::<Vec<_>>(),
        ["admin.token", "handlers.progress.secret", "handlers.ship.secret", "legacy.ipn_secret"]
    );
    let request = http().post(format!("{admin}/api/v1/checkouts")).body(order("7").to_string());
    Answer::to(request.bearer_auth(made_up["admin.token"].as_str().unwrap())).await.expect(201);
}

#[tokio::test]
async fn a_real_ipn_that_a_proxy_passes_on_is_refused_so_that_it_comes_again() {
    let service = Service::new();
    let _sandbox = service.start_sandbox().await;
    let proxied =
        ipn("CP1", 100).request(&service.url("/ipn")).header("x-forwarded-for", "192.0.2.1");
    assert_eq!(Answer::to(proxied).await.status, 403);
    service.post(ipn("CP2", 100)).await;
}

#[tokio::test]
async fn an_ipn_script_gets_ipns_signed_with_the_secret_that_it_knows() {
    let script = mock_server(|_| status(200)).await;
    let keys = json!({"url": script.uri(), "format": "ipn", "success_text": [], "headers.X-Key_file": "absent"});
    let service = Service::new().handler("plugin", keys);
    let _sandbox = service.start_sandbox().await;
    service.logged("that header is left out").await;
    let page = choose(&service.act("checkouts", order("7")).await.expect(201), "test_coin").await;
    assert_has(&page.text, "payment.held is not sent to `plugin`");
    choose(&service.act("checkouts", order("8")).await.expect(201), "pay").await;
    service.drain().await;
    let last = script.received_requests().await.unwrap().pop().unwrap();
    assert_eq!(last.headers["hmac"], hmac_sha512(IPN_SECRET, &last.body));
    assert_has(str::from_utf8(&last.body).unwrap(), "status=100");
}

#[tokio::test]
async fn the_new_platform_alone_plays_each_story_within_its_own_limits() {
    let sink = Sink::new().await;
    let only_an_id = json!({"legacy": null, "v2": null});
    let service = Service::new()
        .with(only_an_id)
        .with(json!({"v2.client_id": CLIENT_ID, "require_order": true}));
    let service = service.to(&sink, "shop", json!({}));
    let (_sandbox, told) = service.start_sandbox().await;
    for (story, currency, coin, last, paid_in, received) in [
        ("pay", "EUR", None, "payment.completed", "BTC", "0.2"),
        ("pay", "JPY", Some("USDT.TRC20"), "payment.completed", "USDT.TRC20", "0.2"),
        ("pay", "ETH", Some("ETH"), "payment.completed", "ETH", "20"),
        ("confirming", "USD", Some("LTC"), "payment.pending", "LTC", "0.2"),
        ("overpay", "USD", Some("LTC"), "payment.completed", "LTC", "0.3"),
        ("underpay", "USD", Some("LTC"), "payment.pending", "LTC", "0.1"),
        ("expire", "USD", None, "payment.pending", "null", "null"),
        ("test_coin", "USD", None, "payment.held", "LTCT", "0.2"),
    ] {
        let reference = format!("{story}-{currency}");
        let order = json!({"reference": reference, "amount": "20", "currency": currency, "coin": coin, "buyer_email": "a@example.com"});
        let checkout = service.act("checkouts", order).await.expect(201);
        assert_eq!(choose(&checkout, story).await.status, 200);
        service.drain().await;
        let event = sink.of(checkout["payment_id"].as_str().unwrap()).pop().unwrap();
        let told = [
            "/type",
            "/data/reference",
            "/data/amount",
            "/data/currency",
            "/data/coin",
            "/data/coin_received",
        ];
        let told = told.map(|pointer| column([&event], pointer).remove(0));
        assert_eq!(told, [last, &reference, "20", currency, paid_in, received]);
    }
    let overview = service.admin("/").await.text;
    assert!(overview.contains("Sandbox.") && overview.contains("1 invoice paid short or late"));
    let in_fiat = json!({"reference": "x", "amount": "9", "currency": "USD", "coin": "EUR", "buyer_email": "a@example.com"});
    service.act("checkouts", in_fiat).await.expect(422);
    let cancelled = service.act("orders/expire-USD/cancel", json!({})).await.expect(200);
    assert_eq!(service.standing(cancelled["payment_ids"][0].as_str().unwrap()).await, "failed");
    let too_fine = json!({"reference": "x", "amount": "9.999", "currency": "USD"});
    service.act("checkouts", too_fine).await.expect(400);
    let mut on_legacy = order("y");
    on_legacy["platform"] = "legacy".into();
    service.act("checkouts", on_legacy).await.expect(501);

    let config = told["config"].as_str().unwrap();
    let sent = service.run(&format!("send --config {config} --currency GBP --json")).await.json();
    assert_eq!(sent["outcome"]["hold"], "unknown_order");
    assert_has(
        &service.run(&format!("doctor --config {config}")).await.ok(),
        "leads to the sandbox",
    );
}

#[tokio::test]
#[ignore = "needs Python; run scripts/test"]
async fn the_example_site_keeps_its_books_on_both_platforms() {
    for other in ["v2", "legacy"] {
        let example = project_file("handlers/balances.py");
        let handler = json!({"command": ["python3", example, "site.db", "event"]});
        let service = Service::new().handler("site", handler).with(json!({
            other: null,
            "withdrawals.daily_limit.LTC": "5",
            "admin.tokens.site.role": "payer",
            "admin.tokens.site.token": "payer-0123456789abcdef",
        }));
        let (_sandbox, told) = service.start_sandbox().await;
        let site = async |line: &str| {
            let mut command = tokio::process::Command::new("python3");
            command.args([&example, "site.db"]).args(line.split(' ')).current_dir(service.path(""));
            Output::of(
                command
                    .env("COINHOOK_API", service.admin_url("/api/v1"))
                    .env("PAYER_TOKEN", "payer-0123456789abcdef"),
            )
            .await
        };
        let press = async |path: &str, form: String| {
            let page = Answer::to(
                http().post(format!("{}/{path}", told["funds"].as_str().unwrap())).body(form),
            )
            .await;
            assert_eq!(page.status, 200, "{}", page.text);
            service.drain().await;
            page.text
        };
        let address = site("address ada LTC").await.json()["address"].take();
        assert_has(
            &press("deposit", format!("address={}&amount=10", address.as_str().unwrap())).await,
            "is completed",
        );
        assert_eq!(site("balance ada LTC").await.ok(), "9.95\n");

        for (reference, is_lost, outcome, state) in [
            ("a", false, "finish", "completed"),
            ("b", false, "cancel", "failed"),
            ("c", true, "finish", "completed"),
            ("d", true, "cancel", "failed"),
        ] {
            if is_lost {
                press("lose-reply", String::new()).await;
            }
            for _ in 0..2 {
                assert_eq!(
                    site(&format!("withdraw {reference} ada 1 LTC mAda")).await.ok().trim(),
                    if is_lost { "unknown" } else { "pending" }
                );
            }
            assert_has(
                &press("withdrawal", format!("reference={reference}&outcome={outcome}")).await,
                &format!("{reference} is {state}."),
            );
        }
        assert_eq!(site("withdraw e ada 4 LTC mAda").await.ok(), "failed\n");
        service.drain().await;
        site("withdraw f ada 8 LTC mAda").await.fails(1, "does not cover");
        assert_eq!(site("balance ada LTC").await.ok(), "7.95\n", "without {other}");
        site("withdraw a ben 1 LTC mBen").await.fails(1, "other terms");

        let bens = site("address ben LTC").await.json()["address"].take();
        site(&format!("withdraw g ada 1 LTC {}", bens.as_str().unwrap())).await.ok();
        let config = told["config"].as_str().unwrap();
        service
            .run(&format!("withdrawals g --fail gone --config {config}"))
            .await
            .fails(1, "CoinPayments has it");
        press("withdrawal", "reference=g&outcome=finish".into()).await;
        assert_eq!(site("balance ben LTC").await.ok(), "0.995\n");
        let sent = service.read("withdrawals/g").await["payment_id"].take();
        let sent = service.payment(sent.as_str().unwrap()).await;
        // A legacy IPN names no fee, and has it in its sum.
        let with_fee = if other == "v2" { "amount" } else { "totalAmount" };
        assert_eq!(sent["fields"][with_fee], "1.001", "{sent}");
        site("address ada LTCC").await.fails(1, "LTCC");
        let troubled = service.read("payments?attention=true").await;
        assert_eq!(column(items(&troubled), "/reference"), ["e"]);
    }
}
