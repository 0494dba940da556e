//! `send`: a signed sample, a life cycle or a saved body.

mod changes;

use std::path::PathBuf;

use anyhow::{Context as _, Result, anyhow, bail, ensure};
use reqwest::Url;
use serde_json::json;

use self::changes::Terms;
use super::{
    calls::{Pair, pair},
    context::{Context, open_if_there},
    output::{self, note},
    post::{Signed, local_url, route, url_flag, with_path},
    post_result::PostResult,
    samples::{Sample, Stage, types},
    saved, usage,
};
use crate::{
    api::{Reply, excerpt, harmless},
    payment::{Kind, Platform, State},
    service::{
        clients::shown_url,
        http::public::SANDBOX_PROBE_ANSWER,
        intake::{Reader, gate::Admitted},
        settings::Settings,
    },
};

#[derive(clap::Args)]
pub(super) struct Args {
    /// Further fields, under the platform's own names; an empty value removes one. In a webhook, dots nest
    #[arg(value_name = "NAME=VALUE", value_parser = pair)]
    changes: Vec<Pair>,
    #[command(flatten)]
    terms: Terms,
    /// simple, button, cart, donation, api, deposit, withdrawal, transfer or invoice [default: a payment]
    #[arg(long)]
    r#type: Option<String>,
    /// pending, failed, completed or reversed; or a code, or a new-platform word such as paid [default: completed]
    #[arg(long, allow_hyphen_values = true)]
    status: Option<String>,
    /// Send each status in turn, from new to complete
    #[arg(long, conflicts_with = "status")]
    life_cycle: bool,
    /// The payment's id [default: a new one]
    #[arg(long)]
    id: Option<String>,
    /// legacy or v2 [default: the one that has a secret]
    #[arg(long)]
    platform: Option<Platform>,
    /// Sign and send this file instead; - is standard input
    #[arg(long, conflicts_with_all = ["changes", "type", "status", "life_cycle", "id", "reference", "amount", "currency", "coin"])]
    file: Option<PathBuf>,
    /// Where to post [default: the service's `listen` address]
    #[arg(long)]
    url: Option<String>,
}

pub(super) async fn run(context: &Context, args: Args) -> Result<()> {
    let settings = context.settings()?;
    let (platform, bodies) = match &args.file {
        Some(file) => {
            let body = saved::tidy(&saved::read(file)?);
            let platform = args.platform.unwrap_or(saved::platform_of(&body));
            (platform, vec![(file.display().to_string(), body)])
        }
        None => samples(&settings, &args).await?,
    };
    let url = match &args.url {
        Some(url) => with_path(&url_flag("--url", url)?, route(&settings, platform)),
        None => local_url(settings.listen, route(&settings, platform))?,
    };
    if args.file.is_none() {
        ensure_sandbox(&settings, platform, &url).await?;
    }
    let mut sent = Vec::new();
    for (what, body) in &bodies {
        let signed = Signed::new(&settings, platform, body.clone(), Some(&url))?;
        let reply = post(&signed, &url).await?;
        let answer = excerpt(&reply.body);
        sent.push(String::from_utf8_lossy(body).into_owned());
        let mut outcome = None;
        if reply.status == 200 && sent.len() == bodies.len() {
            match SendOutcome::of(&settings, signed, &sent).await {
                Ok(known) => outcome = Some(known),
                // The service has accepted the notification, so the command has not failed.
                Err(error) => note(format_args!("What became of it is not known: {error:#}")),
            }
        }
        let mut lines = vec![format!("{}: {} {answer}", harmless(what), reply.status)];
        lines.extend(outcome.iter().flat_map(SendOutcome::sentences).map(|it| harmless(&it)));
        let report =
            json!({"sent": what, "status": reply.status, "answer": answer, "outcome": outcome});
        context.print(&report, lines.join("\n"))?;
        ensure!(reply.status == 200, "it was not accepted; the service's log and console say why");
    }
    Ok(())
}

async fn post(signed: &Signed, url: &Url) -> Result<Reply> {
    let reply = signed.post(url).await;
    reply.map_err(|error| {
        anyhow!("{error}; is `coinhook sandbox` or `coinhook serve` running there?")
    })
}

/// Refuses a target that is no sandbox, since a real shop would ship for a sample. It asks the
/// service, whose settings may differ from this command's.
async fn ensure_sandbox(settings: &Settings, platform: Platform, url: &Url) -> Result<()> {
    let Reply { status, body, .. } = post(&Signed::probe(settings, platform, url)?, url).await?;
    ensure!(status == 200, "it was not accepted ({status}); the service's log and console say why");
    if body == SANDBOX_PROBE_ANSWER.as_bytes() {
        return Ok(());
    }
    Err(usage(format!(
        "{} is no sandbox, so a sample would count there as a real payment. Nothing was sent. \
         Run `coinhook sandbox`, or a test service with its own `database` and sandbox = true",
        shown_url(url)
    )))
}

#[derive(serde::Serialize)]
#[serde(untagged)]
enum SendOutcome {
    Read(PostResult),
    Unreadable { unreadable: String },
}

impl SendOutcome {
    /// The service answers every notification alike. So this finds the payment's id as the service
    /// did, and looks it up in the store.
    async fn of(settings: &Settings, Signed(last): Signed, sent: &[String]) -> Result<Self> {
        let reader = Reader::new(settings.account.clone(), settings.v2_wait_for_payout);
        let key = match settings.gate.admit(&last, &reader)? {
            Admitted::Probe => bail!("it is the doctor's probe, which is not stored"),
            Admitted::Notification(incoming) => match &incoming.reading {
                Ok(seen) => seen.key.clone(),
                Err(problem) => return Ok(Self::Unreadable { unreadable: problem.clone() }),
            },
        };
        let elsewhere = format!(
            "the service does not use the {}; if it is the sandbox, run the `export` line that it printed",
            settings.database
        );
        let instance = open_if_there(settings.clone()).await?.context(elsewhere.clone())?;
        let post_result = PostResult::of(&instance, &key.id, key.kind, sent).await?;
        post_result.map(Self::Read).context(elsewhere)
    }

    fn sentences(&self) -> Vec<String> {
        match self {
            Self::Read(post_result) => post_result.sentences(),
            Self::Unreadable { unreadable } => {
                vec![format!("It is stored as unreadable, and causes no event: {unreadable}.")]
            }
        }
    }
}

/// Each body with a line that describes it.
type Bodies = Vec<(String, Vec<u8>)>;

async fn samples(settings: &Settings, args: &Args) -> Result<(Platform, Bodies)> {
    let only_v2 = args.r#type.as_deref() == Some("invoice")
        || settings.ipn_key.is_none() && settings.v2_signer.is_some();
    let platform = args.platform.unwrap_or(if only_v2 { Platform::V2 } else { Platform::Legacy });
    let types = types(platform);
    let r#type = args.r#type.as_deref().unwrap_or(types[0]).to_ascii_lowercase();
    // The legacy platform may add types, so a sample of any type can be tried there.
    if platform == Platform::V2 && !types.contains(&r#type.as_str()) {
        return Err(usage(format!("on the new platform, --type is one of: {}", types.join(", "))));
    }
    let sample = match args.id.clone() {
        Some(id) => Sample::with_id(platform, &r#type, &settings.account, id),
        None => Sample::new(platform, &r#type, &settings.account),
    };
    changes::check(&sample, &args.changes)?;
    let sample = args.terms.apply(sample, settings).await?;
    let statuses = match &args.status {
        Some(word) => vec![status(&sample, word)?],
        None if args.life_cycle => {
            sample.life_cycle().into_iter().map(|stage| sample.status(stage)).collect()
        }
        None => vec![sample.status(Stage::Complete)],
    };
    let described = |status| {
        let body = changes::body(&sample, status, &args.changes);
        (format!("{type} {} at status {status}", sample.id), body.into())
    };
    Ok((platform, statuses.into_iter().map(described).collect()))
}

/// The platform's status for the name of a state. Any other word is taken as a status already.
fn status<'a>(sample: &Sample, word: &'a str) -> Result<&'a str> {
    let is_legacy = sample.platform == Platform::Legacy;
    match word.to_ascii_lowercase().parse() {
        Ok(State::Pending) => Ok(sample.status(Stage::Pending)),
        Ok(State::Failed) => Ok(sample.status(Stage::Failed)),
        Ok(State::Completed) => Ok(sample.status(Stage::Complete)),
        Ok(State::Reversed) if is_legacy && sample.kind() == Kind::Payment => {
            Ok(sample.status(Stage::Reversed))
        }
        Ok(State::Reversed) => Err(usage("only a payment on the legacy platform can be reversed")),
        Ok(State::Held) => Err(usage(
            "CoinPayments sends no such status: a payment is held when it is paid and fails a check. \
             To see one, use --coin LTCT, or a price below its order's",
        )),
        Err(_) if is_legacy && word.parse::<i32>().is_err() => {
            output::warn(
                "on the legacy platform, --status is a code, or pending, failed, completed or reversed",
            );
            Ok(word)
        }
        Err(_) => Ok(word),
    }
}
