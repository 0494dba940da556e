//! From an empty folder to a shipped order.

use std::{fs, os::unix::fs::PermissionsExt};

use crate::support::*;

const MERCHANT_ID: &str = "0123456789abcdef0123456789abcdef";

fn empty_folder() -> Service {
    let service = Service::new();
    fs::remove_file(service.path("coinhook.toml")).unwrap();
    service
}

fn settings(service: &Service) -> String {
    fs::read_to_string(service.path("coinhook.toml")).unwrap()
}

#[tokio::test]
async fn what_init_writes_ships_a_sample_with_no_edit() {
    let service = empty_folder();
    let line = format!("init --merchant-id {MERCHANT_ID} --port {}", service.port);
    let said = service.run(&format!("{line} --public-url https://pay.example.com")).await.ok();
    let secret = said.split("IPN Secret").nth(1).unwrap().split_whitespace().next().unwrap();
    assert_has(&settings(&service), &format!("ipn_secret = \"{secret}\""));
    assert_has(&said, "https://pay.example.com/ipn");
    assert_has(&settings(&service), "\nipn_urls = [\"https://pay.example.com/ipn\", \"default\"]");
    assert_has(&said, "coinhook sandbox");
    assert!(!said.contains("coinhook send"));
    assert_eq!(
        service.path("coinhook.toml").metadata().unwrap().permissions().mode() & 0o777,
        0o600
    );
    assert_eq!(service.run("check --json").await.json()["warnings"], json!([]));

    // The port after ours may be another test's.
    let service = service
        .start_under(&["env", "COINHOOK_ADMIN__LISTEN=127.0.0.1:0", "COINHOOK_SANDBOX=true"])
        .await;
    assert_has(
        &service.run("send --type button --amount 0.01").await.ok(),
        "held as unknown_order",
    );
    service.run("send --life-cycle").await.ok();
    let shipped = || fs::read_to_string(service.path("shipped.jsonl")).unwrap_or_default();
    eventually("the shipment", async || shipped().ends_with('\n')).await;
    assert_eq!(serde_json::from_str::<Value>(&shipped()).unwrap()["type"], "payment.completed");

    let other = empty_folder();
    other.run(&line).await.ok();
    assert!(!settings(&other).contains(secret) && !settings(&other).contains("\nipn_urls"));
}

#[tokio::test]
async fn init_never_overwrites_and_writes_nothing_from_wrong_answers() {
    let service = empty_folder();
    for (flags, complaint) in [
        ("", "add --merchant-id"),
        ("--merchant-id a\"b", "no quotes"),
        ("--merchant-id m --handler-url shop/paid", "--handler-url: write a whole URL"),
        ("--merchant-id m --database :memory:", "stored on disk"),
        ("--client-id c --public-url https://a.example", "COINHOOK_V2__CLIENT_SECRET"),
    ] {
        service.run(&format!("init {flags}")).await.fails(2, complaint);
    }
    assert_eq!(fs::read_dir(service.path("")).unwrap().count(), 0);

    service.write("coinhook.toml", "# mine");
    service.run("init --merchant-id m").await.fails(1, "never overwritten");
    service.shell("ln -s nowhere link.toml").await;
    service.run("init --merchant-id m --config link.toml").await.fails(1, "never overwritten");
    assert!(settings(&service) == "# mine" && !service.path("nowhere").exists());
}

#[tokio::test]
async fn init_sets_up_the_new_platform_and_a_url_handler() {
    let service = empty_folder();
    let flags =
        "init --client-id c --public-url https://a.example --handler-url http://127.0.0.1:1/paid";
    let mut init = service.command(&flags.split(' ').collect::<Vec<_>>());
    let said = Output::of(init.env("COINHOOK_V2__CLIENT_SECRET", r#"hid"d\en"#)).await.ok();
    assert!(said.contains("v2 register-webhooks") && !said.contains("hid\""), "{said}");
    assert_has(&settings(&service), r#"["https://a.example/webhook"]"#);
    let report = service.run("check --json").await.json();
    assert_eq!(
        [&report["handlers"][0]["target"], &report["warnings"]],
        [&json!("http://127.0.0.1:1/paid"), &json!([])]
    );
}

#[tokio::test]
#[ignore = "needs the `script` program; run scripts/test"]
async fn on_a_terminal_init_asks_until_an_answer_is_right() {
    let service = empty_folder();
    let answers = format!(
        "two words\\n{MERCHANT_ID}\\n\\nhttp://127.0.0.1:1/paid\\nhttp://127.0.0.1:1/chat\\n"
    );
    service
        .shell(&format!("printf '{answers}' | script -qec '{PROGRAM} init' /dev/null >log"))
        .await;
    assert_has(&service.log(), "an ID has only letters");
    assert_has(&settings(&service), MERCHANT_ID);
    assert_has(&settings(&service), "[alerts]\nurl = \"http://127.0.0.1:1/chat\"");
    assert_has(&settings(&service), "role = \"shop\"");
    assert_has(&settings(&service), "\nurl = \"http://127.0.0.1:1/paid\"");
}
