//! Settings, from the compiled-in defaults, a TOML file and the environment.

mod database;
mod handlers;
mod keys;
pub(crate) mod program;
pub(crate) mod sandbox;
pub(crate) mod sources;
pub(crate) mod tokens;
pub(crate) mod values;
mod warnings;

use std::{net::SocketAddr, path::Path, time::Duration};

use ipnet::IpNet;

use self::{
    keys::{DAILY_LIMIT, WALLETS},
    sources::{Origin, Raw, Sources},
    tokens::Token,
    values::{address, duration, duration_or_off, flag, http_url, range},
};
use crate::service::{
    alerts::Alerts,
    balances::DailyLimits,
    clients::Clients,
    delivery::{Registration, Routing, command::Command},
    error::Error,
    intake::GivenWallets,
    intake::gate::Gate,
    observe::legacy::{Account, DEFAULT_URL, is_pattern},
    rules::{Policy, plain_id, sums::is_fiat},
    store::Location,
};
use crate::{
    api::Options,
    legacy,
    payment::Platform,
    v2,
    values::{Amount, Sha512Key},
};
use std::collections::BTreeMap;

pub(crate) use self::keys::nearest;

type Result<T, E = SettingsError> = std::result::Result<T, E>;

const NO_SECRET: &str = "no secret is set, so no notification could be verified. Set legacy.merchant_id and \
    legacy.ipn_secret (COINHOOK_LEGACY__MERCHANT_ID, COINHOOK_LEGACY__IPN_SECRET), or for the new \
    platform v2.client_id, v2.client_secret and v2.webhook_urls. `coinhook init` writes such a file, \
    and `coinhook demo` needs none";
const NO_WEBHOOK_URL: &str = "v2.webhook_urls is empty, so every webhook is refused; write the URL that \
    CoinPayments posts to, exactly as it is registered, as in webhook_urls = [\"https://pay.example.com/webhook\"]";

/// What is wrong with the settings: the key, where it came from, and the fix. It quotes no value.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error("{0}")]
pub struct SettingsError(String);

/// Checked settings. Their `Debug` output holds no secret.
///
/// The defaults, and so every key:
///
/// ```toml
#[doc = include_str!("../../../config/default.toml")]
/// ```
#[derive(derive_more::Debug, Clone)]
pub struct Settings {
    pub(crate) listen: SocketAddr,
    #[debug("{database}")]
    pub(crate) database: Location,
    /// For `copy`, whose target is not `database`.
    pub(crate) database_schema: crate::service::store::Namespace,
    /// Why the program must not make the store, which is missing.
    pub(crate) objection_to_new_store: Option<String>,
    pub(crate) policy: Policy,
    pub(crate) retry: Vec<Duration>,
    pub(crate) trusted_proxies: Vec<IpNet>,
    pub(crate) retention: Option<Duration>,
    pub(crate) shutdown_grace: Duration,
    pub(crate) gate: Gate,
    pub(crate) clients: Clients,
    pub(crate) account: Account,
    /// Without a slash at either end.
    pub(crate) ipn_path: String,
    pub(crate) ipn_key: Option<Sha512Key>,
    pub(crate) v2_signer: Option<v2::Signer>,
    pub(crate) v2_wait_for_payout: bool,
    pub(crate) webhook_urls: Vec<String>,
    pub(crate) wallets: GivenWallets,
    pub(crate) daily_limits: DailyLimits,
    pub(crate) reconcile_every: Option<Duration>,
    #[debug(skip)]
    pub(crate) alerts: Alerts,
    pub(crate) admin_listen: SocketAddr,
    pub(crate) admin_tokens: Vec<Token>,
    pub(crate) handlers: Vec<Registration>,
    /// Those about the values alone. [`warnings`](Self::warnings()) has all.
    pub(crate) warnings: Vec<String>,
}

impl Settings {
    /// Reads the file that `COINHOOK_CONFIG` names, else `./coinhook.toml` or
    /// `/etc/coinhook/coinhook.toml` if one is there, and lets the environment override it.
    ///
    /// # Errors
    /// When the file cannot be read, or a key or value is wrong.
    pub fn load() -> Result<Self> {
        Self::from_sources(Sources::load(None)?)
    }

    /// Reads this file, and lets the environment override it.
    ///
    /// # Errors
    /// As for [`load`](Self::load).
    pub fn load_file(file: impl AsRef<Path>) -> Result<Self> {
        Self::from_sources(Sources::load(Some(file.as_ref()))?)
    }

    /// Reads TOML text, and ignores the environment.
    ///
    /// # Errors
    /// When a key or value is wrong.
    pub fn from_toml(text: &str) -> Result<Self> {
        let mut sources = Sources::defaults()?;
        sources.add_toml("the settings text", text)?;
        Self::from_sources(sources)
    }

    /// Reads dotted keys and their values, and ignores the environment. A list is JSON, or is
    /// separated by commas. Of a repeated key the last value counts.
    ///
    /// ```
    /// # let secret = String::from("any \"text\"");
    /// let settings = coinhook::service::Settings::from_pairs([
    ///     ("legacy.merchant_id", "my-merchant-id"),
    ///     ("legacy.ipn_secret", secret.as_str()),
    ///     ("retry", "5s, 1m, 1h"),
    /// ])?;
    /// # Ok::<(), coinhook::service::SettingsError>(())
    /// ```
    ///
    /// # Errors
    /// When a key or value is wrong.
    pub fn from_pairs<K: AsRef<str>, V: AsRef<str>>(
        pairs: impl IntoIterator<Item = (K, V)>,
    ) -> Result<Self> {
        let text = |(key, value): (K, V)| (key.as_ref().into(), Raw::Text(value.as_ref().into()));
        let mut sources = Sources::defaults()?;
        sources.add(&Origin::Pairs, pairs.into_iter().map(text).collect())?;
        Self::from_sources(sources)
    }

    /// The client for `api.php`, if its keys are set. It shares its nonce with the service.
    pub fn legacy_client(&self) -> Option<&legacy::client::Client> {
        self.clients.legacy.as_ref()
    }

    /// The client for the new platform, if its credentials are set.
    pub fn v2_client(&self) -> Option<&v2::client::Client> {
        self.clients.v2.as_ref()
    }

    fn from_sources(sources: Sources) -> Result<Self> {
        let database = database::read(&sources)?;
        let mut settings = Self {
            listen: sources.value("listen", address)?,
            objection_to_new_store: database::objection_to_new_store(&sources, &database),
            database,
            database_schema: database::schema(&sources)?,
            policy: Policy {
                allow_test_coins: sources.value("allow_test_coins", flag)?,
                sandbox: sources.value("sandbox", flag)?,
                require_order: sources.optional("require_order", flag)?,
                short_tolerance: sources.value("short_tolerance", str::parse)?,
                ignore_unhandled: sources.list("ignore_unhandled", str::parse)?,
            },
            retry: sources.list("retry", duration)?,
            trusted_proxies: sources.list("trusted_proxies", range)?,
            retention: sources.value("retention", duration_or_off)?,
            shutdown_grace: sources.value("shutdown_grace", duration)?,
            gate: Gate::new(sources.list("allowed_sources", range)?),
            clients: Clients {
                only_integration: sources.value("v2.only_integration", flag)?,
                ..Clients::default()
            },
            account: Account {
                merchant_id: sources
                    .optional("legacy.merchant_id", str::parse)?
                    .unwrap_or_default(),
                reference_field: sources.value("legacy.reference_field", str::parse)?,
                wait_for_payout: sources.value("legacy.wait_for_payout", flag)?,
                ipn_urls: sources.list("legacy.ipn_urls", ipn_url)?,
            },
            ipn_path: sources.value("legacy.ipn_path", ipn_path)?,
            ipn_key: None,
            v2_signer: None,
            v2_wait_for_payout: sources.value("v2.wait_for_payout", flag)?,
            webhook_urls: sources
                .list("v2.webhook_urls", |url| http_url(url).map(|_| url.to_owned()))?,
            wallets: by_coin(&sources, WALLETS, r#"BTC = "the wallet's id""#, wallet_id)?,
            daily_limits: by_coin(&sources, DAILY_LIMIT, r#"LTC = "50""#, sum_of_coins)?,
            reconcile_every: sources.value("reconcile.every", duration_or_off)?,
            alerts: Alerts {
                url: sources.optional("alerts.url", http_url)?,
                format: sources.optional("alerts.format", str::parse)?,
                command: Command::new(&sources.list("alerts.command", str::parse)?),
            },
            admin_listen: sources.value("admin.listen", address)?,
            admin_tokens: Vec::new(),
            handlers: Vec::new(),
            warnings: sources.warnings.clone(),
        };
        if settings.listen == settings.admin_listen && settings.listen.port() != 0 {
            return Err(
                sources.fault("admin.listen", "it is the same as `listen`; give each its own port")
            );
        }
        settings.admin_tokens = tokens::read(&sources, &mut settings.warnings)?;
        settings.read_legacy(&sources)?;
        settings.read_v2(&sources)?;
        for name in sources.table_names("handlers") {
            settings.add_handler(handlers::read(&sources, name, &settings)?);
        }
        Routing::new(&settings.handlers).map_err(SettingsError)?;
        settings.warnings.extend(warnings::of_values(&sources, &settings));
        Ok(settings)
    }

    fn read_legacy(&mut self, sources: &Sources) -> Result<()> {
        const SECRET: &str = "legacy.ipn_secret";
        const PREVIOUS: &str = "legacy.previous_ipn_secret";
        let keys = both(sources, "legacy.public_key", "legacy.private_key")?;
        let previous = sources.text(PREVIOUS)?;
        let nonce = sources.value("legacy.nonce", flag)?;
        let client = |(public, private): &(String, String)| {
            let client = sources.value("legacy.api_url", |url| {
                legacy::client::Client::with_options(public.trim(), private, api_options(url)?)
                    .map_err(|error| error.to_string())
            })?;
            Ok(if nonce { client.with_nonce() } else { client })
        };
        self.clients.legacy = keys.as_ref().map(client).transpose()?;
        let second_keys = both(sources, "withdrawals.public_key", "withdrawals.private_key")?;
        if second_keys.is_some() && keys.is_none() {
            return Err(sources.missing("legacy.public_key", "withdrawals.public_key"));
        }
        // One key must have one nonce.
        self.clients.legacy_spender = second_keys
            .filter(|second| Some(second) != keys.as_ref())
            .as_ref()
            .map(client)
            .transpose()?;
        match sources.text(SECRET)? {
            Some(_) if self.account.merchant_id.is_empty() => {
                Err(sources.missing("legacy.merchant_id", SECRET))
            }
            Some(secret) => {
                let private = keys.as_ref().map(|(_, private)| private.as_str());
                if private == Some(secret.trim()) {
                    self.warnings.push(format!("{SECRET} is the API private key; the IPN secret is another value, under Account Settings, Merchant Settings"));
                }
                self.ipn_key = Sha512Key::new(&secret).ok();
                (self.gate.set_legacy(
                    &self.account.merchant_id,
                    &secret,
                    previous.as_deref(),
                    private,
                ))
                .map_err(|error| sources.fault(SECRET, error))
            }
            None if previous.is_some() => Err(sources.missing(SECRET, PREVIOUS)),
            None => Ok(()),
        }
    }

    fn read_v2(&mut self, sources: &Sources) -> Result<()> {
        const SECRET: &str = "v2.client_secret";
        let previous = sources.text("v2.previous_client_secret")?;
        let max_age = sources.value("v2.max_age", duration_or_off)?;
        let Some((id, secret)) = both(sources, "v2.client_id", SECRET)? else {
            return if self.webhook_urls.is_empty() {
                Ok(())
            } else {
                Err(sources.missing(SECRET, "v2.webhook_urls"))
            };
        };
        let client = |url: &str| {
            v2::client::Client::with_options(id.trim(), &secret, api_options(url)?)
                .map_err(|error| error.to_string())
        };
        self.clients.v2 = Some(sources.value("v2.api_url", client)?);
        self.v2_signer = v2::Signer::new(id.trim(), &secret).ok();
        if self.webhook_urls.is_empty() {
            self.warnings.push(NO_WEBHOOK_URL.into());
            return Ok(());
        }
        (self.gate.set_v2(&id, &secret, previous.as_deref(), &self.webhook_urls, max_age))
            .map_err(|error| sources.fault(SECRET, error))
    }

    pub(crate) fn add_handler(&mut self, handler: Registration) {
        self.warnings.extend(warnings::never_matched(&handler.options, self));
        self.handlers.push(handler);
    }

    pub(crate) fn routing(&self) -> Result<Routing, Error> {
        Routing::new(&self.handlers).map_err(Error::Setup)
    }

    /// What a service needs beyond what every command does.
    pub(crate) fn check_for_service(&self) -> Result<(), Error> {
        if !Platform::ALL.iter().any(|&platform| self.gate.serves(platform)) {
            let problem = if self.clients.v2.is_some() { NO_WEBHOOK_URL } else { NO_SECRET };
            return Err(Error::Setup(problem.into()));
        }
        if !self.daily_limits.is_empty() && !self.clients.any() {
            let missing = Clients::missing(None);
            return Err(Error::Setup(format!("withdrawals.daily_limit is set, and {missing}")));
        }
        if !self.wallets.is_empty() && self.clients.v2.is_none() {
            let missing = Clients::missing(Some(Platform::V2));
            return Err(Error::Setup(format!("v2.wallets is set, and {missing}")));
        }
        for Registration { options, .. } in &self.handlers {
            handlers::check_selector(&options.route.selector).map_err(|problem| {
                Error::Setup(format!("handler `{}`: {problem}", options.name.escape_debug()))
            })?;
        }
        self.clients.check_merchant_id(&self.account)
    }
}

/// Two keys that are of no use alone.
fn both(sources: &Sources, first: &str, second: &str) -> Result<Option<(String, String)>> {
    match (sources.text(first)?, sources.text(second)?) {
        (Some(_), None) => Err(sources.missing(second, first)),
        (None, Some(_)) => Err(sources.missing(first, second)),
        (first, second) => Ok(first.zip(second)),
    }
}

/// A table with a value for each coin, whose ticker or id is put in capitals.
fn by_coin<T>(
    sources: &Sources,
    table: &str,
    example: &str,
    read: fn(&str) -> Result<T, &'static str>,
) -> Result<BTreeMap<String, T>> {
    if sources.entry(table).is_some() {
        return Err(sources.fault(table, format!("write a table, such as {{ {example} }}")));
    }
    let entry = |(coin, _): (&str, _)| {
        let key = format!("{table}.{coin}");
        if is_fiat(coin) {
            return Err(sources.fault(&key, "it is no coin; name each coin, such as LTC"));
        }
        Ok((coin.trim().to_ascii_uppercase(), sources.value(&key, read)?))
    };
    sources.keys_below(table).into_iter().map(entry).collect()
}

fn sum_of_coins(text: &str) -> Result<Amount, &'static str> {
    let sum = text.parse().ok().filter(|sum| *sum >= Amount::from(0));
    sum.ok_or(r#"write a sum of coins, such as "0.5""#)
}

fn wallet_id(text: &str) -> Result<String, &'static str> {
    let is_id = !text.is_empty() && text.chars().all(|it| it.is_ascii_graphic() && it != ':');
    is_id.then(|| plain_id(text)).ok_or("write a `walletId` from `coinhook v2 list-wallets`")
}

fn api_options(url: &str) -> Result<Options, &'static str> {
    http_url(url).map(|_| Options::default().url(url))
}

fn ipn_path(text: &str) -> Result<String, &'static str> {
    let path = text.split('/').filter(|part| !part.is_empty()).collect::<Vec<_>>().join("/");
    if !text.starts_with('/')
        || !path.chars().all(|c| c.is_ascii_alphanumeric() || "/._~-".contains(c))
    {
        Err(r#"write a path of letters, digits and . _ ~ -, such as "/ipn""#)
    } else if ["webhook", "healthz", "readyz"].contains(&path.as_str()) {
        Err("that path is another route's; choose a different one")
    } else {
        Ok(path)
    }
}

fn ipn_url(text: &str) -> Result<String, &'static str> {
    let problem = r#"write a payment's whole `ipn_url`, or "default" for those that name none"#;
    match text.trim() {
        word if word.eq_ignore_ascii_case(DEFAULT_URL) => Ok(DEFAULT_URL.into()),
        // Only Compose fills in the `${DOMAIN}` of docker/.env.example.
        url if url.contains("${") => {
            Err("nothing has filled in its variable; write the URL itself")
        }
        // It would stand for any host that begins with this one's name.
        url if is_pattern(url) && url.matches('/').count() < 3 => Err(
            "a last `*` must come after the `/` that ends the host, as in \"https://shop.example.com/ipn?*\"",
        ),
        url => http_url(url).map(|_| url.to_owned()).map_err(|_| problem),
    }
}
