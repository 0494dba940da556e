//! The examples in `handlers/`, and an old IPN script behind coinhook.

mod plugins;
mod scripts;

use std::path::Path;

use tokio::process::Command;

use crate::support::{legacy_api::LegacyApi, *};

/// Runs a Rust example in place of the program. `cargo test` builds them beside it.
async fn start_example(mut service: Service, name: &str) -> Service {
    service.program = Path::new(PROGRAM).with_file_name("examples").join(name);
    assert!(service.program.exists(), "run `cargo build --examples` first");
    service.start().await
}

#[tokio::test]
async fn the_rust_program_ships_once() {
    let service = start_example(Service::new(), "ship").await;
    for status in [0, 2, 100] {
        service.post(ipn("CP1", status).with("invoice", "o1")).await;
    }
    service.drain().await;
    assert_eq!(service.log().matches(r#"ship Some("o1")"#).count(), 1);
}

#[tokio::test]
async fn the_checkout_example_creates_a_payment_and_receives_its_ipn() {
    let api = LegacyApi::new().await;
    let service = start_example(Service::new().with(api.settings()), "checkout").await;
    service.logged("pay CPNEW1 at https://example.com/CPNEW1").await;
    service.post(ipn("CPNEW1", 100).with("invoice", "order-1")).await;
    service.logged(r#"ship Some("order-1")"#).await;
}

/// Delivers one completion twice.
async fn pay_and_replay(service: &Service) {
    service
        .post(ipn("CP1", 100).with("invoice", "it's é").with("amount1", "0.100000000000000001"))
        .await;
    service.deliveries_reach("delivered", 1).await;
    service.act("events/replay", json!({"payment": "CP1"})).await.expect(200);
    service.deliveries_reach("delivered", 2).await;
}

#[tokio::test]
async fn the_shell_command_files_an_event_once() {
    let service = Service::new()
        .handler("paid", json!({"command": [project_file("handlers/on-paid.sh"), "paid"]}))
        .start()
        .await;
    pay_and_replay(&service).await;
    let files: Vec<_> = std::fs::read_dir(service.path("paid"))
        .unwrap()
        .map(|file| std::fs::read_to_string(file.unwrap().path()).unwrap())
        .collect();
    assert!(files.len() == 1 && files[0].contains("it's é"));
}

#[tokio::test]
async fn the_shell_command_refuses_every_part_of_an_event() {
    let (service, event) = (Service::new(), r#"{"id":"e","data":{"a":"}}\"\\","b":{}}}"#);
    let run = format!("EVENT_ID=e {} paid < input", project_file("handlers/on-paid.sh"));
    for length in 0..event.len() {
        service.write("input", &event[..length]);
        service.shell(&format!("if {run}; then exit 1; fi; rmdir paid")).await;
    }
    service.write("input", event);
    service.shell(&format!("mkdir paid; touch paid/e.json; {run}; cmp input paid/e.json")).await;
}

async fn verifies_and_credits_once(receiver: impl Fn(u16, &str) -> Command) {
    let (port, shop) = (free_port(), Database::sqlite());
    let _receiver = Process::listening(
        receiver(port, &shop.setting()).env("HANDLER_SECRET", HANDLER_SECRET),
        port,
    )
    .await;
    let url = format!("http://127.0.0.1:{port}/");
    let service =
        Service::new().handler("shop", json!({"url": url, "secret": HANDLER_SECRET})).start().await;
    pay_and_replay(&service).await;

    let body = json!({"id": "evt_2", "type": "payment.completed", "data": {"reference": "x", "amount": "1", "currency": "USD"}}).to_string();
    let now = jiff::Timestamp::now().as_second();
    for (secret, time) in [(&*HANDLER_SECRET.replace('d', "e"), now), (HANDLER_SECRET, now - 400)] {
        let signature = standardwebhooks::Webhook::new(secret)
            .unwrap()
            .sign("evt_2", time, body.as_bytes())
            .unwrap();
        let forged = http()
            .post(&url)
            .header("webhook-id", "evt_2")
            .header("webhook-timestamp", time)
            .header("webhook-signature", signature);
        assert_eq!(Answer::to(forged.body(body.clone())).await.status, 401);
    }
    assert_eq!(shop.number("SELECT count(*) FROM credits").await, 1);
    assert_eq!(shop.number("SELECT count(*) FROM credits WHERE reference = 'it''s é' AND amount = '0.100000000000000001'").await, 1);
}

fn php(port: u16, script: &str) -> Command {
    let mut command = Command::new("php");
    command.args(["-S", &format!("127.0.0.1:{port}"), &project_file(script)]);
    command
}

#[tokio::test]
#[ignore = "needs Python; run scripts/test"]
async fn the_python_receiver() {
    verifies_and_credits_once(|port, shop| {
        let mut command = Command::new("python3");
        command.args([&project_file("handlers/receiver.py"), &port.to_string(), shop]);
        command
    })
    .await;
}

#[tokio::test]
#[ignore = "needs Node; run scripts/test"]
async fn the_node_receiver() {
    verifies_and_credits_once(|port, shop| {
        let mut command = Command::new("node");
        command.args([&project_file("handlers/receiver.js"), &port.to_string(), shop]);
        command
    })
    .await;
}

#[tokio::test]
#[ignore = "needs PHP; run scripts/test"]
async fn the_php_receiver() {
    verifies_and_credits_once(|port, shop| {
        let mut command = php(port, "handlers/receiver.php");
        command.env("SHOP_DSN", format!("sqlite:{shop}"));
        command
    })
    .await;
}

#[tokio::test]
async fn an_ipn_handler_gets_the_original_bytes_and_a_held_payment_only_once_it_is_released() {
    let script = mock_server(|_| status(200)).await;
    let service = Service::new()
        .handler("old", json!({"url": script.uri(), "format": "ipn", "success_text": []}))
        .start()
        .await;
    let body =
        [b"z=%2f\xe9&", ipn("CP1", 100).with("currency2", "LTCT").body().as_bytes()].concat();
    Answer::to(signed_form(&service.url("/ipn"), body.clone())).await;
    assert_eq!(column(items(&service.read("deliveries").await), "/state"), ["withheld"]);
    service.run("release CP1").await.ok();
    service.deliveries_reach("delivered", 1).await;
    let request = script.received_requests().await.unwrap().remove(0);
    assert_eq!(request.headers["hmac"], hmac_sha512(IPN_SECRET, &body));
    assert_eq!(request.body, body);
}

#[tokio::test]
#[ignore = "needs Python; run scripts/test"]
async fn the_example_site_keeps_its_earlier_books_and_credits_no_nameless_deposit() {
    let (books, example) = (Database::sqlite(), project_file("handlers/balances.py"));
    let earlier = "CREATE TABLE entries (id TEXT PRIMARY KEY, user, coin, amount TEXT);
                   INSERT INTO entries VALUES ('evt_old', 'ada', 'LTC', '6.12')";
    let Database::Sqlite(file, _) = &books else { unreachable!() };
    std::fs::File::create(file).unwrap();
    books.sql(earlier).await;
    let handler = json!({"command": ["python3", example, books.setting(), "event"]});
    let service = Service::new().with(json!({"retry": []})).handler("site", handler).start().await;

    let deposit = |id| movement("deposit", id, 100).with("currency", "LTC").with("amount", "1");
    service.post(deposit("named").with("fee", "0.005").with("label", "ada")).await;
    service.post(deposit("nameless").with("fee", "0.005").with("label", "")).await;
    service.deliveries_reach("delivered", 1).await;
    service.deliveries_reach("dead", 1).await;
    let mut site = tokio::process::Command::new("python3");
    site.args([&example, &books.setting(), "balance", "ada", "LTC"]);
    assert_eq!(Output::of(&mut site).await.ok(), "7.115\n");
}
