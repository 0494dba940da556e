//! `sandbox`: the merchant's own settings and handlers, with a stand-in for CoinPayments.

mod currencies;
mod legacy_api;
mod pages;
mod stand_in;
mod stories;
mod test_bed;
mod v2_api;

use std::net::IpAddr;

use anyhow::Result;
use reqwest::Url;
use serde_json::json;

use super::{
    context::{Context, switch_to},
    output::{self, line},
    samples::{hex_id, secret},
    usage,
};
use crate::service::{
    Service, Settings,
    delivery::{Registration, Target},
    stop_signal,
};

pub(super) use self::{stand_in::StandIn, stories::Story, test_bed::TestBed};

#[derive(clap::Args)]
pub(super) struct Args {
    /// Also call handlers whose URL is on another machine, such as a staging copy of your shop
    #[arg(long)]
    remote_handlers: bool,
}

pub(super) async fn run(context: &Context, Args { remote_handlers }: Args) -> Result<()> {
    let stop = stop_signal();
    let test_bed = TestBed::new()?;
    // Other commands get a second secret in a file, so that the merchant's own are not written out.
    let second_secret = secret();
    let make_up = |key: &str| if key.ends_with("_id") { hex_id() } else { secret() };
    let (settings, made_up) = Settings::for_sandbox(
        context.config.as_deref(),
        test_bed.toml(),
        &test_bed.legacy_keys(),
        &second_secret,
        make_up,
    )?;
    if !remote_handlers {
        refuse_remote_handlers(&settings)?;
    }
    let account = for_other_commands(&settings, &test_bed, &second_secret);
    let (listening, stand_in) = test_bed.open(Service::builder(settings).open().await?)?;
    let admin = listening.admin_address();
    let funds = format!("http://{}", stand_in.own);
    let file = test_bed.publish(&listening, &account)?;

    if context.json {
        let public = format!("http://{}", listening.public_address());
        output::json(
            &json!({"public": public, "admin": format!("http://{admin}"), "funds": funds, "config": file, "made_up": made_up}),
        )?;
    } else {
        line(format_args!(
            "This is the sandbox. No money moves, and nothing reaches CoinPayments or your store.\n\
             Your handlers take its payments for real. Ctrl-C ends it and deletes them.\n\n  \
             Console    http://{admin}/\n  Checkouts  http://{admin}/api/v1/checkouts\n  \
             Funds      {funds}/  (deposit to an address, or end a withdrawal)\n"
        ))?;
        if !made_up.is_empty() {
            line("These are not set or cannot be read, so they are made up for this run:\n")?;
            for (key, value) in &made_up {
                line(format_args!("  {key} = \"{value}\""))?;
            }
            line("")?;
        }
        line(format_args!(
            "Make a checkout as your shop would, with one of your tokens as TOKEN, and open its checkout_url:\n\n  \
             curl http://{admin}/api/v1/checkouts -H \"Authorization: Bearer $TOKEN\" \\\n    \
             -d '{EXAMPLE}'\n\n\
             Other commands see the sandbox after: {}\n",
            switch_to(&file)
        ))?;
    }
    Ok(listening.run_until(stop).await?)
}

/// A handler on another machine may be the real shop, which would ship for test money.
fn refuse_remote_handlers(settings: &Settings) -> Result<()> {
    for Registration { options, target } in &settings.handlers {
        if matches!(target, Target::Url(endpoint) if !is_on_this_machine(&endpoint.url)) {
            return Err(usage(format!(
                "the handler `{}` is not on this machine ({target}), and would take the sandbox's payments \
                 for real. Point it at localhost, or if that is a test copy of your shop, add --remote-handlers",
                options.name
            )));
        }
    }
    Ok(())
}

/// Host names are not resolved, since on a shop's own server its real name can lead to loopback.
fn is_on_this_machine(url: &Url) -> bool {
    let host = url.host_str().unwrap_or_default().trim_matches(['[', ']', '.']);
    match host.parse::<IpAddr>() {
        Ok(address) => address.to_canonical().is_loopback() || address.is_unspecified(),
        Err(_) => host.rsplit('.').next() == Some("localhost"),
    }
}

/// The lines of TOML with which `send` and `doctor` sign and read as this service does.
fn for_other_commands(settings: &Settings, test_bed: &TestBed, second_secret: &str) -> String {
    let mut toml = settings.legacy_client().map(|_| test_bed.legacy_keys()).unwrap_or_default();
    if settings.ipn_key.is_some() {
        toml += &format!(
            "legacy.merchant_id = {}\nlegacy.ipn_secret = '{second_secret}'\nlegacy.ipn_path = '/{}'\n\
             legacy.reference_field = '{}'\n",
            json!(settings.account.merchant_id),
            settings.ipn_path,
            settings.account.reference_field
        );
    }
    if let Some(signer) = &settings.v2_signer {
        toml += &format!(
            "v2.client_id = {}\nv2.client_secret = '{second_secret}'\nv2.webhook_urls = {}\n",
            json!(signer.client_id()),
            json!(settings.webhook_urls)
        );
    }
    toml
}

const EXAMPLE: &str = r#"{"reference": "order-7", "amount": "25", "currency": "USD", "coin": "LTC", "buyer_email": "ada@example.com"}"#;
