//! `verify`: why a saved body and its signature match or not. It stores and sends nothing.

use std::path::PathBuf;

use anyhow::{Result, ensure};
use jiff::{Timestamp, civil::DateTime, tz::Offset};
use serde::Serialize;

use super::{context::Context, output, post::not_set_up, saved, usage};
use crate::{
    api::harmless,
    payment::{Platform, State},
    service::{
        intake::{
            Reader,
            gate::{Admitted, Request},
        },
        settings::Settings,
    },
    v2,
};

#[derive(clap::Args)]
pub(super) struct Args {
    /// The body as it was received; - is standard input
    file: PathBuf,
    /// The HMAC header, or X-CoinPayments-Signature
    #[arg(long)]
    signature: String,
    /// X-CoinPayments-Timestamp; a webhook needs it. Its age is not checked
    #[arg(long)]
    timestamp: Option<String>,
    /// X-CoinPayments-Client [default: v2.client_id]
    #[arg(long, requires = "timestamp")]
    client: Option<String>,
    /// The query that the webhook came with, for an entry of v2.webhook_urls that ends in ?*
    #[arg(long, requires = "timestamp")]
    query: Option<String>,
}

#[derive(Serialize)]
struct Verification {
    authentic: bool,
    /// What it says, or why it is refused.
    detail: String,
    hint: Option<String>,
}

pub(super) fn run(context: &Context, args: &Args) -> Result<()> {
    let settings = context.settings()?;
    let body = saved::read(&args.file)?;
    let platform = if args.timestamp.is_some() { Platform::V2 } else { saved::platform_of(&body) };
    if !settings.gate.serves(platform) {
        return Err(not_set_up(platform));
    }
    if platform == Platform::V2 && args.timestamp.is_none() {
        return Err(usage(
            "this is a webhook, whose signature also covers its time; add --timestamp",
        ));
    }
    let verify = |body| judge(&settings, request(&settings, args, platform, body));
    let tidy = saved::tidy(&body);
    let with_line_ends =
        |end| String::from_utf8_lossy(&tidy).lines().collect::<Vec<_>>().join(end).into_bytes();
    let originals = [tidy.clone(), with_line_ends("\r\n"), with_line_ends("\n")];
    let mut verdict = verify(body);
    if !verdict.authentic
        && let Some(restored) = originals.into_iter().map(verify).find(|it| it.authentic)
    {
        let hint = "It matches once the file's line ends and encoding are put back; saving it changed them.";
        verdict = Verification { hint: Some(hint.into()), ..restored };
    }

    let word = if verdict.authentic { "Authentic" } else { "Refused" };
    let hint = verdict.hint.as_ref().map(|hint| format!("\n{hint}")).unwrap_or_default();
    context.print(&verdict, format_args!("{word}: {}{hint}", harmless(&verdict.detail)))?;
    ensure!(verdict.authentic, "the service would refuse it");
    Ok(())
}

fn request(settings: &Settings, args: &Args, platform: Platform, body: Vec<u8>) -> Request {
    let client = args.client.as_deref().or(settings.v2_signer.as_ref().map(v2::Signer::client_id));
    let [client_name, timestamp_name, _] = v2::Headers::NAMES;
    let header = |name: &str| {
        let value = match name {
            _ if name == client_name => client?,
            _ if name == timestamp_name => args.timestamp.as_deref()?,
            _ => &args.signature,
        };
        Some(value.to_owned().into())
    };
    let sent = |time: &str| {
        time.parse().or_else(|_| Offset::UTC.to_timestamp(time.parse::<DateTime>()?)).ok()
    };
    let received_at = args.timestamp.as_deref().and_then(sent).unwrap_or_else(Timestamp::now);
    let route =
        args.query.as_ref().map(|query| format!("/webhook?{}", query.trim_start_matches('?')));
    Request { body: body.into(), route, received_at, ..Request::new(platform, None, header) }
}

fn judge(settings: &Settings, request: Request) -> Verification {
    let reader = Reader::new(settings.account.clone(), settings.v2_wait_for_payout);
    let detail = match settings.gate.admit(&request, &reader) {
        Ok(Admitted::Probe) => "the doctor's probe".into(),
        Ok(Admitted::Notification(incoming)) => match &incoming.reading {
            Ok(seen) => {
                let state = output::or_dash(seen.status.stage.map(State::from));
                format!("{} {}, {state}", seen.key.kind, seen.key.id)
            }
            Err(problem) => format!("but it cannot be read: {problem}"),
        },
        Err(denial) => {
            let hint = settings.gate.diagnose(&request, denial, None);
            return Verification { authentic: false, detail: denial.to_string(), hint };
        }
    };
    Verification { authentic: true, detail, hint: None }
}
