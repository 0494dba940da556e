//! A fresh database of either sort for each test.

use std::{fs, os::unix::fs::PermissionsExt, path::PathBuf, process::Command};

use tempfile::TempDir;
use tokio_postgres::{NoTls, SimpleQueryMessage};

use super::{free_port, project_file};

/// Runs each of these `async fn(Database)` on SQLite and on PostgreSQL.
macro_rules! on_both {
    ($($test:ident),+ $(,)?) => {$(
        mod $test {
            use $crate::support::Database;

            #[tokio::test]
            async fn sqlite() {
                super::$test(Database::sqlite()).await;
            }

            #[tokio::test]
            #[ignore = "needs PostgreSQL; run scripts/test"]
            async fn postgres() {
                super::$test(Database::postgres().await).await;
            }
        }
    )+};
}
pub(crate) use on_both;

#[derive(Clone)]
pub enum Database {
    Sqlite(PathBuf, #[expect(dead_code, reason = "kept for its drop")] std::sync::Arc<TempDir>),
    Postgres(String),
}

impl Database {
    pub fn sqlite() -> Self {
        let folder = TempDir::new().unwrap();
        Self::Sqlite(folder.path().join("coinhook.db"), folder.into())
    }

    pub async fn postgres() -> Self {
        let server =
            std::env::var("TEST_POSTGRES").expect("TEST_POSTGRES names a server; run scripts/test");
        let name = format!("test_{:016x}", fastrand::u64(..));
        Self::Postgres(format!("{server}/postgres")).sql(&format!("CREATE DATABASE {name}")).await;
        Self::Postgres(format!("{server}/{name}"))
    }

    /// Another empty one of the same sort.
    pub async fn another(&self) -> Self {
        match self {
            Self::Sqlite(..) => Self::sqlite(),
            Self::Postgres(_) => Self::postgres().await,
        }
    }

    /// The value of the `database` setting.
    pub fn setting(&self) -> String {
        match self {
            Self::Sqlite(file, _) => file.display().to_string(),
            Self::Postgres(url) => url.clone(),
        }
    }

    /// The port of its PostgreSQL server.
    pub fn port(&self) -> u16 {
        reqwest::Url::parse(&self.setting()).unwrap().port().unwrap()
    }

    /// The same database, through something that listens on `port`.
    pub fn at(&self, port: u16) -> Self {
        Self::Postgres(self.setting().replace(&format!(":{}/", self.port()), &format!(":{port}/")))
    }

    /// Whichever of the two is for this database.
    pub fn pick<T>(&self, sqlite: T, postgres: T) -> T {
        if matches!(self, Self::Sqlite(..)) { sqlite } else { postgres }
    }

    pub async fn sql(&self, script: &str) {
        match self {
            Self::Sqlite(file, _) => {
                rusqlite::Connection::open(file).unwrap().execute_batch(script).unwrap()
            }
            Self::Postgres(url) => connect(url).await.batch_execute(script).await.unwrap(),
        }
    }

    pub async fn number(&self, query: &str) -> i64 {
        match self {
            Self::Sqlite(file, _) => rusqlite::Connection::open(file)
                .unwrap()
                .query_row(query, [], |row| row.get(0))
                .unwrap(),
            Self::Postgres(url) => {
                let messages = connect(url).await.simple_query(query).await.unwrap();
                let number = |message: &_| {
                    if let SimpleQueryMessage::Row(row) = message {
                        row.get(0)?.parse().ok()
                    } else {
                        None
                    }
                };
                messages.iter().find_map(number).unwrap()
            }
        }
    }

    /// Keeps it open as a service does, until the result is dropped. On PostgreSQL, its last
    /// heartbeat then lasts for a few seconds.
    pub async fn occupy(&self) -> Box<dyn std::any::Any> {
        match self {
            Self::Sqlite(file, _) => {
                let connection = rusqlite::Connection::open(file).unwrap();
                connection.execute_batch("UPDATE state SET value = value").unwrap();
                Box::new(connection)
            }
            Self::Postgres(url) => {
                let client = connect(url).await;
                write_heartbeat(&client).await;
                let mut beating = tokio::task::JoinSet::new();
                beating.spawn(async move {
                    loop {
                        super::pause(500).await;
                        write_heartbeat(&client).await;
                    }
                });
                Box::new(beating)
            }
        }
    }

    /// Keeps everyone else from writing, until the result is dropped.
    pub async fn lock(&self) -> Box<dyn std::any::Any> {
        match self {
            Self::Sqlite(file, _) => {
                let connection = rusqlite::Connection::open(file).unwrap();
                connection.execute_batch("BEGIN IMMEDIATE").unwrap();
                Box::new(connection)
            }
            Self::Postgres(url) => {
                let client = connect(url).await;
                client
                    .batch_execute("BEGIN; LOCK notifications, state IN EXCLUSIVE MODE")
                    .await
                    .unwrap();
                Box::new(client)
            }
        }
    }
}

async fn write_heartbeat(client: &tokio_postgres::Client) {
    let tenant = serde_json::json!({"id": 1, "accounts": {}});
    let heartbeats = serde_json::json!([{"tenant": tenant, "signed_at": jiff::Timestamp::now()}]);
    let sql = "INSERT INTO state VALUES ('tenants', $1)
               ON CONFLICT (name) DO UPDATE SET value = excluded.value";
    client.execute(sql, &[&heartbeats.to_string()]).await.unwrap();
}

async fn connect(url: &str) -> tokio_postgres::Client {
    let (client, connection) = tokio_postgres::connect(url, NoTls).await.unwrap();
    tokio::spawn(connection);
    client.batch_execute("SET search_path = coinhook").await.unwrap();
    client
}

/// A PostgreSQL server of one test's own, which it may stop.
pub struct OwnPostgres {
    pub folder: TempDir,
    pub port: u16,
}

impl OwnPostgres {
    pub fn new() -> Self {
        let folder = TempDir::new().unwrap();
        fs::set_permissions(&folder, fs::Permissions::from_mode(0o755)).unwrap();
        Self { folder, port: free_port() }
    }

    pub fn database(&self) -> Database {
        Database::Postgres(format!("postgres://postgres@127.0.0.1:{}/postgres", self.port))
    }

    pub async fn start(&self, options: &[&str]) {
        let mut command = tokio::process::Command::from(self.script("start"));
        assert!(command.arg(self.port.to_string()).args(options).status().await.unwrap().success());
    }

    /// Starts as a streaming standby.
    pub async fn follow(&self, primary: &Self) {
        let mut command = tokio::process::Command::from(self.script("follow"));
        assert!(command.arg(primary.port.to_string()).status().await.unwrap().success());
        self.start(&[]).await;
    }

    pub fn stop(&self) {
        self.script("stop").status().unwrap();
    }

    fn script(&self, action: &str) -> Command {
        let mut command = Command::new(project_file("scripts/postgres"));
        command.arg(action).arg(self.folder.path());
        command
    }
}

impl Drop for OwnPostgres {
    fn drop(&mut self) {
        self.stop();
    }
}
