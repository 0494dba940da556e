//! With nothing set, nothing ships wrongly, counts wrongly or gets a second store.

use crate::support::{legacy_api::LegacyApi, *};

on_both! {
    only_serve_makes_a_store,
}

#[tokio::test]
async fn a_price_that_a_buyer_could_have_written_needs_an_order() {
    let api = LegacyApi::new().await;
    let service = Service::new().with(json!({"require_order": null})).start().await;
    for ipn_type in ["simple", "button", "cart", "donation", "api"] {
        service.post(ipn(ipn_type, 100).with("ipn_type", ipn_type).with("invoice", ipn_type)).await;
        let expected = if ipn_type == "api" { "completed" } else { "unknown_order" };
        assert_eq!(service.standing(ipn_type).await, expected, "{ipn_type}");
    }
    service.webhook(invoice("i1", "Completed")).await;
    assert_eq!(service.standing("i1").await, "unknown_order");
    assert_has(&service.run("payments button").await.ok(), "require_order = false");

    let order = json!({"reference": "button", "amount": "25", "currency": "USD"});
    service.act("orders", order).await.expect(201);
    assert_eq!(service.standing("button").await, "completed");

    // The API does not tell a button from an `api` payment, and its IPN does.
    let service = service.with(api.settings());
    api.account().pay("lost", 100, "");
    service.run("reconcile").await;
    assert_eq!(service.standing("lost").await, "unknown_order");
    service.post(ipn("lost", 100)).await;
    assert_eq!(service.standing("lost").await, "completed");
}

#[tokio::test]
async fn test_money_is_marked_and_is_no_income() {
    let sink = Sink::new().await;
    let service = Service::sandbox().with(json!({"allow_test_coins": true}));
    let service = service.to(&sink, "shop", json!({})).start().await;
    service.run("send --id sample --amount 3").await.ok();
    let income = async |service: &Service| {
        let totals = service.read("totals").await;
        (column(items(&totals["completed"]), "/amount"), totals["test"].as_u64().unwrap())
    };
    assert_eq!(income(&service).await, (vec!["3".to_owned()], 0));

    let service = service.with(json!({"sandbox": null})).start().await;
    service.post(ipn("real", 100)).await;
    service.post(ipn("worthless", 100).with("currency2", "ltct")).await;
    service.drain().await;
    for (id, test) in [("sample", true), ("real", false), ("worthless", true)] {
        assert_eq!(
            [&sink.of(id)[0]["data"]["test"], &service.payment(id).await["test"]],
            [test; 2]
        );
    }
    assert_eq!(income(&service).await, (vec!["25".to_owned()], 2));
}

#[tokio::test]
async fn a_real_service_gets_no_sample_whatever_the_settings_of_send_say() {
    let service = Service::new().start().await.with(json!({"sandbox": true}));
    for platform in ["legacy", "v2"] {
        service.run(&format!("send --platform {platform}")).await.fails(2, "is no sandbox");
    }
    assert_eq!(service.read("status").await["notifications"], 0);
    service.write("saved", ipn("CP1", 100).body());
    assert_has(&service.run("send --file saved").await.ok(), "CP1 is completed");
}

/// No event is made here, so those hosts are never called.
#[tokio::test]
async fn a_real_shops_store_does_not_become_a_sandbox() {
    let mut service = Service::new().start().await;
    service.post(ipn("CP1", 100)).await;
    service.terminate().await;
    let service = service.with(json!({"sandbox": true}));
    service.run("serve").await.fails(2, "holds a real shop's payments");
}

#[tokio::test]
async fn the_sandbox_calls_a_handler_on_another_machine_only_if_asked() {
    let with_url =
        |url| Service::new().handler("shop", json!({"url": url, "secret": HANDLER_SECRET}));
    for url in ["https://shop.invalid/paid", "http://localhost.invalid/", "http://[2001:db8::1]/"] {
        with_url(url).run("sandbox").await.fails(2, "--remote-handlers");
    }
    for (url, flags) in [
        ("http://LOCALHOST:3000/", &["sandbox"][..]),
        ("http://[::1]:3000/", &["sandbox"]),
        ("https://shop.invalid/paid", &["sandbox", "--remote-handlers"]),
    ] {
        let service = with_url(url);
        let _sandbox = Process::listening(&mut service.command(flags), service.port).await;
    }
}

async fn only_serve_makes_a_store(database: Database) {
    let service = Service::on(&database).with(LegacyApi::new().await.settings());
    for command in ["status", "payments", "orders", "withdrawals"] {
        let read = service.run(command).await;
        assert!(read.code == 0 && read.err.contains("there is no store"), "{read:?}");
    }
    assert_has(&service.run("doctor").await.out, "there is no store");
    service.run("reconcile --dry-run").await;
    for command in ["migrate", "reconcile", "reconcile --restored", "cancel 7"] {
        service.run(command).await.fails(1, "there is no store");
    }
    match &database {
        Database::Sqlite(file, _) => {
            assert_eq!(file.parent().unwrap().read_dir().unwrap().count(), 0)
        }
        Database::Postgres(_) => {
            let schemas = "SELECT count(*) FROM pg_namespace WHERE nspname = 'coinhook'";
            assert_eq!(database.number(schemas).await, 0);
        }
    }
}

#[tokio::test]
async fn no_file_is_made_where_another_store_is_meant() {
    let service = Service::new().with(json!({"database": null}));
    let mut offered = service.command(&["serve"]);
    offered.env("DATABASE_URL", "postgres://u:hidden@127.0.0.1:1/shop");
    let refusal = Output::of(&mut offered).await.fails(2, r#"database = "$DATABASE_URL""#);
    assert!(!refusal.err.contains("hidden") && !service.path("coinhook.db").exists());

    let mut service = service.start().await;
    service.terminate().await;
    service.shell("mkdir elsewhere; ln -s ../coinhook.toml elsewhere/link.toml").await;
    for file in ["../coinhook.toml", "link.toml"] {
        let mut elsewhere = service.command(&["serve", "--config", file]);
        let line = format!("database = {:?}", service.path("coinhook.db"));
        Output::of(elsewhere.current_dir(service.path("elsewhere"))).await.fails(2, &line);
    }
    assert_eq!(service.path("elsewhere").read_dir().unwrap().count(), 1);
}

#[tokio::test]
async fn a_text_in_the_file_is_one_item_and_never_a_list() {
    let with = |text: &str| Service::new().with(json!({"legacy.ipn_urls": text}));
    with("https://pay.example.com/ipn").run("check").await.ok();
    for list in ["https://pay.example.com/ipn,default", r#"["default"]"#] {
        with(list).run("check").await.fails(2, "write a list of texts");
    }
}

#[tokio::test]
async fn the_unsafe_line_of_an_earlier_init_stops_the_start_until_it_is_chosen() {
    let service = Service::new().with(json!({"require_order": null}));
    let usual = std::fs::read_to_string(service.path("coinhook.toml")).unwrap();
    let comment = "# through coinhook, turn this on, and any other payment is held.\r\n";
    service.write("coinhook.toml", format!("{comment}require_order = false\r\n{usual}"));
    service.run("serve").await.fails(2, "lets a buyer name any price");
    service.write("coinhook.toml", format!("require_order = false\r\n{usual}"));
    service.run("check").await.ok();
}
