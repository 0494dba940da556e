//! `send`: a signed sample, a life cycle or a saved body.

use std::path::PathBuf;

use anyhow::{Result, anyhow, ensure};
use reqwest::Url;
use serde_json::json;

use super::{
    Context,
    calls::pair,
    output::{self, harmless},
    post::{Signed, local_url, route, with_route},
    samples::Sample,
    saved,
};
use crate::{
    api::excerpt,
    payment::Platform,
    settings::{Settings, values::http_url},
};

#[derive(clap::Args)]
pub(super) struct Args {
    /// Fields to change; an empty value removes one. In a webhook, dots nest: invoice.invoiceId=7
    #[arg(value_name = "NAME=VALUE", value_parser = pair)]
    changes: Vec<(String, String)>,
    /// simple, button, cart, donation, api, deposit, withdrawal, transfer or invoice [default: a payment]
    #[arg(long)]
    r#type: Option<String>,
    /// A code, or on the new platform a word such as paid [default: the one that completes]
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
    #[arg(long, conflicts_with_all = ["changes", "type", "status", "life_cycle", "id"])]
    file: Option<PathBuf>,
    /// Where to post [default: the service's `listen` address]
    #[arg(long, value_parser = http_url)]
    url: Option<Url>,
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
        None => samples(&settings, &args)?,
    };
    let url = match &args.url {
        Some(url) => with_route(url, &settings, platform),
        None => local_url(settings.listen, route(&settings, platform))?,
    };
    for (what, body) in bodies {
        let reply = Signed::new(&settings, platform, body, Some(&url))?.post(&url).await;
        let reply =
            reply.map_err(|error| anyhow!("{error}; is `coinhook serve` running there?"))?;
        let answer = excerpt(&reply.body);
        if context.json {
            output::json(&json!({"sent": what, "status": reply.status, "answer": answer}))?;
        } else {
            output::line(format_args!("{}: {} {answer}", harmless(&what), reply.status))?;
        }
        ensure!(reply.status == 200, "it was not accepted; the service's log and console say why");
    }
    Ok(())
}

/// Each body with a line that describes it.
type Bodies = Vec<(String, Vec<u8>)>;

fn samples(settings: &Settings, args: &Args) -> Result<(Platform, Bodies)> {
    let only_v2 = args.r#type.as_deref() == Some("invoice")
        || settings.ipn_key.is_none() && settings.v2_signer.is_some();
    let platform = args.platform.unwrap_or(if only_v2 { Platform::V2 } else { Platform::Legacy });
    let mut sample = Sample::new(platform, args.r#type.as_deref(), &settings.account.merchant_id)?;
    sample.id = args.id.clone().unwrap_or(sample.id);
    sample.changes.clone_from(&args.changes);
    let life = sample.life_cycle();
    let statuses = match &args.status {
        Some(status) => &[status.as_str()],
        None if args.life_cycle => life,
        None => &life[life.len() - 1..],
    };
    let body = |status: &&str| {
        (format!("{} {} at status {status}", sample.r#type, sample.id), sample.body(status).into())
    };
    Ok((platform, statuses.iter().map(body).collect()))
}
