//! The shipped proxy, Compose and alert files.

use futures_util::future::join_all;
use rustix::process::Signal;
use tokio::process::Command;

use crate::support::*;

async fn behind_a_proxy() -> Service {
    Service::new()
        .with(json!({"trusted_proxies": ["127.0.0.1"], "allowed_sources": ["127.0.0.1"]}))
        .start()
        .await
}

async fn passes_notifications_intact_and_nothing_else(proxy: &Proxy, service: &Service) {
    let body = [ipn("CP1", 100).body().as_bytes(), b"&odd=%2f%20+\xe9\r\n"].concat();
    for path in ["/ipn", "/ipn/", "//ipn?a=1"] {
        assert_eq!(
            Answer::to(signed_form(&proxy.url(path), body.clone())).await.text,
            "IPN OK",
            "{path}"
        );
    }
    assert_eq!(
        Answer::to(RIGHTLY.request(&proxy.url("/webhook"), invoice("i1", "Completed")))
            .await
            .status,
        200
    );
    assert_eq!(service.read("status").await["events"], 2);
    let below = Answer::to(signed_form(&proxy.url("/ipn/4711"), body.clone())).await;
    assert_eq!(below.text, Answer::to(signed_form(&service.url("/ipn/4711"), body)).await.text);
    // Neither braces nor a body at the limit are changed on the way.
    let large = format!("{}&custom={{env.HOME}}&pad=", ipn("CP1", 100).body());
    for (size, status) in [(256 * 1024, 200), (256 * 1024 + 1, 413), (530_000, 413)] {
        let body = format!("{large}{}", "x".repeat(size - large.len()));
        assert_eq!(Answer::to(signed_form(&proxy.url("/ipn"), body)).await.status, status);
    }
    for path in [
        "/",
        "/ipnx",
        "/webhook/1",
        "/metrics",
        "/payments",
        "/api/v1/payments",
        "/ipn/..%2fmetrics",
    ] {
        assert_eq!(
            Answer::to(http().get(proxy.url(path)).bearer_auth(TOKEN)).await.status,
            404,
            "{path}"
        );
    }
    let report = service.run(&format!("doctor --url {}", proxy.url("/ipn"))).await.out;
    assert_eq!(report.matches("reached coinhook intact").count(), 2, "{report}");
}

#[tokio::test]
#[ignore = "needs nginx; run scripts/test"]
async fn nginx() {
    let service = behind_a_proxy().await;
    passes_notifications_intact_and_nothing_else(&Proxy::nginx(&[&service], "").await, &service)
        .await;
}

#[tokio::test]
#[ignore = "needs Caddy; run scripts/test"]
async fn caddy() {
    let service = behind_a_proxy().await;
    passes_notifications_intact_and_nothing_else(&Proxy::caddy(&service).await, &service).await;
}

#[tokio::test]
#[ignore = "needs nginx; run scripts/test"]
async fn one_handler_gets_one_completion_from_each_platform_through_a_rewritten_path() {
    let sink = Sink::new().await;
    let service = Service::new()
        .to(&sink, "shop", json!({"type": "payment", "status": "completed"}))
        .start()
        .await;
    let proxy =
        Proxy::nginx(&[&service], "location = /hooks/cp { proxy_pass http://coinhook/webhook; }")
            .await;
    for (status, state) in [(0, "Unpaid"), (100, "Completed"), (1, "Paid"), (100, "Completed")] {
        assert_eq!(Answer::to(ipn("CP1", status).request(&proxy.url("/ipn"))).await.status, 200);
        assert_eq!(
            Answer::to(RIGHTLY.request(&proxy.url("/hooks/cp?shop=7"), invoice("i1", state)))
                .await
                .status,
            200
        );
    }
    service.drain().await;
    assert_eq!([sink.types("CP1"), sink.types("i1")], [["payment.completed"]; 2]);
    assert_eq!(column(&sink.seen(), "/data/amount"), ["25"; 2]);
}

#[derive(Clone, Copy)]
enum Brand {
    Nginx,
    Caddy,
}

impl Brand {
    async fn before(self, replicas: &[&Service]) -> Proxy {
        match self {
            Self::Nginx => Proxy::nginx(replicas, "").await,
            Self::Caddy => Proxy::caddy_for(replicas).await,
        }
    }
}

macro_rules! behind_both {
    ($($test:ident),+ $(,)?) => {$(
        mod $test {
            #[tokio::test]
            #[ignore = "needs nginx and PostgreSQL; run scripts/test"]
            async fn nginx() {
                super::$test(super::Brand::Nginx).await;
            }

            #[tokio::test]
            #[ignore = "needs Caddy and PostgreSQL; run scripts/test"]
            async fn caddy() {
                super::$test(super::Brand::Caddy).await;
            }
        }
    )+};
}

behind_both! {
    a_stopped_replica_fails_no_notification,
    a_frozen_replica_is_passed_over,
    a_replica_without_its_database_is_passed_over,
    a_lone_replica_is_used_again_after_its_restart,
}

/// Posts 20 new IPNs over a second, and counts those that were not taken.
async fn failures(proxy: &Proxy) -> usize {
    let post = async |number: u64| {
        pause(50 * number).await;
        let new = ipn(&format!("CP{}", fastrand::u64(..)), 100);
        Answer::to(new.request(&proxy.url("/ipn"))).await.status
    };
    join_all((0..20).map(post)).await.into_iter().filter(|status| *status != 200).count()
}

/// The first replica reaches the database through the link.
async fn two_replicas(brand: Brand) -> (Link, [Service; 2], Proxy) {
    let database = Database::postgres().await;
    let link = Link::to(&database).await;
    let replicas =
        [Service::on(&link.database).start().await, Service::on(&database).start().await];
    let proxy = brand.before(&replicas.each_ref()).await;
    assert_eq!(failures(&proxy).await, 0);
    (link, replicas, proxy)
}

/// nginx tries the other replica for each request. Caddy first has to notice by its health check.
async fn passes_over(brand: Brand, proxy: &Proxy, healthy: &Service) {
    eventually("the healthy replica", async || healthy.offer(&ipn("CP1", 100)).await == 200).await;
    if let Brand::Caddy = brand {
        eventually("a health check", async || failures(proxy).await == 0).await;
    }
    assert_eq!(failures(proxy).await + failures(proxy).await, 0);
}

async fn a_stopped_replica_fails_no_notification(brand: Brand) {
    let (_link, [mut first, second], proxy) = two_replicas(brand).await;
    first.terminate().await;
    assert_eq!(failures(&proxy).await + failures(&proxy).await, 0);
    assert_eq!(second.read("status").await["payments"], 60);
}

async fn a_frozen_replica_is_passed_over(brand: Brand) {
    let (_link, [first, second], proxy) = two_replicas(brand).await;
    first.signal(Signal::STOP);
    passes_over(brand, &proxy, &second).await;
}

async fn a_replica_without_its_database_is_passed_over(brand: Brand) {
    let (link, [_first, second], proxy) = two_replicas(brand).await;
    drop(link);
    passes_over(brand, &proxy, &second).await;
}

async fn a_lone_replica_is_used_again_after_its_restart(brand: Brand) {
    let mut service = Service::new().start().await;
    let proxy = brand.before(&[&service]).await;
    service.terminate().await;
    // The first come before a health check has noticed, and the others after.
    let later = async {
        pause(1500).await;
        failures(&proxy).await
    };
    let restart = async {
        pause(2500).await;
        service.start().await
    };
    let (first, later, service) = tokio::join!(failures(&proxy), later, restart);
    let failed = first + later;
    // Caddy holds requests for the replica's return. nginx refuses them, and they are sent again.
    assert_eq!(failed == 0, matches!(brand, Brand::Caddy), "{failed} failed");
    assert_eq!(failures(&proxy).await, 0);
    assert_eq!(service.read("status").await["payments"], 60 - failed);
}

#[tokio::test]
#[ignore = "needs docker-compose; run scripts/test"]
async fn the_compose_files_are_valid() {
    let service = Service::new();
    service.write(".env", std::fs::read(project_file("docker/.env.example")).unwrap());
    for file in ["compose.yaml", "compose.postgres.yaml"] {
        let mut command = Command::new("docker-compose");
        command.args([
            "-f",
            &project_file(&format!("docker/{file}")),
            "--project-directory",
            ".",
            "config",
        ]);
        let merged =
            Output::of(command.current_dir(service.path("")).env("POSTGRES_PASSWORD", "x"))
                .await
                .ok();
        assert_has(&merged, "DOMAIN: pay.example.com");
        assert_has(&merged, "IPN_URLS: https://pay.example.com/ipn,default");
        assert_has(&merged, "read_only: true");
        assert_eq!(merged.matches("max-size").count(), merged.matches("restart:").count());
    }
}

#[tokio::test]
async fn the_compose_file_for_sqlite_does_not_start_a_shop_that_is_on_postgresql() {
    let compose = std::fs::read_to_string(project_file("docker/compose.yaml")).unwrap();
    let script = compose.split("- |").nth(1).unwrap().split("- coinhook").next().unwrap();
    let script = script.replace("$$", "$").replace("exec coinhook", &format!("exec {PROGRAM}"));
    let start = async |password| {
        let mut shell = Command::new("sh");
        shell.args(["-c", &script, "coinhook", "--version"]).env("POSTGRES_PASSWORD", password);
        Output::of(&mut shell).await
    };
    assert_has(&start("").await.ok(), "store format");
    start("set").await.fails(2, "COMPOSE_FILE=compose.postgres.yaml");
}

#[tokio::test]
async fn every_metric_in_the_alert_rules_is_served() {
    let service = Service::new().to(&Sink::new().await, "shop", json!({})).start().await;
    let (metrics, rules) = (
        service.admin("/metrics").await.text,
        std::fs::read_to_string(project_file("docker/alerts.yml")).unwrap(),
    );
    let names: Vec<_> = rules
        .split(|c: char| !c.is_ascii_lowercase() && c != '_')
        .filter(|word| word.starts_with("coinhook_"))
        .collect();
    assert!(names.len() >= 7);
    names.iter().for_each(|name| assert_has(&metrics, &format!("\n{name}")));
}
