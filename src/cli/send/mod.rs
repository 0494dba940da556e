//! `send`: a signed sample, a life cycle or a saved body.

mod terms;

use std::path::PathBuf;

use anyhow::{Context as _, Result, anyhow, ensure};
use reqwest::Url;
use serde_json::json;

use self::terms::Terms;
use super::{
    calls::pair,
    context::{Context, open_if_there},
    output::{self, harmless, note},
    post::{Signed, local_url, route, url_flag, with_route},
    post_result::PostResult,
    samples::Sample,
    saved, usage,
};
use crate::service::{
    clients::shown_url,
    http::public::SANDBOX_PROBE_ANSWER,
    intake::{Reader, gate::Admitted},
    settings::Settings,
};
use crate::{
    api::{Reply, excerpt},
    payment::Platform,
};

#[derive(clap::Args)]
pub(super) struct Args {
    /// Further fields, under the platform's own names; an empty value removes one. In a webhook, dots nest
    #[arg(value_name = "NAME=VALUE", value_parser = pair)]
    changes: Vec<(String, String)>,
    #[command(flatten)]
    terms: Terms,
    /// simple, button, cart, donation, api, deposit, withdrawal, transfer or invoice [default: a payment]
    #[arg(long)]
    r#type: Option<String>,
    /// pending, failed, completed or reversed; or a code, or a new-platform word such as paid [default: completed]
    #[arg(long, allow_hyphen_values = true)]
    status: Option<String>,
    /// Send each status in turn, from new to complete
    #[arg(long, alias = "lifecycle", conflicts_with = "status")]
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
            (
                args.platform.unwrap_or(saved::platform_of(&body)),
                vec![(file.display().to_string(), body)],
            )
        }
        None => samples(&settings, &args).await?,
    };
    let url = match &args.url {
        Some(url) => with_route(&url_flag("--url", url)?, &settings, platform),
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
        if !context.json {
            output::line(format_args!("{}: {} {answer}", harmless(what), reply.status))?;
        }
        sent.push(String::from_utf8_lossy(body).into_owned());
        let mut outcome = None;
        if reply.status == 200 && sent.len() == bodies.len() {
            // It has been accepted, so this is no reason to fail.
            outcome = (SendOutcome::of(&settings, signed, &url, &sent).await)
                .inspect_err(|error| {
                    note(format_args!("What became of it is not known: {error:#}"))
                })
                .ok();
        }
        if context.json {
            output::json(
                &json!({"sent": what, "status": reply.status, "answer": answer, "outcome": outcome}),
            )?;
        } else {
            outcome
                .iter()
                .flat_map(SendOutcome::sentences)
                .try_for_each(|text| output::line(harmless(&text)))?;
        }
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

/// A real shop would ship for a sample. The service itself is asked, since this command may have
/// other settings.
async fn ensure_sandbox(settings: &Settings, platform: Platform, url: &Url) -> Result<()> {
    let reply = post(&Signed::probe(settings, platform, url)?, url).await?;
    ensure!(
        reply.status == 200,
        "it was not accepted ({}); the service's log and console say why",
        reply.status
    );
    if reply.body == SANDBOX_PROBE_ANSWER.as_bytes() {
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
    /// The answer to a notification tells nothing, so this reads it as the service did, and
    /// looks into the store.
    async fn of(settings: &Settings, last: Signed, url: &Url, sent: &[String]) -> Result<Self> {
        let reader = Reader::new(settings.account.clone(), settings.v2_wait_for_payout);
        let key = match settings.gate.admit(&last.into_request(Some(url)), &reader)? {
            Admitted::Probe => {
                return Err(anyhow!("it is the doctor's probe, which is not stored"));
            }
            Admitted::Notification(incoming) => match incoming.reading() {
                Ok(seen) => seen.key.clone(),
                Err(problem) => return Ok(Self::Unreadable { unreadable: problem.clone() }),
            },
        };
        let elsewhere = format!(
            "the service does not use the {}; if it is the sandbox, run the `export` line that it printed",
            settings.database
        );
        let instance = open_if_there(settings.clone()).await?.context(elsewhere.clone())?;
        let post_result = PostResult::of(&instance, &key, sent).await?;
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
    let mut sample = Sample::new(platform, args.r#type.as_deref(), &settings.account)?;
    sample.id = args.id.clone().unwrap_or(sample.id);
    sample.changes.clone_from(&args.changes);
    sample.check_platform()?;
    let complete = sample.status("completed")?;
    sample.warnings(complete).iter().for_each(|warning| note(format_args!("warning: {warning}")));
    let sample = args.terms.apply(sample, settings).await?;
    let statuses = match &args.status {
        Some(word) => &[sample.status(word)?],
        None if args.life_cycle => sample.life_cycle(),
        None => &[complete],
    };
    if platform == Platform::Legacy && statuses.iter().any(|status| status.parse::<i32>().is_err())
    {
        note(
            "warning: on the legacy platform, --status is a code, or pending, failed, completed or reversed",
        );
    }
    let body = |status: &&str| {
        (format!("{} {} at status {status}", sample.r#type, sample.id), sample.body(status).into())
    };
    Ok((platform, statuses.iter().map(body).collect()))
}
