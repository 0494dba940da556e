//! Several replicas on one PostgreSQL.

use std::{
    cell::Cell,
    collections::{BTreeMap, BTreeSet},
    time::Duration,
};

use futures_util::future::join_all;

use crate::support::*;

#[tokio::test]
#[ignore = "needs PostgreSQL and nginx; run scripts/test"]
async fn every_acknowledged_payment_completes_under_one_id_despite_a_kill_and_a_database_restart() {
    let (postgres, sink) = (OwnPostgres::new(), Sink::new().await);
    postgres.start(&[]).await;
    let replica = || Service::on(&postgres.database()).to(&sink, "shop", json!({})).start();
    let (mut first, second) = tokio::join!(replica(), replica());
    let proxy = Proxy::nginx(&[&first, &second], "").await;

    let life = |number| [0, 1, -1, 2, 100].map(|status| ipn(&format!("CP{number}"), status));
    let mut ipns: Vec<_> = (0..100).flat_map(life).flat_map(|ipn| [ipn.clone(), ipn]).collect();
    fastrand::Rng::with_seed(1).shuffle(&mut ipns);
    let sent = Cell::new(0);
    let send = async |share: &[Ipn]| {
        for ipn in share {
            eventually("a 200", async || {
                Answer::to(ipn.request(&proxy.url("/ipn"))).await.status == 200
            })
            .await;
            sent.set(sent.get() + 1);
        }
    };
    let faults = async {
        eventually("a quarter", async || sent.get() > 250).await;
        first.kill().await;
        eventually("half", async || sent.get() > 500).await;
        postgres.stop();
        assert_eq!(second.offer(&ipn("away", 100)).await, 503);
        assert_eq!(
            (second.get("/readyz").await.status, second.get("/healthz").await.status),
            (503, 200)
        );
        postgres.start(&[]).await;
    };
    tokio::join!(join_all(ipns.chunks(100).map(send)), faults);

    second.drain().await;
    let mut completions = BTreeMap::<_, BTreeSet<_>>::new();
    for event in sink.seen().iter().filter(|event| event["type"] == "payment.completed") {
        completions
            .entry(event["data"]["id"].to_string())
            .or_default()
            .insert(event["id"].to_string());
    }
    assert!(completions.len() == 100 && completions.values().all(|ids| ids.len() == 1));
    assert_eq!(
        postgres.database().number("SELECT count(*) FROM events WHERE action = 'completed'").await,
        100
    );
    assert_eq!(second.read("status").await["notifications"], 500);
}

on_both!(
    replicas_start_and_migrate_at_once,
    a_dead_replicas_deliveries_are_taken_over_and_unknown_handlers_are_left_alone
);

async fn replicas_start_and_migrate_at_once(database: Database) {
    let replicas = join_all((0..4).map(|_| Service::on(&database).start())).await;
    let paid = ipn("CP1", 100);
    join_all(replicas.iter().map(|replica| replica.post(paid.clone()))).await;
    assert_eq!(replicas[0].events("CP1").await, ["payment.completed"]);
}

async fn a_dead_replicas_deliveries_are_taken_over_and_unknown_handlers_are_left_alone(
    database: Database,
) {
    let sink = Sink::new().await;
    sink.answer(|_| status(200).set_delay(Duration::from_secs(600)));
    let mut newer = Service::on(&database)
        .to(&sink, "shop", json!({}))
        .to(&sink, "new", json!({}))
        .start()
        .await;
    newer.post(ipn("CP1", 100)).await;
    eventually("both attempts", async || sink.seen().len() == 2).await;
    let older = Service::on(&database).to(&sink, "shop", json!({})).start().await;
    sink.answer(|_| status(200));
    newer.kill().await;
    older.deliveries_reach("delivered", 1).await;
    let left = older.read("deliveries?handler=new").await["items"][0].take();
    assert_eq!((&left["state"], &left["attempts"]), (&json!("waiting"), &json!([])));
}

#[tokio::test]
#[ignore = "needs PostgreSQL; run scripts/test"]
async fn a_commit_notifies_the_other_replicas() {
    let (database, sink) = (Database::postgres().await, Sink::new().await);
    let service = Service::on(&database).to(&sink, "shop", json!({})).start().await;
    let listening = "SELECT count(*) FROM pg_stat_activity WHERE datname = current_database() AND query = 'LISTEN coinhook_deliveries'";
    eventually("its own listener", async || database.number(listening).await == 1).await;

    let (client, mut connection) =
        tokio_postgres::connect(&database.setting(), tokio_postgres::NoTls).await.unwrap();
    let heard = tokio::spawn(async move {
        std::future::poll_fn(|context| connection.poll_message(context)).await
    });
    client.batch_execute("LISTEN coinhook_deliveries").await.unwrap();
    service.post(ipn("CP1", 100)).await;
    let Some(Ok(tokio_postgres::AsyncMessage::Notification(notification))) = heard.await.unwrap()
    else {
        panic!()
    };
    assert!(notification.payload().ends_with(" shop"));
}
