//! The public routes and their answers.

use tokio::{
    io::{AsyncReadExt, AsyncWriteExt},
    net::TcpStream,
};

use crate::support::*;

#[tokio::test]
async fn each_case_gets_the_answer_that_the_manual_states() {
    let service = Service::new().with(json!({"legacy.previous_ipn_secret": "old"})).start().await;
    let (url, body) = (service.url("/ipn"), ipn("CP1", 100).body());
    let with_header = |hmac: &str| http().post(&url).header("hmac", hmac).body(body.clone());
    let padded = |size: usize| format!("{body}&x={}", "a".repeat(size - body.len() - 3));
    let refused = [
        (
            http()
                .post(&url)
                .basic_auth(MERCHANT, Some(IPN_SECRET))
                .body(body.replace("=hmac", "=httpauth")),
            401,
        ),
        (with_header("nonsense"), 401),
        (with_header(&hmac_sha512("wrong", body.as_bytes())), 401),
        (with_header(&hmac_sha512("", body.as_bytes())), 401),
        (ipn("CP1", 100).with("merchant", "other").request(&url), 403),
        (http().get(&url), 405),
        (http().put(service.url("/webhook")), 405),
        (signed_form(&url, padded(256 * 1024 + 1)), 413),
        (signed_form(&service.url("/other"), &*body), 404),
        (http().get(service.url("/metrics")), 404),
    ];
    for (request, status) in refused {
        let answer = Answer::to(request).await;
        assert_eq!(
            (answer.status, answer.header("allow")),
            (status, if status == 405 { "POST" } else { "" })
        );
    }
    assert_eq!(service.read("status").await["notifications"], 0);

    let paths = ["/ipn", "/ipn/", "//ipn", "/ipn?shop=1"]
        .map(|path| signed_form(&service.url(path), &*body));
    for request in paths.into_iter().chain([
        with_header(&hmac_sha512("old", body.as_bytes())),
        signed_form(&url, padded(256 * 1024)),
    ]) {
        let answer = Answer::to(request).await;
        assert_eq!((answer.status, &*answer.text), (200, "IPN OK"));
    }
    assert_eq!(service.events("CP1").await, ["payment.completed"]);
}

async fn connect(service: &Service, start: &str) -> TcpStream {
    let mut stream = TcpStream::connect(("127.0.0.1", service.port)).await.unwrap();
    stream.write_all(start.as_bytes()).await.unwrap();
    stream
}

async fn until_closed(mut stream: TcpStream) -> String {
    let mut answer = String::new();
    let reading = tokio::time::timeout(
        std::time::Duration::from_secs(40),
        stream.read_to_string(&mut answer),
    );
    reading.await.expect("the connection stays open").ok();
    answer
}

#[tokio::test]
async fn slow_and_idle_connections_time_out() {
    let service = Service::new().start().await;
    let slow_body =
        connect(&service, "POST /ipn HTTP/1.1\r\nHost: x\r\nContent-Length: 100\r\n\r\nabc").await;
    let silent = connect(&service, "").await;
    let slow_second_head =
        connect(&service, "GET /healthz HTTP/1.1\r\nHost: x\r\n\r\nPOST /ipn HT").await;
    let chunk = format!("20000\r\n{}\r\n", "a".repeat(0x20000));
    let endless = connect(&service, &format!("POST /ipn HTTP/1.1\r\nHost: x\r\nTransfer-Encoding: chunked\r\n\r\n{chunk}{chunk}1\r\na\r\n")).await;
    assert_has(&until_closed(endless).await, "413");
    assert_has(&until_closed(slow_body).await, "408");
    until_closed(silent).await;
    assert_has(&until_closed(slow_second_head).await, "200");
}

#[tokio::test]
async fn a_flood_of_idle_connections_does_not_starve_an_ipn() {
    let mut service = Service::new();
    // With this few descriptors the service keeps 60 connections, so a small flood fills it.
    service.write("limited", format!("#!/bin/sh\nulimit -n 180 && exec {PROGRAM} \"$@\"\n"));
    Output::of(tokio::process::Command::new("chmod").arg("+x").arg(service.path("limited")))
        .await
        .ok();
    service.program = service.path("limited");
    let service = service.start().await;
    let mut flood = Vec::new();
    for _ in 0..300 {
        flood.push(connect(&service, "POST /ipn HTTP/1.1\r\n").await);
        pause(2).await;
    }
    service.post(ipn("CP1", 100)).await;
    // The newest is still open, so the IPN did not have to wait for a timeout.
    let newest = flood.pop().unwrap();
    assert_eq!(newest.try_read(&mut [0]).unwrap_err().kind(), std::io::ErrorKind::WouldBlock);
}

#[tokio::test]
async fn a_forwarded_address_counts_only_from_a_trusted_peer_and_from_the_right() {
    let mut service =
        Service::new().with(json!({"allowed_sources": ["192.0.2.0/24"]})).start().await;
    let from = async |service: &Service, chain| {
        Answer::to(ipn("CP1", 0).request(&service.url("/ipn")).header("x-forwarded-for", chain))
            .await
            .status
    };
    assert_eq!(from(&service, "192.0.2.1").await, 403);
    service = service.with(json!({"trusted_proxies": ["127.0.0.1", "10.0.0.0/8"]})).start().await;
    for (chain, status) in [
        ("192.0.2.1", 200),
        ("203.0.113.9, 192.0.2.1, 10.1.1.1", 200),
        ("192.0.2.1, 203.0.113.9", 403),
        ("192.0.2.1, junk", 403),
    ] {
        assert_eq!(from(&service, chain).await, status, "{chain}");
    }
}

#[tokio::test]
async fn the_token_guards_the_whole_admin_listener_and_without_one_only_metrics_are_served() {
    let service = Service::new().start().await;
    service.post(ipn("CP1", 100)).await;
    let anonymous = async |service: &Service, path| {
        Answer::to(http().get(service.admin_url(path))).await.status
    };
    let paths = [
        "/",
        "/payments/CP1",
        "/payments.csv",
        "/api/v1/payments",
        "/api/v1/openapi.json",
        "/%61pi/v1/status",
        "/nothing",
    ];
    for path in paths.into_iter().chain(["/metrics"]) {
        assert_eq!(anonymous(&service, path).await, 401, "{path}");
    }
    let metrics = service.admin("/metrics").await.text;
    assert_has(&metrics, r#"coinhook_notifications_total{outcome="stored"} 1"#);
    assert_has(&metrics, r#"coinhook_payments{state="completed"} 1"#);

    let service = service.with(json!({"admin.token": null})).start().await;
    assert_eq!(anonymous(&service, "/metrics").await, 200);
    for path in paths {
        assert_eq!(anonymous(&service, path).await, 404, "{path}");
    }
}

#[tokio::test]
async fn a_json_log_stays_json_when_the_service_cannot_start() {
    let service = Service::new().start().await;
    let second = service.run("serve --log-format json --log off").await.fails(1, "cannot listen");
    assert_eq!(serde_json::from_str::<Value>(&second.err).unwrap()["level"], "ERROR");
}

#[tokio::test]
async fn logs_have_ids_and_causes_but_no_secret_or_buyer_and_floods_are_summarised() {
    let sink = Sink::new().await;
    let mut service =
        Service::new().to(&sink, "shop", json!({"url": sink.url("shop?key=url-secret")}));
    let log = std::fs::File::create(service.path("log")).unwrap();
    let process =
        Process::spawn(service.command(&["serve", "--log-format=json", "--log=debug"]).stderr(log));
    service.logged("listening").await;
    sink.answer(|_| status(500).set_body_string("private-reply"));
    service
        .post(
            ipn("CP1", 100)
                .with("currency2", "LTCT")
                .with("email", "private@example.com")
                .with("invoice", "private-order"),
        )
        .await;
    service.logged("delivery failed").await;
    for _ in 0..50 {
        Answer::to(http().post(service.url("/ipn")).body("private-body")).await;
    }
    assert_eq!(process.end(rustix::process::Signal::TERM).await, Some(0));
    service.kill().await;

    let log = service.log();
    let lines: Vec<Value> = log.lines().map(|line| serde_json::from_str(line).unwrap()).collect();
    let held = lines.iter().find(|line| line["hold"] == "test_coin").unwrap();
    assert_eq!((&held["payment"], &held["event"]), (&json!("CP1"), &sink.seen()[0]["id"]));
    assert_has(held["message"].as_str().unwrap(), "allow_test_coins");
    let singly = lines.iter().filter(|line| line["cause"] == "missing_signature").count() as u64;
    let summed: u64 = lines
        .iter()
        .filter(|line| line["sort"] == "missing_signature")
        .filter_map(|line| line["left_out"].as_u64())
        .sum();
    assert!(singly <= 20 && singly + summed == 50, "{singly} + {summed}");
    for secret in [IPN_SECRET, CLIENT_SECRET, TOKEN, HANDLER_SECRET, "url-secret", "private"] {
        assert!(!log.contains(secret), "{secret} is in the log");
    }
}
