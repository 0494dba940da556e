//! Real nginx and Caddy, with the configurations that are shipped, moved to loopback.

use std::{fs, path::Path};

use tempfile::TempDir;
use tokio::process::Command;

use super::{Output, Process, Service, free_port, project_file};

pub struct Proxy {
    pub port: u16,
    _process: Process,
    _folder: TempDir,
}

/// A shipped file with these replacements, each of which must apply.
fn shipped(file: &str, replacements: &[(&str, &str)]) -> String {
    replacements.iter().fold(fs::read_to_string(project_file(file)).unwrap(), |text, (old, new)| {
        assert!(text.contains(old), "{file} no longer has {old:?}");
        text.replace(old, new)
    })
}

/// Writes `NAME.crt` and `NAME.key`: a self-signed certificate for `localhost`.
pub async fn make_certificate(folder: &Path, name: &str) {
    let line = format!(
        "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 2 -subj /CN={name} -keyout {name}.key -out {name}.crt \
         -addext subjectAltName=DNS:localhost -addext basicConstraints=critical,CA:FALSE"
    );
    Output::of(Command::new("openssl").args(line.split_whitespace()).current_dir(folder))
        .await
        .ok();
}

impl Proxy {
    /// `locations` are added to the server, as a merchant might.
    pub async fn nginx(replicas: &[&Service], locations: &str) -> Self {
        let (folder, port) = (TempDir::new().unwrap(), free_port());
        make_certificate(folder.path(), "proxy").await;
        let server =
            |replica: &&Service| format!("server 127.0.0.1:{} fail_timeout=2s;", replica.port);
        let site = shipped(
            "docker/nginx.conf",
            &[
                (
                    "server 127.0.0.1:8080 fail_timeout=2s;",
                    &replicas.iter().map(server).collect::<String>(),
                ),
                (
                    "listen 443 ssl;",
                    &format!(
                        "listen 127.0.0.1:{port}; listen 127.0.0.1:{} ssl; {locations}",
                        free_port()
                    ),
                ),
                ("/etc/ssl/coinhook/fullchain.pem", "proxy.crt"),
                ("/etc/ssl/coinhook/privkey.pem", "proxy.key"),
            ],
        );
        let temporary = ["client_body", "proxy", "fastcgi", "uwsgi", "scgi"]
            .map(|sort| format!("{sort}_temp_path {sort};"))
            .concat();
        let whole = format!(
            "daemon off; master_process off; pid pid; events {{}} http {{ access_log off; {temporary}\n{site} }}"
        );
        fs::write(folder.path().join("nginx.conf"), whole).unwrap();
        let mut command = Command::new("nginx");
        command.arg("-p").arg(folder.path()).args(["-c", "nginx.conf", "-e", "stderr"]);
        Self { port, _process: Process::listening(&mut command, port).await, _folder: folder }
    }

    pub async fn caddy(service: &Service) -> Self {
        Self::caddy_for(&[service]).await
    }

    pub async fn caddy_for(replicas: &[&Service]) -> Self {
        let (folder, port) = (TempDir::new().unwrap(), free_port());
        // A busy machine can take longer to restart a replica than the shipped file waits.
        let patient = ("lb_try_duration 5s", "lb_try_duration 25s");
        let local = ("{$DOMAIN} {", "{$DOMAIN} {\nbind 127.0.0.1");
        let text = shipped("docker/Caddyfile", &[local, patient]);
        fs::write(folder.path().join("Caddyfile"), text).unwrap();
        let mut command = Command::new("caddy");
        // A plain http:// address turns ACME off.
        command.arg("run").current_dir(&folder).env("DOMAIN", format!("http://127.0.0.1:{port}"));
        let upstreams = replicas.iter().map(|replica| format!("127.0.0.1:{}", replica.port));
        command.env("UPSTREAMS", upstreams.collect::<Vec<_>>().join(" "));
        command
            .envs(["HOME", "XDG_DATA_HOME", "XDG_CONFIG_HOME"].map(|name| (name, folder.path())));
        Self { port, _process: Process::listening(&mut command, port).await, _folder: folder }
    }

    pub fn url(&self, path: &str) -> String {
        format!("http://127.0.0.1:{}{path}", self.port)
    }
}
