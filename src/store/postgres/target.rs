//! A `postgres://` URL, and connecting to it.

use std::{fmt, path::PathBuf, str::FromStr, time::Duration};

use tokio_postgres::{
    Client, Config, Connection, Socket,
    config::{Host, SslMode},
    tls::MakeTlsConnect,
};
use tokio_postgres_rustls::MakeRustlsConnect;

use super::tls::{self, Trust};
use crate::store::{Result, StoreError};

/// Short, because requests wait for it before they get their 503.
const CONNECT_TIMEOUT: Duration = Duration::from_secs(3);

type Stream = <MakeRustlsConnect as MakeTlsConnect<Socket>>::Stream;

/// It has no `Debug`, and its `Display` leaves the password out.
pub(crate) struct Target {
    config: Config,
    tls: MakeRustlsConnect,
}

impl Target {
    pub(super) async fn connect(&self) -> Result<(Client, Connection<Socket, Stream>)> {
        let connecting =
            tokio::time::timeout(CONNECT_TIMEOUT, self.config.connect(self.tls.clone()));
        Ok(connecting
            .await
            .map_err(|_| StoreError::Unavailable(format!("{self} does not answer")))??)
    }
}

impl FromStr for Target {
    type Err = String;

    /// `sslmode` and `sslrootcert` mean what they mean to libpq; the driver knows only some of it.
    fn from_str(url: &str) -> Result<Self, String> {
        let (base, query) = url.split_once('?').unwrap_or((url, ""));
        let (mut mode, mut roots, mut others) = (None, None, Vec::new());
        for option in query.split('&').filter(|option| !option.is_empty()) {
            match form_urlencoded::parse(option.as_bytes()).next() {
                Some((name, value)) if name == "sslmode" => mode = Some(value),
                Some((name, value)) if name == "sslrootcert" => roots = Some(value),
                _ => others.push(option),
            }
        }
        let mut config = Config::from_str(&format!("{base}?{}", others.join("&"))).map_err(|_| {
            "not a valid URL; write postgres://user:password@host:5432/name, and percent-encode \
             any @ : / ? % in the password"
        })?;
        let (mode, checked) = match mode.as_deref() {
            Some("disable") => (SslMode::Disable, false),
            None | Some("allow" | "prefer") if roots.is_none() => (SslMode::Prefer, false),
            None | Some("allow" | "prefer" | "require") => (SslMode::Require, roots.is_some()),
            Some("verify-ca" | "verify-full") => (SslMode::Require, true),
            Some(_) => return Err("sslmode must be disable, prefer, require or verify-full".into()),
        };
        let trust = match roots.as_deref() {
            _ if !checked => Trust::Anyone,
            None | Some("system") => Trust::System,
            Some(file) => Trust::File(PathBuf::from(file)),
        };
        config.ssl_mode(mode).keepalives_idle(Duration::from_secs(30));
        if config.get_application_name().is_none() {
            config.application_name("coinhook");
        }
        Ok(Self { config, tls: MakeRustlsConnect::new(tls::client_config(&trust)?) })
    }
}

impl fmt::Display for Target {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let plain =
            |text: &&str| text.chars().all(|c| c.is_ascii_alphanumeric() || "._-:".contains(c));
        f.write_str("PostgreSQL")?;
        // A password with a bare @ in it spills into the host and the name, which then hold an @.
        let name = self.config.get_dbname().unwrap_or_default();
        match self.config.get_hosts().first() {
            Some(Host::Tcp(host)) if [name, host].iter().all(plain) => {
                write!(f, " database {name} at {host}")
            }
            _ => Ok(()),
        }
    }
}
