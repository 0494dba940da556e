//! `init`: a first settings file, with fresh secrets and a handler that works as it is.

mod file;

use std::{
    env,
    io::{self, IsTerminal, Write},
    path::Path,
};

use anyhow::{Result, bail};
use dialoguer::{Input, Password};
use serde_json::json;
use tempfile::NamedTempFile;

use super::{
    context::Context,
    output::{note, warn},
    post::url_flag,
    usage,
};
use crate::service::{
    file_access::cannot_create,
    settings::{
        Settings,
        sources::{USUAL_FILE, named_file},
        values::http_url,
    },
};

const NO_TERMINAL: &str = "there is no terminal to ask on; add --merchant-id ID. Without an account yet, any word will do";
const CLIENT_SECRET: &str = "COINHOOK_V2__CLIENT_SECRET";
/// Good for samples and the sandbox, and plainly not a real one.
const NO_ACCOUNT: &str = "no-account-yet";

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

pub(super) fn run(context: &Context, mut args: Args) -> Result<()> {
    let path = context.config.clone().or_else(named_file).unwrap_or(USUAL_FILE.into());
    if path.symlink_metadata().is_ok() {
        bail!(
            "{} is there already, and is never overwritten; edit it, or name a new file with --config",
            path.display()
        );
    }
    if args.merchant_id.is_none() && args.client_id.is_none() && io::stdin().is_terminal() {
        ask_for_the_rest(&mut args)?;
    }
    let check =
        |flag, url: &Option<String>| url.as_ref().map(|url| url_flag(flag, url)).transpose();
    check("--handler-url", &args.handler_url)?;
    check("--alert-url", &args.alert_url)?;
    let route = if args.client_id.is_some() { "webhook" } else { "ipn" };
    let url = match check("--public-url", &args.public_url)? {
        Some(mut url) if url.path() == "/" => {
            url.set_path(route);
            url.into()
        }
        Some(url) => url.into(),
        None => format!("https://YOUR-DOMAIN/{route}"),
    };
    let config = context.config.as_ref().map(|file| format!(" --config {}", file.display()));
    let config = config.unwrap_or_default();
    let account = match &args.merchant_id {
        Some(id) => {
            if id.len() != 32 || hex::decode(id).is_err() {
                warn(
                    "a real merchant ID has 32 hex digits; this one will do for samples and the sandbox",
                );
            }
            file::legacy(id, &url, args.public_url.is_some())
        }
        None if args.client_id.is_some() => file::v2(&args, &client_secret()?, &url, &config),
        None => return Err(usage(NO_TERMINAL)),
    };
    let handler = file::handler(args.handler_url.as_deref());
    let text = file::render(&args, &account.toml, &handler.toml);
    Settings::from_toml(&text)?;
    create(&path, &text).map_err(|error| anyhow::Error::msg(cannot_create(&path, &error)))?;

    let next_steps = format!(
        "Wrote {}, which only you can read.\n\n{}\n\n\
         Next, start the sandbox, which keeps samples out of your store, and make the sale that it shows you:\n\n  \
         coinhook sandbox{config}\n\n\
         {}\nFor real payments, run `coinhook serve{config}` in its place.\n\
         The console is at http://127.0.0.1:{}/, and its token is in the file, beside one for your shop.",
        path.display(),
        account.advice,
        handler.advice,
        args.port + 1
    );
    context.print(&json!({"file": path, "url": url}), next_steps)
}

/// Never a flag, which other users of the machine could read.
fn client_secret() -> Result<String> {
    let secret = match env::var(CLIENT_SECRET) {
        Err(_) if io::stdin().is_terminal() => Password::new()
            .with_prompt("The integration's client secret, which is not shown")
            .allow_empty_password(true)
            .interact()?,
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

/// The file appears whole or not at all, for its owner only, and in the place of no other.
fn create(path: &Path, text: &str) -> io::Result<()> {
    let mut file = NamedTempFile::new_in(path.parent().unwrap_or(path))?;
    file.write_all(text.as_bytes())?;
    file.as_file().sync_all()?;
    Ok(file.persist_noclobber(path).map(drop)?)
}

/// Fills in what the flags left out.
fn ask_for_the_rest(args: &mut Args) -> Result<()> {
    let url = |text: &str| http_url(text).map(|_| text.to_owned());
    note("Each question can be left empty, and the file can be edited later.\n");
    args.merchant_id = ask("Your merchant ID, from Account Settings at CoinPayments", id)?;
    if args.merchant_id.is_none() {
        args.client_id = ask("Or, on the new platform, your integration's client ID", id)?;
    }
    if args.client_id.is_none() {
        args.merchant_id.get_or_insert_with(|| NO_ACCOUNT.into());
    }
    if args.public_url.is_none() {
        args.public_url = ask("The URL at which CoinPayments will reach this service", url)?;
    }
    while args.public_url.is_none() && args.client_id.is_some() {
        args.public_url = ask("The new platform signs that URL, so it is needed", url)?;
    }
    if args.handler_url.is_none() {
        args.handler_url =
            ask("Your shop's URL for paid orders; without one they go to a file", url)?;
    }
    if args.client_id.is_some() {
        let question = "Your account's instance at CoinPayments: a, b or c; without one, a";
        args.instance = ask(question, instance)?;
    }
    if args.alert_url.is_none() {
        let question = "A chat's incoming webhook, to hear of what needs a person";
        args.alert_url = ask(question, url)?;
    }
    Ok(())
}

/// Asks until the answer is right or empty.
fn ask(
    question: &str,
    read: impl Fn(&str) -> Result<String, &'static str>,
) -> Result<Option<String>> {
    let read = |answer: &str| {
        Some(answer.trim()).filter(|answer| !answer.is_empty()).map(&read).transpose()
    };
    let question = Input::new().with_prompt(question).allow_empty(true);
    let answer = question.validate_with(|answer: &String| read(answer).map(drop)).interact()?;
    read(&answer).map_err(anyhow::Error::msg)
}
