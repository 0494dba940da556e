//! What a request carries, what counts as an answer, and what is said of a failure.

use tokio::process::Command;

use crate::support::*;

on_both!(a_failure_is_logged_with_its_payment_and_answer_but_no_buyers_text);

async fn a_failure_is_logged_with_its_payment_and_answer_but_no_buyers_text(database: Database) {
    let sink = Sink::new().await;
    sink.answer(|event| {
        status(500).set_body_string(format!("no stock\nfor {}", event["data"]["fields"]["email"]))
    });
    let service = Service::on(&database).with(json!({"retry": ["10ms"]}));
    let service = service.to(&sink, "shop", json!({})).start().await;
    service.post(ipn("CP17", 100).with("email", "lovelace@example.com")).await;
    service.logged("delivery is dead").await;
    let log = service.log();
    for sort in ["delivery failed", "delivery is dead"] {
        let line = log.lines().find(|line| line.contains(sort)).unwrap();
        for part in ["CP17", "HTTP 500", "no stock", "*@*.*"] {
            assert_has(line, part);
        }
    }
    assert!(!log.contains("lovelace"));
    let page = service.admin("/payments/CP17").await.text;
    assert_eq!(page.matches("Sent the event").count(), 1);
    assert_eq!(database.number("SELECT count(sent) FROM attempts").await, 0);
}

async fn only_attempt(keys: Value) -> (Service, Value) {
    let service = Service::new().with(json!({"retry": []}));
    let service = service.handler("shop", json!({"secret": HANDLER_SECRET})).handler("shop", keys);
    let service = service.start().await;
    service.post(ipn("CP1", 100)).await;
    service.drain().await;
    let attempt = service.read("deliveries").await["items"][0]["attempts"][0].take();
    (service, attempt)
}

#[tokio::test]
async fn a_redirect_is_named_without_its_secrets() {
    for (location, shown) in [
        ("https://me:hunter2@localhost/new?key=hunter2#hunter2", "to https://localhost/new ("),
        ("/elsewhere?key=hunter2", "/elsewhere ("),
    ] {
        let server = mock_server(move |_| status(301).insert_header("location", location)).await;
        let (service, attempt) = only_attempt(json!({"url": server.uri()})).await;
        assert_has(attempt["outcome"].as_str().unwrap(), shown);
        assert!(!format!("{attempt}{}", service.log()).contains("hunter2"));
    }
}

#[tokio::test]
#[ignore = "needs OpenSSL and Python; run scripts/test"]
async fn an_untrusted_certificate_is_named_with_advice_that_works() {
    let (folder, port) = (tempfile::TempDir::new().unwrap(), free_port());
    make_certificate(folder.path(), "shop").await;
    let serve = format!(
        "import http.server as h, ssl
class Ok(h.BaseHTTPRequestHandler):
    def do_POST(s): s.rfile.read(int(s.headers['content-length'])); s.send_response(204); s.end_headers()
tls = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER); tls.load_cert_chain('shop.crt', 'shop.key')
server = h.HTTPServer(('127.0.0.1', {port}), Ok)
server.socket = tls.wrap_socket(server.socket, server_side=True); server.serve_forever()"
    );
    let mut python = Command::new("python3");
    let _shop = Process::listening(python.args(["-c", &serve]).current_dir(&folder), port).await;
    let (service, attempt) =
        only_attempt(json!({"url": format!("https://localhost:{port}/")})).await;
    assert_has(attempt["outcome"].as_str().unwrap(), "its certificate is not trusted");
    assert_has(attempt["outcome"].as_str().unwrap(), "SSL_CERT_FILE");

    let trust = format!("SSL_CERT_FILE={}", folder.path().join("shop.crt").display());
    let service = service.start_under(&["env", &trust]).await;
    service.run("retry").await.ok();
    service.deliveries_reach("delivered", 1).await;
}

#[tokio::test]
async fn a_2xx_must_also_say_the_right_thing() {
    let late = format!("{}IPN Error: no such order", "Warning. ".repeat(5000));
    for (keys, reply, succeeds) in [
        (json!({"format": "ipn", "success_text": []}), "", true),
        (json!({"format": "ipn", "success_text": []}), &*late, false),
        (json!({}), "IPN Error", true),
        (json!({"success_text": ["fine", "OK"]}), "all OK", true),
        (json!({"success_text": ["OK"]}), "", false),
        (json!({"success_text": "Thanks, order paid"}), "Thanks, order not found", false),
        (json!({"success_text": "Thanks, order paid"}), "Thanks, order paid!", true),
        (json!({"success_text": "[OK]"}), "[OK]", true),
        (json!({"format": "ipn", "success_text": ["paid"]}), "IPN Error: already paid", true),
    ] {
        let (text, mut keys) = (reply.to_owned(), keys);
        let server = mock_server(move |_| status(200).set_body_string(&text)).await;
        keys["url"] = server.uri().into();
        let (_, attempt) = only_attempt(keys.clone()).await;
        assert_eq!(attempt["succeeded"], succeeds, "{keys}");
        assert!(reply != late || attempt["reply"] == "IPN Error: no such order");
    }
    let (url, _) = rude_server("HTTP/1.1 200 OK\r\ncontent-length: 99\r\n\r\nIPN Er", b"").await;
    let (_, attempt) = only_attempt(json!({"url": url, "format": "ipn", "success_text": []})).await;
    assert_has(attempt["outcome"].as_str().unwrap(), "broke off");
}

#[tokio::test]
async fn headers_come_from_any_layer_and_their_values_are_never_shown() {
    let echo = |request: &wiremock::Request| {
        let values = request.headers.values().map(|value| value.to_str().unwrap());
        status(500).set_body_string(values.collect::<Vec<_>>().join(" ").replace("Bearer", ""))
    };
    let server = mock_server(echo).await;
    let keys = json!({"url": server.uri(), "secret": HANDLER_SECRET, "headers.Host": "shop.test",
        "headers.User-Agent": "IPN Generator", "headers.X-Api-Key": "overridden", "headers.Authorization_file": "token"});
    let service = Service::new().with(json!({"retry": []})).handler("shop", keys);
    service.write("token", "Bearer hunter2-file\n");
    let variables = ["X_API_KEY=hunter2-key", "X_MORE=hunter2-more"]
        .map(|variable| format!("COINHOOK_HANDLERS__SHOP__HEADERS__{variable}"));
    let service = service.start_under(&["env", &variables[0], &variables[1]]).await;
    service.post(ipn("CP1", 100)).await;
    service.logged("delivery is dead").await;

    let headers = server.received_requests().await.unwrap().remove(0).headers;
    for (name, value) in [
        ("host", "shop.test"),
        ("user-agent", "IPN Generator"),
        ("x-api-key", "hunter2-key"),
        ("x-more", "hunter2-more"),
        ("authorization", "Bearer hunter2-file"),
    ] {
        assert_eq!(headers.get_all(name).iter().collect::<Vec<_>>(), [value]);
    }
    let page = service.admin("/payments/CP1").await.text;
    assert_has(&page, "[hidden]");
    assert!(![page, service.log(), service.run("check").await.ok()].concat().contains("hunter2"));
}

#[tokio::test]
async fn a_key_that_would_break_a_request_or_do_nothing_is_a_settings_error() {
    for (keys, saying) in [
        (json!({"headers.Content-Length": "hunter2"}), "would break the request"),
        (json!({"headers.HMAC": "hunter2"}), "would break the request"),
        (json!({"headers.webhook_signature": "hunter2"}), "would break the request"),
        (json!({"headers.X-A": "hunter2\r\nX-B: 1"}), "one line"),
        (json!({"headers.X-A": "hunter2", "headers.x-a": "b"}), "set twice"),
        (json!({"headers.Host": "https://hunter2/"}), "only a host"),
        (json!({"headers.\"X-A: hunter2\"": "a"}), "a header's name"),
        (json!({"headers": ["X-A: hunter2"]}), "write a table"),
        (json!({"success_text": [""]}), "empty text"),
        (json!({"pass_query": true}), r#"needs format = "ipn""#),
        (json!({"format": "ipn"}), "needs `handlers.shop.success_text`"),
        (json!({"format": "ipn", "success_text": ""}), "needs `handlers.shop.success_text`"),
        (
            json!({"format": "ipn", "success_text": [], "ipn_type": "buton"}),
            r#"did you mean "button""#,
        ),
        (json!({"url": null, "command": ["true"], "headers.X-A": "hunter2"}), "only a `url`"),
    ] {
        let usual = json!({"url": "http://127.0.0.1:1/", "secret": HANDLER_SECRET});
        let service = Service::new().handler("shop", usual).handler("shop", keys);
        assert!(!service.run("check").await.fails(2, saying).err.contains("hunter2"), "{saying}");
    }
}

#[tokio::test]
async fn a_command_that_outlives_a_crash_reads_its_whole_event() {
    let script = "touch started; while [ ! -e go ]; do sleep 0.05; done; cat > part; mv part event";
    let keys = json!({"command": ["timeout", "30", "sh", "-c", script]});
    let mut service = Service::new().handler("run", keys).start().await;
    // More than a pipe holds.
    service.post(ipn("CP1", 100).with("custom", "x".repeat(200_000))).await;
    eventually("its start", async || service.path("started").exists()).await;
    service.kill().await;
    service.write("go", "");
    eventually("its end", async || service.path("event").exists()).await;
    let event: Value =
        serde_json::from_slice(&std::fs::read(service.path("event")).unwrap()).unwrap();
    assert_eq!(event["data"]["fields"]["custom"].as_str().unwrap().len(), 200_000);
}
