//! The servers that a URL names, and finding the one that can write.

use std::{fmt, time::Duration};

use tokio::{sync::watch, time::timeout};
use tokio_postgres::{Client, Connection, Socket, tls::MakeTlsConnect};
use tokio_postgres_rustls::MakeRustlsConnect;

use super::{
    last_row,
    namespace::Namespace,
    options::{self, Server},
    tls,
    url::{Environment, Parameters},
};
use crate::service::store::{Result, StoreError};

/// For each host. Short, because requests wait for it before they get their 503.
const CONNECT_TIMEOUT: Duration = Duration::from_secs(3);
/// `SQL_ASCII` keeps bytes as they come.
const FULL_ENCODINGS: [&str; 2] = ["UTF8", "SQL_ASCII"];
/// It changes nothing, so it is safe on a connection that a pooler shares with others.
const GREETING: &str = "SELECT current_setting('server_encoding'),
    current_setting('transaction_read_only'), source, setting
    FROM pg_catalog.pg_settings WHERE name = 'application_name'";

type Stream = <MakeRustlsConnect as MakeTlsConnect<Socket>>::Stream;

/// It has no `Debug`, and its `Display` leaves the password out.
pub(crate) struct Cluster {
    pub(super) namespace: Namespace,
    /// Whether the URL tries to choose a schema, which it cannot.
    pub names_a_schema: bool,
    servers: Vec<Server>,
    /// The server that could write when last asked. It is tried first.
    pub(super) primary: watch::Sender<usize>,
    tls: MakeRustlsConnect,
    time_limit: Duration,
    /// Whether its parts are known not to hold a piece of the password.
    quotable: bool,
}

/// An open connection, which the caller has to drive.
pub(super) struct Session {
    pub client: Client,
    pub connection: Connection<Socket, Stream>,
    pub server: usize,
    /// A pooler is in between, so others may use the same backend between our transactions.
    pub pooled: bool,
}

impl Cluster {
    /// Reads what follows `://`.
    pub(crate) fn parse(
        url: &str,
        namespace: Namespace,
        environment: Environment<'_>,
    ) -> Result<Self, String> {
        let mut url = Parameters::parse(url, environment)?;
        let mut shared = options::shared(&mut url)?;
        let (mode, tls) = tls::read(&mut url)?;
        let servers = options::servers(&mut url, shared.ssl_mode(mode), environment)?;
        let schemas = ["schema", "currentSchema", "search_path"].map(|name| url.take(name));
        let target = Self {
            namespace,
            names_a_schema: schemas.iter().any(Option::is_some)
                || shared.get_options().is_some_and(|options| options.contains("search_path")),
            servers,
            primary: watch::Sender::new(0),
            tls: MakeRustlsConnect::new(tls),
            time_limit: (url.number("connect_timeout")?)
                .map_or(CONNECT_TIMEOUT, |seconds| Duration::from_secs(seconds.into())),
            quotable: !url.spilled,
        };
        url.finish().map(|()| target)
    }

    pub(super) async fn connect(&self) -> Result<Session> {
        let first = *self.primary.borrow();
        let count = self.servers.len();
        let mut problems = Vec::new();
        for (at, server) in self.servers.iter().enumerate().cycle().skip(first).take(count) {
            let problem = match timeout(self.time_limit, self.greet(at, server)).await {
                Ok(Ok(session)) => {
                    self.primary.send_if_modified(|known| std::mem::replace(known, at) != at);
                    return Ok(session);
                }
                Ok(Err(StoreError::Unavailable(problem))) => problem,
                Ok(Err(error)) => return Err(error),
                Err(_) => "it does not answer".into(),
            };
            problems.push(if self.quotable {
                format!("{}:{}: {problem}", server.host, server.port)
            } else {
                problem
            });
        }
        Err(StoreError::Unavailable(problems.join("; ")))
    }

    async fn greet(&self, at: usize, Server { config, .. }: &Server) -> Result<Session> {
        let (client, mut connection) = config.connect(self.tls.clone()).await?;
        let answer = tokio::select! {
            biased;
            answer = client.simple_query(GREETING) => answer?,
            ended = &mut connection => {
                ended?;
                return Err(StoreError::Unavailable("it closed the connection".into()));
            }
        };
        let [encoding, read_only, source, name] = last_row(&answer)?;
        if !FULL_ENCODINGS.contains(&encoding) {
            return Err(StoreError::Encoding { found: encoding.into() });
        }
        // A lone standby is still good for the commands that only read.
        if read_only == "on" && self.servers.len() > 1 {
            return Err(StoreError::Unavailable("it is read-only".into()));
        }
        // A pooler's backend was not started with the application name that we sent.
        let pooled = source != "client" || Some(name) != config.get_application_name();
        Ok(Session { client, connection, server: at, pooled })
    }
}

impl fmt::Display for Cluster {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("PostgreSQL")?;
        if self.quotable {
            let name = self.servers.first().and_then(|server| server.config.get_dbname());
            let hosts: Vec<_> = self.servers.iter().map(|server| server.host.as_str()).collect();
            name.map_or(Ok(()), |name| write!(f, " database {name}"))?;
            write!(f, " at {}", hosts.join(","))?;
        }
        write!(f, " (schema {})", self.namespace)
    }
}
