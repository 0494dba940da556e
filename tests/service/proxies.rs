//! The shipped proxy, Compose and alert files.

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
    for path in ["/", "/metrics", "/payments", "/api/v1/payments", "/ipn/..%2fmetrics"] {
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
        assert_has(&merged, "read_only: true");
    }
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
