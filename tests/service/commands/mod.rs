//! `demo`, `send`, `verify`, `payments` and the help.

mod init;
mod package;
mod sandbox;
mod send;
mod tutorial;

use crate::support::*;

#[tokio::test]
async fn every_command_has_help_with_an_example() {
    let service = Service::new();
    let help = service.run("--help").await.ok();
    let listed = help.lines().take_while(|line| *line != "Options:");
    let commands: Vec<_> =
        listed.filter_map(|line| line.strip_prefix("  ")?.split(' ').next()).collect();
    assert!(commands.len() > 25, "{help}");
    assert_has(&help, "Get events to a handler:\n  retry");
    for command in commands {
        assert_has(&service.run(&format!("{command} --help")).await.ok(), "Example");
    }
    service.run("serv").await.fails(2, "serve");
}

#[tokio::test]
async fn the_demo_tells_its_story_keeps_serving_and_leaves_nothing_behind() {
    let service = Service::new();
    let log = std::fs::File::create(service.path("log")).unwrap();
    let demo = Process::spawn(service.command(&["demo", "--port", "0"]).stdout(log));
    service.logged("coinhook payments").await;
    let log = service.log();
    for outcome in [
        "200  event payment.completed",
        "200  dropped",
        "200  stored, no event; still completed",
        "401  refused",
        "ran once",
    ] {
        assert_has(&log, outcome);
    }
    let after = |label: &str| log.split(label).nth(1).unwrap().split_whitespace().next().unwrap();
    let overview =
        Answer::to(http().get(after("Console")).bearer_auth(after("Admin token"))).await.text;
    for tile in
        ["2 held payments", "1 dead delivery", "1 refused request", "1 unreadable notification"]
    {
        assert_has(&overview, tile);
    }
    let config = after("COINHOOK_CONFIG=");
    let order = async |reference: &str| {
        let order =
            service.run(&format!("orders {reference} --json --config {config}")).await.json();
        format!(
            "{} {:?}",
            column([&order], "/state")[0],
            column(items(&order["payments"]), "/coin_received")
        )
    };
    assert_eq!(order("order-1907").await, r#"paid ["0", "0.899"]"#);
    assert_eq!(order("order-1908").await, r#"open ["0.4495"]"#);
    assert_eq!(order("order-1909").await, r#"cancelled ["0"]"#);
    assert_eq!(order("order-1910").await, "open []");
    service.run(&format!("send --config {config} invoice=mine")).await.ok();
    service.logged("The shop ships mine").await;
    assert_eq!(demo.end(rustix::process::Signal::INT).await, Some(0));
    assert!(!std::path::Path::new(config).exists());
}

#[tokio::test]
async fn send_plays_every_type_on_both_platforms() {
    let service = Service::sandbox().start().await;
    let legacy =
        ["simple", "button", "cart", "donation", "api", "deposit", "withdrawal", "transfer"]
            .map(|name| ("legacy", name));
    let all: Vec<_> = legacy
        .into_iter()
        .chain(["invoice", "deposit", "withdrawal", "transfer"].map(|name| ("v2", name)))
        .collect();
    for (platform, name) in &all {
        service.run(&format!("send --platform {platform} --type {name} --life-cycle")).await.ok();
        let newest = service.read("payments").await["items"][0].take();
        assert_eq!(
            [&newest["platform"], &newest["type"], &newest["state"]],
            [platform, name, &"completed"]
        );
        assert!(newest["sequence"].as_u64() > Some(1));
    }
    service.run("send --id CP1 --status -1 amount1=9.99 fee=").await.ok();
    service.run("send --id i1 --type invoice --status paid invoice.amount.total=999").await.ok();
    for (id, state, fee) in [("CP1", "failed", None), ("i1", "pending", Some("0.00125"))] {
        let payment = service.payment(id).await;
        assert_eq!(
            [&payment["state"], &payment["amount"], &payment["fee"]],
            [&json!(state), &json!("9.99"), &json!(fee)]
        );
    }
    service.write("saved", format!("\u{feff}{}\r\n", ipn("saved", 100).body()));
    service.run("send --file saved").await.ok();
    assert_eq!(service.standing("saved").await, "completed");
    service.run("send merchant=other").await.fails(1, "403");
    service.run("health").await.ok();
}

#[tokio::test]
async fn verify_says_why() {
    let (service, body) = (Service::new(), ipn("CP1", 100).body());
    let verify = async |saved: String, secret: &str| {
        service.write("saved", saved);
        service
            .run(&format!("verify saved --signature {}", hmac_sha512(secret, body.as_bytes())))
            .await
    };
    assert_eq!(verify(body.clone(), IPN_SECRET).await.ok(), "Authentic: payment CP1, completed\n");
    assert_has(&verify(format!("{body}\n"), IPN_SECRET).await.ok(), "saving it changed them");
    verify(body.clone(), "wrong").await.fails(1, "Compare legacy.ipn_secret");
    verify(body.replace('+', "%20"), IPN_SECRET).await.fails(1, "re-encoded");

    let (webhook, time) = (invoice("i1", "Paid").to_string(), "2026-01-02T03:04:05");
    service.write("saved", &webhook);
    let signature = v2_signature(CLIENT_SECRET, ["POST", WEBHOOK_URL, CLIENT_ID, time, &webhook]);
    assert_has(
        &service
            .run(&format!("verify saved --signature {signature} --timestamp {time}"))
            .await
            .ok(),
        "payment i1, pending",
    );
    service.run(&format!("verify saved --signature {signature}")).await.fails(2, "--timestamp");
}

#[tokio::test]
async fn payments_are_shown_with_or_without_the_service_and_buyers_text_stays_text() {
    let mut service = Service::new();
    assert_eq!(service.run("status --json").await.json()["payments"], 0);
    service = service.start().await;
    service
        .post(
            ipn("CP1", 100)
                .with("invoice", "=cmd|' /C calc'!A0")
                .with("email", "a\u{1b}[2J\u{9b};+1,\"\n@x")
                .with("amount1", "1.0E-18"),
        )
        .await;
    service.post(ipn("CP1", 1).with("invoice", "a\u{1b}[2J")).await;
    futures_util::future::join_all(
        (0..250).map(|number| service.post(ipn(&format!("N{number}"), -1))),
    )
    .await;
    let from_console = service.admin("/payments.csv").await.text;
    service.kill().await;

    let csv = service.run("payments --csv").await.ok();
    assert_eq!(format!("\u{feff}{csv}"), from_console);
    let rows: Vec<std::collections::HashMap<String, String>> =
        csv::Reader::from_reader(csv.as_bytes()).deserialize().map(Result::unwrap).collect();
    assert_eq!(
        (rows.len(), &*rows[0]["status"], &*rows[250]["amount"]),
        (251, "-1", "0.000000000000000001")
    );
    assert_eq!(
        [&rows[250]["reference"], &rows[250]["email"]],
        ["'=cmd|' /C calc'!A0", "a\u{fffd}[2J\u{fffd};'+1,\"\n'@x"]
    );
    assert_eq!(service.run("payments --json").await.ok().lines().count(), 251);
    for line in ["payments CP1", "payments CP1 --json", "payments --search cp1"] {
        assert!(!service.run(line).await.ok().contains(['\u{1b}', '\u{9b}']), "{line}");
    }
    assert_has(&service.run("payments CP1").await.ok(), "IPN with status 1. Late:");
    service.run("payments nothing").await.fails(1, "no payment has the id");
}
