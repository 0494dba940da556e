use std::time::Duration;

use axum::{body::Body, extract::connect_info::MockConnectInfo};
use tempfile::TempDir;
use tower::ServiceExt;

use super::*;

async fn open(folder: &TempDir) -> Shop {
    let file = |name| folder.path().join(name).display().to_string();
    let settings = Settings::from_pairs([
        ("legacy.merchant_id", "m1"),
        ("legacy.ipn_secret", "secret"),
        ("database", &file("coinhook.db")),
    ]);
    Shop::open(&format!("sqlite://{}?mode=rwc", file("shop.db")), settings.unwrap()).await.unwrap()
}

async fn ask(shop: &Shop, request: Request<Body>) -> (StatusCode, Bytes) {
    let peer = MockConnectInfo(SocketAddr::from(([127, 0, 0, 1], 1)));
    let response = shop.routes().layer(peer).oneshot(request).await.unwrap();
    (response.status(), axum::body::to_bytes(response.into_body(), 100).await.unwrap())
}

async fn balance_of_ada(shop: &Shop) -> Bytes {
    ask(shop, Request::get("/balances/ada").body(Body::empty()).unwrap()).await.1
}

#[tokio::test]
async fn a_signed_payment_is_credited_and_a_forged_one_is_not() {
    let folder = TempDir::new().unwrap();
    let shop = open(&folder).await;
    for (id, secret, status) in
        [("CP1", "guess", 401), ("CP2", "secret", 200), ("CP2", "secret", 200)]
    {
        let body = format!(
            "merchant=m1&ipn_type=api&txn_id={id}&status=100&invoice=ada\
             &amount1=19.99&currency1=USD&amount2=0.2&currency2=LTC"
        );
        let signature = coinhook::legacy::sign(secret, body.as_bytes()).unwrap();
        let request = Request::post("/coinpayments/ipn").header("hmac", signature);
        assert_eq!(ask(&shop, request.body(body.into()).unwrap()).await.0, status);
    }

    let credited = shop.coinhook.work_until(async {
        while balance_of_ada(&shop).await == "0" {
            tokio::time::sleep(Duration::from_millis(10)).await;
        }
    });
    tokio::time::timeout(Duration::from_secs(60), credited).await.unwrap();
    assert_eq!(balance_of_ada(&shop).await, "1999");
}

#[tokio::test]
async fn an_event_that_comes_again_is_credited_once() {
    let folder = TempDir::new().unwrap();
    let shop = open(&folder).await;
    let mut event = Event::sample();
    event.data.reference = Some("ada".into());
    for _ in 0..2 {
        credit(shop.pool.clone(), event.clone()).await.unwrap();
    }
    assert_eq!(balance_of_ada(&shop).await, "2500");

    event.id = "evt_in_euros".into();
    event.data.currency = Some("EUR".into());
    assert!(credit(shop.pool.clone(), event).await.is_err());
    assert_eq!(balance_of_ada(&shop).await, "2500");
}
