//! The console and the example shop in a real browser.

use crate::support::*;

const MARKUP: &str =
    r#""><img src=x onerror="document.title='run'"><script>document.title='run'</script>"#;

async fn signed_in(service: &Service) -> Browser {
    let browser = Browser::open().await;
    browser.go(&service.admin_url("/")).await;
    browser.type_into("token", &format!("wrong{ENTER}")).await;
    browser.sees("not the admin token").await;
    browser.type_into("token", &format!("{TOKEN}{ENTER}")).await;
    browser.sees("Last notification").await;
    browser
}

#[tokio::test]
#[ignore = "needs Chromium; run scripts/test"]
async fn an_operator_finds_and_releases_a_payment_and_retries_dead_deliveries() {
    let sink = Sink::new().await;
    sink.answer(|event| {
        if event["data"]["id"] == "held" {
            status(200)
        } else {
            status(500).set_body_string("out of stock")
        }
    });
    let service = Service::new()
        .with(json!({"retry": []}))
        .to(&sink, "shop", json!({"type": "payment", "status": "completed"}))
        .start()
        .await;
    service
        .post(ipn("held", 100).with("currency2", "LTCT").with("email", "buyer@example.com"))
        .await;
    for id in ["CP1", "CP2", "CP3"] {
        service.post(ipn(id, 100)).await;
    }
    service.deliveries_reach("dead", 3).await;
    let browser = signed_in(&service).await;
    assert_eq!(browser.evaluate("document.cookie").await, "");

    browser.type_into("q", &format!("buyer@{ENTER}")).await;
    browser.click("held").await;
    browser.click("Release…").await;
    browser.sees("Release this payment?").await;
    assert_eq!(service.standing("held").await, "test_coin");
    browser.click("Release").await;
    browser.sees("by an operator").await;
    service.deliveries_reach("delivered", 1).await;

    sink.answer(|_| status(200));
    browser.go(&service.admin_url("/payments/CP1")).await;
    browser.sees("out of stock").await;
    browser.click("Retry").await;
    service.deliveries_reach("delivered", 2).await;

    browser.go(&service.admin_url("/")).await;
    browser.click("2 dead deliveries").await;
    browser.click("Retry all dead").await;
    browser.sees("Retry 2 deliveries?").await;
    assert_eq!(service.read("status").await["deliveries"]["dead"], 2);
    browser.click("Retry 2").await;
    browser.sees("Deliveries made due: 2").await;
    browser.go(browser.evaluate("location.href").await.as_str().unwrap()).await;
    assert_eq!(browser.evaluate("document.body.innerText.includes('made due')").await, false);
    service.deliveries_reach("delivered", 4).await;

    browser.go(&service.admin_url("/payments/CP1")).await;
    browser.click("Replay").await;
    browser.click("Send 1 delivery").await;
    service.deliveries_reach("delivered", 5).await;

    // A link on another site, as in a ticket, finds the session.
    let ticket =
        format!(r#"data:text/html,<a href="{}">CP1</a>"#, service.admin_url("/payments/CP1"));
    browser.go(&ticket).await;
    browser.click("CP1").await;
    browser.sees("Paid, and the shop has got it.").await;
    browser.click("Sign out").await;
    browser.sees("Admin token").await;
}

#[tokio::test]
#[ignore = "needs Chromium; run scripts/test"]
async fn support_follows_an_order_through_two_attempts_and_closes_the_first() {
    const REFERENCE: &str = "INV/2026 #1903";
    let api = legacy_api::LegacyApi::new().await;
    let service = Service::new().with(api.settings()).start().await;
    let check_out = async |coin: &str| {
        let request = json!({"reference": REFERENCE, "amount": "25", "currency": "USD", "coin": coin, "buyer_email": "b@example.com"});
        service.act("checkouts", request).await.expect(201);
    };
    check_out("BTC").await;
    let browser = signed_in(&service).await;
    browser.type_into("q", &format!("1903{ENTER}")).await;
    browser.click(REFERENCE).await;
    browser.sees("no word from CoinPayments yet").await;

    service.post(ipn("CPNEW1", -1).with("invoice", REFERENCE).with("received_amount", "0.1")).await;
    check_out("LTC").await;
    service.post(ipn("CPNEW2", 100).with("invoice", REFERENCE)).await;
    browser.click("Orders").await;
    browser.sees("2 attempts").await;
    browser.click(REFERENCE).await;
    browser.sees("has funds").await;
    assert_eq!(
        browser.evaluate("document.querySelector('.titled .badge').innerText").await,
        "paid"
    );
    browser.click("CPNEW1").await;
    browser.choose("I have refunded it").await;
    browser.type_into("note", &format!("refunded by hand{ENTER}")).await;
    browser.sees("Closed: refunded by hand").await;
    browser.click("Overview").await;
    browser.sees("Nothing needs attention").await;

    service
        .act("orders", json!({"reference": "..", "amount": "1", "currency": "USD"}))
        .await
        .expect(201);
    browser.click("Orders").await;
    browser.click("..").await;
    browser.click("Cancel the order…").await;
    browser.sees("It cannot be opened again").await;
    browser.click("Cancel the order").await;
    browser.sees("The order is cancelled").await;
}

#[tokio::test]
#[ignore = "needs Chromium; run scripts/test"]
async fn markup_from_outside_stays_text_and_every_page_fits_a_phone() {
    let (sink, long) = (Sink::new().await, format!("{MARKUP}{}", "W".repeat(120)));
    sink.answer(|_| status(500).set_body_string(MARKUP));
    let service =
        Service::new().with(json!({"retry": []})).to(&sink, "shop", json!({})).start().await;
    let fields = [
        "first_name",
        "buyer_name",
        "email",
        "invoice",
        "item_name",
        "status_text",
        "currency1",
        "currency2",
    ];
    let hostile = |id| fields.iter().fold(ipn(id, 100), |ipn, field| ipn.with(field, &long));
    service
        .post(hostile("CP1").with("amount1", "123456789012345678901234.123456789012345678"))
        .await;
    service.post(hostile(MARKUP)).await;
    service.post(hostile("unreadable").with("amount1", MARKUP)).await;
    Answer::to(http().post(service.url("/ipn")).header("hmac", MARKUP).body(long.clone())).await;
    service.deliveries_reach("dead", 2).await;

    service
        .act("orders", json!({"reference": long, "amount": "25", "currency": "USD"}))
        .await
        .expect(201);
    service.post(hostile("held")).await;
    let order = format!("/order?{}", serde_urlencoded::to_string([("reference", &long)]).unwrap());
    let browser = signed_in(&service).await;
    browser.go(&service.admin_url("/payments/CP1")).await;
    browser.sees(MARKUP).await;
    let search = format!("/payments?{}", serde_urlencoded::to_string([("q", MARKUP)]).unwrap());
    for width in [1200, 800, 360] {
        browser.set_width(width).await;
        for path in [
            "/",
            "/payments",
            &search,
            "/payments/CP1",
            "/payments/%3Cscript%3E",
            "/payments/held",
            "/payments/held/release",
            "/orders",
            &order,
            "/deliveries",
            "/withdrawals",
            "/payments?by=completed&since=1d",
            "/refusals",
            "/unreadable",
        ] {
            browser.go(&service.admin_url(path)).await;
            let found = "[document.querySelectorAll('main img, script').length, document.documentElement.scrollWidth <= innerWidth]";
            assert_eq!(browser.evaluate(found).await, json!([0, true]), "{path} at {width}");
        }
    }
}

#[tokio::test]
#[ignore = "needs Chromium and Python; run scripts/test"]
async fn a_buyer_pays_the_example_shop_on_both_platforms() {
    const SHOP_TOKEN: &str = "shop-0123456789abcdef";
    let browser = Browser::open().await;
    for other in ["v2", "legacy"] {
        let service = Service::new().with(json!({
            other: null, "admin.tokens.shop.role": "shop", "admin.tokens.shop.token": SHOP_TOKEN,
        }));
        let _sandbox = service.start_sandbox().await;
        let port = free_port();
        let mut shop = tokio::process::Command::new("python3");
        shop.args([project_file("handlers/shop.py"), port.to_string()]);
        shop.env("COINHOOK_API", service.admin_url("/api/v1")).env("SHOP_TOKEN", SHOP_TOKEN);
        let _shop = Process::listening(&mut shop, port).await;
        let pick = async |coin: &str| {
            browser.type_into("email", "ada@example.com").await;
            browser.choose(&format!("{coin}, about 0.25")).await;
            browser.click("Continue").await;
            browser.sees(&format!("Send 0.25 {coin} to")).await;
            let checkouts = service.read("orders").await["items"][0]["checkouts"].take();
            items(&checkouts).last().unwrap().clone()
        };
        let play = async |checkout: &Value, outcome: &str| {
            let page = http().post(checkout["checkout_url"].as_str().unwrap());
            assert_eq!(Answer::to(page.body(format!("outcome={outcome}"))).await.status, 200);
        };

        browser.go(&format!("http://127.0.0.1:{port}/")).await;
        let first = pick("LTC").await;
        play(&first, "expire").await;
        browser.sees("Time ran out").await;

        let second = pick("XRP").await;
        browser.sees(second["address"].as_str().unwrap()).await;
        // Only the legacy platform has tags, and only the new one has payment URIs.
        let extra = second["dest_tag"].as_str().map(|tag| format!("with the tag {tag}"));
        assert_eq!(extra.is_some(), other == "v2");
        browser.sees(extra.as_deref().unwrap_or("Open your wallet")).await;
        browser.sees(" s left").await;
        let countdown = async || browser.evaluate("document.querySelector('time').innerText").await;
        let at_first = countdown().await;
        eventually("a second to pass", async || {
            ![&at_first, &json!("")].contains(&&countdown().await)
        })
        .await;

        play(&second, "confirming").await;
        browser.sees("being confirmed").await;
        assert_eq!(browser.evaluate("document.querySelector('code')").await, Value::Null);
        play(&second, "pay").await;
        browser.sees("Paid. Thank you!").await;
    }
}
