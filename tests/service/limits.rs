//! Bodies at and past each limit, in the shapes that cost the most to read.

use futures_util::future::join_all;
use tokio::io::{AsyncReadExt, AsyncWriteExt};

use crate::support::*;

const MAX_BODY: usize = 256 * 1024;

/// `unit(0)`, `unit(1)` and so on between `start` and `end`, padded to exactly `size`.
fn filled(size: usize, start: &str, unit: fn(usize) -> String, end: &str) -> String {
    let mut body = start.to_owned();
    for unit in (0..).map(unit) {
        if body.len() + unit.len() + end.len() > size {
            break;
        }
        body += &unit;
    }
    format!("{body}{end}{}", " ".repeat(size - body.len() - end.len()))
}

/// Posts `times` bodies of each shape at once, and gives the answers.
async fn post_shapes(service: &Service, size: usize, times: usize) -> Vec<u16> {
    let cart = ipn("CP0", 100).with("ipn_type", "cart").body();
    let invoice = r#"{"invoice":{"id":"0","state":"Paid","payments":["#;
    let forms = [
        filled(size, &cart, |n| format!("&item_{n}_{n}=1"), ""),
        filled(size, &cart, |_| "&a".into(), ""),
        filled(size, &cart, |_| "&%FF=%FF".into(), ""),
        filled(size, &format!("{cart}&amount1="), |_| "9".into(), ""),
    ];
    let webhooks = [
        filled(size, invoice, |_| "{},".into(), "{}]}}"),
        filled(size, invoice, |n| if n < 3990 { "{}," } else { " " }.into(), "{}]}}"),
        filled(size, invoice, |_| "[".into(), ""),
        filled(size, invoice, |_| "9".into(), "]}}"),
    ];
    // All are signed before the first connects: the service closes a connection that stays silent.
    let requests: Vec<_> = (forms.map(|body| signed_form(&service.url("/ipn"), body)).into_iter())
        .chain(webhooks.map(|body| RIGHTLY.request(&service.url("/webhook"), body)))
        .flat_map(|request| (0..times).map(move |_| request.try_clone().unwrap()))
        .collect();
    join_all(requests.into_iter().map(async |request| Answer::to(request).await.status)).await
}

#[tokio::test]
#[cfg(target_os = "linux")]
async fn bodies_at_the_limit_are_stored_and_those_past_it_refused_in_bounded_memory() {
    let service = Service::new().start().await;
    let before = service.peak_mib();
    assert_eq!(post_shapes(&service, MAX_BODY, 1).await, [200; 8]);
    assert_eq!(post_shapes(&service, MAX_BODY + 1, 10).await, [413; 80]);

    assert_eq!(service.read("status").await["notifications"], 8);
    assert_eq!(service.payment("CP0").await["state"], "completed");
    assert_has(&service.read("unreadable").await.to_string(), "more than 4000 objects");
    let grown = service.peak_mib() - before;
    assert!(grown < 40, "it grew by {grown} MiB");
}

#[tokio::test]
async fn an_id_or_an_amount_past_its_limit_is_kept_as_unreadable() {
    let service = Service::new().start().await;
    let digits = |count| "9".repeat(count);
    service.post(ipn(&digits(1024), 100)).await;
    service.post(ipn("widest", 100).with("amount1", format!("{0}.{0}", digits(48)))).await;
    assert_eq!(service.read("status").await["unreadable"], 0);

    service.post(ipn(&digits(1025), 100)).await;
    for amount in [digits(49), format!("0.{}", digits(49)), "1e999999999".into()] {
        service.post(ipn("too-wide", 100).with("amount1", amount)).await;
    }
    service.webhook(json!({"numbers": vec![0; 20_001]})).await;
    let status = service.read("status").await;
    assert_eq!([&status["payments"], &status["unreadable"]], [2, 5]);
}

#[tokio::test]
async fn idle_connections_past_the_descriptor_limit_make_room_for_notifications() {
    let limited = ["sh", "-c", r#"ulimit -n 256 && exec "$0" "$@""#];
    let service = Service::new().handler("shop", json!({"command": ["cat"]}));
    let service = service.start_under(&limited).await;
    let mut idle = Vec::new();
    for port in [[service.port; 300], [service.admin_port; 300]].concat() {
        idle.push(tokio::net::TcpStream::connect(("127.0.0.1", port)).await.unwrap());
    }
    service.post(ipn("CP1", 100)).await;
    service.deliveries_reach("delivered", 1).await;
    // It did not wait for them to time out: the newest are open still, and nothing was said to them.
    for newest in [&idle[299], &idle[599]] {
        let peeked =
            tokio::time::timeout(std::time::Duration::from_millis(50), newest.peek(&mut [0]))
                .await
                .is_ok();
        assert!(!peeked);
    }
    assert_eq!(idle[0].peek(&mut [0]).await.unwrap(), 0);
}

#[tokio::test]
async fn both_listeners_keep_an_idle_connection_past_the_web_frameworks_five_seconds() {
    let service = Service::new().start().await;
    let ask_twice = async |port| {
        let mut stream = tokio::net::TcpStream::connect(("127.0.0.1", port)).await.unwrap();
        stream.write_all(b"GET /none HTTP/1.1\r\nhost: localhost\r\n\r\n").await.unwrap();
        pause(7000).await;
        let last = b"GET /none HTTP/1.1\r\nhost: localhost\r\nconnection: close\r\n\r\n";
        stream.write_all(last).await.unwrap();
        let mut answers = String::new();
        stream.read_to_string(&mut answers).await.unwrap();
        answers.matches("HTTP/1.1 ").count()
    };
    assert_eq!(join_all([service.port, service.admin_port].map(ask_twice)).await, [2, 2]);
}

#[tokio::test]
#[cfg(target_os = "linux")]
async fn unfinished_requests_wait_outside_the_process() {
    let post = |headers: &str| format!("POST /ipn HTTP/1.1\r\nhost: shop\r\n{headers}");
    let filler = "x".repeat(250_000);
    for unfinished in [
        post(&format!("content-length: 260000\r\n\r\n{filler}")),
        post(&format!("content-length: 900000\r\n\r\n{filler}")),
        post(&format!("transfer-encoding: chunked\r\n\r\n3f000\r\n{filler}")),
        post(&format!("x-filler: {}", &filler[..120_000])),
        "GET /healthz HTTP/1.1\r\n\r\n".repeat(9000),
    ] {
        let service = Service::new().start().await;
        let before = service.peak_mib();
        let mut open = Vec::new();
        for _ in 0..300 {
            let stream = tokio::net::TcpStream::connect(("127.0.0.1", service.port)).await.unwrap();
            stream.writable().await.unwrap();
            stream.try_write(unfinished.as_bytes()).unwrap();
            open.push(stream);
        }
        service.post(ipn("CP1", 100)).await;
        pause(500).await;
        let grown = service.peak_mib() - before;
        assert!(grown < 38, "it grew by {grown} MiB under {:?}", &unfinished[..60]);
    }
}

#[tokio::test]
async fn a_large_body_gives_up_its_wait_before_the_stalled_ones_ahead_of_it_end() {
    let service = Service::new().start().await;
    let head = "POST /ipn HTTP/1.1\r\nhost: shop\r\ncontent-length: 30000\r\n\r\n";
    let mut stalled = Vec::new();
    for _ in 0..32 {
        let mut stream = tokio::net::TcpStream::connect(("127.0.0.1", service.port)).await.unwrap();
        stream.write_all((head.to_owned() + &"x".repeat(20_000)).as_bytes()).await.unwrap();
        stalled.push(stream);
    }
    service.post(ipn("small", 100)).await;
    pause(300).await;
    let large = ipn("large", 100).with("custom", "x".repeat(20_000));
    assert_eq!(service.offer(&large).await, 408);
    drop(stalled);
    service.post(large).await;
}

#[tokio::test]
async fn one_connection_carries_many_times_its_window() {
    let service = Service::new().start().await;
    let mut stream = tokio::net::TcpStream::connect(("127.0.0.1", service.port)).await.unwrap();
    for size in [10, 200_000].repeat(3).into_iter().chain([10; 1000]) {
        let head = format!("POST /none HTTP/1.1\r\nhost: shop\r\ncontent-length: {size}\r\n\r\n");
        stream.write_all((head + &"x".repeat(size)).as_bytes()).await.unwrap();
        let mut answer = Vec::new();
        while !answer.ends_with(b"\r\n\r\nNot Found") {
            assert_ne!(stream.read_buf(&mut answer).await.unwrap(), 0);
        }
    }
}
