//! Signals, and the duties of a container's first process.

use std::time::Duration;

use futures_util::StreamExt;
use rustix::process::Signal;
use tokio::time::timeout;

use crate::support::*;

on_both!(a_stop_frees_the_reconciliation_lease, a_stop_ends_while_the_store_is_locked);

async fn a_stop_frees_the_reconciliation_lease(database: Database) {
    let api = SlowApi::new(600_000).await;
    let service = Service::on(&database).with(api.settings());
    let mut service = service.with(json!({"reconcile.every": "1h"})).start().await;
    api.is_called().await;
    let leases = "SELECT count(*) FROM state WHERE name = 'lease:reconcile'";
    assert_eq!(database.number(leases).await, 1);
    assert_eq!(service.terminate().await, Some(0));
    assert_eq!(database.number(leases).await, 0);
}

/// Far above the grace of these tests, and below what the store's own timeouts add up to.
const TOO_LATE: Duration = Duration::from_secs(10);

async fn a_stop_ends_while_the_store_is_locked(database: Database) {
    let service = Service::on(&database).to(&Sink::new().await, "shop", json!({}));
    let mut service = service.with(json!({"shutdown_grace": "500ms"})).start().await;
    let _lock = database.lock().await;
    assert_eq!(service.offer(&ipn("CP1", 100)).await, 503);
    assert_eq!(timeout(TOO_LATE, service.terminate()).await, Ok(Some(0)));
}

#[tokio::test]
#[ignore = "needs PostgreSQL; run scripts/test"]
async fn a_stop_ends_while_the_database_is_silent() {
    let (link, sink) = (Link::to(&Database::postgres().await).await, Sink::new().await);
    let service = Service::on(&link.database).to(&sink, "shop", json!({}));
    let mut service = service.with(json!({"shutdown_grace": "500ms"})).start().await;
    service.read("status").await;
    link.turn(Weather::Silent);
    assert_eq!(service.offer(&ipn("CP1", 100)).await, 503);
    assert_eq!(timeout(TOO_LATE, service.terminate()).await, Ok(Some(0)));
}

#[tokio::test]
async fn a_checkout_in_flight_gets_the_grace_and_an_idle_connection_does_not() {
    let api = SlowApi::new(3000).await;
    let service = Service::new().with(api.settings());
    let mut service = service.with(json!({"shutdown_grace": "10m"})).start().await;
    let _idle = tokio::net::TcpStream::connect(("127.0.0.1", service.admin_port)).await.unwrap();
    let order = json!({"reference": "o1", "amount": "9", "currency": "USD", "coin": "LTC", "buyer_email": "a@example.com"});
    let (answer, ()) = tokio::join!(service.act("checkouts", order), async {
        api.is_called().await;
        service.signal(Signal::TERM);
    });
    answer.expect(201);
    assert_eq!(service.ended().await, Some(0));
}

#[tokio::test]
async fn a_hangup_changes_nothing_and_a_second_signal_stops_at_once() {
    let sink = Sink::new().await;
    sink.answer(|_| status(200).set_delay(Duration::from_secs(600)));
    let service = Service::new().to(&sink, "shop", json!({"timeout": "10m"}));
    let mut service = service.with(json!({"shutdown_grace": "10m"})).start().await;
    service.signal(Signal::HUP);
    service.logged("SIGHUP").await;
    service.post(ipn("CP1", 100)).await;
    eventually("the attempt", async || sink.seen().len() == 1).await;

    service.signal(Signal::TERM);
    service.logged("stopping").await;
    service.signal(Signal::INT);
    assert_eq!(service.ended().await, Some(0));
    assert_eq!(service.run("status --json").await.json()["deliveries"]["waiting"], 1);
}

#[tokio::test]
#[cfg(target_os = "linux")]
#[ignore = "needs unshare; run scripts/test"]
async fn as_a_first_process_it_reaps_orphans_and_passes_signals_on() {
    // Each run leaves an orphan, and notes its id.
    let script = "cat >/dev/null; true & echo $! >>orphans";
    let service = Service::new().handler("shop", json!({"command": ["sh", "-c", script]}));
    let namespace = ["unshare", "--map-root-user", "--pid", "--fork", "--kill-child"];
    let mut service = service.start_under(&namespace).await;
    for number in 0..5 {
        service.post(ipn(&format!("CP{number}"), 100)).await;
    }
    service.deliveries_reach("delivered", 5).await;
    assert_eq!(std::fs::read_to_string(service.path("orphans")).unwrap().lines().count(), 5);

    let children = |parent: i32| {
        let child = |entry: std::io::Result<std::fs::DirEntry>| {
            let status = std::fs::read_to_string(entry.ok()?.path().join("status")).ok()?;
            let number = |name| status.lines().find_map(|it| it.strip_prefix(name)?.parse().ok());
            number("Pid:\t").filter(|_| number("PPid:\t") == Some(parent))
        };
        std::fs::read_dir("/proc").unwrap().filter_map(child).collect::<Vec<i32>>()
    };
    let first = children(service.id().as_raw_pid())[0];
    eventually("no child but the service", async || children(first).len() == 1).await;
    let first = rustix::process::Pid::from_raw(first).unwrap();
    rustix::process::kill_process(first, Signal::TERM).unwrap();
    assert_eq!(service.ended().await, Some(0));
    service.logged("stopping").await;
}

/// Its standard error is the pipe `stalled`, which is full.
async fn with_a_stalled_log() -> Service {
    let service = Service::new();
    service.shell("mkfifo stalled").await;
    // Opened for reading too, so that the pipe fills up instead of breaking.
    let service = service.start_under(&["sh", "-c", r#"exec "$0" "$@" 2<>stalled"#]).await;
    let posts =
        futures_util::stream::iter(0..10_000).map(|n| service.post(ipn(&format!("CP{n}"), 0)));
    posts.buffer_unordered(64).count().await;
    service
}

#[tokio::test]
async fn a_log_that_nobody_reads_has_its_dropped_lines_counted_and_delays_no_stop() {
    let mut service = with_a_stalled_log().await;
    let metrics = service.admin("/metrics").await.text;
    assert_has(&metrics, "coinhook_dropped_log_lines_total ");
    assert!(!metrics.contains("coinhook_dropped_log_lines_total 0"));
    assert_eq!(timeout(TOO_LATE, service.terminate()).await, Ok(Some(0)));
    assert_eq!(service.log(), "", "nothing goes to standard output");
}

#[tokio::test]
async fn a_log_that_is_read_again_says_that_lines_were_dropped() {
    let service = with_a_stalled_log().await;
    service.shell("timeout 30 grep -q 'lines were dropped.*dropped=[1-9]' stalled").await;
}
