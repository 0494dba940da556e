//! The commands of docs/getting-started.md, as they are written.

use std::{fs, path::Path};

use crate::support::{legacy_api::LegacyApi, v2_api::V2Api, *};

/// The buyer's part in the real payment.
const PAY: &str =
    r#"sed "s/PAYMENT_ID/$(jq -r .payment_id checkout.json)/" ../paid | coinhook send --file -"#;

/// The tutorial's shell blocks for one platform, with the reader's own values filled in.
fn script(other_platform: &str, public_url: &str) -> String {
    let page = fs::read_to_string(project_file("docs/getting-started.md")).unwrap();
    let mut script = String::from("trap 'kill $(jobs -p); wait' EXIT\n");
    for block in page.split("```sh\n").skip(1).map(|rest| rest.split("```").next().unwrap()) {
        if block.starts_with("# Your values") {
            script += &format!(
                "PUBLIC_URL={public_url} MERCHANT_ID={MERCHANT} CLIENT_ID={CLIENT_ID} CLIENT_SECRET={CLIENT_SECRET}\n"
            );
        } else if block.starts_with("coinhook orders") {
            script += &format!("{PAY}\n{block}");
        } else if !block.starts_with(other_platform) {
            script += block;
        }
    }
    script
}

/// `api` has the settings that lead to the mock, in place of a real account's. `paid` is the
/// notification of the real payment.
async fn follow(other_platform: &str, api: Value, paid: String) {
    let service = Service::new();
    service.write("paid", paid);
    let programs = Path::new(PROGRAM).parent().unwrap().display();
    let script = script(other_platform, &service.url(""));
    // The tutorial's ports may be taken, so both the service and curl are sent to free ones.
    service.write(".curlrc", format!("connect-to 127.0.0.1:8081:127.0.0.1:{}", service.admin_port));
    let mut shell = service.wrapped(&["timeout", "90", "bash", "-exc", &script], &[]);
    shell
        .env("PATH", format!("{programs}:{}", std::env::var("PATH").unwrap()))
        .env("CURL_HOME", service.path(""))
        .env("COINHOOK_LISTEN", format!("127.0.0.1:{}", service.port))
        .env("COINHOOK_ADMIN__LISTEN", format!("127.0.0.1:{}", service.admin_port))
        .env("COINHOOK_ALERTS__COMMAND", "true");
    for (key, value) in api.as_object().unwrap() {
        let name = format!("COINHOOK_{}", key.to_uppercase().replace('.', "__"));
        shell.envs(value.as_str().map(|text| (name, text)));
    }
    let printed = Output::of(&mut shell).await.ok();

    assert_has(&printed, r#""type":"payment.completed","order":"order-1","amount":"25"}"#);
    assert!(printed.lines().any(|line| line.split_whitespace().eq(["State", "paid"])), "{printed}");
    let shipped = fs::read_to_string(service.path("shop/shipped.jsonl")).unwrap();
    let shipped: Vec<Value> = shipped.lines().map(|line| line.parse().unwrap()).collect();
    assert_eq!(column(&shipped, "/data/reference"), ["order-1", "order-2"]);
    service.shell("ls shop/backup-*.db").await;
}

#[tokio::test]
#[ignore = "needs curl and jq"]
async fn the_tutorial_works_on_the_legacy_platform() {
    let api = LegacyApi::new().await;
    follow("# New platform", api.settings(), ipn("PAYMENT_ID", 100).with("amount1", 2).body())
        .await;
}

#[tokio::test]
#[ignore = "needs curl and jq"]
async fn the_tutorial_works_on_the_new_platform() {
    let api = V2Api::new().await;
    api.account().currencies.push(json!({"id": "2", "symbol": "LTC", "decimalPlaces": 8}));
    follow("# Legacy platform", api.settings(), invoice("PAYMENT_ID", "Completed").to_string())
        .await;
}
