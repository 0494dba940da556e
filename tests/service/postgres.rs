//! PostgreSQL as it is deployed: URLs, failovers, poolers, clocks and bad networks.

use futures_util::future::join_all;

use crate::support::{legacy_api::LegacyApi, *};

fn on(url: String) -> Service {
    Service::on(&Database::Postgres(url))
}

/// The server option for these rules of authentication.
fn admitting(postgres: &OwnPostgres, rules: &str) -> String {
    let file = postgres.folder.path().join("rules");
    std::fs::write(&file, rules).unwrap();
    format!("-c hba_file={}", file.display())
}

#[tokio::test]
#[ignore = "needs PostgreSQL; run scripts/test"]
async fn options_that_providers_hand_out_are_accepted() {
    let url = Database::postgres().await.setting();
    for options in [
        "gssencmode=disable&target_session_attrs=primary&load_balance_hosts=random",
        "keepalives=1&keepalives_count=5&tcp_user_timeout=9000&connect_timeout=10",
        "pgbouncer=true&connection_limit=1&supa=base-pooler.x&sslmode=allow",
        "client_encoding=utf8&application_name=my%20shop&channel_binding=prefer",
    ] {
        on(format!("{url}?{options}")).run("status").await.ok();
    }
    let service = on(format!("{url}?options=-csearch_path%3Dshop")).start().await;
    service.logged("set `database_schema`").await;
}

#[tokio::test]
async fn an_option_that_cannot_be_honoured_is_named_and_a_password_never() {
    for option in [
        "sslmod=verify-full",
        "sslmode=hidden",
        "sslcrl=list.pem",
        "sslcert=alone.pem",
        "sslpassword=hidden",
        "gssencmode=require",
        "target_session_attrs=standby",
        "service=shop",
        "connect_timeout=hidden",
    ] {
        let refused = on(format!("postgres://u:hidden@127.0.0.1:1/d?{option}")).run("check").await;
        assert!(!refused.fails(2, option.split('=').next().unwrap()).err.contains("hidden"));
    }
    for password in ["1/hidden?hidden=x", "hidden?a=b", "a@127.0.0.1:1/hidden"] {
        let output = on(format!("postgres://u:{password}@127.0.0.1:1/d")).run("check").await;
        assert!(!format!("{output:?}").contains("hidden"), "{output:?}");
    }
}

#[tokio::test]
#[ignore = "needs PostgreSQL; run scripts/test"]
async fn a_password_comes_from_the_url_the_environment_or_the_password_file() {
    let postgres = OwnPostgres::new();
    let rules = "host all postgres 127.0.0.1/32 trust\nhost all shop 127.0.0.1/32 scram-sha-256\n";
    postgres.start(&[&admitting(&postgres, rules)]).await;
    postgres.database().sql("CREATE ROLE shop SUPERUSER LOGIN PASSWORD 'p@ss:+1'").await;
    let status = async |password: &str, variable: &str, value: &str| {
        let service = on(format!("postgres://shop{password}@127.0.0.1:{}/postgres", postgres.port));
        service.write(".pgpass", "127.0.0.1:*:*:shop:p@ss\\:+1\n");
        Output::of(service.command(&["status"]).env(variable, value)).await
    };
    status("", "PGPASSWORD", "wrong").await.fails(1, "password");
    status("", "PGPASSWORD", "p@ss:+1").await.ok();
    status(":p%40ss%3A+1", "PGPASSWORD", "wrong").await.ok();
    status("", "HOME", ".").await.ok();
}

#[tokio::test]
#[ignore = "needs PostgreSQL; run scripts/test"]
async fn tls_is_checked_as_far_as_the_url_asks() {
    let postgres = OwnPostgres::new();
    let folder = postgres.folder.path();
    for name in ["server", "other", "postgres"] {
        make_certificate(folder, name).await;
    }
    let status = async |host: &str, options: &str| {
        let options = options.replace("DIR", &folder.display().to_string());
        let url = format!("postgres://postgres:hidden@{host}:{}/postgres?{options}", postgres.port);
        let output = on(url).run("status").await;
        assert!(!output.err.contains("hidden"));
        output
    };
    postgres.start(&[]).await;
    status("localhost", "sslmode=require").await.fails(1, "TLS");
    postgres.stop();
    let tls = "-c ssl=on -c ssl_cert_file=../server.crt -c ssl_key_file=../server.key";
    postgres.start(&[tls]).await;
    for (host, mode, roots, accepted) in [
        ("127.0.0.1", "require", "", true),
        ("localhost", "verify-full", "DIR/server.crt", true),
        ("localhost", "verify-full", "DIR/other.crt", false),
        ("127.0.0.1", "verify-full", "DIR/server.crt", false),
        ("127.0.0.1", "verify-ca", "DIR/server.crt", true),
        ("127.0.0.1", "verify-ca", "DIR/other.crt", false),
        ("127.0.0.1", "verify-ca", "", false),
        ("127.0.0.1", "require", "DIR/other.crt", false),
    ] {
        let output = status(host, &format!("sslmode={mode}&sslrootcert={roots}")).await;
        let outcome = (output.code == 0, output.err.contains("certificate"));
        assert_eq!(outcome, (accepted, !accepted), "{host} {mode} {roots}: {output:?}");
    }

    // The server's certificate as OpenSSL makes one by default, and one that it wants from us.
    postgres.stop();
    let line = "req -x509 -key server.key -subj /CN=own -out server.crt";
    let mut openssl = tokio::process::Command::new("openssl");
    Output::of(openssl.args(line.split(' ')).current_dir(folder)).await.ok();
    let rules = admitting(&postgres, "hostssl all all 127.0.0.1/32 cert\n");
    postgres.start(&[tls, "-c ssl_ca_file=../postgres.crt", &rules]).await;
    let checked = "sslmode=verify-ca&sslrootcert=DIR/server.crt";
    status("127.0.0.1", checked).await.fails(1, "client certificate");
    let own = "sslcert=DIR/postgres.crt&sslkey=DIR/postgres.key";
    status("127.0.0.1", &format!("{checked}&{own}")).await.ok();
}

#[tokio::test]
#[ignore = "needs PostgreSQL; run scripts/test"]
async fn the_host_that_can_write_is_found_at_the_start_and_after_a_failover() {
    let (first, second, sink) = (OwnPostgres::new(), OwnPostgres::new(), Sink::new().await);
    first.start(&[]).await;
    second.follow(&first).await;
    let silent = Link::to(&first.database()).await;
    silent.turn(Weather::Silent);
    let hosts = [free_port(), silent.port, second.port, first.port];
    let hosts = hosts.map(|port| format!("127.0.0.1:{port}")).join(",");
    let service = on(format!("postgres://postgres@{hosts}/postgres?connect_timeout=2"));
    let service = service.to(&sink, "shop", json!({})).start().await;
    service.post(ipn("CP1", 100)).await;
    service.drain().await;
    let copied = "SELECT count(*) FROM pg_stat_replication WHERE flush_lsn = pg_current_wal_lsn()";
    eventually("the standby", async || first.database().number(copied).await == 1).await;

    // The old primary stays up, so every connection to it stays open.
    second.database().sql("SELECT pg_promote()").await;
    first.database().sql("ALTER SYSTEM SET default_transaction_read_only = on").await;
    first.database().sql("SELECT pg_reload_conf()").await;
    eventually("a write to the new primary", async || {
        service.offer(&ipn("CP2", 100)).await == 200
            && second.database().number("SELECT count(*) FROM payments").await == 2
    })
    .await;
    for status in join_all((0..6).map(|_| service.read("status"))).await {
        assert_eq!(status["payments"], 2);
    }
    eventually("its event", async || !sink.of("CP2").is_empty()).await;
}

#[tokio::test]
#[ignore = "needs PostgreSQL; run scripts/test"]
async fn an_encoding_that_cannot_hold_every_text_is_refused_by_name() {
    let server = Database::postgres().await;
    let encoded = async |encoding: &str| {
        let name = format!("{}_{encoding}", server.setting().rsplit('/').next().unwrap());
        let how = format!("ENCODING '{encoding}' LOCALE 'C' TEMPLATE template0");
        server.sql(&format!(r#"CREATE DATABASE "{name}" {how}"#)).await;
        Database::Postgres(format!("{}_{encoding}", server.setting()))
    };
    for encoding in ["LATIN1", "WIN1251", "EUC_JP"] {
        let database = encoded(encoding).await;
        Service::on(&database).run("serve").await.fails(1, encoding);
        let made = "SELECT count(*) FROM pg_namespace WHERE nspname = 'coinhook'";
        assert_eq!(database.number(made).await, 0);
    }
    let service = Service::on(&encoded("SQL_ASCII").await).start().await;
    service.post(ipn("CP1", 100).with("invoice", "заказ-🦀")).await;
    assert_eq!(service.payment("CP1").await["reference"], "заказ-🦀");
}

#[tokio::test]
#[ignore = "needs PostgreSQL and PgBouncer; run scripts/test"]
async fn through_a_pooler_it_works_and_leaves_nothing_on_a_shared_connection() {
    for (mode, size) in [("transaction", 1), ("transaction", 3), ("session", 20)] {
        let (database, sink) = (Database::postgres().await, Sink::new().await);
        let pooler = Pooler::before(&database, mode, size).await;
        let replica = || Service::on(&pooler.database).to(&sink, "shop", json!({})).start();
        let replicas = [replica().await, replica().await];
        let post =
            |number: usize| replicas[number % 2].post(ipn(&format!("CP{}", number / 2), 100));
        join_all((0..40).map(post)).await;
        replicas[0].drain().await;
        assert_eq!(sink.seen().len(), 20, "{mode}");
        assert_eq!(replicas[1].run("status --json").await.json()["events"], 20);

        // What the shop's own client finds.
        let left = "SELECT (SELECT count(*) FROM pg_prepared_statements)
            + (SELECT count(*) FROM pg_listening_channels())
            + (SELECT count(*) FROM pg_settings WHERE source = 'session'
               AND name NOT IN ('application_name', 'client_encoding')
               AND name NOT LIKE 'transaction%')";
        let mut psql = tokio::process::Command::new("psql");
        psql.args([&pooler.database.setting(), "-XAtc", left]);
        assert_eq!(Output::of(&mut psql).await.ok(), "0\n", "{mode}");
    }
    let pooler = Pooler::before(&Database::postgres().await, "statement", 1).await;
    Service::on(&pooler.database).run("status").await.fails(1, "statement pooling");
}

#[tokio::test]
#[ignore = "needs PostgreSQL; run scripts/test"]
async fn a_replica_that_is_cut_off_in_mid_statement_loses_the_write_lock() {
    let database = Database::postgres().await;
    let link = Link::to(&database).await;
    let (cut, whole) = (Service::on(&link.database).start(), Service::on(&database).start());
    let (cut, whole) = (cut.await, whole.await);
    link.turn(Weather::SilentWithin("CP-cut"));
    assert_eq!(cut.offer(&ipn("CP-cut", 100)).await, 503);
    assert!(link.is_silent());
    eventually("the lock", async || whole.offer(&ipn("CP1", 100)).await == 200).await;
    whole.logged("stalled in a write").await;

    link.turn(Weather::Clear);
    eventually("its return", async || cut.offer(&ipn("CP-cut", 100)).await == 200).await;
    assert_eq!(whole.events("CP-cut").await, ["payment.completed"]);
}

#[tokio::test]
#[ignore = "needs PostgreSQL and faketime; run scripts/test"]
async fn a_process_whose_clock_is_fast_takes_no_live_lease() {
    let (database, api) = (Database::postgres().await, SlowApi::new(600_000).await);
    let service = Service::on(&database).with(api.settings());
    let service = service.with(json!({"reconcile.every": "1h"})).start().await;
    api.is_called().await;
    let mut fast = service.wrapped(&["faketime", "-f", "+1h"], &["reconcile"]);
    let fast = Output::of(fast.env("FAKETIME_DONT_FAKE_MONOTONIC", "1")).await;
    fast.fails(1, "another reconciliation is running");
}

#[tokio::test]
#[ignore = "needs PostgreSQL; run scripts/test"]
async fn a_replica_that_cannot_renew_its_lease_gives_up_the_job() {
    let (database, api) = (Database::postgres().await, SlowApi::new(600_000).await);
    let link = Link::to(&database).await;
    let service = Service::on(&link.database).with(api.settings()).start().await;
    let (answer, ()) = tokio::join!(service.act("reconcile", json!({})), async {
        api.is_called().await;
        link.turn(Weather::Silent);
    });
    answer.expect(409);
    let api = LegacyApi::new().await;
    let other = Service::on(&database).with(api.settings());
    eventually("the lease", async || other.run("reconcile").await.code == 0).await;
}
