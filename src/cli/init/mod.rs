//! `init`: a first settings file, with fresh secrets and a handler that works as it is.

mod file;
mod questions;

use std::{
    env,
    io::{self, IsTerminal, Write},
    path::{Path, PathBuf},
};

use anyhow::{Result, bail};
use reqwest::Url;
use serde_json::json;
use tempfile::NamedTempFile;

use super::{
    context::Context,
    output::{self, line, note},
    post::url_flag,
    samples::{random, secret},
    usage,
};
use crate::service::{
    file_access::cannot_create,
    settings::{Settings, USUAL_FILE, named_file},
};

const CLIENT_SECRET: &str = "COINHOOK_V2__CLIENT_SECRET";

#[derive(clap::Args)]
pub(super) struct Args {
    /// From Account Settings at CoinPayments; without an account yet, any word will do
    #[arg(long, value_name = "ID", value_parser = id)]
    merchant_id: Option<String>,
    /// For the new platform instead. Its secret is asked for, or read from COINHOOK_V2__CLIENT_SECRET
    #[arg(long, value_name = "ID", value_parser = id, conflicts_with = "merchant_id", requires = "public_url")]
    client_id: Option<String>,
    /// On the new platform, the account's instance, which depends on its country [default: a]
    #[arg(long, value_name = "a|b|c", value_parser = instance, requires = "client_id")]
    instance: Option<String>,
    /// Where CoinPayments will reach this service, such as https://pay.example.com
    #[arg(long, value_name = "URL")]
    #[allow(rustdoc::bare_urls, reason = "this is a help text")]
    public_url: Option<String>,
    /// Post paid orders to your shop [default: add them to ./shipped.jsonl]
    #[arg(long, value_name = "URL")]
    handler_url: Option<String>,
    /// The incoming webhook of a chat, which hears of what needs a person
    #[arg(long, value_name = "URL")]
    alert_url: Option<String>,
    /// The SQLite file [default: coinhook.db]
    #[arg(long, value_name = "FILE")]
    database: Option<String>,
    /// The port for notifications; the console gets the next
    #[arg(long, default_value_t = 8080, value_parser = clap::value_parser!(u16).range(1..65535))]
    port: u16,
}

struct Plan {
    account: Credentials,
    database: Option<String>,
    port: u16,
    admin_port: u16,
    token: String,
    shop_token: String,
    alert_url: Option<String>,
    handler_url: Option<String>,
    handler_secret: String,
}

enum Credentials {
    Legacy { merchant_id: String, ipn_secret: String, ipn_url: Option<String> },
    V2 { client_id: String, client_secret: String, webhook_url: String, instance: String },
}

pub(super) fn run(context: &Context, mut args: Args) -> Result<()> {
    let path = context.config.clone().or_else(named_file).unwrap_or(USUAL_FILE.into());
    if path.symlink_metadata().is_ok() {
        bail!(
            "{} is there already, and is never overwritten; edit it, or name a new file with --config",
            path.display()
        );
    }
    if args.merchant_id.is_none() && args.client_id.is_none() && io::stdin().is_terminal() {
        questions::complete(&mut args)?;
    }
    let route = if args.client_id.is_some() { "webhook" } else { "ipn" };
    let public_url =
        args.public_url.as_deref().map(|url| url_flag("--public-url", url)).transpose()?;
    let public_url =
        public_url.map_or(format!("https://YOUR-DOMAIN/{route}"), |url| with_path(url, route));
    let plan = plan(args, &public_url)?;
    let text = file::render(&plan);
    Settings::from_toml(&text)?;
    create(&path, &text).map_err(|error| anyhow::Error::msg(cannot_create(&path, &error)))?;
    if context.json {
        return output::json(&json!({"file": path, "url": public_url}));
    }
    line(next_steps(&plan, &path, &public_url, context.config.as_ref()))
}

fn plan(args: Args, public_url: &str) -> Result<Plan> {
    let account = match (args.merchant_id, args.client_id) {
        (Some(merchant_id), _) => {
            if merchant_id.len() != 32 || hex::decode(&merchant_id).is_err() {
                note(
                    "warning: a real merchant ID has 32 hex digits; this one will do for samples and the sandbox",
                );
            }
            // Letters and digits only, since it is typed into a web form.
            Credentials::Legacy {
                merchant_id,
                ipn_secret: hex::encode(random::<20>()?),
                ipn_url: args.public_url.map(|_| public_url.into()),
            }
        }
        (None, Some(client_id)) => Credentials::V2 {
            client_id,
            client_secret: client_secret()?,
            webhook_url: public_url.into(),
            instance: args.instance.unwrap_or("a".into()),
        },
        (None, None) => {
            return Err(usage(
                "there is no terminal to ask on; add --merchant-id ID. Without an account yet, any word will do",
            ));
        }
    };
    args.handler_url.as_deref().map(|url| url_flag("--handler-url", url)).transpose()?;
    args.alert_url.as_deref().map(|url| url_flag("--alert-url", url)).transpose()?;
    Ok(Plan {
        account,
        database: args.database,
        port: args.port,
        admin_port: args.port + 1,
        token: hex::encode(random::<20>()?),
        shop_token: hex::encode(random::<20>()?),
        alert_url: args.alert_url,
        handler_url: args.handler_url,
        handler_secret: secret()?,
    })
}

/// Never a flag, which other users of the machine could read.
fn client_secret() -> Result<String> {
    let secret = match env::var(CLIENT_SECRET) {
        Err(_) if io::stdin().is_terminal() => questions::client_secret()?,
        set => set.unwrap_or_default(),
    };
    match secret.trim() {
        "" => Err(usage(format!("the new platform needs the client secret; set {CLIENT_SECRET}"))),
        secret => Ok(secret.to_owned()),
    }
}

fn id(text: &str) -> Result<String, &'static str> {
    let is_plain = |c: char| c.is_ascii_alphanumeric() || "-_.".contains(c);
    let text = Some(text.trim())
        .filter(|text| (1..=128).contains(&text.len()) && text.chars().all(is_plain));
    text.map(str::to_owned)
        .ok_or("an ID has only letters, digits and dashes, and no quotes or spaces")
}

fn instance(text: &str) -> Result<String, &'static str> {
    let letter = Some(text.trim().to_ascii_lowercase());
    letter.filter(|letter| ["a", "b", "c"].contains(&letter.as_str())).ok_or("it is a, b or c")
}

fn with_path(mut url: Url, route: &str) -> String {
    if url.path() == "/" {
        url.set_path(route);
    }
    url.into()
}

/// The file appears whole or not at all, for its owner only, and in the place of no other.
fn create(path: &Path, text: &str) -> io::Result<()> {
    let mut file = NamedTempFile::new_in(path.parent().unwrap_or(path))?;
    file.write_all(text.as_bytes())?;
    file.as_file().sync_all()?;
    Ok(file.persist_noclobber(path).map(drop)?)
}

fn next_steps(plan: &Plan, path: &Path, public_url: &str, flag: Option<&PathBuf>) -> String {
    let config = flag.map(|file| format!(" --config {}", file.display())).unwrap_or_default();
    let at_coinpayments = match &plan.account {
        Credentials::Legacy { ipn_secret, ipn_url, .. } => format!(
            "For real payments on an account that serves no shop yet, enter these at CoinPayments, under\n\
             Account Settings, Merchant Settings:\n\n  \
             IPN Secret  {ipn_secret}\n  IPN URL     {public_url}\n\n\
             If the account already serves a shop, change neither, or that shop loses its payments. Put the\n\
             account's IPN secret into the file instead, and {} under [legacy]:\n\n  \
             ipn_urls = [\"{public_url}\"]",
            if ipn_url.is_some() { "change `ipn_urls` to this" } else { "this line" }
        ),
        Credentials::V2 { .. } => format!(
            "For real payments, CoinPayments must post its webhooks to {public_url}\nThis registers it:\n\n  \
             coinhook v2 register-webhooks{config}"
        ),
    };
    let shipped = match plan.handler_url {
        Some(_) => {
            "Your shop then gets the paid order. It verifies it with the `secret` in the file."
                .into()
        }
        None => format!("The paid order is then in {}.", file::SHIPPED),
    };
    format!(
        "Wrote {}, which only you can read.\n\n{at_coinpayments}\n\n\
         Next, start the sandbox, which keeps samples out of your store, and make the sale that it shows you:\n\n  \
         coinhook sandbox{config}\n\n\
         {shipped}\nFor real payments, run `coinhook serve{config}` in its place.\nThe console is at http://127.0.0.1:{}/, and its token is in the file, beside one for your shop.",
        path.display(),
        plan.admin_port
    )
}
