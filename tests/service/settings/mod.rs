//! Settings files, secret files and the environment.

mod mistakes;

use coinhook::service::Settings;

use crate::support::*;

const ACCOUNT: &str = "legacy = { merchant_id = 'm', ipn_secret = 'hidden-ipn' }\n";

#[test]
fn an_error_names_the_key_and_the_fix_and_never_a_secret() {
    let url = format!("url = 'http://x/', secret = '{HANDLER_SECRET}'");
    let cases = [
        ("lisen = 'x'", "did you mean `listen`"),
        ("[admin]\nrequire_order = true", "did you mean `require_order`"),
        ("listen = '8080'", "an IP address and a port"),
        ("retry = ['5']", "item 1: write a time with its unit"),
        ("trusted_proxies = ['10.0.0.0/33']", "CIDR"),
        ("admin.token = 'hidden'", "at least 16 characters"),
        ("admin.token = hidden", "quotes"),
        ("admin.token_file = 'hidden'", "cannot read the file"),
        ("database = 'mysql://u:hidden@h/d'", "postgres://"),
        ("database_file = '/dev/null'", "the file is empty"),
        ("database = ':memory:'", "stored on disk"),
        ("v2.client_secret = 'hidden'", "COINHOOK_V2__CLIENT_ID"),
        (
            "v2 = { client_id = 'c', client_secret = 'hidden', api_url = 'http://example.com' }",
            "https://",
        ),
        ("handlers.a = { url = 'http://x/' }", "`coinhook secret` makes one"),
        ("handlers.a = { url = 'http://x/', secret = 'hidden' }", "whsec_"),
        ("handlers.a = { type = 'payment' }", "a `url` or a `command`"),
        (&format!("handlers.a = {{ {url}, status = 'completed' }}"), "it needs `type` too"),
        (
            &format!("handlers.a = {{ {url}, type = 'payment', status = 'complete' }}"),
            "did you mean \"completed\"",
        ),
        (&format!("handlers.a = {{ {url}, concurrency = 0 }}"), "from 1 to 1024"),
        (
            &format!("handlers.a = {{ {url} }}\nhandlers.b = {{ {url}, group = 'a' }}"),
            "two handlers of the group `a`",
        ),
    ];
    for (toml, fix) in cases {
        let error = Settings::from_toml(&format!("{ACCOUNT}{toml}")).unwrap_err().to_string();
        assert_has(&error, fix);
        assert!(!error.contains("hidden"), "{error}");
    }
}

#[test]
fn debug_output_holds_no_secret() {
    let toml = format!(
        "database = 'postgres://u:hidden@h/d'\nadmin.token = 'hidden-0123456789'\nv2 = {{ client_id = 'c', client_secret = 'hidden' }}\n\
         legacy = {{ merchant_id = 'm', ipn_secret = 'hidden1', public_key = 'hidden2', private_key = 'hidden3' }}\n\
         handlers.a = {{ url = 'http://u:hidden@x/?hidden', secret = '{HANDLER_SECRET}' }}\nhandlers.b.command = ['x', 'hidden']"
    );
    let shown = format!("{:#?}", Settings::from_toml(&toml).unwrap());
    assert!(!shown.contains("hidden") && !shown.contains(&HANDLER_SECRET[6..]), "{shown}");
}

#[tokio::test]
async fn files_work_as_any_editor_saves_them() {
    let service = Service::new();
    service.write("body", ipn("CP1", 100).body().replace(MERCHANT, "007"));
    let verify = format!(
        "verify body --signature {}",
        hmac_sha512("00123", &std::fs::read(service.path("body")).unwrap())
    );
    let utf16 =
        |text: &str, order: fn(u16) -> [u8; 2]| text.encode_utf16().flat_map(order).collect();
    type Encode<'a> = &'a dyn Fn(&str) -> Vec<u8>;
    let encodings: [Encode<'_>; 4] = [
        &|text| text.into(),
        &|text| format!("\u{feff}{}", text.replace('\n', "\r\n")).into(),
        &|text| utf16(&format!("\u{feff}{}", text.replace('\n', "\r\n")), u16::to_le_bytes),
        &|text| utf16(&format!("\u{feff}{text}"), u16::to_be_bytes),
    ];
    for encode in encodings {
        service.write(
            "coinhook.toml",
            encode("# Café\n[legacy]\nmerchant_id = '007'\nipn_secret_file = 'secret'\n"),
        );
        service.write("secret", encode("00123\n"));
        assert_has(&service.run(&verify).await.ok(), "Authentic");
    }
    let from_environment = Output::of(
        service
            .command(&verify.split(' ').collect::<Vec<_>>())
            .env("COINHOOK_LEGACY__IPN_SECRET", "00123"),
    )
    .await;
    assert_has(&from_environment.ok(), "Authentic");
}

#[tokio::test]
async fn the_environment_overrides_the_file_and_an_unknown_variable_only_warns() {
    let service = Service::new().to(&Sink::new().await, "my-shop", json!({}));
    let check = async |variables: &[(&str, &str)]| {
        Output::of(service.command(&["check", "--json"]).envs(variables.iter().copied())).await
    };
    let report = check(&[
        ("COINHOOK_HANDLERS__MY_SHOP__URL", "http://b.example/x"),
        ("COINHOOK_PORT", "tcp://1"),
        ("COINHOOK_LISTEN", ""),
    ])
    .await
    .json();
    assert_eq!(column(items(&report["handlers"]), "/target"), ["http://b.example/x"]);
    assert_has(&report["warnings"].to_string(), "COINHOOK_PORT is not a setting");
    check(&[("COINHOOK_REQUIRE_ORDER", "maybe")])
        .await
        .fails(2, "`require_order` (from COINHOOK_REQUIRE_ORDER): write true or false");
    check(&[("COINHOOK_CONFIG", "missing.toml")]).await.fails(2, "cannot read missing.toml");
    assert_eq!(check(&[("COINHOOK_LOG", ""), ("COINHOOK_LOG_FORMAT", "")]).await.code, 0);
}

#[tokio::test]
async fn without_a_secret_the_service_refuses_to_start_and_says_what_to_set() {
    let service =
        Service::new().with(json!({"v2": null, "legacy.ipn_secret": "", "database": null}));
    service.run("serve").await.fails(2, "COINHOOK_LEGACY__IPN_SECRET");
    assert!(!service.path("coinhook.db").exists());
}

#[tokio::test]
async fn an_empty_secret_file_is_unset_and_named() {
    let keys = json!({"v2": null, "legacy.ipn_secret": null, "legacy.ipn_secret_file": "empty"});
    let service = Service::new().with(keys);
    service.write("empty", "\n");
    service.run("serve").await.fails(2, "no secret is set").fails(2, "the file is empty");
}

#[tokio::test]
async fn the_shipped_examples_are_valid() {
    let service = Service::new();
    let production = std::fs::read_to_string(project_file("config/production.toml")).unwrap();
    service.write("coinhook.toml", production.replace("/etc/coinhook/", ""));
    for name in ["ipn_secret", "public_key", "private_key", "admin_token", "shop_secret"] {
        service.write(name, service.run("secret").await.ok());
    }
    assert_has(&service.run("check").await.ok(), "payment.completed (type api, status 100)  ship");

    service.write("coinhook.toml", "");
    let example = std::fs::read_to_string(project_file("docker/.env.example")).unwrap();
    let mut check = service.command(&["check", "--json"]);
    check.envs(
        example
            .lines()
            .filter(|line| !line.starts_with('#'))
            .filter_map(|line| line.split_once('=')),
    );
    Output::of(&mut check).await.fails(2, "nothing has filled in its variable");
    check.envs([
        ("COINHOOK_LEGACY__IPN_URLS", "https://pay.example.com/ipn,default"),
        ("COINHOOK_LEGACY__MERCHANT_ID", "m"),
        ("COINHOOK_LEGACY__IPN_SECRET", "s"),
        ("COINHOOK_HANDLERS__SHOP__SECRET", HANDLER_SECRET),
    ]);
    assert_eq!(Output::of(&mut check).await.json()["warnings"], json!([]));
}
