//! A token for each person, and what its role allows.

use reqwest::Method;

use crate::support::*;

on_both! {
    the_timeline_says_who_acted,
}

const ROLES: [&str; 3] = ["operator", "viewer", "shop"];

fn token(role: &str) -> String {
    format!("the-{role}s-token-0123456789")
}

fn with_tokens(service: Service) -> Service {
    ROLES.into_iter().fold(service, |service, role| {
        service.with(json!({
            format!("admin.tokens.our-{role}.token"): token(role),
            format!("admin.tokens.our-{role}.role"): role,
        }))
    })
}

async fn call(service: &Service, role: &str, method: Method, path: &str, body: &str) -> Answer {
    let request = http().request(method, service.admin_url(path)).bearer_auth(token(role));
    Answer::to(request.body(body.to_owned())).await
}

/// Those of the API from its document, and those of the console from its router.
async fn routes(service: &Service) -> Vec<(Method, String)> {
    let mut routes = vec![(Method::GET, "/metrics".to_owned())];
    for (path, methods) in service.read("openapi.json").await["paths"].as_object().unwrap() {
        let methods = methods.as_object().unwrap().keys();
        routes.extend(methods.map(|method| (method.to_uppercase().parse().unwrap(), path.clone())));
    }
    let router =
        std::fs::read_to_string(project_file("src/service/http/admin/console/mod.rs")).unwrap();
    for route in router.split(".route(").filter_map(|rest| rest.trim_start().strip_prefix('"')) {
        let (path, rest) = route.split_once('"').unwrap();
        let method = if rest.contains("web::post()") { Method::POST } else { Method::GET };
        match path.strip_prefix("/{action:") {
            Some(actions) => routes.extend(
                actions.trim_end_matches('}').split('|').map(|it| (Method::POST, format!("/{it}"))),
            ),
            None => routes.push((method, path.to_owned())),
        }
    }
    routes
}

#[tokio::test]
async fn every_route_answers_each_role_as_the_manual_says() {
    let service = with_tokens(Service::new()).start().await;
    let routes = routes(&service).await;
    assert!(routes.len() > 45, "{routes:?}");
    let of_the_shop = [
        "POST /api/v1/orders",
        "GET /api/v1/orders",
        "GET /api/v1/orders/{reference}",
        "POST /api/v1/orders/{reference}/cancel",
        "GET /api/v1/coins",
        "POST /api/v1/checkouts",
        "POST /api/v1/addresses",
        "GET /api/v1/addresses",
        "GET /api/v1/events",
    ];
    for (method, path) in routes {
        let route = format!("{method} {path}");
        let path = path.replace(['{', '}'], "");
        let is_open = [
            route != "POST /api/v1/withdrawals",
            method == Method::GET || path == "/sign-out",
            of_the_shop.contains(&&*route),
        ];
        for (role, is_open) in ROLES.into_iter().zip(is_open) {
            let status = call(&service, role, method.clone(), &path, "").await.status;
            assert!(status != 401 && (status == 403) != is_open, "{role}: {route}: {status}");
        }
        let stranger = http().request(method, service.admin_url(&path));
        assert_eq!(Answer::to(stranger).await.status, 401, "{route}");
    }
}

#[tokio::test]
async fn a_session_has_its_tokens_role_and_ends_with_it() {
    let service = with_tokens(Service::new()).with(json!({"admin.token": ""})).start().await;
    service.post(ipn("CP1", 100).with("currency2", "LTCT")).await;
    let sign_in = async |role| {
        let form = format!("token={}", token(role));
        Answer::to(http().post(service.admin_url("/sign-in")).body(form)).await
    };
    assert_eq!(sign_in("shop").await.status, 403);
    let mut cookies = Vec::new();
    for role in ["operator", "viewer"] {
        cookies
            .push(sign_in(role).await.header("set-cookie").split(';').next().unwrap().to_owned());
    }
    let visit = async |service: &Service, cookie: &str| {
        Answer::to(http().get(service.admin_url("/payments/CP1")).header("cookie", cookie)).await
    };
    assert_has(&visit(&service, &cookies[0]).await.text, "Release…");
    let read_only = visit(&service, &cookies[1]).await.text;
    assert!(read_only.contains("test_coin") && !read_only.contains("Release…"));

    let service = service.with(json!({"admin.tokens.our-operator.token": ""})).start().await;
    assert_eq!(visit(&service, &cookies[0]).await.status, 401);
    assert_eq!(visit(&service, &cookies[1]).await.status, 200);
}

async fn the_timeline_says_who_acted(database: Database) {
    let service = with_tokens(Service::on(&database)).start().await;
    service.act("orders", json!({"reference": "7", "amount": "25", "currency": "USD"})).await;
    for role in ["shop", "operator"] {
        let order = call(&service, role, Method::POST, "/api/v1/orders/7/cancel", "").await;
        assert_eq!(order.expect(200)["cancelled_by"], "our-shop");
    }
    service.post(ipn("CP1", 100).with("invoice", "7")).await;
    service.run("close CP1 --note refunded").await.ok();
    service.act("payments/CP1/close", json!({"note": "not after all"})).await.expect(200);
    call(&service, "operator", Method::POST, "/payments/CP1/release", "").await;
    service.run("release CP1").await.ok();

    let actors = column(items(&service.payment("CP1").await["interventions"]), "/by");
    assert_eq!(actors, ["our-shop", "the command line", "admin.token", "our-operator"]);
    assert_has(&service.admin("/payments/CP1").await.text, "Released by our-operator");
    assert_has(&service.run("payments CP1").await.ok(), "Closed by the command line: refunded");
}

#[tokio::test]
async fn a_token_without_a_clear_role_is_refused() {
    for (keys, problem) in [
        (json!({"admin.tokens.a.token": token("a")}), "it needs `admin.tokens.a.role` too"),
        (json!({"admin.tokens.a.token": token("a"), "admin.tokens.a.role": "root"}), "viewer"),
        (json!({"admin.tokens.a.token": TOKEN, "admin.tokens.a.role": "shop"}), "the same token"),
        (json!({"admin.tokens.a.token": "short", "admin.tokens.a.role": "shop"}), "16 characters"),
        (json!({"admin.tokens.a.rol": "shop"}), "did you mean `admin.tokens.a.role`"),
    ] {
        Service::new().with(keys).run("check").await.fails(2, problem);
    }
}
