//! Mistakes in what a merchant writes, each named with its fix.

use coinhook::service::Settings;

use super::ACCOUNT;
use crate::support::*;

async fn warnings(service: &Service) -> String {
    column(items(&service.run("check --json").await.json()["warnings"]), "").join("\n")
}

#[tokio::test]
async fn a_selector_that_no_platform_of_the_settings_sends_is_a_warning() {
    for (without, r#type, status, warning) in [
        ("v2", "payment", "paid", Some("only [v2] sends the status \"paid\"")),
        ("v2", "Invoice", "completed", Some("only [v2] sends the type \"invoice\"")),
        ("legacy", "payment", "100", Some("only [legacy] sends the status \"100\"")),
        ("legacy", "button", "completed", Some("only [legacy] sends the type \"button\"")),
        ("alerts", "invoice", "100", Some("only [v2] sends the type")),
        ("alerts", "payment", "unpaid", None),
        ("v2", "api", "100", None),
        ("legacy", "deposit", "completed", None),
    ] {
        let handler = json!({"type": r#type, "status": status, "command": ["true"]});
        let found =
            warnings(&Service::new().with(json!({without: null})).handler("a", handler)).await;
        warning.map_or_else(|| assert_eq!(found, ""), |warning| assert_has(&found, warning));
    }
}

#[tokio::test]
async fn a_secret_in_literal_quotes_is_named_and_not_shown() {
    let service =
        Service::new().with(json!({"v2.client_secret": null, "v2.client_secret_file": "secret"}));
    service.write("secret", "'hidden'\n");
    let check = async |name, value| Output::of(service.command(&["check"]).env(name, value)).await;
    let said = check("COINHOOK_LEGACY__IPN_SECRET", "\"hidden\"").await.err;
    assert_has(&said, "(from COINHOOK_LEGACY__IPN_SECRET): the value has quotes around it");
    assert_has(&said, "`v2.client_secret_file` (from coinhook.toml): the value has quotes");
    assert!(!said.contains("hidden"), "{said}");
    check("COINHOOK_LISTEN", "\"127.0.0.1:1\"").await.fails(2, "quotes around it");
}

#[tokio::test]
async fn what_pasting_leaves_in_a_file_is_refused_with_its_line() {
    let service = Service::new();
    for (toml, cause) in [
        ("```toml\nretention = 'off'\n```", "line 1,"),
        ("# A\u{a0}note\nretention =\u{a0}'off'", "line 2,"),
        ("retention = “off”", "plain \"quotes\""),
    ] {
        service.write("coinhook.toml", toml);
        service.run("check").await.fails(2, cause);
    }
}

#[tokio::test]
async fn serve_warns_when_there_is_no_handler() {
    Service::new().start().await.logged("there is no handler").await;
}

/// No URL here is ever called.
#[tokio::test]
async fn a_url_with_an_unescaped_password_is_refused_and_not_shown() {
    let read = |line: &str, url: &str| {
        Settings::from_toml(&format!("{ACCOUNT}{}", line.replace("URL", url)))
    };
    let handler = format!("handlers.a = {{ url = 'URL', secret = '{HANDLER_SECRET}' }}");
    let v2 = "v2 = { client_id = 'c', client_secret = 's', api_url = 'URL' }";
    for password in [
        "4821/hidden",
        "4821?hidden",
        "4821#hidden",
        "/hidden",
        "4821\\hidden",
        "a/hidden",
        "a@b/hidden",
    ] {
        for line in [&handler, "alerts.url = 'URL'", v2] {
            let error = read(line, &format!("https://shop:{password}@host.example/"))
                .unwrap_err()
                .to_string();
            assert!(
                error.contains("%2F") && !error.contains("hidden") && !error.contains("4821"),
                "{error}"
            );
        }
    }
    for sound in [
        "http://shop:4821%2Fhidden@host.example/",
        "https://host.example/hooks/a@b",
        "http://127.0.0.1:3000/@shop",
        "http://[::1]:3000/@shop",
        "http://shop.example:3000/paid?tell=a@b.example",
    ] {
        read(&handler, sound).unwrap();
    }
    for command in ["send", "doctor"] {
        let ended =
            Service::new().run(&format!("{command} --url http://shop:a/hidden@127.0.0.1:1/")).await;
        assert!(!ended.fails(2, "%2F").err.contains("hidden"));
    }
}

#[tokio::test]
async fn order_json_that_cannot_be_read_gets_its_cause() {
    let service = Service::new().start().await;
    let order = r#"{"reference": "café", "amount": "25", "currency": "USD"}"#;
    let utf16 =
        |text: &str, bytes: fn(u16) -> [u8; 2]| text.encode_utf16().flat_map(bytes).collect();
    let cases: [(Vec<u8>, _); 7] = [
        (utf16(&format!("\u{feff}{order}"), u16::to_le_bytes), "UTF-16"),
        (utf16(order, u16::to_be_bytes), "UTF-16"),
        (order.chars().map(|c| c as u8).collect(), "byte 19 of the body is not UTF-8"),
        (order.replace(r#""25""#, "null").into(), "`amount` is null"),
        (order.replace(r#""USD""#, "null").into(), "`currency` is null"),
        (order.replace("25", "2,5").into(), "`amount`: "),
        ("reference=7&amount=25".into(), "not JSON"),
    ];
    for (body, cause) in cases {
        for route in ["orders", "checkouts"] {
            let request =
                http().post(service.admin_url(&format!("/api/v1/{route}"))).bearer_auth(TOKEN);
            assert_has(
                &Answer::to(request.body(body.clone())).await.expect(400).to_string(),
                cause,
            );
        }
    }
}

#[tokio::test]
async fn a_repeated_or_misplaced_line_is_named() {
    let service = Service::new();
    for (text, problem) in [
        ("[legacy]\nnonce = true\n[legacy]\n", "the table [legacy] is written twice"),
        (
            "[legacy]\nipn_secret = 'hidden'\nipn_secret = 'hidden'\n",
            "the key `ipn_secret` is written twice",
        ),
        ("withdrawals.daily_limit = { LTC = '50', ltc = '5' }", "keep one of the two"),
        ("[legacy]\nipn_secret = 'hidden'\nipn_secret_file = 'a'", "keep one of the two"),
        ("[handlers.shop]\nrequire_order = true\n", "It stands below [handlers.shop]"),
    ] {
        service.write("coinhook.toml", text);
        let said = service.run("check").await.fails(2, problem).err;
        assert!(!said.contains("quotes") && !said.contains("hidden"), "{said}");
    }
}

#[tokio::test]
async fn padding_and_another_clients_base_url_are_named() {
    for (key, value, warning) in [
        ("v2.client_secret", json!("hidden "), "whitespace at an end"),
        ("legacy.ipn_secret", json!("\thidden"), "whitespace at an end"),
        ("alerts.url", json!("http://127.0.0.1:1/hidden\n"), "whitespace at an end"),
        ("v2.webhook_urls", json!(["https://a.example/webhook "]), "whitespace at an end"),
        ("v2.webhook_urls", json!([]), "every webhook is refused"),
        ("v2.api_url", json!("http://127.0.0.1:1/api/v2/"), "it ends in /api/v2"),
        ("v2.api_url", json!("http://127.0.0.1:1/API"), "it ends in /api;"),
    ] {
        let found = warnings(&Service::new().with(json!({key: value}))).await;
        assert!(
            found.contains(key) && found.contains(warning) && !found.contains("hidden"),
            "{found}"
        );
    }
    let only_v2 = Service::new().with(json!({"legacy": null, "v2.webhook_urls": []}));
    only_v2.run("check").await.fails(2, "v2.webhook_urls is empty");
}

#[tokio::test]
async fn the_database_and_a_port_can_be_a_platforms_variables() {
    let service = Service::new().with(json!({"database": null}));
    let check = async |variables: &[(&str, &str)]| {
        let mut command = service.command(&["check", "--json"]);
        command.envs([
            ("DATABASE_URL", "postgres://u:hidden@db/shop"),
            ("PORT", "4711"),
            ("NONE", ""),
        ]);
        Output::of(command.envs(variables.iter().copied())).await
    };
    check(&[]).await.fails(2, "DATABASE_URL is set, but");
    assert!(!check(&[("COINHOOK_DATABASE", "coinhook.db")]).await.out.contains("DATABASE_URL"));
    for (url, port) in
        [("$DATABASE_URL", "$PORT"), ("${DATABASE_URL}", "${PORT}"), ("$(DATABASE_URL)", "$(PORT)")]
    {
        let said =
            check(&[("COINHOOK_DATABASE", url), ("COINHOOK_LISTEN", &format!("[::1]:{port}"))])
                .await
                .ok();
        assert!(said.contains("PostgreSQL") && said.contains("[::1]:4711"), "{said}");
        assert!(!said.contains("DATABASE_URL") && !said.contains("hidden"), "{said}");
    }
    check(&[("COINHOOK_DATABASE", "$UNSET")]).await.fails(2, "the variable UNSET is not set");
    check(&[("COINHOOK_ADMIN__LISTEN", "127.0.0.1:$NONE")]).await.fails(2, "NONE is not set");
    check(&[("COINHOOK_DATABASE", "${A:-b}")]).await.fails(2, "no shell expands it");
    for quoted in ["'$DATABASE_URL'", "\"${UNSET}\""] {
        check(&[("COINHOOK_DATABASE", quoted)]).await.fails(2, "quotes around it");
    }
    for misspelt in ["%DATABASE_URL%", "DATABASE_URL"] {
        check(&[("COINHOOK_DATABASE", misspelt)]).await.fails(2, "write a variable as $NAME");
    }
    let named = ("COINHOOK_DATABASE", "$DATABASE_URL");
    for other in ["sqlite:shop.db", "mysql://db/shop"] {
        check(&[named, ("DATABASE_URL", other)]).await.fails(2, "in the variable DATABASE_URL");
    }
    let listen = ("COINHOOK_LISTEN", "127.0.0.1:$PORT");
    check(&[listen, ("PORT", "abc")]).await.fails(2, "in the variable PORT");

    for earlier_store in ["$DATABASE_URL", "DATABASE_URL"] {
        std::fs::write(service.path(earlier_store), "").unwrap();
    }
    check(&[named]).await.fails(2, "an earlier release has stored payments");
    check(&[("COINHOOK_DATABASE", "DATABASE_URL")]).await.fails(2, "a file as ./NAME");
    for file in ["./$DATABASE_URL", "./DATABASE_URL"] {
        assert_has(&check(&[("COINHOOK_DATABASE", file)]).await.ok(), "SQLite file");
    }

    service.run("init --merchant-id test --config first.toml").await.ok();
    assert_has(&check(&[("COINHOOK_CONFIG", "first.toml")]).await.err, "DATABASE_URL is set, but");
}

#[tokio::test]
#[cfg(target_os = "linux")]
async fn a_store_that_cannot_be_made_names_the_user() {
    let service = Service::new().with(json!({"database": "/sys/coinhook.db"}));
    let id = rustix::process::geteuid().as_raw();
    for command in ["serve", "init --merchant-id test --config /sys/coinhook.toml"] {
        service.run(command).await.fails(1, "must be able to write").fails(1, &format!("id {id}"));
    }
    assert_has(&service.run("doctor").await.out, "fail  store           cannot create /sys/");
}
