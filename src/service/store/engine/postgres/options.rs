//! From a URL's parameters to the driver's settings for each of its hosts.

use std::{net::IpAddr, path::Path, time::Duration};

use tokio_postgres::{
    Config,
    config::{ChannelBinding, SslMode, SslNegotiation},
};

use super::url::{Environment, MALFORMED, Parameters};

const USUAL_PORT: u16 = 5432;
const KEEPALIVES_IDLE: Duration = Duration::from_secs(30);

/// What all hosts share.
pub(super) fn shared(url: &mut Parameters) -> Result<Config, String> {
    let mut config = Config::new();
    let seconds = |seconds: u32| Duration::from_secs(seconds.into());
    let fallback = url.take("fallback_application_name");
    config.application_name(url.take("application_name").or(fallback).unwrap_or("coinhook".into()));
    url.take("user").map(|user| config.user(user));
    url.take("password").map(|password| config.password(password));
    url.take("dbname").map(|name| config.dbname(name));
    url.take("options").map(|options| config.options(options));

    config.keepalives(url.take("keepalives").is_none_or(|flag| flag != "0"));
    config.keepalives_idle(url.number("keepalives_idle")?.map_or(KEEPALIVES_IDLE, seconds));
    url.number("keepalives_interval")?.map(|wait| config.keepalives_interval(seconds(wait)));
    // The second name is tokio-postgres's spelling of the first.
    let count = url.number("keepalives_count")?.or(url.number("keepalives_retries")?);
    count.map(|count| config.keepalives_retries(count));
    let millis = url.number("tcp_user_timeout")?;
    millis.map(|millis| config.tcp_user_timeout(Duration::from_millis(millis.into())));

    let bindings = [
        ("disable", ChannelBinding::Disable),
        ("prefer", ChannelBinding::Prefer),
        ("require", ChannelBinding::Require),
    ];
    url.choice("channel_binding", &bindings)?.map(|binding| config.channel_binding(binding));
    let ways = [("postgres", SslNegotiation::Postgres), ("direct", SslNegotiation::Direct)];
    url.choice("sslnegotiation", &ways)?.map(|way| config.ssl_negotiation(way));
    Ok(config)
}

/// One host of a URL.
pub(super) struct Server {
    pub host: String,
    pub port: u16,
    pub config: Config,
}

/// At least one, in the URL's order.
pub(super) fn servers(
    url: &mut Parameters,
    shared: &Config,
    environment: Environment<'_>,
) -> Result<Vec<Server>, String> {
    let lists = ["host", "hostaddr", "port"].map(|name| url.take(name).unwrap_or_default());
    let [hosts, addresses, ports] =
        lists.each_ref().map(|list| list.split(',').collect::<Vec<_>>());
    let count = hosts.len().max(addresses.len());
    let fits = |list: &[&str]| list.len() == count || list == [""];
    if !fits(&hosts) || !fits(&addresses) || ![1, count].contains(&ports.len()) {
        return Err("host, hostaddr and port must list the same number of servers".into());
    }
    let passwords = passwords(url, environment)?;

    let server = |at: usize| {
        let mut config = shared.clone();
        let address = addresses.get(at).copied().filter(|address| !address.is_empty());
        if let Some(address) = address {
            config.hostaddr(address.parse::<IpAddr>().map_err(|_| "hostaddr is no IP address")?);
        }
        let host = hosts.get(at).copied().filter(|host| !host.is_empty()).or(address);
        let host = host.unwrap_or_else(usual_socket);
        let port = match ports.get(at).or(ports.first()) {
            None | Some(&"") => USUAL_PORT,
            Some(port) => port.parse().map_err(|_| MALFORMED)?,
        };
        config.host(host).port(port);
        let is_socket = host.starts_with('/');
        if is_socket {
            config.ssl_mode(SslMode::Disable);
        }
        if config.get_password().is_none() {
            let user = shared.get_user().map(str::to_owned).or_else(|| environment("USER"));
            let user = user.unwrap_or_default();
            let host = if is_socket { "localhost" } else { host };
            let name = shared.get_dbname();
            let wanted = [host, &port.to_string(), name.unwrap_or(&user), &user];
            password_in(&passwords, wanted).map(|password| config.password(password));
        }
        Ok(Server { host: host.into(), port, config })
    };
    (0..count).map(server).collect()
}

/// The text of the password file. Only one that was asked for has to be there.
fn passwords(url: &mut Parameters, environment: Environment<'_>) -> Result<String, String> {
    if let Some(file) = url.take("passfile") {
        return std::fs::read_to_string(file)
            .map_err(|error| format!("cannot read passfile: {error}"));
    }
    let usual = environment("HOME").map(|home| Path::new(&home).join(".pgpass"));
    Ok(usual.and_then(|file| std::fs::read_to_string(file).ok()).unwrap_or_default())
}

/// Where distributions put the server's socket, else where PostgreSQL itself does.
fn usual_socket<'a>() -> &'a str {
    Some("/var/run/postgresql").filter(|folder| Path::new(folder).is_dir()).unwrap_or("/tmp")
}

/// The password of the first line that matches, in a file of `host:port:database:user:password`.
/// `*` matches anything.
fn password_in(file: &str, wanted: [&str; 4]) -> Option<String> {
    file.lines().filter(|line| !line.starts_with('#')).find_map(|line| {
        let mut fields = fields(line).into_iter();
        let matches = |wanted: &&str| fields.next().is_some_and(|it| it == "*" || it == *wanted);
        wanted.iter().all(matches).then(|| fields.next())?
    })
}

fn fields(line: &str) -> Vec<String> {
    let mut fields = Vec::new();
    let mut field = String::new();
    let mut characters = line.chars();
    while let Some(character) = characters.next() {
        match character {
            ':' => fields.push(std::mem::take(&mut field)),
            '\\' => field.extend(characters.next()),
            _ => field.push(character),
        }
    }
    fields.push(field);
    fields
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_first_matching_line_gives_the_password() {
        let file = "#*:*:*:*:no\nshort\nh:1:d:other:no\n\\:\\:1:*:d:u:a\\:b\\\\\n*:*:*:u:last";
        assert_eq!(password_in(file, ["::1", "1", "d", "u"]).as_deref(), Some("a:b\\"));
        assert_eq!(password_in(file, ["h", "1", "d", "u"]).as_deref(), Some("last"));
        assert_eq!(password_in(file, ["h", "1", "d", "nobody"]), None);
    }
}
