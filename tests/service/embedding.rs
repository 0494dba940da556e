//! The service as a library, inside the test's own process.

use std::{
    sync::{Arc, Mutex},
    time::Duration,
};

use coinhook::{
    Event, Hold, State,
    dispatch::Selector,
    service::{self, Handler, HandlerFuture, HandlerOptions, Order, Registered, Settings},
};

use crate::support::*;

fn builder(files: &Service) -> service::Builder {
    service::Service::builder(
        Settings::from_toml(&std::fs::read_to_string(files.path("coinhook.toml")).unwrap())
            .unwrap(),
    )
}

/// Fails in each way that Rust code can, and then succeeds.
#[derive(Clone, Default)]
struct Flaky(Arc<Mutex<Vec<String>>>);

impl Handler for Flaky {
    fn handle(&self, event: Event) -> HandlerFuture<'_> {
        let attempt = {
            let mut seen = self.0.lock().unwrap();
            seen.push(event.id);
            seen.len()
        };
        Box::pin(async move {
            match attempt {
                1 => Err("no stock".into()),
                2 => panic!("on purpose"),
                3 => std::future::pending().await,
                _ => Ok(()),
            }
        })
    }
}

#[tokio::test]
async fn an_error_a_panic_and_a_timeout_are_failed_attempts_and_two_services_share_a_process() {
    let (files, other_files, flaky) = (Service::new(), Service::new(), Flaky::default());
    let options = HandlerOptions::new("flaky", Selector::any().state(State::Completed))
        .timeout(Duration::from_millis(200));
    let first = builder(&files)
        .handler_with(options, Arc::new(flaky.clone()) as Arc<dyn Handler>)
        .open()
        .await
        .unwrap();
    let second = builder(&other_files).open().await.unwrap();
    let test = async {
        files.post(ipn("CP1", 100).with("currency2", "LTCT")).await;
        // The command knows the Rust handler only from the store.
        files.run("release CP1").await.ok();
        files.deliveries_reach("delivered", 1).await;
        let outcomes =
            column(items(&files.read("deliveries").await["items"][0]["attempts"]), "/outcome");
        assert_eq!(
            outcomes,
            ["returned an error", "panicked", "timed out after 200ms", "returned Ok"]
        );
        assert_eq!(other_files.read("status").await["payments"], 0);
    };
    let (first, second) = (first.listen().unwrap(), second.listen().unwrap());
    first.run_until(async { second.run_until(test).await.unwrap() }).await.unwrap();
    let seen = flaky.0.lock().unwrap();
    assert!(seen.len() == 4 && seen.iter().all(|id| *id == seen[0]));
}

#[tokio::test]
async fn the_routes_mount_in_another_application_and_orders_work_from_rust() {
    use actix_web::{App, HttpServer, web};

    let (files, (shipped, mut shipments)) =
        (Service::new(), tokio::sync::mpsc::unbounded_channel());
    let ship = move |event: Event| std::future::ready(shipped.send(event).map_err(Into::into));
    let service = builder(&files)
        .handler("ship", Selector::any().state(State::Completed), ship)
        .open()
        .await
        .unwrap();
    let routes = service.clone();
    let application =
        move || App::new().service(web::scope("/pay").configure(|config| routes.mount(config)));
    let server = HttpServer::new(application)
        .workers(1)
        .disable_signals()
        .bind(("127.0.0.1", files.port))
        .unwrap()
        .run();
    let handle = server.handle();
    tokio::spawn(server);

    let order = || Order::new("o1", 99.into(), "USD");
    assert_eq!(service.register_order(order()).await.unwrap(), Registered::New);
    assert_eq!(service.register_order(order()).await.unwrap(), Registered::Same);
    assert!(matches!(
        service.register_order(order().payment_id("x")).await,
        Err(service::Error::Conflict(_))
    ));
    assert_eq!(
        Answer::to(ipn("CP1", 100).with("invoice", "o1").request(&files.url("/pay/ipn")))
            .await
            .text,
        "IPN OK"
    );
    assert_eq!(service.payment("CP1").await.unwrap().hold, Some(Hold::ShortAmount));
    let released = service.release("CP1", None).await.unwrap();
    assert_eq!(service.work_until(shipments.recv()).await.unwrap().data, released);
    handle.stop(false).await;
}

#[tokio::test]
async fn any_framework_can_hand_over_a_request_and_the_admin_listener_runs_alone() {
    let files =
        Service::new().with(json!({"allowed_sources": ["10.0.0.1"], "trusted_proxies": ["::1"]}));
    let service = builder(&files).open().await.unwrap();
    let receive = async |request: reqwest::RequestBuilder, peer: &str| {
        let request = http::Request::try_from(request.build().unwrap()).unwrap();
        let request =
            request.map(|body: reqwest::Body| body.as_bytes().unwrap_or_default().to_vec().into());
        let (service, peer) = (service.clone(), peer.parse().ok());
        tokio::spawn(async move { service.receive(request, peer).await }).await.unwrap()
    };
    let paid = |path| ipn("CP1", 100).request(&files.url(path));
    let webhook = RIGHTLY.request(&files.url("/pay/webhook"), "{}".to_owned());
    for (request, peer, status) in [
        (paid("/ipn"), "10.0.0.1", 200),
        (paid("/shop/pay//ipn/4711?a=b"), "10.0.0.1", 200),
        (paid("/ipn").header("x-forwarded-for", "10.0.0.1"), "::1", 200),
        (webhook, "10.0.0.1", 200),
        (paid("/ipn").header("x-forwarded-for", "10.0.0.1"), "10.0.0.2", 403),
        (paid("/ipn"), "unknown", 403),
        (paid("/elsewhere"), "10.0.0.1", 404),
        (paid("/ipn").body("forged"), "10.0.0.1", 401),
        (paid("/ipn").body("x".repeat(256 * 1024 + 1)), "10.0.0.1", 413),
    ] {
        let url = request.try_clone().unwrap().build().unwrap().url().clone();
        assert_eq!(receive(request, peer).await.status(), status, "{url} from {peer}");
    }
    assert_eq!(receive(http().get(files.url("/ipn")), "10.0.0.1").await.headers()["allow"], "POST");
    assert!(service.is_ready().await);

    let admin = service.listen_admin().unwrap();
    assert_eq!(admin.address().port(), files.admin_port);
    let test = async {
        assert_eq!(files.payment("CP1").await["state"], "completed");
        assert!(http().get(files.url("/healthz")).send().await.is_err());
    };
    admin.run_until(test).await.unwrap();
}

#[tokio::test]
async fn a_rust_selector_is_checked_as_one_in_the_settings_is() {
    let files = Service::new();
    let open =
        async |selector| builder(&files).handler("ship", selector, async |_| Ok(())).open().await;
    for (selector, fix) in [
        (Selector::any().status("complete"), r#"did you mean "completed"?"#),
        (Selector::of_type("payments"), r#"did you mean "payment"?"#),
        (Selector::any().status("+100"), "write 100"),
    ] {
        assert_has(&open(selector).await.unwrap_err().to_string(), fix);
    }
    open(Selector::of_type("API").status(100)).await.unwrap();
}

#[test]
fn pairs_take_any_secret_and_no_unknown_key() {
    let secret = "a \"b\" \\ 'c'\n[d]";
    let pairs = [("legacy.merchant_id", "m1"), ("legacy.ipn_secret", secret), ("retry", "1s, 2s")];
    assert!(!format!("{:?}", Settings::from_pairs(pairs).unwrap()).contains("[d]"));
    let error = Settings::from_pairs([("legacy.ipn_secrett", secret)]).unwrap_err().to_string();
    assert_has(&error, "did you mean `legacy.ipn_secret`?");
}
