//! What the doctor says of handlers and alerts.

use std::time::Duration;

use tokio::process::Command;

use crate::support::*;

fn finding(report: &Output, handler: &str) -> String {
    let line = report.out.lines().find(|line| line.contains(&format!("handler {handler} ")));
    line.unwrap_or_else(|| panic!("{report:?}")).to_owned()
}

#[tokio::test]
async fn a_command_that_cannot_start_is_named_by_doctor_check_and_serve_alike() {
    let cases = [
        ("crlf", json!(["./crlf.sh"]), "CRLF"),
        ("crlf-by-sh", json!(["sh", "crlf.sh"]), "CRLF"),
        ("bare", json!(["./bare.sh"]), "no #! line"),
        ("marked", json!(["./marked.sh"]), "byte-order mark"),
        ("alien", json!(["./alien.sh"]), "names no-such-shell, which is missing"),
        ("joined", json!(["php ship.php"]), "as in [\"php\""),
        ("dotless", json!(["good.sh"]), "write \"./good.sh\""),
        ("plain", json!(["./plain.sh"]), "chmod +x"),
        ("home", json!(["~/ship"]), "no shell expands"),
        ("scriptless", json!(["sh", "gone.sh"]), "gone.sh is missing"),
    ];
    let mut service = Service::new().handler("good", json!({"command": ["./good.sh", "hidden"]}));
    for (name, command, _) in &cases {
        service = service.handler(name, json!({"command": command}));
    }
    service.write("crlf.sh", "#!/bin/sh\r\ncat\r\n");
    service.write("bare.sh", "cat\n");
    service.write("marked.sh", "\u{feff}#!/bin/sh\n");
    service.write("alien.sh", "#!/usr/bin/env no-such-shell\n");
    service.write("good.sh", "#!/usr/bin/env sh\ncat\n");
    service.shell("chmod +x *.sh; echo '#!/bin/sh' >plain.sh").await;

    let service = service.start().await;
    let (report, check) = (service.run("doctor").await, service.run("check").await);
    for (name, _, cause) in cases {
        let line = finding(&report, name);
        assert!(line.starts_with("fail") && line.contains(cause), "{line}");
        assert_has(&check.err, cause);
    }
    assert!(finding(&report, "good").starts_with("ok") && !report.out.contains("hidden"));
    for warning in check.err.lines() {
        service.logged(warning.trim_start_matches("warning: ")).await;
    }
}

#[tokio::test]
async fn the_latest_failure_is_a_warning_until_its_delivery_is_made() {
    let sink = Sink::new().await;
    sink.answer(|_| status(500).set_body_string("no such\u{1b} order"));
    let service =
        Service::new().with(json!({"retry": []})).to(&sink, "shop", json!({})).start().await;
    service.post(ipn("CP1", 100)).await;
    service.deliveries_reach("dead", 1).await;
    let line = finding(&service.run("doctor").await, "shop");
    assert!(line.starts_with("warn"), "{line}");
    ["HTTP 500", r"no such\u{1b} order", "CP1, is dead"]
        .iter()
        .for_each(|part| assert_has(&line, part));

    sink.answer(|_| status(200));
    service.run("retry --state dead").await.ok();
    service.deliveries_reach("delivered", 1).await;
    let line = finding(&service.run("doctor").await, "shop");
    assert!(line.starts_with("ok") && line.contains("HTTP 500"), "{line}");
}

#[tokio::test]
async fn a_password_prompt_and_a_redirect_are_named_at_a_handler_and_on_the_way_in() {
    let prompt =
        mock_server(|_| status(401).insert_header("www-authenticate", "Basic realm=\"x\"")).await;
    let moved = mock_server(|_| status(308).insert_header("location", "/new/?key=hidden")).await;
    for (server, cause) in
        [(&prompt, "asks for a password".into()), (&moved, format!("to {}/new/", moved.uri()))]
    {
        let service =
            Service::new().handler("shop", json!({"url": server.uri(), "secret": HANDLER_SECRET}));
        let report = service.run(&format!("doctor --url {}", server.uri())).await;
        assert_has(&finding(&report, "shop"), &cause);
        assert_has(report.out.lines().find(|line| line.contains("way in")).unwrap(), &cause);
        assert!(!report.out.contains("hidden"));
    }
}

#[tokio::test]
async fn a_slow_answer_is_announced_beside_the_report() {
    let slow = mock_server(|_| status(401).set_delay(Duration::from_secs(6))).await;
    let service =
        Service::new().handler("shop", json!({"url": slow.uri(), "secret": HANDLER_SECRET}));
    let report = service.run("doctor").await;
    assert_has(&report.err, "Waiting for answers");
    assert!(!report.out.contains("Waiting"));
}

#[tokio::test]
#[ignore = "needs openssl; run scripts/test"]
async fn an_untrusted_certificate_is_named_with_a_way_to_trust_it_that_works() {
    let port = free_port();
    let url = |host| json!({"url": format!("https://{host}:{port}/"), "secret": HANDLER_SECRET});
    let service =
        Service::new().handler("shop", url("localhost")).handler("other", url("127.0.0.1"));
    make_certificate(&service.path(""), "shop").await;
    let line = format!("s_server -www -accept 127.0.0.1:{port} -cert shop.crt -key shop.key");
    let mut openssl = Command::new("openssl");
    let _server =
        Process::listening(openssl.args(line.split(' ')).current_dir(service.path("")), port).await;

    let line = finding(&service.run("doctor").await, "shop");
    assert!(
        line.starts_with("fail") && line.contains("not trusted") && line.contains("SSL_CERT_FILE"),
        "{line}"
    );
    let trusting = Output::of(service.command(&["doctor"]).env("SSL_CERT_FILE", "shop.crt")).await;
    assert!(!finding(&trusting, "shop").contains("certificate"), "{trusting:?}");
    assert_has(&finding(&trusting, "other"), "for another name");
}

#[tokio::test]
async fn a_test_alert_is_sent_only_on_request_and_each_target_is_reported() {
    let chat = mock_server(|_| status(200)).await;
    let alerts =
        json!({"alerts.url": format!("{}/hidden", chat.uri()), "alerts.command": ["false"]});
    let service = Service::new().with(alerts).with(json!({"v2": null}));
    service.run("doctor").await.ok();
    assert!(chat.received_requests().await.unwrap().is_empty());

    let report = service
        .run("doctor --test-alert")
        .await
        .fails(1, "the test alert failed: exit status: 1")
        .out;
    assert!(report.contains("ok    alerts.url") && !report.contains("hidden"), "{report}");
    let received = chat.received_requests().await.unwrap();
    assert_eq!(
        (received.len(), &received[0].body_json::<Value>().unwrap()["type"]),
        (1, &json!("custom_test"))
    );
}
