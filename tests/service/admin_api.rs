//! Lists, the feed of events, errors and the OpenAPI document.

use std::cell::Cell;

use futures_util::future::join_all;

use crate::support::*;

on_both! {
    payments_are_searched_filtered_and_paged_by_key,
    the_feed_of_events_skips_nothing_under_concurrent_commits,
    waiting_deliveries_are_retried_now_and_stranded_ones_are_warned_of,
}

async fn payments_are_searched_filtered_and_paged_by_key(database: Database) {
    let service = Service::on(&database).start().await;
    for number in 1..=5 {
        let status = if number % 2 == 0 { 0 } else { 100 };
        service
            .post(
                ipn(&format!("CP{number}"), status)
                    .with("invoice", format!("order_{number}"))
                    .with("email", "Buyer@Example.com"),
            )
            .await;
    }
    service.post(movement("deposit", "CD1", 100)).await;
    let cases: [(_, &[&str]); 10] = [
        ("q=cp3", &["CP3"]),
        ("q=order_2", &["CP2"]),
        ("q=order%252", &[]),
        ("q=ltc1qexample", &["CD1"]),
        ("q=buyer@example.com&state=pending", &["CP4", "CP2"]),
        ("kind=deposit", &["CD1"]),
        ("state=completed&kind=payment&since=1h", &["CP5", "CP3", "CP1"]),
        ("until=2020-01-01", &[]),
        ("since=2999-01-01", &[]),
        ("limit=2", &["CD1", "CP5"]),
    ];
    for (query, ids) in cases {
        assert_eq!(
            column(items(&service.read(&format!("payments?{query}")).await), "/id"),
            ids,
            "{query}"
        );
    }
    let first = service.read("payments?q=order&limit=3").await;
    service.post(ipn("CP6", 0).with("invoice", "order_6")).await;
    let second = service
        .read(&format!("payments?q=order&limit=3&cursor={}", first["next"].as_str().unwrap()))
        .await;
    assert_eq!(
        (column(items(&second), "/id"), &second["next"]),
        (vec!["CP2".into(), "CP1".into()], &Value::Null)
    );
}

async fn the_feed_of_events_skips_nothing_under_concurrent_commits(database: Database) {
    let replicas = [Service::on(&database).start().await, Service::on(&database).start().await];
    let done = Cell::new(false);
    let write = async {
        let send = async |sender: usize| {
            for number in 0..25 {
                replicas[sender % 2].post(ipn(&format!("CP{sender}-{number}"), 100)).await;
            }
        };
        join_all((0..8).map(send)).await;
        done.set(true);
    };
    let follow = async {
        let (mut cursor, mut ids) = (String::new(), Vec::new());
        loop {
            let (last_look, page) =
                (done.get(), replicas[0].read(&format!("events?limit=7&cursor={cursor}")).await);
            ids.extend(column(items(&page), "/data/id"));
            cursor = page["next"].as_str().unwrap().into();
            if last_look && items(&page).is_empty() {
                return ids;
            }
        }
    };
    let ((), ids) = tokio::join!(write, follow);
    assert_eq!(
        (ids.len(), ids.iter().collect::<std::collections::BTreeSet<_>>().len()),
        (200, 200)
    );
}

async fn waiting_deliveries_are_retried_now_and_stranded_ones_are_warned_of(database: Database) {
    let sink = Sink::new().await;
    sink.answer(|_| status(503));
    let service = Service::on(&database)
        .with(json!({"retry": ["1h"]}))
        .to(&sink, "shop", json!({}))
        .to(&sink, "old", json!({}))
        .start()
        .await;
    service.post(ipn("CP1", 100)).await;
    eventually("both failures", async || {
        !column(items(&service.read("deliveries").await), "/attempts/0").contains(&"null".into())
    })
    .await;

    let service = service.with(json!({"handlers.old": null})).start().await;
    service.logged("the handler `old`, which is not configured").await;
    assert_has(&service.run("status").await.err, "`old`");
    sink.answer(|_| status(200));
    let id = service.read("deliveries?handler=shop&state=waiting").await["items"][0]["id"].take();
    assert_eq!(
        service.act(&format!("deliveries/{id}/retry"), json!({})).await.expect(200)["count"],
        1
    );
    service.deliveries_reach("delivered", 1).await;
    assert_eq!(
        service.act("deliveries/retry", json!({"dry_run": true})).await.expect(200)["count"],
        1
    );
}

#[tokio::test]
async fn every_error_is_a_problem() {
    let service = Service::new().start().await;
    let url = |path| service.admin_url(&format!("/api/v1/{path}"));
    let (get, post) = (
        |path| http().get(url(path)).bearer_auth(TOKEN),
        |path| http().post(url(path)).bearer_auth(TOKEN),
    );
    let cases = [
        (http().get(url("payments")).bearer_auth(&TOKEN[1..]), 401),
        (get("payments?limit=0"), 400),
        (get("payments?state=paid"), 400),
        (get("events?cursor=x"), 400),
        (get("payments/nothing"), 404),
        (get("nothing"), 404),
        (get("checkouts"), 405),
        (post("orders").body("{"), 400),
        (post("orders").body("x".repeat(65_537)), 413),
        (post("deliveries/retry?dry_run=true"), 400),
        (post("events/replay"), 400),
        (post("deliveries/discard"), 400),
        (post("deliveries/x/discard"), 404),
    ];
    for (request, status) in cases {
        let answer = Answer::to(request).await;
        assert_eq!(answer.header("content-type"), "application/problem+json", "{answer:?}");
        assert_eq!(answer.expect(status)["status"], status);
    }
}

#[tokio::test]
async fn the_committed_openapi_document_is_the_generated_one() {
    let generated = Service::new().start().await.admin("/api/v1/openapi.json").await.text;
    let file = project_file("docs/openapi.json");
    if std::env::var_os("UPDATE_OPENAPI").is_some() {
        std::fs::write(&file, &generated).unwrap();
    }
    assert!(
        std::fs::read_to_string(file).unwrap() == generated,
        "run this test with UPDATE_OPENAPI=1, and commit the result"
    );
    let document: Value = serde_json::from_str(&generated).unwrap();
    for reference in
        generated.split("\"$ref\": \"#").skip(1).map(|rest| rest.split('"').next().unwrap())
    {
        assert!(document.pointer(reference).is_some(), "{reference} is not defined");
    }
}

#[tokio::test]
async fn a_wrong_currency_or_expiry_is_named() {
    let service = Service::new().start().await;
    for (name, value, problem) in [
        ("currency", json!("USD."), "no dot or dash at either end"),
        ("expires_at", json!("2999-01-02"), "a date alone"),
        ("expires_at", json!(32_000_000_000u64), "a number of seconds"),
    ] {
        let mut order = json!({"reference": "7", "amount": "25", "currency": "USD"});
        order[name] = value;
        assert_has(
            service.act("orders", order).await.expect(400)["detail"].as_str().unwrap(),
            problem,
        );
    }
}

#[tokio::test]
async fn a_body_that_never_ends_is_answered_408() {
    use tokio::io::{AsyncReadExt, AsyncWriteExt};
    let service = Service::new().start().await;
    let mut socket =
        tokio::net::TcpStream::connect(("127.0.0.1", service.admin_port)).await.unwrap();
    socket
        .write_all(b"POST /sign-in HTTP/1.1\r\nHost: a\r\nContent-Length: 9\r\n\r\ntoken")
        .await
        .unwrap();
    let mut status = [0; 12];
    socket.read_exact(&mut status).await.unwrap();
    assert_eq!(&status, b"HTTP/1.1 408");
}
