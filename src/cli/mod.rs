//! The command line.

mod calls;
mod check;
mod context;
mod demo;
mod doctor;
mod help;
mod init;
mod inspect;
mod logging;
mod operate;
mod orders;
mod output;
mod post;
mod post_result;
mod samples;
mod sandbox;
mod saved;
mod send;
mod serve;
mod storage;
mod strangers;
mod verify;
mod withdrawals;

use std::{io, path::PathBuf, process::ExitCode};

use anyhow::Result;
use clap::{CommandFactory, FromArgMatches, Parser, Subcommand};
use tracing::metadata::LevelFilter;

use self::{context::Context, logging::LogFormat};
use crate::service::operations::AddressQuery;
use crate::service::{error::Error, operations::Reconcile, settings::SettingsError, store::FORMAT};

/// Receives CoinPayments notifications, proves them authentic, stores them, and hands each payment
/// to your code: no payment lost, none completed twice, none forged.
#[derive(Parser)]
#[command(version = format!("{} (store format {FORMAT})", env!("CARGO_PKG_VERSION")))]
#[command(
    max_term_width = 100,
    after_help = "Start with `coinhook demo` or `coinhook init`. `coinhook COMMAND --help` has examples.\n\
    Exit codes: 0 done, 1 failed, 2 wrong usage or settings."
)]
struct Cli {
    #[command(subcommand)]
    command: Command,
    /// The settings file [default: $COINHOOK_CONFIG, else ./coinhook.toml or /etc/coinhook/coinhook.toml]
    #[arg(long, global = true, value_name = "FILE", display_order = 100)]
    config: Option<PathBuf>,
    /// Print JSON instead of tables
    #[arg(long, global = true, display_order = 101)]
    json: bool,
    /// How logs are written to standard error
    #[arg(
        long,
        global = true,
        env = "COINHOOK_LOG_FORMAT",
        default_value = "text",
        value_name = "FORMAT",
        display_order = 102
    )]
    log_format: LogFormat,
    /// off, error, warn, info or debug [default: info for `serve` and `sandbox`, else warn]
    #[arg(long, global = true, env = "COINHOOK_LOG", value_name = "LEVEL", display_order = 103)]
    log: Option<logging::Level>,
}

#[derive(Subcommand)]
enum Command {
    /// Write a first coinhook.toml, with fresh secrets and a handler
    #[command(after_help = "Examples:\n  coinhook init\n  \
        coinhook init --merchant-id 0123456789abcdef0123456789abcdef --handler-url http://127.0.0.1:3000/paid")]
    Init(init::Args),
    /// Run the service, for real payments
    #[command(after_help = "Example:\n  coinhook serve --config /etc/coinhook/coinhook.toml")]
    Serve,
    /// Run with sample payments, handlers and secrets; it needs no settings
    #[command(after_help = "Example:\n  coinhook demo --port 9000")]
    Demo(demo::Args),
    /// Run your own settings and handlers, with a local stand-in for CoinPayments
    #[command(
        after_help = "A checkout's checkout_url is then a local page. Press a button there, or post\n\
        outcome=pay, confirming, overpay, underpay, expire or test_coin to it.\n\nExample:\n  coinhook sandbox --config staging.toml"
    )]
    Sandbox(sandbox::Args),
    /// Validate the settings offline, and show which handler gets what
    #[command(after_help = "Example:\n  coinhook check --config production.toml")]
    Check,
    /// Test the running set-up: store, API keys, handlers and the way in
    #[command(
        after_help = "Examples:\n  coinhook doctor --url https://pay.example.com\n  coinhook doctor --test-alert"
    )]
    Doctor(doctor::Args),
    /// Post a signed sample to a running sandbox, or a saved notification to any service
    #[command(
        after_help = "Examples:\n  coinhook send --reference order-7 --amount 9.99 --currency USD\n  \
        coinhook send --coin LTCT\n  \
        coinhook send --type deposit --life-cycle\n  coinhook send --type invoice --status paid\n  coinhook send --file ipn.txt"
    )]
    Send(send::Args),
    /// Say why a saved body and its signature match or not; it stores nothing
    #[command(after_help = "Examples:\n  coinhook verify ipn.txt --signature \"$HMAC\"\n  \
        coinhook verify webhook.json --signature \"$SIGNATURE\" --timestamp 2026-01-02T03:04:05")]
    Verify(verify::Args),
    /// Count the notifications, payments, events and deliveries in the store
    #[command(after_help = "Example:\n  coinhook status --json")]
    Status,
    /// List or export payments, or show one with its history
    #[command(
        after_help = "Examples:\n  coinhook payments --state held\n  coinhook payments CPAA0000000000000000000001\n  \
        coinhook payments --csv --since 2026-01-01 > payments.csv"
    )]
    Payments(inspect::Args),
    /// List orders, or show one with its payments
    #[command(
        after_help = "Examples:\n  coinhook orders --state open\n  coinhook orders order-7 --json"
    )]
    Orders(orders::Args),
    /// List customers' addresses, or find whose one is
    #[command(after_help = "Example:\n  coinhook addresses ltc1qexample")]
    Addresses(AddressQuery),
    /// List the withdrawals that coinhook has made, or show or settle one
    #[command(
        after_help = "Examples:\n  coinhook withdrawals --state unknown\n  coinhook withdrawals payout-7 --fail 'not in the history'"
    )]
    Withdrawals(withdrawals::Args),
    #[command(flatten)]
    Operate(operate::Action),
    /// Ask the CoinPayments API about payments whose notifications never came
    #[command(after_help = "Example:\n  coinhook reconcile --since 2026-01-01 --dry-run")]
    Reconcile(Reconcile),
    /// Call the legacy API; without a command, list them
    #[command(
        after_help = "Examples:\n  coinhook api get_tx_info txid=CPAA0000000000000000000001\n  \
        coinhook api create_mass_withdrawal 'wd[wd1][amount]=1' 'wd[wd1][currency]=LTC' 'wd[wd1][address]=ADDRESS'"
    )]
    Api(calls::Args),
    /// Call the new platform's API; without a command, list them
    #[command(
        after_help = "Examples:\n  coinhook v2 register-webhooks\n  coinhook v2 list-invoices status=paid limit=5\n  \
        coinhook v2 --unchecked 'GET /api/v1/merchant/clients/access-control'"
    )]
    V2(calls::Args),
    /// Bring the store of an earlier release up to date, as `serve` would
    #[command(after_help = "Example:\n  coinhook migrate")]
    Migrate,
    /// Move a SQLite store to PostgreSQL. Stop the service first
    #[command(
        after_help = "Example:\n  coinhook copy --to postgres://coinhook:password@db.internal/coinhook"
    )]
    Copy {
        /// An empty PostgreSQL database
        #[arg(long, value_name = "URL", env = "COINHOOK_COPY_TO", hide_env_values = true)]
        to: String,
    },
    /// Write a consistent copy of a SQLite store, even while it is in use
    #[command(after_help = "Example:\n  coinhook backup /backups/coinhook-2026-01-02.db")]
    Backup {
        /// A file that does not exist yet
        file: PathBuf,
    },
    /// Exit 0 if the service on this machine is ready; for health checks
    #[command(after_help = "Example:\n  coinhook health")]
    Health,
    /// Print a random secret, for a handler, the admin token or the IPN secret
    #[command(after_help = "Example:\n  coinhook secret > shop.secret")]
    Secret,
    /// Print a shell's script for completing commands and options
    #[command(after_help = "Example:\n  coinhook completions bash > coinhook.bash")]
    Completions { shell: clap_complete::Shell },
    /// Write the man pages into a folder, for packages
    #[command(hide = true)]
    Manual { folder: PathBuf },
}

/// The command line is wrong. The text says what to change.
fn usage(text: impl Into<String>) -> anyhow::Error {
    Error::Invalid(text.into()).into()
}

/// Runs the program.
pub fn main() -> ExitCode {
    let Cli { command, config, json, log_format, log } =
        Cli::from_arg_matches(&help::by_task(Cli::command()).get_matches())
            .unwrap_or_else(|error| error.exit());
    let usual_level = match command {
        Command::Serve | Command::Sandbox(_) => LevelFilter::INFO,
        Command::Demo(_) => LevelFilter::OFF,
        _ => LevelFilter::WARN,
    };
    // Only the service's standard error is all log.
    let error_format = if matches!(command, Command::Serve) { log_format } else { LogFormat::Text };
    let logs = logging::start(log_format, log.and_then(|level| level.0).unwrap_or(usual_level));
    let threads =
        std::thread::available_parallelism().map_or(1, |cores| (cores.get() / 2).clamp(1, 4));
    let runtime =
        tokio::runtime::Builder::new_multi_thread().worker_threads(threads).enable_all().build();
    let result = runtime.map_err(Into::into).and_then(|runtime| {
        let result = runtime.block_on(command.run(&Context { config, json }));
        // Dropping it would wait for a name lookup that hangs.
        runtime.shutdown_timeout(std::time::Duration::from_millis(250));
        result
    });
    logging::finish(logs);
    let Err(error) = result else { return ExitCode::SUCCESS };
    // As in `coinhook payments | head`.
    if error.downcast_ref().map(io::Error::kind) == Some(io::ErrorKind::BrokenPipe) {
        return ExitCode::SUCCESS;
    }
    output::note(error_format.last_line(&error));
    if json {
        calls::report_failure(&error);
    }
    let is_misuse = matches!(error.downcast_ref(), Some(Error::Setup(_) | Error::Invalid(_)));
    ExitCode::from(if is_misuse || error.is::<SettingsError>() { 2 } else { 1 })
}

impl Command {
    async fn run(self, context: &Context) -> Result<()> {
        match self {
            Self::Init(args) => init::run(context, args),
            Self::Sandbox(args) => sandbox::run(context, args).await,
            Self::Serve => serve::run(context).await,
            Self::Demo(args) => demo::run(args).await,
            Self::Check => check::run(context),
            Self::Doctor(args) => doctor::run(context, args).await,
            Self::Send(args) => send::run(context, args).await,
            Self::Verify(args) => verify::run(context, &args),
            Self::Status => inspect::status(context).await,
            Self::Payments(args) => inspect::payments(context, args).await,
            Self::Orders(args) => orders::run(context, args).await,
            Self::Addresses(query) => orders::addresses(context, query).await,
            Self::Withdrawals(args) => withdrawals::run(context, args).await,
            Self::Operate(action) => operate::run(context, action).await,
            Self::Reconcile(request) => operate::reconcile(context, &request).await,
            Self::Api(args) => calls::legacy::run(context, args).await,
            Self::V2(args) => calls::v2::run(context, args).await,
            Self::Migrate => storage::migrate(context).await,
            Self::Copy { to } => storage::copy(context, &to).await,
            Self::Backup { file } => storage::backup(context, file).await,
            Self::Health => serve::health(context).await,
            Self::Secret => output::line(samples::secret()),
            Self::Completions { shell } => help::completions(Cli::command(), shell),
            Self::Manual { folder } => help::manual(Cli::command(), &folder),
        }
    }
}
