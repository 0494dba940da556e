//! One sale, on the one SQLite that coinhook and diesel both link.

use std::time::Duration;

use coinhook::{
    Event, OrderState,
    dispatch::Selector,
    service::{Order, Service, Settings},
};
use diesel::{Connection, RunQueryDsl, SqliteConnection, dsl::sql, sql_types::Text};

#[tokio::test]
async fn a_sale_is_stored_and_delivered() {
    let mut diesels = SqliteConnection::establish(":memory:").unwrap();
    let version =
        diesel::select(sql::<Text>("sqlite_version()")).get_result::<String>(&mut diesels);
    assert_eq!(version.unwrap(), rusqlite::version());

    let folder = tempfile::tempdir().unwrap();
    let store = folder.path().join("coinhook.db").display().to_string();
    let pairs = [("legacy.merchant_id", "m1"), ("legacy.ipn_secret", "s"), ("database", &store)];
    let (shipped, mut shipments) = tokio::sync::mpsc::unbounded_channel();
    let ship = move |event: Event| std::future::ready(shipped.send(event).map_err(Into::into));
    let builder = Service::builder(Settings::from_pairs(pairs).unwrap());
    let service = builder.handler("ship", Selector::any(), ship).open().await.unwrap();
    service.register_order(Order::new("o1", 25.into(), "USD")).await.unwrap();

    let body = "merchant=m1&ipn_type=api&txn_id=CP1&status=100&invoice=o1\
                &amount1=25&currency1=USD&amount2=0.25&currency2=LTC";
    let signature = coinhook::legacy::sign("s", body.as_bytes()).unwrap();
    let request = http::Request::post("/ipn").header("hmac", signature).body(body.into());
    assert_eq!(service.receive(request.unwrap(), None).await.body(), "IPN OK");

    let shipment = tokio::time::timeout(Duration::from_secs(60), shipments.recv());
    let event = service.work_until(shipment).await.unwrap().unwrap();
    assert_eq!(event.event_type(), "payment.completed");
    assert_eq!(service.orders(Some(OrderState::Paid), None, 10).await.unwrap().0.len(), 1);
}
